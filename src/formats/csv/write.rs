//! Writing a table.

use std::io::Write;
use std::path::Path;

use super::names::guarded;
use crate::error::{Error, Result};
use crate::formats::Progress;
use crate::formats::source::{Plan, Source};

/// Writes one row for each index of the first axis. Records take a column for each field.
pub(in crate::formats) fn write(
    source: &Source<'_>,
    (out, path): (&mut dyn Write, &Path),
    delimiter: u8,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let about = &source.about;
    if about.dtype.has_strings() {
        return Err(Error::format(path, format!("a table holds numbers, not {}; export to .npy instead", about.dtype)));
    }
    let mut shape = about.shape.clone();
    while let Some(axis) = shape.iter().position(|&len| len == 1).filter(|_| shape.len() > 2) {
        shape.remove(axis);
    }
    if shape.len() > 2 {
        return Err(Error::format(
            path,
            format!("a table has two axes, and shape {shape:?} has more; pick a slice with --region"),
        ));
    }
    let width = shape.get(1).copied().unwrap_or(1);
    let mut parts: Vec<_> = about.dtype.fields().collect();
    let names: Option<Vec<String>> = if parts.is_empty() {
        parts.push(("", 0, &about.dtype));
        let all = about.decoded_labels().columns();
        let first = usize::try_from(about.origin.get(1).copied().unwrap_or(0)).ok().filter(|_| about.shape.len() <= 2);
        // Columns added since the names were stored have none.
        all.zip(first).map(|(all, first)| {
            (first..first + width)
                .map(|column| all.get(column).cloned().unwrap_or(format!("column_{}", column + 1)))
                .collect()
        })
    } else {
        let name = |column: usize, field: &str| if width == 1 { field.to_owned() } else { format!("{field}_{column}") };
        Some((0..width).flat_map(|column| parts.iter().map(move |(field, ..)| name(column, field))).collect())
    };

    let failed = || Error::io("write", path);
    if let Some(names) = names.filter(|names| !names.is_empty()) {
        // Without the mark, spreadsheets take UTF-8 for the local code page.
        let mark = if names.iter().all(|name| name.is_ascii()) { "" } else { "\u{feff}" };
        let mut header = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::from(mark));
        header.write_record(names.iter().map(|name| guarded(name))).map_err(|error| failed()(error.into()))?;
        out.write_all(&header.into_inner().map_err(|error| failed()(error.into_error()))?).map_err(failed())?;
    }
    let (mut text, mut written) = (String::new(), 0usize);
    source.pump(&Plan::in_order(source)?, progress, |_, cells| {
        for cell in cells.chunks_exact(about.dtype.size()) {
            for (_, offset, dtype) in &parts {
                dtype.write_cell(&cell[*offset..][..dtype.size()], &mut text);
                written += 1;
                text.push(if written.is_multiple_of(width * parts.len()) { '\n' } else { delimiter.into() });
            }
            out.write_all(text.as_bytes()).map_err(failed())?;
            text.clear();
        }
        Ok(())
    })
}
