//! Zarr's types and fill values, in and out.

use crate::engine::schema::dtype::{Dtype, Kind};
use crate::formats::cell;
use crate::formats::json::{Value, object};
use crate::formats::labels::{decode_base64, encode_base64};

/// A type as a store states it.
pub(super) enum Stated {
    /// With whether it is big-endian, which only version 2 says here.
    Fixed(Dtype, bool),
    /// Strings of any length, of this kind.
    Varying(Kind),
}

pub(super) fn read(metadata: &Value) -> Result<Stated, String> {
    let stated = metadata.map().and_then(|map| map.get("data_type")).unwrap_or(metadata.at("dtype"));
    let (name, setting) =
        (stated.text().or(stated.at("name").text()).unwrap_or(""), |key| stated.at("configuration").at(key));
    let length = || setting("length_bytes").whole::<usize>().unwrap_or(0);
    let first_filter = metadata.at("filters").list().and_then(<[_]>::first).and_then(|filter| filter.at("id").text());
    let spelling = match (name.strip_prefix(['<', '>', '|']).unwrap_or(name), first_filter) {
        ("string", _) | ("O", Some("vlen-utf8")) => return Ok(Stated::Varying(Kind::Unicode)),
        ("bytes" | "variable_length_bytes", _) | ("O", Some("vlen-bytes")) => return Ok(Stated::Varying(Kind::Bytes)),
        ("O", _) => return Err("it holds Python objects, which are never loaded".to_owned()),
        ("fixed_length_utf32", _) => format!("<U{}", length() / 4),
        ("null_terminated_bytes", _) => format!("<S{}", length()),
        (code, _) if code.len() < name.len() => format!("<{code}"),
        _ => match (name.strip_prefix("numpy."), setting("unit").text(), setting("scale_factor").whole::<u64>()) {
            (None, ..) => name.to_owned(),
            (Some(time), None | Some("generic"), _) => time.to_owned(),
            (Some(time), Some(unit), None | Some(1)) => format!("{time}[{}]", unit.replace('μ', "u")),
            (Some(time), Some(unit), Some(factor)) => format!("{time}[{factor}{}]", unit.replace('μ', "u")),
        },
    };
    let is_known =
        |dtype: &Dtype| dtype.size() <= 64 << 20 && (dtype.kind == Kind::Record || describe(dtype).is_some());
    let dtype = spelling
        .parse()
        .ok()
        .filter(is_known)
        .ok_or_else(|| format!("its type, {}, is not supported", stated.brief()))?;
    Ok(Stated::Fixed(dtype, name.starts_with('>')))
}

/// Writers spell a fill value loosely: `"0"` and `0.0` are both an integer's. With none, a date is NaT.
pub(super) fn read_fill(dtype: &Dtype, value: &Value) -> Result<Vec<u8>, String> {
    let mut cell = vec![0; dtype.size()];
    let read = match (dtype.kind, value) {
        (Kind::Date | Kind::Duration, Value::Null) => dtype.parse_cell("nat", &mut cell).ok(),
        (_, Value::Null) | (Kind::Bytes | Kind::Unicode | Kind::Record, Value::Integer(0)) => Some(()),
        (Kind::Float, _) => read_float(value, &mut cell),
        (Kind::Complex, _) => {
            let parts = value.list().filter(|parts| parts.len() == 2).unwrap_or(std::slice::from_ref(value));
            parts.iter().zip(cell.chunks_mut(dtype.size() / 2)).try_for_each(|(part, out)| read_float(part, out))
        }
        (Kind::Bytes | Kind::Record, _) => {
            decode_base64(value).and_then(|bytes| cell.get_mut(..bytes.len()).map(|out| out.copy_from_slice(&bytes)))
        }
        _ => dtype.parse_cell(&value.spelled(), &mut cell).ok(),
    };
    read.map(|()| cell).ok_or_else(|| format!("its fill value, {}, is not one of {dtype}", value.brief()))
}

fn read_float(value: &Value, out: &mut [u8]) -> Option<()> {
    let bits = match (value.text().and_then(|text| text.strip_prefix("0x")), out.len()) {
        (Some(digits), len) => u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() <= 2 * len)?,
        (_, 2) => half::f16::from_f64(value.number()?).to_bits().into(),
        (_, 4) => (value.number()? as f32).to_bits().into(),
        _ => value.number()?.to_bits(),
    };
    out.copy_from_slice(&bits.to_le_bytes()[..out.len()]);
    Some(())
}

/// The type as version 3 writes it, if it has the type.
pub(super) fn describe(dtype: &Dtype) -> Option<Value> {
    let bits = dtype.size() * 8;
    let with = |name: &str, configuration| object([("name", name.into()), ("configuration", configuration)]);
    Some(match dtype.kind {
        Kind::Bool => "bool".into(),
        Kind::Signed if bits <= 64 => format!("int{bits}").into(),
        Kind::Unsigned if bits <= 64 => format!("uint{bits}").into(),
        Kind::Float if bits <= 64 => format!("float{bits}").into(),
        Kind::Complex if bits <= 128 => format!("complex{bits}").into(),
        Kind::Unicode => with("fixed_length_utf32", object([("length_bytes", dtype.size().into())])),
        Kind::Bytes => with("null_terminated_bytes", object([("length_bytes", dtype.size().into())])),
        Kind::Date | Kind::Duration => {
            let unit = dtype.label.trim_start_matches(|c: char| c.is_ascii_digit());
            let factor: u64 = dtype.label[..dtype.label.len() - unit.len()].parse().unwrap_or(1);
            let unit = if unit.is_empty() { "generic" } else { unit };
            let name = if dtype.kind == Kind::Date { "numpy.datetime64" } else { "numpy.timedelta64" };
            with(name, object([("unit", unit.into()), ("scale_factor", factor.into())]))
        }
        _ => return None,
    })
}

/// A cell of a type that [`describe`] knows, as a fill value.
pub(super) fn describe_fill(dtype: &Dtype, fill: &[u8]) -> Value {
    match dtype.kind {
        Kind::Bool => (fill[0] != 0).into(),
        Kind::Unsigned => (cell::unsigned(fill) as i128).into(),
        Kind::Float => describe_float(fill),
        Kind::Complex => Value::List(fill.chunks(fill.len() / 2).map(describe_float).collect()),
        Kind::Unicode => dtype.format_cell(fill).into(),
        Kind::Bytes | Kind::Record => {
            encode_base64(&fill[..fill.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)])
        }
        Kind::Signed | Kind::Date | Kind::Duration => cell::signed(fill).into(),
    }
}

fn describe_float(bytes: &[u8]) -> Value {
    let bits = cell::unsigned(bytes);
    match cell::float(bytes).unwrap_or(f64::NAN) {
        value if value.is_finite() => value.into(),
        value if value.is_infinite() || [0x7e00, 0x7fc0_0000, 0x7ff8 << 48].contains(&bits) => {
            Value::from(value).to_string().into()
        }
        _ => format!("0x{bits:x}").into(),
    }
}
