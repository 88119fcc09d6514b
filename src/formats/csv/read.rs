//! Reading a table's cells into a scratch file, which tells its shape.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::head::Head;
use super::number::{Field, classify, is_missing, is_truth, plain, reads_with};
use super::rows::{Row, Text};
use crate::engine::access::read::zeroed;
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::{Error, Result};
use crate::formats::options::Options;
use crate::formats::raw::{self, Raw};
use crate::formats::source::{About, Source};
use crate::formats::{COLUMNS, Progress};

struct Table<'a> {
    text: Text<'a>,
    delimiter: u8,
    head: Head,
    columns: Vec<usize>,
    dtype: Dtype,
    /// What a missing value becomes.
    gap: Option<Vec<u8>>,
    /// The rows at the end that are not data, if the caller said.
    footer: Option<u64>,
    /// `None` if nothing in the file tells.
    decimal: OnceCell<Option<char>>,
}

/// Why a pass over the cells must start again, once the whole file has been looked at.
enum Again {
    /// A number has a mark in it that could mean either.
    Decimal,
    /// A column that seemed empty is not.
    Wider,
}

/// `target` is the type and rank of the array that the table goes into, if that exists.
pub(in crate::formats) fn open(
    file: File,
    path: &Path,
    options: &Options,
    target: Option<(&Dtype, usize)>,
    folder: &Path,
    progress: &mut Progress<'_>,
) -> Result<Source<'static>> {
    let given = &options.table;
    if let Some(mark) = given.decimal.filter(|mark| !matches!(mark, '.' | ',')) {
        return Err(Error::invalid(format!("the decimal mark is . or , and not {mark:?}")));
    }
    let dtype = options.dtype.as_ref().or(target.map(|(dtype, _)| dtype)).cloned().unwrap_or(Dtype::of::<f64>());
    if dtype.has_strings() {
        return Err(Error::format(path, format!("a table holds numbers, not {dtype}")));
    }
    let mut text = Text::new(file, path)?;
    text.skip = given.skip_rows.unwrap_or(0);
    let delimiter = super::delimiter::choose(&mut text, given)?;
    let head = Head::find(path, &text.rows(delimiter)?.sample()?, delimiter, given)?;
    let columns = given.columns.as_ref().map_or(Ok((0..head.used).collect()), |wanted| head.select(path, wanted))?;
    let gap = dtype.missing_cell().or(options.fill(&dtype)?);
    let decimal = given.decimal.map(|mark| OnceCell::from(Some(mark))).unwrap_or_default();
    let mut table = Table { text, delimiter, head, columns, dtype, gap, footer: given.skip_footer, decimal };

    let (file, rows) = loop {
        let mut out = BufWriter::with_capacity(1 << 16, raw::scratch(folder)?);
        let failed = || Error::io("write a temporary file in", folder);
        match table.convert(&mut |cells| out.write_all(cells).map_err(failed()), progress)? {
            Ok(rows) => break (out.into_inner().map_err(|error| failed()(error.into_error()))?, rows),
            Err(Again::Decimal) => table.decimal = table.find_decimal(progress)?.into(),
            Err(Again::Wider) => {
                table.head.used = table.find_width(progress)?;
                if given.columns.is_none() {
                    table.columns = (0..table.head.used).collect();
                }
            }
        }
    };
    let Table { head, columns, dtype, .. } = table;
    let is_list = columns.len() == 1 && target.is_some_and(|(_, rank)| rank == 1);
    let mut about = About::new(dtype, if is_list { vec![rows] } else { vec![rows, columns.len()] });
    if let Some(names) = head.names {
        let names: Vec<_> = columns.iter().map(|&column| &names[column]).collect();
        about.attributes.insert(COLUMNS.to_owned(), serde_json::json!(names).to_string().into());
    }
    Source::new(path, about, Raw { path: path.to_owned(), file, start: 0, repairs: Vec::new() })
}

impl Table<'_> {
    /// Shows `visit` each row of data, until it gives an answer.
    fn scan<R>(
        &self,
        progress: &mut Progress<'_>,
        mut visit: impl FnMut(&Row) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let (mut rows, mut row, mut cells) = (self.text.rows(self.delimiter)?, Row::default(), 0);
        // Rows wait here until enough have followed to show that they are not the footer.
        let mut waiting = VecDeque::new();
        while rows.next(&mut row)? {
            cells += row.len();
            if row.line >= self.head.first_line && (self.head.used == 1 || row.used() > 0) {
                waiting.push_back(std::mem::take(&mut row));
            }
            if waiting.len() as u64 > self.footer.unwrap_or(0) {
                row = waiting.pop_front().unwrap_or_default();
                if let Some(answer) = visit(&row)? {
                    return Ok(Some(answer));
                }
            }
            if cells >= 1 << 16 {
                let (done, total) = self.text.position();
                progress.report(done, total)?;
                cells = 0;
            }
        }
        Ok(None)
    }

    /// The decimal mark of the first number that can be read only one way.
    fn find_decimal(&self, progress: &mut Progress<'_>) -> Result<Option<char>> {
        self.scan(progress, |row| Ok(self.columns.iter().find_map(|&column| evidence(&row.field(column)))))
    }

    fn find_width(&self, progress: &mut Progress<'_>) -> Result<usize> {
        let mut used = self.head.used;
        self.scan(progress, |row| {
            used = used.max(row.used().min(self.head.width));
            Ok(None::<()>)
        })?;
        Ok(used)
    }

    /// Hands each row's cells to `write`, and counts the rows.
    fn convert(
        &self,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
        progress: &mut Progress<'_>,
    ) -> Result<Result<usize, Again>> {
        let (mut cells, mut count) = (zeroed::<u8>(self.columns.len().saturating_mul(self.dtype.size()))?, 0);
        let (mut totals, mut total_line) = (0, None);
        let again = self.scan(progress, |row| {
            let is_total =
                ["total", "totals", "grand total", "sum"].iter().any(|word| word.eq_ignore_ascii_case(&row.field(0)));
            totals += usize::from(is_total);
            total_line = is_total.then_some(row.line);
            let (used, width) = (self.head.used, self.head.width);
            if row.len() < used || row.used() > width {
                let (found, plural) = (row.len(), if row.len() == 1 { "" } else { "s" });
                let hint = if count == 0 {
                    format!("; give --skip-rows {} if it is a title", row.line)
                } else {
                    "; give --skip-footer if notes follow the data".to_owned()
                };
                let why = format!(
                    "the row has {found} cell{plural}, starting with {}, but the table has {used}{hint}",
                    quoted(&row.field(0))
                );
                return Err(Error::format_at(self.text.path, format!("line {}", row.line), why));
            }
            if row.len() > used && row.used() > used {
                return Ok(Some(Again::Wider));
            }
            for (&column, cell) in self.columns.iter().zip(cells.chunks_exact_mut(self.dtype.size())) {
                let field = row.field(column);
                if self.decimal.get().is_none() && field.contains(['.', ',']) {
                    match evidence(&field) {
                        Some(mark) => drop(self.decimal.set(Some(mark))),
                        None => return Ok(Some(Again::Decimal)),
                    }
                }
                self.parse(&field, cell).map_err(|why| self.bad_cell(row, column, count, why))?;
            }
            count += 1;
            write(&cells).map(|()| None)
        })?;
        if let Some(line) = total_line.filter(|_| totals == 1 && again.is_none() && self.footer.is_none()) {
            let why = "the last row looks like a total; give --skip-footer 1 to leave it out, or 0 to keep it";
            return Err(Error::format_at(self.text.path, format!("line {line}"), why));
        }
        Ok(again.map_or(Ok(count), Err))
    }

    /// The error finishes a sentence that starts with the field.
    fn parse(&self, field: &str, cell: &mut [u8]) -> Result<(), String> {
        if is_missing(field) {
            let gap = self.gap.as_ref().ok_or_else(|| {
                format!("is a missing value, which {} cannot hold; give --fill to stand for it", self.dtype)
            })?;
            cell.copy_from_slice(gap);
            return Ok(());
        }
        let decimal = self.decimal.get().copied().flatten();
        // With nothing to go by, a point is a decimal point, except among semicolons, which go with decimal commas.
        let doubtful = || field.contains(',') || (self.delimiter == b';' && field.contains('.'));
        if decimal.is_none() && doubtful() && reads_with(field, '.') && reads_with(field, ',') {
            return Err("may have a decimal mark or a thousands separator; give --decimal . or --decimal ,".to_owned());
        }
        let text = match plain(field, decimal.unwrap_or('.')) {
            Some(text) if self.dtype.kind != Kind::Bool && is_truth(&text) => {
                if text.len() == 4 { "1" } else { "0" }.into()
            }
            Some(text) => text,
            None => "".into(),
        };
        self.dtype.parse_cell(&text, cell).map_err(|why| match (classify(field), decimal) {
            (Field::Text, _) => "is not a number".to_owned(),
            (_, Some(mark)) if evidence(field).is_some_and(|own| own != mark) => {
                format!("is not a number where the decimal mark is \"{mark}\"")
            }
            _ => why,
        })
    }

    #[cold]
    fn bad_cell(&self, row: &Row, column: usize, rows_before: usize, mut why: String) -> Error {
        let name = self.head.names.as_ref().map(|names| format!(" ({})", quoted(&names[column]))).unwrap_or_default();
        let field = row.field(column);
        if rows_before == 0 && classify(&field) == Field::Text {
            let is_number = |&column: &usize| classify(&row.field(column)) != Field::Text;
            let label = |column: usize| match self.head.names.as_ref().map(|names| &names[column]) {
                Some(name) if !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_') => name.clone(),
                _ => (column + 1).to_string(),
            };
            let others: Vec<_> = (0..self.head.used).filter(is_number).take(30).map(label).collect();
            if !others.is_empty() {
                why += &format!("; leave out text columns with --columns {}", others.join(","));
            }
        }
        let place = format!("line {}, column {}{name}", row.line, column + 1);
        Error::format_at(self.text.path, place, format!("{} {why}", quoted(&field)))
    }
}

/// The decimal mark, if the field is a number with one mark and not with the other.
fn evidence(field: &str) -> Option<char> {
    match field.contains(['.', ',']).then(|| (reads_with(field, '.'), reads_with(field, ',')))? {
        (true, false) => Some('.'),
        (false, true) => Some(','),
        _ => None,
    }
}

/// The start of a field, with control codes escaped.
fn quoted(field: &str) -> String {
    let start: String = field.chars().take(60).collect();
    format!("{start:?}{}", if start.len() < field.len() { "..." } else { "" })
}
