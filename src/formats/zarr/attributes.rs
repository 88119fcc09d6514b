//! Where Zarr and Xarray keep the names of axes and the mask, and where we keep a grid's origin.

use super::types::describe_fill;
use crate::engine::Family;
use crate::engine::schema::dtype::Kind;
use crate::formats::json::{Map, Value};
use crate::formats::labels::{Labels, MASK, decode_mask, default_names, each_part, encode_base64, names_in};
use crate::formats::source::About;

/// The coordinates of a grid's first cell.
const ORIGIN: &str = "shellarray_origin";
/// Where Xarray keeps the names of the axes in version 2.
const V2_NAMES: &str = "_ARRAY_DIMENSIONS";
/// The Python package notes here that a scale is a `float32`, which JSON cannot say.
const SCALE_TYPE: &str = "_scale_dtype";
/// By the CF conventions these are numbers.
const NUMBERS: [&str; 3] = ["scale_factor", "add_offset", "missing_value"];

pub(super) fn import(mut attributes: Map, metadata: &Value, about: &mut About) -> Result<(), String> {
    let (rank, kind) = (about.shape.len() - usize::from(about.is_scalar()), about.dtype.kind);
    if let Some(origin) = attributes.remove(ORIGIN) {
        let origin = origin.wholes().filter(|origin| origin.len() == about.shape.len());
        about.origin = origin.ok_or(format!("its attribute {ORIGIN} is not a list of {rank} whole numbers"))?;
        about.family = Family::Grid;
    }
    let has_all = |names: &Value| names.list().is_some_and(|names| names.len() == rank);
    let v2_names = attributes.get(V2_NAMES).is_some_and(has_all).then(|| attributes.remove(V2_NAMES)).flatten();
    let is_number = matches!(kind, Kind::Signed | Kind::Unsigned | Kind::Float | Kind::Complex | Kind::Bool);
    if v2_names.is_some()
        && metadata.at("zarr_format").whole() == Some(2)
        && *metadata.at("fill_value") != Value::Null
        && is_number
    {
        let mut mask = describe_fill(&about.dtype, about.fill.as_deref().unwrap_or_default());
        each_part(&mut mask, |part| part.text().map(|_| part.number().unwrap_or(f64::NAN).into()));
        attributes.insert(MASK.to_owned(), mask);
    }
    decode_mask(&mut attributes, kind);
    let names = Some(metadata.at("dimension_names")).filter(|names| has_all(names)).or(v2_names.as_ref());
    about.labels = Labels { attributes, axis_names: names.and_then(Value::list).map(names_in).unwrap_or_default() };
    Ok(())
}

/// An axis with no name is called `dim_0` or the like, after `stem`.
pub(super) fn axis_names(names: Vec<String>, rank: usize, stem: &str) -> Result<Vec<String>, String> {
    match names.len() {
        0 => Ok(default_names(rank).iter().map(|name| [stem, name].concat()).collect()),
        count if count == rank => Ok(names),
        _ => Err(format!("the attribute dimension_names, {names:?}, does not name {rank} axes")),
    }
}

/// The attributes of a version 3 array.
pub(super) fn export(attributes: Map, about: &About) -> Map {
    exported(attributes, about, |mask| encode_base64(&mask.to_le_bytes()))
}

/// Those of a version 2 array, with the names of its axes.
pub(super) fn export_v2(mut attributes: Map, names: Vec<String>, about: &About) -> Map {
    attributes.insert(V2_NAMES.to_owned(), names.into());
    exported(attributes, about, Value::from)
}

fn whole_in_text(value: &Value) -> Option<Value> {
    value.text()?.trim().parse::<i128>().ok().map(Value::from)
}

fn exported(mut attributes: Map, about: &About, float: fn(f64) -> Value) -> Map {
    if let Some(mask) = attributes.get_mut(MASK) {
        match about.dtype.kind {
            Kind::Float | Kind::Complex => each_part(mask, |part| part.number().map(float)),
            Kind::Signed | Kind::Unsigned => each_part(mask, whole_in_text),
            _ => {}
        }
    }
    // The command and version 0.1.0 set only text, which Xarray cannot compute with.
    if matches!(about.dtype.kind, Kind::Signed | Kind::Unsigned | Kind::Float) {
        for (_, value) in attributes.iter_mut().filter(|(key, _)| NUMBERS.contains(&key.as_str())) {
            if let Some(number) = whole_in_text(value).or(value.text().and(value.number()).map(Value::from)) {
                *value = number;
            }
        }
    }
    attributes.remove(SCALE_TYPE);
    if about.family == Family::Grid {
        attributes.insert(ORIGIN.to_owned(), about.origin.clone().into());
    }
    attributes
}
