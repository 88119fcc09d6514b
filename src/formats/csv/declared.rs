//! Text formats that declare their shape, and would be misread as plain tables.

use std::collections::BTreeMap;
use std::path::Path;

use super::cells::{Parser, quoted};
use super::number::Markers;
use super::rows::{Row, Text};
use super::spool::spooled;
use crate::engine::AttributeValue;
use crate::error::{Error, Result};
use crate::formats::Progress;
use crate::formats::options::TableOptions;
use crate::formats::raw::Raw;
use crate::formats::source::{About, Source};

const ESRI_KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];

/// The header of an ESRI ASCII grid. Its values follow row by row, with line ends anywhere.
pub(super) struct Esri {
    shape: [usize; 2],
    nodata: Option<String>,
    /// Where it is, and the size of a cell.
    place: BTreeMap<String, String>,
    /// The last line of the header.
    end: u64,
}

impl Esri {
    pub(super) fn read(
        self,
        mut text: Text<'_>,
        mut parser: Parser,
        options: &TableOptions,
        folder: &Path,
        progress: &mut Progress<'_>,
    ) -> Result<Source<'static>> {
        let (path, [height, width]) = (text.path, self.shape);
        if options.columns.is_some() || options.skip_footer.is_some() {
            let why = format!("it is an ESRI ASCII grid; give --skip-rows {} to read its values as a table", self.end);
            return Err(Error::format(path, why));
        }
        let mut about = About::new(parser.dtype.clone(), self.shape.into());
        let (mut words, mut cell) = (options.missing.clone(), vec![0; parser.dtype.size()]);
        if let Some(nodata) = self.nodata.map(|text| text.replace(',', ".")) {
            // A type with no NaN keeps the grid's own marker, and says so.
            if parser.gap.is_none() && parser.dtype.parse_cell(&nodata, &mut cell).is_ok() {
                parser.gap = Some(cell.clone());
                about
                    .labels
                    .attributes
                    .extend(nodata.parse::<i128>().ok().map(|value| ("_FillValue".to_owned(), value.into())));
            }
            words.push(nodata);
        }
        about.fill = parser.gap.clone();
        let number = |text: &str| text.replace(',', ".").parse::<f64>().map_or(text.into(), AttributeValue::from);
        about.labels.attributes.extend(self.place.into_iter().map(|(key, text)| (key, number(&text))));
        about.notes.push("an ESRI ASCII grid, from its northern row".to_owned());

        text.skip = self.end;
        let (markers, mut rows, mut row) = (Markers::new(&words), text.rows(b' ')?, Row::default());
        let (file, count) = spooled(folder, |write| {
            let mut count = 0usize;
            while rows.next(&mut row)? {
                for field in row.fields() {
                    // Such a grid never groups digits.
                    if let Some(mark) = field.chars().find(|c| matches!(c, '.' | ',')) {
                        parser.decimal.get_or_init(|| Some(mark));
                    }
                    let parsed = parser.parse(field, &markers, &mut cell);
                    parsed.map_err(|why| text.error_at(row.line, format!("{} {why}", quoted(field))))?;
                    write(&cell).map(|()| count += 1)?;
                    if count.is_multiple_of(1 << 16) {
                        let (done, total) = text.position();
                        progress.report(done, total)?;
                    }
                }
            }
            Ok(count)
        })?;
        if height.checked_mul(width) != Some(count) {
            return Err(Error::format(
                path,
                format!("it is an ESRI ASCII grid of {height} x {width}, but has {count} values"),
            ));
        }
        Source::new(path, about, Raw { path: path.to_owned(), file, start: 0, repairs: Vec::new() })
    }
}

/// The header, if the text is an ESRI grid. Matrix Market is refused.
pub(super) fn header(text: &Text<'_>) -> Result<Option<Esri>> {
    let (mut rows, mut row, mut keys, mut end) = (text.rows(b' ')?, Row::default(), BTreeMap::new(), 0);
    // Quotes may make no sense between spaces, and then it is neither.
    while rows.next(&mut row).unwrap_or(false) {
        let key = row.field(0).to_ascii_lowercase();
        if key.trim_start_matches('%') == "matrixmarket" && key.starts_with('%') {
            let why = "it is in Matrix Market format: read it with scipy.io.mmread, and save it as .npy";
            return Err(Error::format(text.path, why));
        }
        if row.len() != 2 || !ESRI_KEYS.contains(&&*key) || keys.insert(key, row.field(1).to_owned()).is_some() {
            break;
        }
        end = row.line;
    }
    let [Some(rows), Some(columns)] = ["nrows", "ncols"].map(|key| keys.remove(key)) else { return Ok(None) };
    let shape = match (rows.parse(), columns.parse()) {
        (Ok(rows), Ok(columns)) => [rows, columns],
        _ => {
            return Err(Error::format(
                text.path,
                "it is an ESRI ASCII grid, but its nrows or ncols is not a whole number",
            ));
        }
    };
    Ok(Some(Esri { shape, nodata: keys.remove("nodata_value"), place: keys, end }))
}
