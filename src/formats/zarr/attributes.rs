//! Zarr's attributes are JSON, and are imported as text. Exporting undoes that.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::engine::{AttributeValue, Family};
use crate::formats::COLUMNS;
use crate::formats::source::About;

/// Ours: the names of the axes, as a JSON list or with commas between.
const DIMENSION_NAMES: &str = "dimension_names";
/// Ours: a JSON list of the attributes whose text is JSON.
const JSON_KEYS: &str = "json_attributes";
/// Zarr's: the coordinates of a grid's first cell.
const ORIGIN: &str = "shellarray_origin";
/// Zarr's: where Xarray keeps the names of the axes in version 2.
const V2_NAMES: &str = "_ARRAY_DIMENSIONS";

fn default_names(rank: usize) -> Value {
    (0..rank).map(|axis| format!("dim_{axis}")).collect()
}

pub(super) fn import(mut theirs: Map<String, Value>, names: &Value, about: &mut About) -> Result<(), String> {
    let rank = about.shape.len();
    if let Some(origin) = theirs.remove(ORIGIN) {
        let origin = serde_json::from_value::<Vec<i64>>(origin).ok().filter(|origin| origin.len() == rank);
        about.origin = origin.ok_or(format!("its attribute {ORIGIN} is not a list of {rank} whole numbers"))?;
        about.family = Family::Grid;
    }
    let names = theirs.remove(V2_NAMES).unwrap_or(names.clone());
    if names.as_array().is_some_and(|list| list.len() == rank) && names != default_names(rank) {
        about.attributes.insert(DIMENSION_NAMES.to_owned(), names.to_string().into());
    }
    let json_keys: Vec<_> =
        theirs.iter().filter(|(key, value)| !value.is_string() && *key != COLUMNS).map(|(key, _)| key).collect();
    if !json_keys.is_empty() {
        about.attributes.insert(JSON_KEYS.to_owned(), json!(json_keys).to_string().into());
    }
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    about.attributes.extend(theirs.into_iter().map(|(key, value)| (key, text(value).into())));
    Ok(())
}

/// The attributes, and the names of the axes.
pub(super) fn export(about: &About) -> Result<(Map<String, Value>, Value), String> {
    let mut ours: BTreeMap<_, _> =
        about.attributes.keys().filter_map(|key| Some((key.clone(), about.text(key)?))).collect();
    let rank = about.shape.len();
    let names = match ours.remove(DIMENSION_NAMES).filter(|_| about.axis_names.is_empty()) {
        None if about.axis_names.is_empty() => default_names(rank),
        None => json!(about.axis_names),
        Some(text) => {
            let names = serde_json::from_str::<Vec<Option<String>>>(&text)
                .unwrap_or_else(|_| text.split(',').map(|name| Some(name.trim().to_owned())).collect());
            if names.len() != rank {
                return Err(format!("the attribute {DIMENSION_NAMES}, {text:?}, does not name {rank} axes"));
            }
            json!(names)
        }
    };
    let json_keys: Option<Vec<String>> = ours.get(JSON_KEYS).and_then(|text| serde_json::from_str(text).ok());
    if json_keys.is_some() {
        ours.remove(JSON_KEYS);
    }
    let value = |(key, text): (String, String)| {
        if let Some(typed) = about.attributes.get(&key).filter(|value| !matches!(value, AttributeValue::Text(_))) {
            let lacking =
                || format!("the attribute {key:?} has a NaN, an infinity or a number past 64 bits, which JSON lacks");
            return Ok((key.clone(), to_json(typed).ok_or_else(lacking)?));
        }
        let is_json = key == COLUMNS || json_keys.iter().flatten().any(|listed| *listed == key);
        let parsed = is_json.then(|| serde_json::from_str(&text).ok()).flatten();
        Ok((key, parsed.unwrap_or(Value::String(text))))
    };
    let mut theirs: Map<_, _> = ours.into_iter().map(value).collect::<Result<_, String>>()?;
    if about.family == Family::Grid {
        theirs.insert(ORIGIN.to_owned(), json!(about.origin));
    }
    Ok((theirs, names))
}

fn to_json(value: &AttributeValue) -> Option<Value> {
    Some(match value {
        AttributeValue::Null => Value::Null,
        AttributeValue::Bool(value) => json!(value),
        AttributeValue::Integer(value) => serde_json::Number::from_i128(*value)?.into(),
        AttributeValue::Float(value) => serde_json::Number::from_f64(*value)?.into(),
        AttributeValue::Text(text) => json!(text),
        AttributeValue::List(values) => values.iter().map(to_json).collect::<Option<_>>()?,
        AttributeValue::Map(values) => {
            values.iter().map(|(key, value)| Some((key, to_json(value)?))).collect::<Option<_>>()?
        }
    })
}
