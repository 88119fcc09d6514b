//! The header of a `.npy` file. npyz parses it, once it has been bounded and made plain.

use std::fmt::Write;
use std::io::Read;
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::Error;
use crate::formats::raw::Repair;
use crate::formats::source::About;

pub(super) const MAGIC: &[u8; 6] = b"\x93NUMPY";
/// NumPy's own default limit is 10,000 bytes.
const MAX_BYTES: u64 = 1 << 20;
/// Enough for a record within a record, which is then refused by name. The parser recurses.
const MAX_DEPTH: usize = 6;

pub(super) struct Header {
    pub(super) about: About,
    pub(super) repairs: Vec<Repair>,
    /// Where the cells start.
    pub(super) len: u64,
}

impl Header {
    /// Reads the header of a file of `file_len` bytes, and checks that the cells are all there.
    pub(super) fn read(input: &mut dyn Read, file_len: u64) -> Result<Self, String> {
        let mut take = |len: u64| {
            let mut bytes = Vec::new();
            input.take(len).read_to_end(&mut bytes).map_err(|error| format!("cannot read it: {error}"))?;
            if bytes.len() as u64 == len { Ok(bytes) } else { Err("it is cut off inside its header".to_owned()) }
        };
        let start = take(8)?;
        let (version, width) = match start.strip_prefix(MAGIC) {
            Some(&[version @ 1..=3, 0]) => (version, if version == 1 { 2 } else { 4 }),
            Some(&[major, minor]) => {
                return Err(format!("it is .npy version {major}.{minor}, and 1.0 to 3.0 are known"));
            }
            _ => return Err("it is not a .npy file".to_owned()),
        };
        let text_len = crate::formats::cell::unsigned(&take(width)?) as u64;
        if text_len > MAX_BYTES {
            return Err(format!("its header claims {text_len} bytes, and the limit is 1 MiB"));
        }
        let text = match take(text_len)? {
            bytes if version == 3 => String::from_utf8(bytes).map_err(|_| "its header is not UTF-8")?,
            bytes => bytes.into_iter().map(char::from).collect(),
        };
        let (text, units) = make_plain(&text)?;
        let framed = [MAGIC, &[3, 0][..], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let parsed = NpyHeader::from_reader(&framed[..]).map_err(|error| {
            let cause: String = error.to_string().lines().next().unwrap_or("").chars().take(200).collect();
            format!("its header is malformed: {}", cause.trim())
        })?;

        let mut repairs = Vec::new();
        let dtype = convert(&parsed.dtype(), &mut units.into_iter(), &mut repairs)?;
        let (mut about, len) = (About::of_stored(dtype, parsed.shape()), 8 + width + text_len);
        if parsed.order() == Order::Fortran {
            about.fastest_first.reverse();
        }
        if len.saturating_add(about.bytes()) > file_len {
            let (needed, found) = (about.bytes(), file_len.saturating_sub(len));
            let (shape, dtype) = (&about.shape, &about.dtype);
            return Err(format!(
                "it is cut off: shape {shape:?} of {dtype} needs {needed} bytes, and there are {found}"
            ));
        }
        Ok(Self { about, repairs, len })
    }
}

/// Rewrites what npyz does not take: Python 2's `2L` and `u'name'`, and time units such as `10s`,
/// which are returned in order instead. Refuses what would overflow its stack or its arithmetic.
fn make_plain(text: &str) -> Result<(String, Vec<String>), String> {
    let (mut plain, mut units, mut depth, mut product) = (String::new(), Vec::new(), 0usize, 1u64);
    let mut rest = text.trim_end_matches(['\0', ' ', '\r', '\n']);
    while let Some(first) = rest.chars().next() {
        let mut len = first.len_utf8();
        match first {
            'u' if rest[1..].starts_with(['\'', '"']) => {}
            '\'' | '"' => {
                let mut escaped = false;
                let closes = |c: char| {
                    !std::mem::replace(&mut escaped, false) && {
                        escaped = c == '\\';
                        c == first
                    }
                };
                len = rest[1..].find(closes).ok_or("its header is malformed: a quote is never closed")? + 2;
                let inner = &rest[1..len - 1];
                let is_type = plain.trim_end().ends_with([':', ',']) && inner.starts_with(['<', '>']);
                if is_type && matches!(inner.get(1..3), Some("M8" | "m8")) {
                    units.push(inner[3..].trim_matches(['[', ']']).to_owned());
                    let _ = write!(plain, "'{}[s]'", &inner[..3]);
                } else {
                    plain.push_str(&rest[..len]);
                }
            }
            '0'..='9' => {
                len = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
                let digits = rest[..len].trim_end_matches('L');
                let larger = digits.parse::<u64>().ok().and_then(|number| product.checked_mul(number.max(1)));
                product = larger.ok_or("its header claims a shape that is malformed or too large for 64 bits")?;
                plain.push_str(digits);
            }
            _ => {
                depth =
                    if "([{".contains(first) { depth + 1 } else { depth.saturating_sub(")]}".contains(first).into()) };
                if depth > MAX_DEPTH {
                    return Err("its header is nested too deeply: only flat records are supported".to_owned());
                }
                plain.push(first);
            }
        }
        rest = &rest[len..];
    }
    Ok((plain + "\n", units))
}

fn convert(dtype: &DType, units: &mut dyn Iterator<Item = String>, repairs: &mut Vec<Repair>) -> Result<Dtype, String> {
    let DType::Record(fields) = dtype else {
        return scalar(dtype, 0, units, repairs).map_err(|what| format!("it holds {what}"));
    };
    let (mut size, mut kept) = (0usize, Vec::new());
    for field in fields {
        let dtype = scalar(&field.dtype, size, units, repairs)
            .map_err(|what| format!("its field {:?} holds {what}", field.name))?;
        let offset = size;
        size = size.saturating_add(dtype.size());
        // NumPy writes padding as fields with no name.
        if !field.name.is_empty() || dtype.kind != Kind::Record {
            kept.push((field.name.as_str(), offset, dtype));
        }
    }
    Dtype::record("", size, kept).map_err(|error| error.to_string())
}

/// A type with no fields, at `offset` in the cell. The error says what it is instead.
fn scalar(
    dtype: &DType,
    offset: usize,
    units: &mut dyn Iterator<Item = String>,
    repairs: &mut Vec<Repair>,
) -> Result<Dtype, String> {
    let DType::Plain(plain) = dtype else {
        return Err("an array or a record, and only flat records are supported".to_owned());
    };
    let kind = match plain.type_char() {
        TypeChar::Bool => Kind::Bool,
        TypeChar::Int => Kind::Signed,
        TypeChar::Uint => Kind::Unsigned,
        TypeChar::Float => Kind::Float,
        TypeChar::Complex => Kind::Complex,
        TypeChar::DateTime => Kind::Date,
        TypeChar::TimeDelta => Kind::Duration,
        TypeChar::RawData => Kind::Record,
        TypeChar::Object => return Err("pickled Python objects, which are never loaded".to_owned()),
        TypeChar::ByteStr => Kind::Bytes,
        TypeChar::UnicodeStr => Kind::Unicode,
        _ => return Err(format!("the unknown type {plain}")),
    };
    let unit =
        if matches!(kind, Kind::Date | Kind::Duration) { units.next().unwrap_or_default() } else { String::new() };
    let size = (plain.size_field() as usize).saturating_mul(if kind == Kind::Unicode { 4 } else { 1 });
    let dtype =
        Dtype::scalar(kind, size, &unit).ok_or_else(|| format!("the type {plain}, whose size or unit is unknown"))?;
    match kind {
        Kind::Bool => repairs.push(Repair::Bool(offset)),
        _ if plain.endianness() != Endianness::Big || dtype.lane() == 1 => {}
        _ => repairs.push(Repair::Swap(offset..offset + size, dtype.lane())),
    }
    Ok(dtype)
}

/// A header in ASCII, which every version of NumPy reads.
pub(super) fn encode(about: &About, path: &Path) -> Result<Vec<u8>, Error> {
    let code = |dtype: &Dtype| match dtype.kind {
        Kind::Signed | Kind::Unsigned if dtype.size() > 8 => Err(Error::format(path, format!("NumPy has no {dtype}"))),
        _ => Ok(format!("'{}'", dtype.numpy_code())),
    };
    if about.bytes() >= 1 << 62 {
        return Err(Error::format(path, format!("shape {:?} is too large for a .npy file", about.shape)));
    }
    let (mut fields, mut end) = (String::new(), 0);
    let padding = |bytes: usize| if bytes > 0 { format!("('', '|V{bytes}'), ") } else { String::new() };
    for (name, offset, dtype) in about.dtype.fields() {
        let escape = |c: char| match c {
            ' '..='~' if c != '\'' && c != '\\' => c.to_string(),
            _ => format!("\\U{:08x}", u32::from(c)),
        };
        let _ = write!(
            fields,
            "{}('{}', {}), ",
            padding(offset - end),
            name.chars().map(escape).collect::<String>(),
            code(dtype)?
        );
        end = offset + dtype.size();
    }
    let descr = if end == 0 { code(&about.dtype)? } else { format!("[{fields}{}]", padding(about.dtype.size() - end)) };
    let shape = if about.is_scalar() { &[] } else { &about.shape[..] };
    let (comma, shape) =
        (if shape.len() == 1 { "," } else { "" }, shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", "));
    let text = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': ({shape}{comma}), }}");

    let (version, width) = if text.len() < 65_000 { (1, 2) } else { (2, 4) };
    let len = (8 + width + text.len() + 1).next_multiple_of(64);
    let mut out = [MAGIC, &[version, 0][..], &(len - 8 - width).to_le_bytes()[..width], text.as_bytes()].concat();
    out.resize(len - 1, b' ');
    out.push(b'\n');
    Ok(out)
}
