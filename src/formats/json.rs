//! JSON as Python writes it, with `NaN`, `Infinity` and long integers, within limits.

use std::collections::BTreeMap;
use std::fmt::Write;

use jiter::{Jiter, Peek};

pub(super) use crate::engine::AttributeValue as Value;

pub(super) type Map = BTreeMap<String, Value>;

const MAX_DEPTH: usize = 64;
/// About how much memory the values may take. Text of 64 MiB could otherwise ask for gigabytes.
const MAX_BYTES: usize = 256 << 20;

pub(super) fn parse(text: &str) -> Result<Value, String> {
    let mut parser = Parser { input: Jiter::new(text.as_bytes()).with_allow_inf_nan(), room: MAX_BYTES };
    let value = parser.input.peek().map_err(Into::into).and_then(|first| parser.value(first, MAX_DEPTH));
    value.and_then(|value| Ok(parser.input.finish().map(|()| value)?)).map_err(|error| error.to_string())
}

struct Parser<'a> {
    input: Jiter<'a>,
    room: usize,
}

impl Parser<'_> {
    fn value(&mut self, first: Peek, depth: usize) -> Result<Value, Box<dyn std::error::Error>> {
        // A list doubles as it grows, and a map starts with room for several entries.
        let values = if first == Peek::Object {
            24
        } else if first == Peek::Array {
            7
        } else {
            3
        };
        self.room = self.room.checked_sub(values * size_of::<Value>()).ok_or("its values pass the limit of 256 MiB")?;
        let deeper = || depth.checked_sub(1).ok_or("it is nested past the limit of 64 levels");
        Ok(match first {
            Peek::Null => self.input.known_null().map(|()| Value::Null)?,
            Peek::True | Peek::False => self.input.known_bool(first)?.into(),
            Peek::String => self.input.known_str()?.into(),
            Peek::Array => {
                let (mut list, mut next) = (Vec::new(), self.input.known_array()?);
                while let Some(first) = next {
                    list.push(self.value(first, deeper()?)?);
                    next = self.input.array_step()?;
                }
                Value::List(list)
            }
            Peek::Object => {
                let (mut map, mut next) = (Map::new(), self.input.known_object()?.map(str::to_owned));
                while let Some(key) = next {
                    let first = self.input.peek()?;
                    map.insert(key, self.value(first, deeper()?)?);
                    next = self.input.next_key()?.map(str::to_owned);
                }
                Value::Map(map)
            }
            _ => match std::str::from_utf8(self.input.known_number_bytes(first)?)? {
                text if text.contains(['.', 'e', 'E', 'N', 'I']) => text.parse::<f64>()?.into(),
                text => text.parse::<i128>().map_err(|_| "a whole number is past the limit of 2^127")?.into(),
            },
        })
    }
}

pub(super) fn object<const N: usize>(entries: [(&str, Value); N]) -> Value {
    BTreeMap::from(entries).into()
}

impl Value {
    /// A map's entry, or null.
    pub(super) fn at(&self, key: &str) -> &Self {
        self.map().and_then(|map| map.get(key)).unwrap_or(&Self::Null)
    }

    pub(super) fn map(&self) -> Option<&Map> {
        if let Self::Map(map) = self { Some(map) } else { None }
    }

    pub(super) fn list(&self) -> Option<&[Self]> {
        if let Self::List(list) = self { Some(list) } else { None }
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Text as it is, and anything else as JSON.
    pub(super) fn spelled(&self) -> String {
        self.text().map_or_else(|| self.to_string(), str::to_owned)
    }

    pub(super) fn whole<T: TryFrom<i128>>(&self) -> Option<T> {
        if let Self::Integer(value) = *self { value.try_into().ok() } else { None }
    }

    pub(super) fn wholes<T: TryFrom<i128>>(&self) -> Option<Vec<T>> {
        self.list()?.iter().map(Self::whole).collect()
    }

    pub(super) fn texts(&self) -> Option<Vec<String>> {
        self.list()?.iter().map(|item| item.text().map(str::to_owned)).collect()
    }

    /// A number, or text that spells one.
    pub(super) fn number(&self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(*value as f64),
            Self::Float(value) => Some(*value),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    /// The start of it, for a message.
    pub(super) fn brief(&self) -> String {
        let text = self.to_string();
        if text.len() > 200 { format!("{}...", &text[..text.floor_char_boundary(200)]) } else { text }
    }

    /// With each entry of a map on a line of its own.
    pub(super) fn indented(&self, depth: usize, out: &mut String) {
        let Some(map) = self.map().filter(|map| !map.is_empty()) else { return out.push_str(&self.to_string()) };
        for (index, (key, value)) in map.iter().enumerate() {
            let _ =
                write!(out, "{}\n{:3$}{}: ", if index == 0 { '{' } else { ',' }, "", Self::from(&**key), 2 * depth + 2);
            value.indented(depth + 1, out);
        }
        let _ = write!(out, "\n{:1$}}}", "", 2 * depth);
    }
}
