//! Reading a table's cells into a scratch file, which tells its shape.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;

use super::body::Body;
use super::cells::{Parser, quoted};
use super::declared;
use super::head::Head;
use super::number::{Field, evidence};
use super::rows::{Row, Text};
use super::spool::spooled;
use super::words::sums_up;
use crate::engine::access::read::zeroed;
use crate::engine::schema::dtype::Dtype;
use crate::error::{Error, Result, listed};
use crate::formats::options::{Options, TableOptions, Target};
use crate::formats::raw::Raw;
use crate::formats::source::{About, Source};
use crate::formats::{COLUMNS, Progress, counted};

struct Table<'a> {
    text: Text<'a>,
    options: &'a TableOptions,
    body: Body,
    head: Head,
    columns: Vec<usize>,
    parser: Parser,
}

/// What a pass over the rows met.
#[derive(Default)]
struct Tally {
    rows: usize,
    comments: u64,
    /// Between rows of data.
    empty: u64,
}

/// Why a pass over the cells must start again, once the whole file has been looked at.
enum Again {
    /// A number has a mark in it that could mean either.
    Decimal,
    /// A column that seemed empty is not.
    Wider,
    /// This row has too few cells or too many, and what follows it decides the hint.
    Ragged(Row),
}

pub(in crate::formats) fn open(
    file: File,
    path: &Path,
    options: &Options,
    target: Option<&Target>,
    folder: &Path,
    progress: &mut Progress<'_>,
) -> Result<Source<'static>> {
    let given = &options.table;
    let dtype = options.dtype.as_ref().or(target.map(|target| &target.dtype)).cloned().unwrap_or(Dtype::of::<f64>());
    if dtype.has_strings() {
        return Err(Error::format(path, format!("a table holds numbers, not {dtype}")));
    }
    let mut parser = Parser::new(dtype, options)?;
    let mut text = Text::new(file, path)?;
    text.skip = given.skip_rows.unwrap_or(0);
    progress.phase("reading the table");
    if let Some(esri) = declared::header(&text)? {
        return esri.read(text, parser, given, folder, progress);
    }
    let (body, sample) = Body::find(&mut text, given)?;
    let mut head = Head::find(&text, &body, &sample, given)?;
    // Gaps at the end of every row are columns too, if the array has them.
    let labels = body.labels.iter().filter(|&&is_label| is_label).count();
    if let Some(width) = target.and_then(|target| target.width).filter(|_| head.names.is_none()) {
        head.used = head.used.max(head.width.min(width + labels));
    }
    let all = |head: &Head| (usize::from(head.has_row_names)..head.used).collect();
    let columns = given.columns.as_ref().map_or(Ok(all(&head)), |wanted| head.select(path, wanted))?;
    parser.delimiter = body.delimiter;
    let mut table = Table { text, options: given, body, head, columns, parser };

    let (file, tally) = loop {
        match spooled(folder, |write| table.convert(write, progress))? {
            (file, Ok(tally)) => break (file, tally),
            (_, Err(Again::Decimal)) => table.parser.decimal = table.find_decimal(progress)?.into(),
            (_, Err(Again::Ragged(row))) => return Err(table.ragged(&row, progress)?),
            (_, Err(Again::Wider)) => {
                table.head.used = table.find_width(progress)?;
                if given.columns.is_none() {
                    table.columns = all(&table.head);
                }
            }
        }
    };
    let about = table.describe(&tally, target)?;
    Source::new(path, about, Raw { path: path.to_owned(), file, start: 0, repairs: Vec::new() })
}

impl Table<'_> {
    /// Shows `visit` each row from the first of data, comments too, until it gives an answer.
    fn scan<R>(
        &self,
        progress: &mut Progress<'_>,
        mut visit: impl FnMut(&Row) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let (mut rows, mut row, mut cells) = (self.text.rows(self.body.delimiter)?, Row::default(), 0);
        // Rows wait here until enough have followed to show that they are not the footer.
        let mut waiting = VecDeque::new();
        while rows.next(&mut row)? {
            cells += row.len();
            if row.line >= self.head.first_line && (self.head.used == 1 || row.used() > 0) {
                waiting.push_back(std::mem::take(&mut row));
            }
            if waiting.len() as u64 > self.options.skip_footer.unwrap_or(0) {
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
        let of_cell = |field: &str| evidence(field).filter(|_| !self.body.markers.is_missing(field));
        let of_row = |row: &Row| self.columns.iter().find_map(|&column| of_cell(row.field(column)));
        self.scan(progress, |row| Ok(of_row(row).filter(|_| !self.body.is_comment(row))))
    }

    fn find_width(&self, progress: &mut Progress<'_>) -> Result<usize> {
        let mut used = self.head.used;
        self.scan(progress, |row| {
            used = used.max(if self.body.is_comment(row) { 0 } else { row.used().min(self.head.width) });
            Ok(None::<()>)
        })?;
        Ok(used)
    }

    fn is_ragged(&self, row: &Row) -> bool {
        row.len() < self.head.used || (row.len() > self.head.width && row.used() > self.head.width)
    }

    /// Hands each row's cells to `write`.
    fn convert(
        &self,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
        progress: &mut Progress<'_>,
    ) -> Result<Result<Tally, Again>> {
        let size = self.parser.dtype.size();
        let (mut cells, mut tally) = (zeroed::<u8>(self.columns.len().saturating_mul(size))?, Tally::default());
        let (mut totals, label) =
            (Totals::default(), self.body.labels.iter().position(|&is_label| is_label).unwrap_or(0));
        let again = self.scan(progress, |row| {
            if self.body.is_comment(row) {
                tally.comments += 1;
                totals.rows += u64::from(totals.line.is_some());
                return Ok(None);
            }
            if self.is_ragged(row) {
                return Ok(Some(Again::Ragged(row.clone())));
            }
            if row.len() > self.head.used && row.used() > self.head.used {
                return Ok(Some(Again::Wider));
            }
            let empty = if tally.rows > 0 { row.after_empty } else { 0 };
            for line in (row.line - empty..row.line).filter(|_| self.options.keep_empty_rows) {
                let gaps =
                    cells.chunks_exact_mut(size).try_for_each(|cell| self.parser.parse("", &self.body.markers, cell));
                gaps.map_err(|why| self.text.error_at(line, format!("each cell of the empty row {why}")))?;
                write(&cells).map(|()| tally.rows += 1)?;
            }
            for (&column, cell) in self.columns.iter().zip(cells.chunks_exact_mut(size)) {
                let field = row.field(column);
                if !self.parser.learn_decimal(field, &self.body.markers) {
                    return Ok(Some(Again::Decimal));
                }
                self.parser.parse(field, &self.body.markers, cell).map_err(|why| self.bad_cell(row, column, why))?;
            }
            totals.note(row, row.field(label), tally.rows);
            (tally.rows, tally.empty) = (tally.rows + 1, tally.empty + empty);
            write(&cells).map(|()| None)
        })?;
        if let Some(line) = totals.line().filter(|_| again.is_none() && self.options.skip_footer.is_none()) {
            let (count, what) = (
                totals.rows,
                if totals.rows == 1 { "the last row looks like a total" } else { "the last rows look like totals" },
            );
            return Err(self
                .text
                .error_at(line, format!("{what}; give --skip-footer {count} to leave it out, or 0 to keep it")));
        }
        Ok(again.map_or(Ok(tally), Err))
    }

    #[cold]
    fn ragged(&self, row: &Row, progress: &mut Progress<'_>) -> Result<Error> {
        let mut rest = 0;
        let later_data = self.scan(progress, |later| {
            rest += u64::from(later.line >= row.line);
            let is_data = !self.body.is_comment(later) && self.body.fits(later) && self.body.has(later, Field::Number);
            Ok((later.line > row.line && is_data).then_some(()))
        })?;
        let hint = if later_data.is_none() && row.line > self.head.first_line {
            format!("; give --skip-footer {} if notes follow the data", rest + self.options.skip_footer.unwrap_or(0))
        } else if self.body.delimiter == b' ' && self.body.labels.contains(&true) && row.len() > self.head.width {
            "; put a label that has a space in quotes".to_owned()
        } else if (self.body.delimiter, self.head.width, row.len()) == (b',', 2, 1) && self.options.delimiter.is_none()
        {
            "; give --decimal , if it has one column with decimal commas".to_owned()
        } else if row.line == self.head.first_line {
            format!("; give --skip-rows {} if it is a title", row.line)
        } else {
            String::new()
        };
        let (found, first, used) = (counted(row.len() as u64, "cell"), quoted(row.field(0)), self.head.used);
        Ok(self
            .text
            .error_at(row.line, format!("the row has {found}, starting with {first}, but the table has {used}{hint}")))
    }

    #[cold]
    fn bad_cell(&self, row: &Row, column: usize, mut why: String) -> Error {
        let name = self.head.names.as_ref().map(|names| format!(" ({})", quoted(&names[column]))).unwrap_or_default();
        let (field, is_label) = (row.field(column), |column: usize| self.body.labels.get(column) == Some(&true));
        let label = |column: usize| match self.head.names.as_ref().map(|names| &names[column]) {
            Some(name) if !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_') => name.clone(),
            _ => (column + 1).to_string(),
        };
        let others: Vec<_> = (0..self.head.used).filter(|&column| !is_label(column)).take(30).map(label).collect();
        if self.body.kind(field) == Field::Text {
            if is_label(column) && !others.is_empty() {
                why += &format!("; leave out text columns with --columns {}", others.join(","));
            } else if sums_up(field) == Some(true) {
                why += "; give --skip-footer if totals follow the data";
            } else {
                why += "; give it to --missing if it marks a gap";
                let is_all_text = (0..row.len()).all(|column| self.body.kind(row.field(column)) == Field::Text);
                why += if is_all_text && row.len() > 1 { ", or give --units if the row holds units" } else { "" };
            }
        }
        let place = format!("line {}, column {}{name}", row.line, column + 1);
        Error::format_at(self.text.path, place, format!("{} {why}", quoted(field)))
    }

    fn describe(&self, tally: &Tally, target: Option<&Target>) -> Result<About> {
        let Self { head, columns, .. } = self;
        let is_list = columns.len() == 1 && target.is_some_and(|target| target.rank == 1);
        let shape = if is_list { vec![tally.rows] } else { vec![tally.rows, columns.len()] };
        let mut about = About::new(self.parser.dtype.clone(), shape);
        let chosen = |all: &Vec<String>| columns.iter().map(|&column| all[column].clone()).collect::<Vec<_>>();
        let (mut names, own) = (head.names.as_ref().map(chosen), target.and_then(|target| target.names.as_ref()));
        // A comment that has none of the array's names is only a comment.
        let dropped = names.take_if(|names| {
            head.names_are_guessed && own.is_some_and(|own| !names.iter().any(|name| own.contains(name)))
        });
        if tally.rows == 0 && target.is_some() && (names.is_none() || names.as_ref() != own) {
            let why = match names.as_ref().and_then(|names| names.first()) {
                Some(first) => format!(
                    "it has no row of numbers, and {} is not the array's first column; give it to --missing if it marks a gap",
                    quoted(first)
                ),
                None => "it has no row of numbers".to_owned(),
            };
            return Err(Error::format(self.text.path, why));
        }

        about.notes.push(self.body.delimiter_name());
        about.notes.extend((self.parser.decimal.get() == Some(&Some(','))).then(|| "decimal comma".to_owned()));
        about.notes.push(
            names
                .as_ref()
                .map_or("no names".to_owned(), |names| format!("names {}", listed(names.iter().map(String::as_str)))),
        );
        about.notes.extend((head.has_row_names && !columns.contains(&0)).then(|| "row names left out".to_owned()));
        let above = self.text.skip + (head.titles + usize::from(dropped.is_some())) as u64;
        let empty = if self.options.keep_empty_rows { 0 } else { tally.empty };
        let footer = self.options.skip_footer.unwrap_or(0);
        let skipped = [
            (above, "line", " at the top"),
            (tally.comments, "comment", ""),
            (empty, "empty row", " (see --keep-empty-rows)"),
            (footer, "row", " at the end"),
        ];
        let skipped: Vec<_> = skipped
            .iter()
            .filter(|(count, ..)| *count > 0)
            .map(|(count, what, place)| counted(*count, what) + place)
            .collect();
        about.notes.push(if skipped.is_empty() {
            "no lines skipped".to_owned()
        } else {
            format!("skipped {}", skipped.join(", "))
        });
        for (key, list) in [(COLUMNS, names), ("column_units", head.units.as_ref().map(chosen))] {
            about.labels.attributes.extend(list.map(|list| (key.to_owned(), list.into())));
        }
        Ok(about)
    }
}

/// The rows at the end whose labels say that they sum up the others.
#[derive(Default)]
struct Totals {
    /// Where that run starts, and its length.
    line: Option<u64>,
    rows: u64,
    is_sure: bool,
    /// Such a row has come first or in the middle, so the table is one of totals.
    is_usual: bool,
}

impl Totals {
    #[inline]
    fn note(&mut self, row: &Row, label: &str, rows_before: usize) {
        match Some(label).filter(|label| !label.starts_with(|c: char| c.is_ascii_digit() || c == '-')).and_then(sums_up)
        {
            Some(is_sure) => {
                self.line.get_or_insert(row.line);
                (self.rows, self.is_sure) = (self.rows + 1, self.is_sure || is_sure);
                self.is_usual |= is_sure && rows_before + 1 == self.rows as usize;
            }
            None => *self = Self { is_usual: self.is_usual || self.is_sure, ..Self::default() },
        }
    }

    fn line(&self) -> Option<u64> {
        self.line.filter(|_| self.is_sure && !self.is_usual)
    }
}
