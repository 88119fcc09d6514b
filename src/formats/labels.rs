//! An array's attributes and the names of its axes.
//!
//! Version 0.1.0 has only text attributes, so it keeps the names and other values as JSON. A lone array is
//! still imported that way if nothing is lost by it, so that the same programs can read it.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::COLUMNS;
use super::json::{self, Map, Value};
use crate::engine::Engine;
use crate::engine::schema::dtype::Kind;
use crate::error::Result;

/// The names of the axes, as a JSON list or with commas between.
const DIMENSION_NAMES: &str = "dimension_names";
/// A JSON list of the attributes whose text is JSON.
const JSON_KEYS: &str = "json_attributes";
/// Xarray's mask. In Zarr version 2 it is the fill value instead, and in version 3 a float's is in base 64.
pub(super) const MASK: &str = "_FillValue";

#[derive(Clone, Debug, Default)]
pub(super) struct Labels {
    pub(super) attributes: Map,
    pub(super) axis_names: Vec<String>,
}

pub(super) fn default_names(rank: usize) -> Vec<String> {
    (0..rank).map(|axis| format!("dim_{axis}")).collect()
}

/// One name for each item of a list. An axis may have none.
pub(super) fn names_in(list: &[Value]) -> Vec<String> {
    let named =
        |(item, default): (&Value, String)| item.text().filter(|name| !name.is_empty()).map_or(default, str::to_owned);
    list.iter().zip(default_names(list.len())).map(named).collect()
}

impl Labels {
    /// As they are stored.
    pub(super) fn of(engine: &Engine) -> Self {
        let attributes = engine.about().attributes.values().map(|(key, value)| (key.to_owned(), value.clone()));
        Self { attributes: attributes.collect(), axis_names: engine.about().axis_names.clone() }
    }

    /// Gives an array exactly these.
    pub(super) fn store_in(&self, engine: &mut Engine) -> Result<()> {
        let old = Self::of(engine).attributes;
        old.keys()
            .filter(|key| !self.attributes.contains_key(*key))
            .try_for_each(|key| engine.set_attribute(key, None))?;
        self.attributes.iter().try_for_each(|(key, value)| engine.set_attribute(key, Some(value.clone())))?;
        engine.set_axis_names(&self.axis_names)
    }

    /// What stored labels stand for.
    pub(super) fn decoded(mut self, kind: Kind) -> Self {
        let parsed = |value: &Value| json::parse(value.text()?).ok();
        if self.axis_names.is_empty()
            && let Some(value) = self.attributes.remove(DIMENSION_NAMES)
        {
            let split = || value.spelled().split(',').map(|name| name.trim().to_owned()).collect();
            self.axis_names = parsed(&value).as_ref().unwrap_or(&value).list().map_or_else(split, names_in);
        }
        let keys = self.attributes.get(JSON_KEYS).and_then(parsed).and_then(|keys| keys.texts());
        if keys.is_some() {
            self.attributes.remove(JSON_KEYS);
        }
        let keys: std::collections::HashSet<_> = keys.into_iter().flatten().collect();
        for (key, value) in self.attributes.iter_mut().filter(|(key, _)| *key == COLUMNS || keys.contains(*key)) {
            if let Some(typed) = parsed(value).filter(|typed| keys.contains(key) || typed.list().is_some()) {
                *value = typed;
            }
        }
        decode_mask(&mut self.attributes, kind);
        self
    }

    /// How an array stores them. One that is alone and has no others keeps to version 0.1.0's way, if that is exact.
    pub(super) fn encoded(&self, engine: &Engine) -> Self {
        let (about, rank) = (engine.about(), engine.about().ndim());
        let as_text = engine.name().is_none()
            && about.axis_names.is_empty()
            && about.attributes.values().all(|(_, value)| value.text().is_some());
        let has_ours = [DIMENSION_NAMES, JSON_KEYS].iter().any(|&key| self.attributes.contains_key(key));
        if has_ours || !as_text {
            // With names of its own, an array's attribute `dimension_names` is like any other.
            let needs_names = self.axis_names.is_empty() && self.attributes.contains_key(DIMENSION_NAMES);
            return Self {
                axis_names: if needs_names { default_names(rank) } else { self.axis_names.clone() },
                ..self.clone()
            };
        }
        let (mut attributes, mut keys) = (Map::new(), Vec::new());
        for (key, value) in &self.attributes {
            let is_listed = match value.text() {
                Some(text) => key == COLUMNS && text.trim_start().starts_with('['),
                None => key != COLUMNS || value.list().is_none(),
            };
            attributes.insert(key.clone(), if is_listed { value.to_string() } else { value.spelled() }.into());
            keys.extend(is_listed.then(|| key.clone()));
        }
        let names = Some(self.axis_names.clone()).filter(|names| *names != default_names(names.len()));
        for (key, list) in [(DIMENSION_NAMES, names), (JSON_KEYS, Some(keys).filter(|keys| !keys.is_empty()))] {
            attributes.extend(list.map(|list| (key.to_owned(), Value::from(list).to_string().into())));
        }
        Self { attributes, axis_names: Vec::new() }
    }

    /// A table's column names, once they are decoded.
    pub(super) fn columns(&self) -> Option<Vec<String>> {
        self.attributes.get(COLUMNS)?.texts()
    }
}

pub(super) fn decode_base64(value: &Value) -> Option<Vec<u8>> {
    BASE64.decode(value.text()?).ok()
}

pub(super) fn encode_base64(bytes: &[u8]) -> Value {
    BASE64.encode(bytes).into()
}

/// Applies `change` to a float, or to both parts of a complex number.
pub(super) fn each_part(value: &mut Value, change: impl Fn(&Value) -> Option<Value>) {
    let parts = if let Value::List(parts) = value { &mut parts[..] } else { std::slice::from_mut(value) };
    parts.iter_mut().for_each(|part| *part = change(part).unwrap_or(part.clone()));
}

/// Turns a mask as Xarray writes it in version 3 into a number.
pub(super) fn decode_mask(attributes: &mut Map, kind: Kind) {
    if let Some(mask) = attributes.get_mut(MASK).filter(|_| matches!(kind, Kind::Float | Kind::Complex)) {
        each_part(mask, |part| Some(f64::from_le_bytes(decode_base64(part)?.try_into().ok()?).into()));
    }
}
