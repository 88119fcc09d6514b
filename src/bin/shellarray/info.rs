//! The `info` verb.

use std::fmt::Display;
use std::io::Write;
use std::os::unix::fs::MetadataExt;

use indicatif::HumanBytes;
use serde_json::json;
use shellarray::{AnySnapshot, AttributeValue, FileKind};

use crate::Outcome;
use crate::terminal::{is_unsafe, printable};

pub fn print(snapshot: &AnySnapshot, as_json: bool, out: &mut dyn Write) -> Outcome {
    let (bounds, file, dtype) = (snapshot.bounds(), snapshot.metadata()?, snapshot.dtype());
    let shape: Vec<_> = bounds.iter().map(|range| range.end.abs_diff(range.start)).collect();
    let origin: Vec<_> = bounds.iter().map(|range| range.start).collect();
    let data_bytes = shape.iter().fold(dtype.size() as u64, |bytes, &len| bytes.saturating_mul(len));
    let (fill, disk_bytes) = (dtype.format_cell(snapshot.fill_value()), file.blocks() * 512);
    let kind = match snapshot.kind() {
        FileKind::Grid => "grid",
        FileKind::CantorArray => "cantor array",
        _ => "array",
    };
    if as_json {
        let attributes: serde_json::Map<_, _> =
            snapshot.attributes().map(|(key, text)| (key.into(), to_json(snapshot, key, text))).collect();
        let all = json!({
            "kind": kind,
            "dtype": dtype.to_string(),
            "shape": shape,
            "axes": snapshot.axis_names(),
            "origin": origin,
            "tile": snapshot.tile_shape(),
            "fill": fill,
            "data_bytes": data_bytes,
            "file_bytes": file.len(),
            "disk_bytes": disk_bytes,
            "attributes": attributes,
        });
        // JSON itself escapes only the ASCII control codes.
        let escape = |c: char| if is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
        return Ok(writeln!(out, "{}", all.to_string().chars().map(escape).collect::<String>())?);
    }
    writeln!(out, "kind    {kind}\ndtype   {}\nshape   {}", printable(&dtype.to_string()), joined(&shape, " x "))?;
    if !snapshot.axis_names().is_empty() {
        writeln!(out, "axes    {}", printable(&snapshot.axis_names().join(", ")))?;
    }
    if snapshot.kind() == FileKind::Grid {
        writeln!(out, "origin  {}", joined(&origin, ","))?;
    }
    writeln!(out, "tile    {}\nfill    {}", joined(&snapshot.tile_shape(), " x "), printable(&fill))?;
    writeln!(out, "data    {}", HumanBytes(data_bytes))?;
    writeln!(out, "file    {} long, {} on disk", HumanBytes(file.len()), HumanBytes(disk_bytes))?;
    if snapshot.attributes().next().is_some() {
        writeln!(out, "attributes")?;
    }
    list_attributes(snapshot, "  ", out)
}

/// A typed attribute displays as JSON. One that JSON's numbers cannot hold stays text.
fn to_json(snapshot: &AnySnapshot, key: &str, text: &str) -> serde_json::Value {
    fn is_exact(value: &AttributeValue) -> bool {
        match value {
            AttributeValue::Integer(number) => serde_json::Number::from_i128(*number).is_some(),
            AttributeValue::List(values) => values.iter().all(is_exact),
            AttributeValue::Map(values) => values.values().all(is_exact),
            _ => true,
        }
    }
    let typed =
        snapshot.typed_attribute(key).filter(|value| !matches!(value, AttributeValue::Text(_)) && is_exact(value));
    typed.and_then(|_| serde_json::from_str(text).ok()).unwrap_or_else(|| text.into())
}

pub fn list_attributes(snapshot: &AnySnapshot, indent: &str, out: &mut dyn Write) -> Outcome {
    let mut attributes = snapshot.attributes();
    Ok(attributes.try_for_each(|(key, value)| writeln!(out, "{indent}{} = {}", printable(key), printable(value)))?)
}

pub fn joined(values: &[impl Display], between: &str) -> String {
    values.iter().map(ToString::to_string).collect::<Vec<_>>().join(between)
}
