//! What a cell is, as the file records it.

use std::any::TypeId;
use std::fmt;
use std::str::FromStr;

use bytemuck::Pod;

use crate::error::{Error, Result};
use crate::store::wire::{Fields, Put};

const TIME_UNITS: [&str; 13] = ["Y", "M", "W", "D", "h", "m", "s", "ms", "us", "ns", "ps", "fs", "as"];

/// The type of a cell: a number, a date or duration, a string of fixed width, or a record.
///
/// It parses from Rust's spellings and from NumPy's. Where they clash, as `u8` and `i8` do,
/// Rust's wins unless the text starts with a byte order.
///
/// Strings are NumPy's, padded with zeros: `S8` is 8 bytes, to be used as `[u8; 8]`, and `U8` is 8 code
/// points, to be used as `[u32; 8]`.
///
/// ```
/// use shellarray::Dtype;
///
/// assert_eq!("float32".parse::<Dtype>()?, Dtype::of::<f32>());
/// assert_eq!("<i8".parse::<Dtype>()?, Dtype::of::<i64>());
/// assert_eq!("M8[ms]".parse::<Dtype>()?.to_string(), "datetime64[ms]");
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dtype {
    pub(crate) kind: Kind,
    size: usize,
    /// A record's name, or the unit of a date or duration.
    pub(crate) label: String,
    fields: Vec<(String, usize, Dtype)>,
}

/// Each has the letter that NumPy gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    Record = b'V',
    Unsigned = b'u',
    Signed = b'i',
    Float = b'f',
    Complex = b'c',
    Bool = b'b',
    Date = b'M',
    Duration = b'm',
    Bytes = b'S',
    Unicode = b'U',
}

impl Kind {
    fn from_letter(letter: u32) -> Option<Self> {
        use Kind::*;
        [Record, Unsigned, Signed, Float, Complex, Bool, Date, Duration, Bytes, Unicode]
            .into_iter()
            .find(|&kind| kind as u32 == letter)
    }
}

impl Dtype {
    /// The type of `T`: a number if it is one of Rust's, otherwise a record known only by its size.
    pub fn of<T: Pod>() -> Self {
        macro_rules! is_any {
            ($($number:ty),*) => { [$(TypeId::of::<$number>()),*].contains(&TypeId::of::<T>()) };
        }
        let kind = if is_any!(u8, u16, u32, u64, u128, usize) {
            Kind::Unsigned
        } else if is_any!(i8, i16, i32, i64, i128, isize) {
            Kind::Signed
        } else if is_any!(f32, f64) {
            Kind::Float
        } else {
            Kind::Record
        };
        Self { kind, size: size_of::<T>(), label: String::new(), fields: Vec::new() }
    }

    /// A record of `size` bytes whose fields are each a name, a byte offset and a type. The
    /// names let the command print the cells, and NumPy read them.
    ///
    /// # Errors
    /// Unless the fields are in order, have distinct names, do not overlap and fit in `size`, and
    /// none has fields of its own.
    pub fn record<'a>(
        name: &str,
        size: usize,
        fields: impl IntoIterator<Item = (&'a str, usize, Dtype)>,
    ) -> Result<Self> {
        let fields = fields.into_iter().map(|(name, offset, dtype)| (name.to_owned(), offset, dtype)).collect();
        Self { kind: Kind::Record, size, label: name.to_owned(), fields }.checked().ok_or_else(|| {
            Error::invalid(format!(
                "the fields of a record of {size} bytes must be flat, distinctly named, in order and inside it, without overlap"
            ))
        })
    }

    /// The size of a cell in bytes.
    pub fn size(&self) -> usize {
        self.size
    }

    /// A record's fields, each a name, a byte offset and a type. Other types have none.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = (&str, usize, &Dtype)> {
        self.fields.iter().map(|(name, offset, dtype)| (name.as_str(), *offset, dtype))
    }

    /// As NumPy spells it, such as `<f8` or `|S3`. A record is only its bytes.
    #[cfg(any(feature = "binding", feature = "formats"))]
    pub(crate) fn numpy_code(&self) -> String {
        let order = if matches!(self.kind, Kind::Record | Kind::Bytes) || self.size == 1 { '|' } else { '<' };
        let letter = char::from(self.kind as u8);
        match self.kind {
            Kind::Date | Kind::Duration if !self.label.is_empty() => format!("<{letter}8[{}]", self.label),
            Kind::Unicode => format!("<U{}", self.size / 4),
            _ => format!("{order}{letter}{}", self.size),
        }
    }

    /// Whether it is a string, or a record with one in it.
    pub(crate) fn has_strings(&self) -> bool {
        matches!(self.kind, Kind::Bytes | Kind::Unicode) || self.fields().any(|(.., dtype)| dtype.has_strings())
    }

    /// A type without fields; `None` if the kind has no such size or unit.
    pub(crate) fn scalar(kind: Kind, size: usize, unit: &str) -> Option<Self> {
        Self { kind, size, label: unit.to_owned(), fields: Vec::new() }.checked()
    }

    fn checked(self) -> Option<Self> {
        let plain = self.label.is_empty() && self.fields.is_empty();
        let valid = match self.kind {
            Kind::Unsigned | Kind::Signed => plain && matches!(self.size, 1 | 2 | 4 | 8 | 16),
            Kind::Float => plain && matches!(self.size, 2 | 4 | 8 | 16),
            Kind::Complex => plain && matches!(self.size, 8 | 16 | 32),
            Kind::Bool => plain && self.size == 1,
            Kind::Bytes => plain && (1..=u32::MAX as usize).contains(&self.size),
            Kind::Unicode => plain && (1..=u32::MAX as usize).contains(&self.size) && self.size.is_multiple_of(4),
            Kind::Date | Kind::Duration => {
                let unit = self.label.trim_start_matches(|c: char| c.is_ascii_digit());
                self.size == 8 && self.fields.is_empty() && (self.label.is_empty() || TIME_UNITS.contains(&unit))
            }
            Kind::Record => {
                let mut names = std::collections::HashSet::new();
                let end = self.fields().try_fold(0, |end: usize, (name, offset, dtype)| {
                    (end <= offset && dtype.fields.is_empty() && names.insert(name))
                        .then(|| offset.checked_add(dtype.size))?
                });
                (1..=u32::MAX as usize).contains(&self.size) && end.is_some_and(|end| end <= self.size)
            }
        };
        valid.then_some(self)
    }

    /// Whether cells of this type may be used as the Rust type for which `of` gave `rust`.
    pub(crate) fn opens_as(&self, rust: &Self) -> bool {
        self.size == rust.size
            && match self.kind {
                Kind::Float if !matches!(self.size, 4 | 8) => rust.kind == Kind::Record,
                Kind::Record | Kind::Complex => rust.kind == Kind::Record,
                Kind::Bool | Kind::Bytes | Kind::Unicode => matches!(rust.kind, Kind::Unsigned | Kind::Record),
                Kind::Date | Kind::Duration => matches!(rust.kind, Kind::Signed | Kind::Record),
                Kind::Unsigned | Kind::Signed | Kind::Float => rust.kind == self.kind,
            }
    }

    pub(in crate::engine) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(self.kind as u32);
        out.put_u32(self.size as u32);
        out.put_text(&self.label);
        out.put_u32(self.fields.len() as u32);
        for (name, offset, dtype) in self.fields() {
            out.put_text(name);
            out.put_u32(offset as u32);
            dtype.encode(out);
        }
    }

    pub(in crate::engine) fn decode(input: &mut Fields<'_>, is_field: bool) -> Option<Self> {
        let (kind, size, label) = (Kind::from_letter(input.u32()?)?, input.u32()? as usize, input.text()?);
        let count = input.u32().filter(|&count| count == 0 || !is_field)?;
        let fields = input
            .list(count.into(), |input| Some((input.text()?, input.u32()? as usize, Self::decode(input, true)?)))?;
        Self { kind, size, label, fields }.checked()
    }

    fn parse(text: &str) -> Option<Self> {
        let (text, unit) = text.strip_suffix(']').and_then(|text| text.split_once('[')).unwrap_or((text, ""));
        let (name, digits) = text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len()));
        let number = if digits.is_empty() { None } else { Some(digits.parse::<usize>().ok()?) };
        let from_bits = |kind, bits: usize| bits.is_multiple_of(8).then_some((kind, bits / 8));
        let (kind, size) = match (name, number) {
            ("bool" | "bool_" | "?", None) => (Kind::Bool, 1),
            ("half", None) => (Kind::Float, 2),
            ("single", None) => (Kind::Float, 4),
            ("double" | "float", None) => (Kind::Float, 8),
            ("longdouble", None) => (Kind::Float, 16),
            ("complex", None) => (Kind::Complex, 16),
            ("int" | "isize", None) => (Kind::Signed, 8),
            ("uint" | "usize", None) => (Kind::Unsigned, 8),
            ("uint", Some(bits)) | ("u", Some(bits @ 8..)) => from_bits(Kind::Unsigned, bits)?,
            ("int", Some(bits)) | ("i", Some(bits @ 8..)) => from_bits(Kind::Signed, bits)?,
            ("float", Some(bits)) | ("f", Some(bits @ 16..=64)) => from_bits(Kind::Float, bits)?,
            ("complex", Some(bits)) => from_bits(Kind::Complex, bits)?,
            ("datetime", Some(bits)) => from_bits(Kind::Date, bits)?,
            ("timedelta", Some(bits)) => from_bits(Kind::Duration, bits)?,
            (code, Some(size)) => match code.strip_prefix(['<', '=', '|']).unwrap_or(code).as_bytes() {
                b"U" => (Kind::Unicode, size.checked_mul(4)?),
                &[letter] => (Kind::from_letter(letter.into())?, size),
                _ => return None,
            },
            _ => return None,
        };
        Self::scalar(kind, size, unit)
    }
}

impl FromStr for Dtype {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            Error::invalid(format!(
                "{text:?} is not a cell type; try one like f64, i32, u8, float32, <i2, bool or complex128"
            ))
        })
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.size * 8;
        let unit = if self.label.is_empty() { String::new() } else { format!("[{}]", self.label) };
        match self.kind {
            Kind::Float if self.size == 16 => f.write_str("longdouble"),
            Kind::Unsigned | Kind::Signed | Kind::Float => write!(f, "{}{bits}", char::from(self.kind as u8)),
            Kind::Complex => write!(f, "complex{bits}"),
            Kind::Bool => f.write_str("bool"),
            Kind::Bytes => write!(f, "S{}", self.size),
            Kind::Unicode => write!(f, "U{}", self.size / 4),
            Kind::Date => write!(f, "datetime64{unit}"),
            Kind::Duration => write!(f, "timedelta64{unit}"),
            Kind::Record => {
                let name = if self.label.is_empty() { "record" } else { &self.label };
                write!(f, "{} of {} bytes", name.escape_debug(), self.size)?;
                let fields: Vec<_> =
                    self.fields().map(|(name, _, dtype)| format!("{}: {dtype}", name.escape_debug())).collect();
                if fields.is_empty() { Ok(()) } else { write!(f, " {{{}}}", fields.join(", ")) }
            }
        }
    }
}
