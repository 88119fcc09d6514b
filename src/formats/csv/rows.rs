//! From the bytes of a file to rows of text: encodings, line ends, quotes, comments and the limit on a row.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use csv_core::ReadRecordResult;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::number::{Field, Markers};
use super::words::is_formula_error;
use crate::error::{Error, Result};

const MAX_ROW_BYTES: usize = 64 << 20;
/// What a comment starts with.
const MARKS: [&str; 4] = ["#", "%", "//", "!"];
/// The delimiter of a table of one column.
pub(super) const NONE: u8 = 0x1f;

/// A text file, which can be read from its start any number of times, one at a time.
pub(super) struct Text<'a> {
    pub(super) path: &'a Path,
    file: File,
    /// UTF-16 with no byte-order mark.
    encoding: Option<&'static Encoding>,
    /// Lines at the start that are not read.
    pub(super) skip: u64,
}

/// How a row starts.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Mark {
    #[default]
    None,
    /// As a comment does, but so may a label or a name: `#7`, `%RH`.
    Glued,
    Comment,
}

/// One row that is not empty.
#[derive(Clone, Default)]
pub(super) struct Row {
    /// The line that it starts on, from 1.
    pub(super) line: u64,
    /// The blank lines, and rows of only delimiters, just before it.
    pub(super) after_empty: u64,
    pub(super) mark: Mark,
    /// How many quotation marks it was written with.
    pub(super) quotes: usize,
    pub(super) is_indented: bool,
    text: String,
    spans: Vec<(u32, u32)>,
}

impl Row {
    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// A field without the space around it; empty past the end.
    #[inline]
    pub(super) fn field(&self, column: usize) -> &str {
        trim(self.raw(column))
    }

    #[inline]
    pub(super) fn raw(&self, column: usize) -> &str {
        self.spans.get(column).map_or("", |&(start, end)| &self.text[start as usize..end as usize])
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|column| self.field(column))
    }

    /// The number of fields up to the last that is not empty.
    pub(super) fn used(&self) -> usize {
        (0..self.len()).rfind(|&column| !self.field(column).is_empty()).map_or(0, |last| last + 1)
    }

    /// The row as names: without the mark that starts a comment, or a comment at its end.
    pub(super) fn uncommented(&self, spaced: bool) -> Self {
        let mut row = self.clone();
        let first = self.field(0);
        if self.mark == Mark::Comment || (self.mark == Mark::Glued && first.starts_with('#')) {
            let name = first.trim_start_matches(['#', '%', '/', '!']);
            row.spans[0].0 = (name.as_ptr().addr() - self.text.as_ptr().addr()) as u32;
            row.spans.drain(..usize::from(spaced && name.is_empty()));
        }
        let end = row.fields().position(|field| field == "#").filter(|&end| spaced && end > 0);
        row.spans.truncate(end.unwrap_or(usize::MAX));
        row
    }
}

/// Also takes off the quotes of a field that has a space before them, which the parser leaves.
#[inline]
fn trim(text: &str) -> &str {
    if let [first, .., last] = text.as_bytes()
        && first.is_ascii_graphic()
        && last.is_ascii_graphic()
    {
        return text;
    }
    let trimmed = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
    let unquoted = || trimmed.strip_prefix('"')?.strip_suffix('"').filter(|_| text.starts_with(' '));
    unquoted().unwrap_or(trimmed)
}

impl<'a> Text<'a> {
    pub(super) fn new(file: File, path: &'a Path) -> Result<Self> {
        let mut start = vec![0; 4096];
        let len = file.read_at(&mut start, 0).map_err(Error::io("read", path))?;
        let zeros = |parity: usize| start[..len].iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        let encoding = match (zeros(0), zeros(1)) {
            (0, odd) if odd * 4 > len => Some(UTF_16LE),
            (even, 0) if even * 4 > len => Some(UTF_16BE),
            _ => None,
        };
        let text = Self { path, file, encoding, skip: 0 };
        start.clear();
        text.decoded()?.take(4096).read_to_end(&mut start).map_err(Error::io("read", path))?;
        if start.iter().any(|byte| matches!(byte, 0..=8 | 14..=25)) {
            return Err(Error::format(path, "it is not .npy, .npz, CSV text, Zarr or a shellarray file"));
        }
        Ok(text)
    }

    /// The bytes read so far, and in all.
    pub(super) fn position(&self) -> (u64, u64) {
        ((&self.file).stream_position().unwrap_or(0), self.file.metadata().map_or(0, |file| file.len()))
    }

    fn decoded(&self) -> Result<Lines<'_>> {
        (&self.file).rewind().map_err(Error::io("read", self.path))?;
        let mut decoder = DecodeReaderBytesBuilder::new();
        let input =
            decoder.encoding(self.encoding).bom_override(true).utf8_passthru(true).strip_bom(true).build(&self.file);
        Ok(Lines { input: Box::new(input), after_return: false })
    }

    /// The rows, from the start. A space as `delimiter` stands for any run of spaces and tabs.
    pub(super) fn rows(&self, delimiter: u8) -> Result<Rows<'_>> {
        let mut input = BufReader::with_capacity(1 << 16, self.decoded()?);
        let mut skipped = (0..self.skip).map(|_| input.skip_until(b'\n'));
        skipped.find(|count| !matches!(count, Ok(1..))).transpose().map_err(Error::io("read", self.path))?;
        Ok(Rows { path: self.path, input, delimiter, line: self.skip, bytes: Vec::new(), parser: None })
    }

    pub(super) fn error_at(&self, line: u64, why: impl Into<String>) -> Error {
        Error::format_at(self.path, format!("line {line}"), why)
    }
}

/// Turns every line end into `\n`.
struct Lines<'a> {
    input: Box<dyn Read + 'a>,
    after_return: bool,
}

impl Read for Lines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.input.read(buffer)?, 0);
            if !self.after_return && !buffer[..count].contains(&b'\r') && !buffer[..count].contains(&0x1a) {
                return Ok(count);
            }
            for at in 0..count {
                buffer[kept] = match (buffer[at], std::mem::replace(&mut self.after_return, buffer[at] == b'\r')) {
                    // Old systems end a file with Ctrl-Z.
                    (b'\n', true) | (0x1a, _) => continue,
                    (b'\r', _) => b'\n',
                    (byte, _) => byte,
                };
                kept += 1;
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}

pub(super) struct Rows<'a> {
    path: &'a Path,
    input: BufReader<Lines<'a>>,
    delimiter: u8,
    /// The lines read so far.
    line: u64,
    bytes: Vec<u8>,
    /// For rows that have quotes.
    parser: Option<csv_core::Reader>,
}

impl Rows<'_> {
    /// Reads a line, without its end, into `text`; false at the end. One that is not UTF-8 is Windows-1252.
    fn read_line(&mut self, text: &mut String, row_start: u64, room: usize) -> Result<bool> {
        self.bytes.clear();
        let count = (&mut self.input).take(room as u64 + 1).read_until(b'\n', &mut self.bytes);
        if count.map_err(Error::io("read", self.path))? > room {
            let why = "the row is longer than the limit of 64 MiB; is a quote left open?";
            return Err(Error::format_at(self.path, format!("line {row_start}"), why));
        }
        let bytes = self.bytes.strip_suffix(b"\n").unwrap_or(&self.bytes);
        text.clear();
        match std::str::from_utf8(bytes) {
            Ok(line) => text.push_str(line),
            Err(_) => text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0),
        }
        self.line += 1;
        Ok(!self.bytes.is_empty())
    }

    /// Reads the next row; false at the end. A spreadsheet's empty row, which is all delimiters, is
    /// passed over like a blank line.
    pub(super) fn next(&mut self, row: &mut Row) -> Result<bool> {
        for after_empty in 0.. {
            (row.line, row.after_empty) = (self.line + 1, after_empty);
            row.spans.clear();
            if !self.read_line(&mut row.text, row.line, MAX_ROW_BYTES)? {
                break;
            }
            (row.mark, row.is_indented) = (mark_of(&row.text, self.delimiter), row.text.starts_with([' ', '\t']));
            if row.mark == Mark::None && row.text.as_bytes().contains(&b'#') {
                row.text.truncate(comment_start(&row.text));
            }
            row.quotes = row.text.bytes().filter(|&byte| byte == b'"').count();
            if row.quotes > 0 {
                self.unquote(row)?
            } else {
                self.split(row)
            }
            // Alone on its line, a quoted empty cell is a missing value in a table of one column.
            if row.used() > 0 || (row.len() == 1 && row.quotes > 0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn split(&self, row: &mut Row) {
        let (mut start, spaced) = (0, self.delimiter == b' ');
        for field in row.text.as_bytes().split(|&byte| byte == self.delimiter || (spaced && byte == b'\t')) {
            if !spaced || !field.is_empty() {
                row.spans.push((start, start + field.len() as u32));
            }
            start += field.len() as u32 + 1;
        }
    }

    /// Parses a row that has quotes, and reads on while one is open. In a comment, none is.
    fn unquote(&mut self, row: &mut Row) -> Result<()> {
        let mut parser =
            self.parser.take().unwrap_or_else(|| csv_core::ReaderBuilder::new().delimiter(self.delimiter).build());
        let (mut line, mut out, mut ends, mut taken) = (std::mem::take(&mut row.text), Vec::new(), Vec::new(), 0);
        parser.reset();
        loop {
            let input = if self.delimiter == b' ' { line.replace('\t', " ") } else { std::mem::take(&mut line) } + "\n";
            let (had, fields) = (out.len(), ends.len());
            out.resize(had + input.len(), 0);
            ends.resize(fields + 2 + input.bytes().filter(|&byte| byte == self.delimiter).count(), 0);
            let (outcome, _, bytes, count) = parser.read_record(input.as_bytes(), &mut out[had..], &mut ends[fields..]);
            out.truncate(had + bytes);
            ends.truncate(fields + count);
            taken += input.len();
            match outcome {
                ReadRecordResult::Record => break,
                _ if row.mark != Mark::None => break ends.push(out.len()),
                _ if self.read_line(&mut line, row.line, MAX_ROW_BYTES.saturating_sub(taken))? => {}
                _ => return Err(Error::format_at(self.path, format!("line {}", row.line), "a quote is never closed")),
            }
        }
        row.text = String::from_utf8(out).expect("only ASCII was taken out");
        let spans = std::iter::once(&0).chain(&ends).zip(&ends).map(|(&start, &end)| (start as u32, end as u32));
        row.spans.extend(spans.filter(|(start, end)| self.delimiter != b' ' || start < end || ends.len() == 1));
        self.parser = Some(parser);
        Ok(())
    }

    /// The first rows, enough to tell the form of the file by. Those of a footer of this many are left out.
    pub(super) fn sample(mut self, footer: u64) -> Result<Vec<Row>> {
        let (mut rows, mut row, mut bytes, mut plain) = (Vec::new(), Row::default(), 0, 0);
        let mut beyond = None;
        while beyond.is_none_or(|beyond| beyond < footer) && self.next(&mut row)? {
            if let Some(beyond) = &mut beyond {
                *beyond += 1;
                continue;
            }
            (bytes, plain) =
                (bytes + row.text.len() + 8 * row.len() + 100, plain + usize::from(row.mark == Mark::None));
            rows.push(row.clone());
            if plain == 1000 || (plain >= 4 && bytes >= 2 << 20) || (rows.len() >= 4 && bytes >= 32 << 20) {
                beyond = Some(0);
            }
        }
        rows.truncate(rows.len().saturating_sub((footer - beyond.unwrap_or(0)) as usize));
        Ok(rows)
    }
}

#[inline]
fn mark_of(line: &str, delimiter: u8) -> Mark {
    let line = line.trim_start_matches(|c| c == ' ' || (c == '\t' && delimiter != b'\t'));
    if line.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '-') {
        return Mark::None;
    }
    match MARKS.iter().find_map(|mark| line.strip_prefix(mark)) {
        None => Mark::None,
        _ if line.split([',', ';', '|', ' ', '\t', delimiter.into()]).next().is_some_and(is_formula_error) => {
            Mark::None
        }
        Some(rest) if rest.is_empty() || rest.starts_with([' ', '\t', '#', '%', '!']) => Mark::Comment,
        Some(_) => Mark::Glued,
    }
}

/// Where a comment starts that follows a number, or the line's length. `Plot #1` and `#N/A` are none.
fn comment_start(line: &str) -> usize {
    let (markers, breaks) = (Markers::default(), [',', ';', '|', ' ', '\t']);
    let is_value = |word: &str| !word.is_empty() && markers.classify(word.trim_matches('"')) != Field::Text;
    let starts = |&(at, _): &(usize, &str)| {
        let (before, after) = (&line[..at], &line[at + 1..]);
        let is_loose = || {
            let mut words = line[at..].split(breaks);
            before.ends_with([' ', '\t']) && !words.next().is_some_and(is_formula_error) && !words.any(is_value)
        };
        before.trim_end_matches(breaks).rsplit(breaks).next().is_some_and(is_value)
            && (after.starts_with([' ', '\t']) || is_loose())
            && before.matches('"').count().is_multiple_of(2)
    };
    line.match_indices('#').take(16).find(starts).map_or(line.len(), |(at, _)| at)
}
