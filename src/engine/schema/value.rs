//! The value of an attribute, its text, and how the file stores it.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use crate::store::wire::{Fields, Put};

/// How many lists and maps may lie one inside another.
pub(super) const MAX_DEPTH: usize = 32;

/// What an attribute holds: JSON's kinds of value, with NaN and the infinities too.
///
/// It displays as JSON, with those three spelled `NaN`, `Infinity` and `-Infinity`.
///
/// ```
/// use shellarray::{AttributeValue, ShellArray};
///
/// let mut a = ShellArray::<f32, 1>::temporary([0])?;
/// a.set_typed_attribute("valid_range", [0.0, f64::INFINITY])?;
/// a.set_typed_attribute("steps", 3)?;
/// assert_eq!(a.typed_attribute("steps"), Some(&AttributeValue::Integer(3)));
/// assert_eq!(a.attribute("valid_range"), Some("[0.0,Infinity]"));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum AttributeValue {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Integer(i128),
    /// A float, kept bit for bit.
    Float(f64),
    /// Text, as `set_attribute` stores.
    Text(String),
    /// Values in order.
    List(Vec<AttributeValue>),
    /// Values by name.
    Map(BTreeMap<String, AttributeValue>),
}

macro_rules! value_from {
    ($($variant:ident: $($source:ty),*;)*) => {$($(
        impl From<$source> for AttributeValue {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

value_from! {
    Bool: bool;
    Integer: i8, i16, i32, i64, i128, u8, u16, u32, u64;
    Float: f32, f64;
    Text: &str, String;
}

impl From<usize> for AttributeValue {
    fn from(value: usize) -> Self {
        Self::Integer(value as i128)
    }
}

impl<T: Into<Self>> From<Vec<T>> for AttributeValue {
    fn from(values: Vec<T>) -> Self {
        Self::List(values.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Self>, const N: usize> From<[T; N]> for AttributeValue {
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}

impl<K: Into<String>, T: Into<Self>> From<BTreeMap<K, T>> for AttributeValue {
    fn from(values: BTreeMap<K, T>) -> Self {
        Self::Map(values.into_iter().map(|(key, value)| (key.into(), value.into())).collect())
    }
}

impl AttributeValue {
    /// `None` if it is nested more than `depth` deep.
    pub(super) fn encode(&self, out: &mut Vec<u8>, depth: usize) -> Option<()> {
        let mut put = |kind: u32, bytes: &[u8]| {
            out.put_u32(kind);
            out.extend(bytes);
        };
        match self {
            Self::Null => put(0, &[]),
            Self::Bool(value) => put(1 + u32::from(*value), &[]),
            Self::Integer(value) => put(3, &value.to_le_bytes()),
            Self::Float(value) => put(4, &value.to_le_bytes()),
            Self::Text(text) => {
                put(5, &[]);
                out.put_text(text);
            }
            Self::List(values) => {
                put(6, &(values.len() as u32).to_le_bytes());
                let depth = depth.checked_sub(1)?;
                values.iter().try_for_each(|value| value.encode(out, depth))?;
            }
            Self::Map(values) => {
                put(7, &(values.len() as u32).to_le_bytes());
                let depth = depth.checked_sub(1)?;
                for (key, value) in values {
                    out.put_text(key);
                    value.encode(out, depth)?;
                }
            }
        }
        Some(())
    }

    pub(super) fn decode(input: &mut Fields<'_>, depth: usize) -> Option<Self> {
        Some(match input.u32()? {
            0 => Self::Null,
            kind @ (1 | 2) => Self::Bool(kind == 2),
            3 => Self::Integer(i128::from_le_bytes(input.bytes(16)?.try_into().ok()?)),
            4 => Self::Float(f64::from_bits(input.u64()?)),
            5 => Self::Text(input.text()?),
            kind @ (6 | 7) => {
                let (count, depth) = (input.u32()?.into(), depth.checked_sub(1)?);
                if kind == 6 {
                    Self::List(input.list(count, |input| Self::decode(input, depth))?)
                } else {
                    Self::Map(
                        input
                            .list(count, |input| Some((input.text()?, Self::decode(input, depth)?)))?
                            .into_iter()
                            .collect(),
                    )
                }
            }
            _ => return None,
        })
    }
}

fn write_quoted(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_char('"')?;
    text.chars().try_for_each(|c| match c {
        '"' | '\\' => write!(f, "\\{c}"),
        _ if c.is_control() => write!(f, "\\u{:04x}", u32::from(c)),
        _ => f.write_char(c),
    })?;
    f.write_char('"')
}

impl fmt::Display for AttributeValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comma = |index: usize| if index > 0 { "," } else { "" };
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) if value.is_infinite() => {
                f.write_str(if *value < 0.0 { "-Infinity" } else { "Infinity" })
            }
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(text) => write_quoted(f, text),
            Self::List(values) => {
                f.write_char('[')?;
                values.iter().enumerate().try_for_each(|(index, value)| write!(f, "{}{value}", comma(index)))?;
                f.write_char(']')
            }
            Self::Map(values) => {
                f.write_char('{')?;
                for (index, (key, value)) in values.iter().enumerate() {
                    f.write_str(comma(index))
                        .and_then(|()| write_quoted(f, key))
                        .and_then(|()| write!(f, ":{value}"))?;
                }
                f.write_char('}')
            }
        }
    }
}
