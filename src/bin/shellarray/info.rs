//! The `info` verb.

use std::fmt::Display;
use std::fs::Metadata;
use std::io::Write;
use std::os::unix::fs::MetadataExt;

use indicatif::HumanBytes;
use serde_json::json;
use shellarray::{AnySnapshot, AttributeValue, FileKind, GroupSnapshot, MemberInfo};
use unicode_width::UnicodeWidthStr;

use crate::Outcome;
use crate::terminal::{is_unsafe, printable};

pub fn print(snapshot: &AnySnapshot, as_json: bool, out: &mut dyn Write) -> Outcome {
    let (bounds, file, dtype) = (snapshot.bounds(), snapshot.metadata()?, snapshot.dtype());
    let shape: Vec<_> = bounds.iter().map(|range| range.end.abs_diff(range.start)).collect();
    let origin: Vec<_> = bounds.iter().map(|range| range.start).collect();
    let data_bytes = shape.iter().fold(dtype.size() as u64, |bytes, &len| bytes.saturating_mul(len));
    let fill = dtype.format_cell(snapshot.fill_value());
    let kind = kind_name(snapshot.kind());
    if as_json {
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
            "disk_bytes": file.blocks() * 512,
            "attributes": to_json(snapshot.typed_attributes()),
        });
        return print_json(&all, out);
    }
    writeln!(out, "kind    {kind}\ndtype   {}\nshape   {}", printable(&dtype.to_string()), shape_text(&shape))?;
    if !snapshot.axis_names().is_empty() {
        writeln!(out, "axes    {}", printable(&snapshot.axis_names().join(", ")))?;
    }
    if snapshot.kind() == FileKind::Grid {
        writeln!(out, "origin  {}", joined(&origin, ","))?;
    }
    if snapshot.ndim() > 0 {
        writeln!(out, "tile    {}", joined(&snapshot.tile_shape(), " x "))?;
    }
    writeln!(out, "fill    {}", printable(&fill))?;
    writeln!(out, "data    {}", HumanBytes(data_bytes))?;
    print_end(&file, snapshot.attributes(), out)
}

pub fn print_group(group: &GroupSnapshot, as_json: bool, out: &mut dyn Write) -> Outcome {
    let (file, members) = (group.metadata()?, group.names().map(|name| Ok((name, group.info(name)?))));
    let members = members.collect::<Outcome<Vec<(&str, MemberInfo)>>>()?;
    let data_bytes = |member: &MemberInfo| {
        Some(member.shape()?.into_iter().fold(member.dtype().size(), usize::saturating_mul) as u64)
    };
    if as_json {
        let describe = |(name, member): &(&str, MemberInfo)| {
            json!({
                "name": name,
                "kind": kind_name(member.kind()),
                "dtype": member.dtype().to_string(),
                "ndim": member.ndim(),
                "shape": member.shape(),
                "axes": member.axis_names(),
                "data_bytes": data_bytes(member),
                "attributes": to_json(member.typed_attributes()),
            })
        };
        let all = json!({
            "kind": "group",
            "members": members.iter().map(describe).collect::<Vec<_>>(),
            "file_bytes": file.len(),
            "disk_bytes": file.blocks() * 512,
            "attributes": to_json(group.typed_attributes()),
        });
        return print_json(&all, out);
    }
    writeln!(out, "kind    group of {}", members.len())?;
    print_end(&file, group.attributes(), out)?;
    let row = |(name, member): &(&str, MemberInfo)| {
        [
            printable(name),
            kind_name(member.kind()).to_owned(),
            printable(&member.dtype().to_string()),
            shape_text(
                &member
                    .shape()
                    .map_or(vec!["*".to_owned(); member.ndim()], |shape| shape.iter().map(usize::to_string).collect()),
            ),
            data_bytes(member).map(|bytes| HumanBytes(bytes).to_string()).unwrap_or_default(),
            printable(&member.axis_names().join(", ")),
        ]
    };
    let heading =
        (!members.is_empty()).then(|| ["MEMBER", "KIND", "DTYPE", "SHAPE", "DATA", "AXES"].map(str::to_owned));
    print_table(&heading.into_iter().chain(members.iter().map(row)).collect::<Vec<_>>(), out)
}

/// One very long entry pushes its own row out of line, rather than widening them all.
pub fn print_table<const N: usize>(rows: &[[String; N]], out: &mut dyn Write) -> Outcome {
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].width()).filter(|&width| width <= 48).fold(0, usize::max)
    });
    for (index, row) in rows.iter().enumerate() {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(text, width)| text.clone() + &" ".repeat(width.saturating_sub(text.width()) + 2));
        writeln!(out, "{}{}", if index == 0 { "\n" } else { "" }, cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

fn kind_name(kind: FileKind) -> &'static str {
    match kind {
        FileKind::Grid => "grid",
        FileKind::CantorArray => "cantor array",
        _ => "array",
    }
}

fn shape_text(shape: &[impl Display]) -> String {
    if shape.is_empty() { "no axis".to_owned() } else { joined(shape, " x ") }
}

fn print_end<'a>(
    file: &Metadata,
    attributes: impl Iterator<Item = (&'a str, &'a str)>,
    out: &mut dyn Write,
) -> Outcome {
    writeln!(out, "file    {} long, {} on disk", HumanBytes(file.len()), HumanBytes(file.blocks() * 512))?;
    let mut attributes = attributes.peekable();
    if attributes.peek().is_some() {
        writeln!(out, "attributes")?;
    }
    list_attributes(attributes, "  ", out)
}

fn print_json(all: &serde_json::Value, out: &mut dyn Write) -> Outcome {
    // JSON itself escapes only the ASCII control codes.
    let escape = |c: char| if is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    Ok(writeln!(out, "{}", all.to_string().chars().map(escape).collect::<String>())?)
}

/// A typed attribute displays as JSON. One that JSON's numbers cannot hold stays text.
fn to_json<'a>(attributes: impl Iterator<Item = (&'a str, &'a AttributeValue)>) -> serde_json::Value {
    fn is_exact(value: &AttributeValue) -> bool {
        match value {
            AttributeValue::Integer(number) => serde_json::Number::from_i128(*number).is_some(),
            AttributeValue::List(values) => values.iter().all(is_exact),
            AttributeValue::Map(values) => values.values().all(is_exact),
            _ => true,
        }
    }
    let convert = |value: &AttributeValue| match (value, value.to_string()) {
        (AttributeValue::Text(text), _) => text.as_str().into(),
        (_, text) => serde_json::from_str(&text).ok().filter(|_| is_exact(value)).unwrap_or_else(|| text.into()),
    };
    serde_json::Value::Object(attributes.map(|(key, value)| (key.to_owned(), convert(value))).collect())
}

pub fn list_attributes<'a>(
    mut all: impl Iterator<Item = (&'a str, &'a str)>,
    indent: &str,
    out: &mut dyn Write,
) -> Outcome {
    Ok(all.try_for_each(|(key, value)| writeln!(out, "{indent}{} = {}", printable(key), printable(value)))?)
}

pub fn joined(values: &[impl Display], between: &str) -> String {
    values.iter().map(ToString::to_string).collect::<Vec<_>>().join(between)
}
