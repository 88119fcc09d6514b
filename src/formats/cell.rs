//! Cells of any type as text and as numbers.

use std::fmt::Write;

use half::f16;

use crate::engine::schema::dtype::{Dtype, Kind};

/// Dates and durations use this count for "not a time".
const NOT_A_TIME: i128 = i64::MIN as i128;

/// These need one of the features `npy`, `csv` and `zarr`.
impl Dtype {
    /// A cell as text. Floats get the fewest digits that read back the same; dates and durations are
    /// counts of their unit, from 1970; strings lose their padding; a type with no known meaning is in hexadecimal.
    ///
    /// # Panics
    /// If `cell` is not the size of a cell.
    pub fn format_cell(&self, cell: &[u8]) -> String {
        assert_eq!(cell.len(), self.size(), "the bytes are not one cell");
        let mut text = String::new();
        self.write_cell(cell, &mut text);
        text
    }

    /// A cell as a number to plot: a complex one gives its modulus, and "not a time" gives NaN.
    /// `None` for records, strings and `longdouble`.
    ///
    /// # Panics
    /// If `cell` is not the size of a cell.
    #[inline]
    pub fn cell_to_f64(&self, cell: &[u8]) -> Option<f64> {
        assert_eq!(cell.len(), self.size(), "the bytes are not one cell");
        match self.kind {
            Kind::Float => float(cell),
            Kind::Complex => Some(float(&cell[..cell.len() / 2])?.hypot(float(&cell[cell.len() / 2..])?)),
            Kind::Unsigned | Kind::Bool => Some(unsigned(cell) as f64),
            Kind::Date | Kind::Duration if signed(cell) == NOT_A_TIME => Some(f64::NAN),
            Kind::Signed | Kind::Date | Kind::Duration => Some(signed(cell) as f64),
            Kind::Record | Kind::Bytes | Kind::Unicode => None,
        }
    }

    pub(super) fn write_cell(&self, cell: &[u8], out: &mut String) {
        // Writing to a string cannot fail.
        let _ = match self.kind {
            Kind::Bool => write!(out, "{}", cell[0] != 0),
            Kind::Unsigned => write!(out, "{}", unsigned(cell)),
            Kind::Date | Kind::Duration if signed(cell) == NOT_A_TIME => write!(out, "NaT"),
            Kind::Signed | Kind::Date | Kind::Duration => write!(out, "{}", signed(cell)),
            Kind::Float => write_float(cell, out),
            Kind::Complex => {
                let mut imaginary = String::new();
                let _ =
                    (write_float(&cell[..cell.len() / 2], out), write_float(&cell[cell.len() / 2..], &mut imaginary));
                write!(out, "{}{imaginary}j", if imaginary.starts_with('-') { "" } else { "+" })
            }
            Kind::Bytes => write!(out, "{}", unpadded(cell, 1).escape_ascii()),
            Kind::Unicode => {
                let decode = |code: &[u8]| char::from_u32(unsigned(code) as u32).unwrap_or(char::REPLACEMENT_CHARACTER);
                unpadded(cell, 4).chunks(4).try_for_each(|code| out.write_char(decode(code)))
            }
            Kind::Record if self.fields().len() == 0 => write_hex(cell, out),
            Kind::Record => {
                let field = |(name, offset, dtype): (&str, usize, &Dtype)| {
                    format!("{}: {}", name.escape_debug(), dtype.format_cell(&cell[offset..][..dtype.size()]))
                };
                write!(out, "{{{}}}", self.fields().map(field).collect::<Vec<_>>().join(", "))
            }
        };
    }

    /// Reads what `write_cell` writes, but for records only hexadecimal. The error finishes a
    /// sentence that starts with the text.
    pub(super) fn parse_cell(&self, text: &str, out: &mut [u8]) -> Result<(), String> {
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        match self.kind {
            Kind::Float if out.len() <= 8 => return parse_float(text, out),
            Kind::Complex if out.len() <= 16 => return parse_complex(text, out),
            Kind::Float | Kind::Complex | Kind::Record => return parse_hex(text, out),
            Kind::Bytes | Kind::Unicode => {
                let codes = || text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
                let bytes: Vec<u8> = if self.kind == Kind::Bytes { text.into() } else { codes() };
                out.fill(0);
                out.get_mut(..bytes.len()).ok_or_else(|| format!("is too long for {self}"))?.copy_from_slice(&bytes);
            }
            Kind::Bool if is("true") || is("false") => out[0] = is("true").into(),
            Kind::Date | Kind::Duration if is("nat") => out.copy_from_slice(&i64::MIN.to_le_bytes()),
            _ => {
                let digits = whole_number(text).ok_or_else(|| format!("is not a whole number, as {self} needs"))?;
                let mut keep = |bytes: [u8; 16]| out.copy_from_slice(&bytes[..self.size()]);
                let fits = if matches!(self.kind, Kind::Unsigned | Kind::Bool) {
                    let value = digits.parse::<u128>().inspect(|value| keep(value.to_le_bytes()));
                    value.is_ok_and(|value| value == unsigned(out) && (self.kind != Kind::Bool || value <= 1))
                } else {
                    digits
                        .parse::<i128>()
                        .inspect(|value| keep(value.to_le_bytes()))
                        .is_ok_and(|value| value == signed(out))
                };
                if !fits {
                    return Err(format!("does not fit in {self}"));
                }
            }
        }
        Ok(())
    }

    /// How many bytes change places together in the other byte order.
    pub(super) fn lane(&self) -> usize {
        match self.kind {
            Kind::Bytes | Kind::Record => 1,
            Kind::Unicode => 4,
            Kind::Complex => self.size() / 2,
            _ => self.size(),
        }
    }

    /// Whether the two are the same but for a record's name, which other formats do not keep.
    pub(super) fn same_cells(&self, other: &Self) -> bool {
        let are_records = self.kind == Kind::Record && other.kind == Kind::Record;
        self == other || (are_records && self.size() == other.size() && self.fields().eq(other.fields()))
    }

    /// The cell that stands for a missing value, if the type has one.
    pub(super) fn missing_cell(&self) -> Option<Vec<u8>> {
        let mut cell = vec![0; self.size()];
        let word = if matches!(self.kind, Kind::Date | Kind::Duration) { "nat" } else { "nan" };
        self.parse_cell(word, &mut cell).ok().filter(|()| !self.has_strings()).map(|()| cell)
    }
}

/// A string without the zeros at its end, which come in units of this many bytes.
fn unpadded(cell: &[u8], unit: usize) -> &[u8] {
    &cell[..cell.iter().rposition(|&byte| byte != 0).map_or(0, |last| (last + 1).next_multiple_of(unit))]
}

#[inline]
pub(super) fn unsigned(cell: &[u8]) -> u128 {
    cell.iter().rev().fold(0, |value, &byte| value << 8 | u128::from(byte))
}

#[inline]
pub(super) fn signed(cell: &[u8]) -> i128 {
    let spare = 128 - 8 * cell.len();
    (unsigned(cell) << spare) as i128 >> spare
}

/// `None` for `longdouble`, whose bits mean different things on different processors.
#[inline]
pub(super) fn float(cell: &[u8]) -> Option<f64> {
    match *cell {
        [a, b] => Some(f16::from_le_bytes([a, b]).into()),
        [a, b, c, d] => Some(f32::from_le_bytes([a, b, c, d]).into()),
        _ => cell.try_into().ok().map(f64::from_le_bytes),
    }
}

fn write_float(cell: &[u8], out: &mut String) -> std::fmt::Result {
    match float(cell) {
        Some(value) if cell.len() == 8 => write!(out, "{value:?}"),
        Some(value) => write!(out, "{:?}", value as f32),
        None => write_hex(cell, out),
    }
}

/// The bytes in the order that they are stored.
fn write_hex(cell: &[u8], out: &mut String) -> std::fmt::Result {
    out.push_str("0x");
    cell.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
}

fn parse_hex(text: &str, out: &mut [u8]) -> Result<(), String> {
    let digits = text.strip_prefix("0x").filter(|digits| digits.len() == 2 * out.len());
    let Some(digits) = digits.filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit())) else {
        return Err(format!("is not 0x and {} bytes in hexadecimal, as this type needs", out.len()));
    };
    out.iter_mut().enumerate().for_each(|(i, byte)| *byte = u8::from_str_radix(&digits[2 * i..][..2], 16).unwrap_or(0));
    Ok(())
}

fn parse_float(text: &str, out: &mut [u8]) -> Result<(), String> {
    match out.len() {
        2 => text.parse().map(|value| out.copy_from_slice(&f16::from_f64(value).to_le_bytes())),
        4 => text.parse().map(|value: f32| out.copy_from_slice(&value.to_le_bytes())),
        _ => text.parse().map(|value: f64| out.copy_from_slice(&value.to_le_bytes())),
    }
    .map_err(|_| "is not a number")?;
    let (size, bits) = (float(out).unwrap_or(0.0).abs(), out.len() * 8);
    // Below this every type holds every whole number.
    if size < 2048.0 || size.is_nan() {
        return Ok(());
    }
    let digits = text.trim_start_matches(['+', '-']).trim_start_matches('0');
    if size.is_infinite() && !digits.starts_with(['i', 'I']) {
        return Err(format!("is too large for f{bits}"));
    }
    let surely_exact = bits == 64 && digits.len() <= 15;
    if !surely_exact && digits.bytes().all(|digit| digit.is_ascii_digit()) && format!("{size:.0}") != digits {
        return Err(format!("would be rounded in f{bits}; give a --dtype that holds it, such as i64"));
    }
    Ok(())
}

fn parse_complex(text: &str, out: &mut [u8]) -> Result<(), String> {
    let text = text.trim_start_matches('(').trim_end_matches(')');
    let (real, imaginary) = match text.strip_suffix('j') {
        None => (text, "0"),
        Some(text) => {
            let sign = text.rmatch_indices(['+', '-']).find(|&(at, _)| at > 0 && !text[..at].ends_with(['e', 'E']));
            sign.map_or(("0", text), |(at, _)| text.split_at(at))
        }
    };
    let (first, second) = out.split_at_mut(out.len() / 2);
    parse_float(real, first).and_then(|()| parse_float(imaginary, second))
}

/// The exact digits of a whole number, however it is written: `3.0` and `1.5e3` too.
fn whole_number(text: &str) -> Option<std::borrow::Cow<'_, str>> {
    let all_digits = |text: &str| text.bytes().all(|digit| digit.is_ascii_digit());
    if !text.is_empty() && all_digits(text) {
        return Some(text.into());
    }
    let (sign, text) = text.strip_prefix('-').map_or(("", text.strip_prefix('+').unwrap_or(text)), |text| ("-", text));
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (before, after) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = Some([before, after].concat()).filter(|digits| !digits.is_empty() && all_digits(digits))?;
    let (kept, exponent) = (digits.trim_end_matches('0'), i64::from(exponent.parse::<i32>().ok()?));
    if kept.is_empty() {
        return Some("0".into());
    }
    // More zeros than this overflow every type anyway.
    let zeros = usize::try_from(exponent + before.len() as i64 - kept.len() as i64).ok()?.min(40);
    Some(format!("{sign}{kept}{}", "0".repeat(zeros)).into())
}
