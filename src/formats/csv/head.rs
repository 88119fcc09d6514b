//! The lines above a table's body: where the data starts, and which line has the names.

use super::body::Body;
use super::cells::quoted;
use super::names::unguarded;
use super::number::{Field, reads_with};
use super::rows::{Row, Text};
use super::words::{is_doubtful_gap, is_marker, is_moment, is_rule, is_unit, is_wordlike};
use crate::error::Result;
use crate::formats::options::TableOptions;

#[derive(Default)]
pub(super) struct Head {
    pub(super) names: Option<Vec<String>>,
    /// They come from a comment, which may only happen to have as many words.
    pub(super) names_are_guessed: bool,
    pub(super) units: Option<Vec<String>>,
    /// The header has no name for the first column, which names the rows, as in R.
    pub(super) has_row_names: bool,
    /// Rows that start before this line are not data.
    pub(super) first_line: u64,
    /// How many of those are neither names nor units.
    pub(super) titles: usize,
    /// How many fields a row has.
    pub(super) width: usize,
    /// The same without the unnamed columns at the end that are empty in the sample.
    pub(super) used: usize,
}

/// The first rows of a file, being read.
struct Top<'a> {
    text: &'a Text<'a>,
    body: &'a Body,
    /// Those that are no comments.
    rows: Vec<&'a Row>,
    comments: Vec<&'a Row>,
}

/// Which of the rows have the names and the units, and where the data starts.
#[derive(Default)]
struct Parts {
    names: Option<usize>,
    units: Option<usize>,
    start: usize,
}

impl Head {
    pub(super) fn find(text: &Text<'_>, body: &Body, sample: &[Row], options: &TableOptions) -> Result<Self> {
        let (comments, rows) = sample.iter().partition(|row| body.is_comment(row));
        let top = Top { text, body, rows, comments };
        let parts = match options.header.or(options.units.then_some(true)) {
            Some(false) => Parts::default(),
            Some(true) => top.with_header(options.units),
            None => top.told(options)?,
        };
        let data = &top.rows[parts.start..];
        let first_line = data.first().map_or(sample.last().map_or(0, |row| row.line + 1), |row| row.line);
        let spaced = body.delimiter == b' ';
        let mut header = parts.names.map(|at| top.rows[at].uncommented(spaced));
        let mut units = parts.units.map(|at| top.rows[at].clone());
        if header.is_none() && options.header != Some(false) {
            (header, units) = top.commented_names(parts.start);
        }
        let has_row_names = parts.names.is_some() && header.as_ref().is_some_and(|row| top.is_one_short(row));
        let shift = usize::from(has_row_names);
        let named = header.as_ref().map_or(0, |row| row.used() + shift);
        let width = body.width().max(named);
        let filled = data.iter().map(|row| row.used()).fold(0, usize::max).min(body.width());
        let cells =
            |row: Row| (0..width).map(|column| unguarded(row.field(column.wrapping_sub(shift))).to_owned()).collect();
        let above = sample.iter().filter(|row| row.line < first_line).count();
        Ok(Self {
            titles: above - usize::from(header.is_some()) - usize::from(units.is_some()),
            names_are_guessed: parts.names.is_none() && options.header.is_none(),
            has_row_names: has_row_names && top.names_its_rows(data),
            names: header.map(cells),
            units: units.map(cells),
            first_line,
            width,
            used: filled.max(named).max(1),
        })
    }
}

impl Top<'_> {
    fn ask<T>(&self, row: &Row, why: impl Into<String>) -> Result<T> {
        Err(self.text.error_at(row.line, why))
    }

    /// Whether a row has a cell for each column. A title that is padded with delimiters has not.
    fn is_full(&self, row: &Row) -> bool {
        let row = row.uncommented(self.body.delimiter == b' ');
        self.body.has_width(&row) && (row.used() > 1 || self.body.filled <= 1)
    }

    fn is_one_short(&self, row: &Row) -> bool {
        row.len() + 1 == self.body.filled && row.used() == row.len()
    }

    /// Whether a row could name the columns of numbers.
    fn is_words(&self, row: &Row) -> bool {
        // One column may well be called `error`.
        let is_alone = self.body.filled == 1 && row.line == self.rows[0].line;
        let is_word = |field: &str| is_wordlike(field) && (is_alone || !is_marker(field));
        let named = || self.body.values(row).filter(|field| self.body.kind(field) == Field::Text);
        !self.body.has(row, Field::Number)
            && (named().any(is_word) || (named().next().is_none() && row.fields().any(is_word)))
            && !named().any(|field| is_marker(field) && field.starts_with('#'))
    }

    fn is_units(&self, row: &Row) -> bool {
        let mut cells = self.body.values(row).filter(|field| !matches!(*field, "" | "-" | "1")).peekable();
        self.body.has_width(row) && cells.peek().is_some() && cells.all(is_unit)
    }

    /// The number that the first column counts from, if it counts the rows.
    fn counts_from(&self, data: &[&Row]) -> Option<usize> {
        (0..2).find(|&first| data.len() > 1 && (first..).zip(data).all(|(n, row)| row.field(0) == n.to_string()))
    }

    fn quotes_first_column(&self, data: &[&Row]) -> bool {
        self.body.width() > 1 && !data.is_empty() && data.iter().all(|row| (2..2 * row.used()).contains(&row.quotes))
    }

    fn names_its_rows(&self, data: &[&Row]) -> bool {
        self.body.labels[0] || self.quotes_first_column(data) || self.counts_from(data).is_some()
    }

    /// The caller says that there is a header. It is the first row, or a comment if that row is plainly data.
    fn with_header(&self, has_units: bool) -> Parts {
        let is_data = self.rows.first().is_none_or(|row| self.body.fits(row));
        if is_data && self.commented_names(0).0.is_some() || self.rows.is_empty() {
            return Parts::default();
        }
        let units = self.rows.get(1).filter(|row| has_units || (self.is_units(row) && !self.body.fits(row))).map(|_| 1);
        Parts { names: Some(0), units, start: 1 + usize::from(units.is_some()) }
    }

    /// Names, and perhaps units under them, in the last comments before row `start`.
    fn commented_names(&self, start: usize) -> (Option<Row>, Option<Row>) {
        let after = start.checked_sub(1).map_or(0, |above| self.rows[above].line);
        let lines = after..self.rows.get(start).map_or(u64::MAX, |row| row.line);
        let mut rows = (self.comments.iter().rev())
            .filter(|row| lines.contains(&row.line))
            .map(|row| row.uncommented(self.body.delimiter == b' '))
            .filter(|row| row.used() > 0 && !row.fields().all(is_rule));
        let is_names = |row: &Row| {
            let numbers = row.fields().filter(|field| self.body.kind(field) == Field::Number).count();
            self.body.has_width(row) && (row.used() > 1 || self.body.filled <= 1) && 2 * numbers < row.used()
        };
        match (rows.next().filter(is_names), rows.next().filter(is_names)) {
            (Some(units), Some(names)) if self.is_units(&units) => (Some(names), Some(units)),
            (names, _) => (names, None),
        }
    }

    /// The parts, as the file alone tells them.
    fn told(&self, options: &TableOptions) -> Result<Parts> {
        let (body, rows) = (self.body, &self.rows);
        if !body.labels.contains(&false) {
            return Ok(Parts { names: rows.first().map(|_| 0), units: None, start: rows.len().min(1) });
        }
        let has_text = |row: &Row| row.fields().any(|field| body.kind(field) == Field::Text);
        let first = rows.iter().position(|row| !has_text(row) || (body.fits(row) && body.has(row, Field::Number)));
        // Rows with a label and no value come before it.
        let start = rows[..first.unwrap_or(rows.len())].iter().rposition(|row| !body.fits(row)).map_or(0, |at| at + 1);
        let mut parts = self.names_above(start);
        if let Some(at) = (0..start).find(|&at| self.could_be_data(at, &parts)) {
            // Under a row of names it is data, and reading it will name the cell that is wrong.
            return match self.names_above(at) {
                under if under.names.is_some() && parts.names.is_none_or(|names| names < at) => Ok(under),
                _ => self.ask_of_title(rows[at]),
            };
        }
        if let Some(names) = parts.names {
            self.check_one_header(names, &parts)?;
        } else if start == 0 || !self.is_full(rows[start - 1]) {
            parts = self.check_no_header(start, options)?;
        }
        Ok(parts)
    }

    /// The names that stand over row `start`, with any units or rule between.
    fn names_above(&self, start: usize) -> Parts {
        let (rows, mut above, mut units) = (&self.rows, start, None);
        let is_names = |at: usize| {
            let row = &rows[at].uncommented(self.body.delimiter == b' ');
            let is_for_r = || self.body.labels[0] || (row.quotes > 0 && self.quotes_first_column(&rows[start..]));
            self.is_words(row) && (self.is_full(row) || (self.is_one_short(row) && is_for_r()))
        };
        if above > 1 && rows[above - 1].fields().all(|field| field.is_empty() || is_rule(field)) {
            above -= 1;
        }
        if above > 1 && self.is_units(rows[above - 1]) && rows[above - 1].after_empty == 0 && is_names(above - 2) {
            above -= 1;
            units = Some(above);
        }
        Parts { names: above.checked_sub(1).filter(|&at| is_names(at)), units, start }
    }

    /// Whether a row above the data is too like a damaged one to be taken for a title.
    fn could_be_data(&self, at: usize, parts: &Parts) -> bool {
        let (body, row) = (self.body, self.rows[at]);
        let is_drawn = row.fields().all(|field| field.is_empty() || is_rule(field));
        let is_title = parts.names.is_some_and(|names| at < names);
        if parts.names.is_some_and(|names| at >= names) || (is_drawn && (is_title || body.filled > 1)) {
            return false;
        }
        let count = |test: &dyn Fn(&str) -> bool| row.fields().filter(|field| !field.is_empty() && test(field)).count();
        let is_odd = |field: &str| !is_title && (is_marker(field) || !(is_wordlike(field) || is_moment(field)));
        let (numbers, columns) =
            (count(&|field| body.kind(field) == Field::Number), body.values(self.rows[self.rows.len() - 1]).count());
        let values = count(&|field| body.kind(field) != Field::Text || is_odd(field));
        let is_next = at + 1 == parts.start && self.rows.get(at + 1).is_none_or(|next| next.line == row.line + 1);
        let has_number = body.has(row, Field::Number);
        // Between spaces, a title's words and its year are cells too.
        (2 * values > count(&|_| true) && 2 * values >= columns)
            || (has_number && self.is_full(row) && (body.delimiter != b' ' || is_next))
            || (has_number && body.delimiter != b' ' && !is_title && row.used() > 1)
            || (body.labels.contains(&true) && !is_title && numbers >= columns.max(1) && row.len() >= body.filled)
    }

    fn ask_of_title<T>(&self, row: &Row) -> Result<T> {
        let (body, line) = (self.body, row.line);
        let is_text = |&column: &usize| !body.labels[column] && body.kind(row.field(column)) == Field::Text;
        let why = match (0..body.width()).find(is_text).filter(|_| body.has_width(row)) {
            Some(column) => format!(
                "{} in column {} is not a number, but the row could be data; give --header if it holds the column \
                 names, --missing if that marks a gap, or --skip-rows {line} if it is a title",
                quoted(row.field(column)),
                column + 1,
            ),
            None => format!(
                "the row has {} cells and those below have {}; give --skip-rows {line} if it is a title",
                row.len(),
                body.filled
            ),
        };
        self.ask(row, why)
    }

    /// Of two rows of text, the lower may be names under a title, units under names, or data.
    fn check_one_header(&self, names: usize, parts: &Parts) -> Result<()> {
        let Some((upper, lower)) = names.checked_sub(1).map(|at| (self.rows[at], self.rows[names])) else {
            return Ok(());
        };
        let splits_words = self.body.delimiter == b' ' || self.body.width() == 1;
        let repeats = lower.len() > 1 && self.body.values(lower).all(|field| field == lower.field(lower.len() - 1));
        let is_alike = (self.is_full(upper) && self.is_words(upper) && (!splits_words || repeats))
            || (self.body.width() == 1 && upper.field(0) == lower.field(0));
        if is_alike && upper.line + 1 == lower.line && parts.units.is_none() {
            let skip = if names > 1 { format!("--skip-rows {} ", upper.line - 1) } else { String::new() };
            let why = format!(
                "this row and the one above are both text; give --skip-rows {} if this one is the header, {skip}--units \
                 if it holds units, or --missing if it marks gaps",
                upper.line
            );
            return self.ask(lower, why);
        }
        Ok(())
    }

    /// With no row of names over it, the first row of data may be a header after all, or the line above may.
    fn check_no_header(&self, start: usize, options: &TableOptions) -> Result<Parts> {
        let (body, data, as_told) = (self.body, &self.rows[start..], Parts { start, ..Parts::default() });
        let Some((first, rest)) = data.split_first() else { return Ok(as_told) };
        let skip = if start > 0 { format!("--skip-rows {} and ", first.line - 1) } else { String::new() };
        if let Some(above) = start.checked_sub(1).map(|at| self.rows[at]) {
            let could_be_one = |row: &&Row| row.len() <= 2 && reads_with(&Vec::from_iter(row.fields()).join(","), ',');
            let is_unstated = (options.delimiter, options.decimal) == (None, None);
            if (body.delimiter, body.width(), above.len()) == (b',', 2, 1)
                && is_unstated
                && data.iter().all(could_be_one)
            {
                let why =
                    "the commas below may separate two columns or be decimal marks; give --delimiter , or --decimal ,";
                return self.ask(above, why);
            }
            if self.is_one_short(above) && above.len() > 1 && first.after_empty == 0 && self.counts_from(data).is_some()
            {
                if above.is_indented {
                    return Ok(Parts { names: Some(start - 1), ..as_told });
                }
                let (line, skip) =
                    (above.line, if start > 1 { format!("--skip-rows {} ", above.line - 1) } else { String::new() });
                let why = format!(
                    "this may name the columns after the row numbers; give {skip}--header if so, or --skip-rows {line} if it is a title"
                );
                return self.ask(above, why);
            }
        }
        if self.commented_names(start).0.is_some() || rest.is_empty() {
            return Ok(as_told);
        }
        let numbers_columns =
            |from: usize| first.len() > 1 && (1..first.len()).all(|at| first.field(at) == (at - 1 + from).to_string());
        let has_corner = first.field(0).is_empty() && rest.iter().all(|row| !row.field(0).is_empty());
        if has_corner && numbers_columns(0) && self.counts_from(rest) == Some(0) {
            return Ok(Parts { names: Some(start), units: None, start: start + 1 });
        }
        let is_gaps =
            body.values(first).all(str::is_empty) && !first.field(0).starts_with(|c: char| c.is_ascii_digit());
        let what = if has_corner
            && (body.labels[0] || numbers_columns(0) || (numbers_columns(1) && self.counts_from(rest) == Some(1)))
        {
            "this looks like a header with an empty corner, as pandas and R write"
        } else if first.fields().any(is_doubtful_gap) && !body.has(first, Field::Number) {
            "this may be a name, or a missing value"
        } else if is_gaps && body.labels.contains(&true) && rest[0].after_empty > 0 {
            return Ok(Parts { start: start + 1, ..as_told });
        } else if is_gaps && body.labels.contains(&true) {
            return self.ask(
                first,
                format!("this may be a title or a row of gaps; give --skip-rows {} or {skip}--no-header", first.line),
            );
        } else if self.stands_out(first, rest) {
            "this row is unlike those below, and its numbers may name the columns"
        } else {
            return Ok(as_told);
        };
        self.ask(first, format!("{what}; give {skip}--header or --no-header"))
    }

    /// Whether a first row of numbers has the look of names: alone in quotes, or years, or in order under an odd label.
    fn stands_out(&self, first: &Row, rest: &[&Row]) -> bool {
        let numbers = |row: &Row| {
            self.body.values(row).take(self.body.filled).map(|field| field.parse().ok()).collect::<Option<Vec<f64>>>()
        };
        let Some(own) = numbers(first).filter(|own| !own.is_empty()) else { return false };
        let is_year = |x: f64| (1800.0..2200.0).contains(&x) && x.fract() == 0.0;
        let is_ordered = own.len() > 1 && (own.is_sorted_by(|a, b| a < b) || own.is_sorted_by(|a, b| a > b));
        let class = |row: &Row| row.field(0).chars().next().map(|c| (c.is_uppercase(), c.is_numeric()));
        let has_odd_label = self.body.labels[0]
            && rest.len() > 1
            && rest.iter().all(|row| class(row) == class(rest[0]))
            && class(first) != class(rest[0]);
        let is_near_a_year = |field: &str| field.parse().is_ok_and(|x: f64| (1000.0..4000.0).contains(&x));
        let are_years =
            own.iter().all(|&x| is_year(x)) && !rest.iter().any(|row| self.body.values(row).all(is_near_a_year));
        (first.quotes == 2 * first.len() && rest.iter().all(|row| row.quotes < 2 * row.used()))
            || (is_ordered && (has_odd_label || are_years))
            || (has_odd_label && are_years)
    }
}
