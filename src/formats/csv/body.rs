//! The body of a table, which settles its delimiter, its width and which columns hold labels.
//!
//! The body is the lower half of the first rows, without comments. Each delimiter is tried on it. The best
//! gives numbers, and leaves the fewest rows with *debris*: text that is plainly several cells stuck together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::number::{Field, Markers};
use super::rows::{Mark, NONE, Row, Text};
use crate::error::{Error, Result};
use crate::formats::options::TableOptions;

/// From the one least likely to be inside a cell. The last stands for a table of one column.
const CANDIDATES: [u8; 6] = [b'\t', b';', b'|', b',', b' ', NONE];

pub(super) struct Body {
    pub(super) delimiter: u8,
    pub(super) markers: Markers,
    /// For each field of a row, whether it is mostly text.
    pub(super) labels: Vec<bool>,
    /// The fields up to the last that some row uses.
    pub(super) filled: usize,
}

/// How well a delimiter reads the body; more is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    has_values: bool,
    debris: Reverse<usize>,
    is_not_the_decimal_mark: bool,
    splits: bool,
    is_not_space: bool,
    values: usize,
}

impl Body {
    /// The body of a file, and its first rows. A `sep=` line is passed over from then on.
    pub(super) fn find(text: &mut Text<'_>, options: &TableOptions) -> Result<(Self, Vec<Row>)> {
        let (markers, known) = (Markers::new(&options.missing), stated_delimiter(text, options)?);
        let (mut best, mut failure, mut spaces_fit) = (None::<(Fit, Self, Vec<Row>)>, None, false);
        for &delimiter in known.as_ref().map_or(&CANDIDATES[..], std::slice::from_ref) {
            match text.rows(delimiter)?.sample(options.skip_footer.unwrap_or(0)) {
                Ok(rows) => {
                    let (body, fit) = Self::of(&lower_rows(&rows, &markers), delimiter, markers.clone(), options);
                    spaces_fit |= delimiter == b' ' && fit.splits && fit.debris.0 == 0;
                    let competes = fit.splits || delimiter == NONE || known.is_some();
                    if competes && best.as_ref().is_none_or(|(other, ..)| fit > *other) {
                        best = Some((fit, body, rows));
                    }
                }
                Err(error) => drop(failure.get_or_insert(error)),
            }
        }
        let (body, rows) = match (best, failure) {
            (Some((fit, body, rows)), failure) if failure.is_none() || (fit.has_values && fit.splits) => (body, rows),
            (_, failure) => return Err(failure.expect("some delimiter was tried")),
        };
        if rows.is_empty() {
            return Err(Error::format(text.path, "it has no rows"));
        }
        if let Some(row) = body.doubt_about_commas(&rows, spaces_fit).filter(|_| known.is_none()) {
            let why = "either the commas or the spaces may separate its cells; give --delimiter , or --delimiter space, \
                       or --decimal , and --delimiter ';' if it has one column";
            return Err(text.error_at(row.line, why));
        }
        Ok((body, rows))
    }

    /// A row such as `1,5 234,25` or `2023-05-01 15,125`, if the commas that were chosen may all be decimal marks.
    fn doubt_about_commas<'r>(&self, rows: &'r [Row], spaces_fit: bool) -> Option<&'r Row> {
        let lower = Some(lower_rows(rows, &self.markers)).filter(|_| self.delimiter == b',')?;
        let is_grouped = |field: &str| field.contains(' ') && self.kind(field) == Field::Number;
        if let Some(row) = lower.iter().find(|row| spaces_fit && row.fields().any(is_grouped)) {
            return Some(row);
        }
        // Labels that differ without their last number do not need it, as `Plot 1` and `Plot 2` do.
        let plain = || rows.iter().filter(|row| row.mark == Mark::None);
        let stem = |row: &'r Row| {
            row.field(0)
                .rsplit_once(' ')
                .filter(|(_, last)| self.kind(last) != Field::Text)
                .map(|(stem, _)| stem.trim())
        };
        let is_pair = |row: &&Row| row.len() == 2 && !row.raw(1).starts_with(' ');
        let stems: Option<BTreeSet<_>> = plain().filter(is_pair).map(stem).collect();
        let is_tight = |row: &&Row| row.len() == 1 || row.raw(1).trim_end().parse::<u64>().is_ok();
        let count = plain().filter(is_pair).count()
            + plain().filter(|&row| row.len() == 1 && stem(row).is_some()).count().min(1);
        let are_distinct = stems?.len() == plain().filter(is_pair).count();
        let is_doubtful = self.labels == [true, false] && count > 1 && are_distinct && lower.iter().all(is_tight);
        lower.first().copied().filter(|_| is_doubtful)
    }

    fn of(rows: &[&Row], delimiter: u8, markers: Markers, options: &TableOptions) -> (Self, Fit) {
        let mut widths = BTreeMap::new();
        rows.iter().for_each(|row| *widths.entry(row.len()).or_insert(0) += 1);
        let width = widths.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(width, _)| width);
        let mut body = Self { delimiter, markers, labels: Vec::new(), filled: 0 };
        let (mut balance, mut values, mut debris) = (vec![0i32; width], 0, 0);
        for row in rows {
            let mut has_debris = false;
            for (column, field) in row.fields().enumerate().filter(|(_, field)| !field.is_empty()) {
                let kind = body.kind(field);
                values += usize::from(kind != Field::Text);
                has_debris = has_debris || (kind == Field::Text && body.is_debris(field));
                if row.len() == width {
                    balance[column] += i32::from(kind == Field::Number) - i32::from(kind == Field::Text);
                    body.filled = body.filled.max(column + 1);
                }
            }
            debris += usize::from(has_debris);
        }
        body.labels = balance.into_iter().map(|balance| balance < 0).collect();
        let fit = Fit {
            has_values: values > 0,
            debris: Reverse(debris),
            is_not_the_decimal_mark: options.decimal != Some(delimiter.into()),
            splits: 2 * rows.iter().filter(|row| row.len() > 1).count() >= rows.len().max(1),
            is_not_space: delimiter != b' ',
            values,
        };
        (body, fit)
    }

    /// Whether some text is only numbers, or has a likelier delimiter in it. Spaces and tabs may be mixed.
    fn is_debris(&self, text: &str) -> bool {
        let likelier = CANDIDATES[..4].iter().take_while(|&&other| other != self.delimiter);
        let ends_in_fraction = |word: &str| word.contains('.') && self.kind(word) == Field::Number;
        text.split(CANDIDATES.map(char::from)).all(|part| self.kind(part) != Field::Text)
            || likelier.into_iter().any(|other| text.as_bytes().contains(other))
            || (self.delimiter == b'\t' && text.rsplit(' ').next().is_some_and(ends_in_fraction))
    }

    pub(super) fn width(&self) -> usize {
        self.labels.len()
    }

    pub(super) fn kind(&self, field: &str) -> Field {
        self.markers.classify(field)
    }

    /// A row's fields in the columns of numbers.
    pub(super) fn values<'r>(&self, row: &'r Row) -> impl Iterator<Item = &'r str> + Clone {
        row.fields().zip(&self.labels).filter(|(_, is_label)| !**is_label).map(|(field, _)| field)
    }

    /// Whether a row has a field of this kind in a column of numbers.
    pub(super) fn has(&self, row: &Row, kind: Field) -> bool {
        self.values(row).any(|field| self.kind(field) == kind)
    }

    pub(super) fn has_width(&self, row: &Row) -> bool {
        row.len() >= self.filled && row.used() <= self.width()
    }

    /// Whether a row has the body's form, though it may have no number.
    pub(super) fn fits(&self, row: &Row) -> bool {
        self.has_width(row) && self.labels.contains(&false) && !self.has(row, Field::Text)
    }

    #[inline]
    pub(super) fn is_comment(&self, row: &Row) -> bool {
        row.mark == Mark::Comment || (row.mark == Mark::Glued && !(self.labels[0] && self.fits(row)))
    }

    pub(super) fn delimiter_name(&self) -> String {
        match self.delimiter {
            NONE => "no delimiter".to_owned(),
            b' ' => "delimiter space".to_owned(),
            b'\t' => "delimiter tab".to_owned(),
            other => format!("delimiter {:?}", char::from(other).to_string()),
        }
    }
}

/// The caller's delimiter, or the one that a `sep=` line declares.
fn stated_delimiter(text: &mut Text<'_>, options: &TableOptions) -> Result<Option<u8>> {
    let mut first = Row::default();
    let _ = text.rows(NONE)?.next(&mut first);
    let declared = match *first.field(0).as_bytes() {
        [b's', b'e', b'p', b'='] => Some(b'\t'),
        [b's', b'e', b'p', b'=', delimiter] => Some(delimiter),
        _ => None,
    };
    if declared.is_some() {
        text.skip = first.line;
    }
    match options.delimiter {
        Some(given) if given.is_ascii() && !matches!(given, '"' | '\r' | '\n' | '\0') => Ok(Some(given as u8)),
        Some(given) => Err(Error::invalid(format!("{given:?} cannot be the delimiter"))),
        None => Ok(declared),
    }
}

/// The rows that make the body. Long titles may reach into the lower half, but end at a line of words.
fn lower_rows<'r>(rows: &'r [Row], markers: &Markers) -> Vec<&'r Row> {
    let has_digit = |row: &Row| row.fields().any(|field| field.bytes().any(|byte| byte.is_ascii_digit()));
    let is_wordy = |row: &&Row| {
        let mut words = row.fields().flat_map(|field| field.split(CANDIDATES.map(char::from)));
        words.all(|word| word.is_empty() || markers.classify(word) == Field::Text) && !row.fields().any(str::is_empty)
    };
    // Every label may start as a comment does.
    let has_plain_data = rows.iter().any(|row| row.mark == Mark::None && has_digit(row));
    let mut rows: Vec<_> =
        rows.iter().filter(|row| row.mark == Mark::None || (row.mark == Mark::Glued && !has_plain_data)).collect();
    // Notes may follow it.
    rows.truncate(rows.iter().rposition(|row| !is_wordy(row)).map_or(rows.len(), |last| last + 1));
    rows.drain(..rows.len() / 2);
    if let Some(last) = rows.iter().rposition(is_wordy).filter(|last| last + 2 < rows.len()) {
        rows.drain(..=last);
    }
    rows
}
