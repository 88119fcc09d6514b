//! A set of attributes, and their limits.

use std::collections::BTreeMap;

use super::value::{AttributeValue, MAX_DEPTH};
use crate::error::{Error, Result};
use crate::store::wire::{Fields, Put};
use crate::store::{Described, GROUP};

/// Keys and values together. They are held in memory.
const MAX_BYTES: usize = 16 << 20;

#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes {
    by_key: BTreeMap<String, Attribute>,
    /// What counts toward the limit.
    bytes: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Attribute {
    value: AttributeValue,
    /// Unless the value is text: how it displays, and how the file stores it.
    typed: Option<(String, Vec<u8>)>,
}

impl Attribute {
    pub(crate) fn new(value: AttributeValue) -> Result<Self> {
        if matches!(value, AttributeValue::Text(_)) {
            return Ok(Self { value, typed: None });
        }
        let mut stored = Vec::new();
        let too_deep = || Error::too_large(format!("an attribute's lists and maps may be nested {MAX_DEPTH} deep"));
        value.encode(&mut stored, MAX_DEPTH).ok_or_else(too_deep)?;
        Ok(Self { typed: Some((value.to_string(), stored)), value })
    }

    fn text(&self) -> &str {
        match (&self.value, &self.typed) {
            (AttributeValue::Text(text), _) | (_, Some((text, _))) => text,
            _ => unreachable!("a value that is not text has its own"),
        }
    }

    /// Whether it is typed, and its bytes in the file.
    fn stored(&self) -> (bool, &[u8]) {
        self.typed.as_ref().map_or_else(|| (false, self.text().as_bytes()), |(_, stored)| (true, stored))
    }
}

impl Attributes {
    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        self.by_key.get(key).map(Attribute::text)
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.by_key.iter().map(|(key, attribute)| (key.as_str(), attribute.text()))
    }

    pub(crate) fn value(&self, key: &str) -> Option<&AttributeValue> {
        self.by_key.get(key).map(|attribute| &attribute.value)
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = (&str, &AttributeValue)> {
        self.by_key.iter().map(|(key, attribute)| (key.as_str(), &attribute.value))
    }

    /// Whether [`put`](Self::put) would change anything; an error if it would pass the limit.
    pub(crate) fn would_change(&self, key: &str, new: Option<&Attribute>) -> Result<bool> {
        let (changes, total) =
            (self.by_key.get(key).map(Attribute::stored) != new.map(Attribute::stored), self.bytes_with(key, new));
        if changes && new.is_some() && total > MAX_BYTES {
            return Err(Error::too_large(format!("the attributes would take {total} bytes, and the limit is 16 MiB")));
        }
        Ok(changes)
    }

    fn bytes_with(&self, key: &str, new: Option<&Attribute>) -> usize {
        let size =
            |attribute: Option<&Attribute>| attribute.map_or(0, |attribute| key.len() + attribute.stored().1.len());
        self.bytes - size(self.by_key.get(key)) + size(new)
    }

    /// Sets an attribute, or with `None` removes it.
    pub(crate) fn put(&mut self, key: &str, new: Option<Attribute>) {
        self.bytes = self.bytes_with(key, new.as_ref());
        match new {
            Some(attribute) => self.by_key.insert(key.to_owned(), attribute),
            None => self.by_key.remove(key),
        };
    }

    /// The description of the root of a group that has these.
    pub(crate) fn describe_group(&self) -> Described {
        let mut bytes = Vec::new();
        [false, true].into_iter().for_each(|typed| self.encode(typed, &mut bytes));
        Described { features: GROUP, bytes }
    }

    pub(crate) fn of_group(root: &Described) -> Option<Self> {
        let (mut attributes, mut input) = (Self::default(), Fields(&root.bytes));
        [false, true].into_iter().try_for_each(|typed| attributes.decode(typed, &mut input)).map(|()| attributes)
    }

    pub(super) fn any_is_typed(&self) -> bool {
        self.by_key.values().any(|attribute| attribute.typed.is_some())
    }

    /// Writes the list of those that are typed, or of those that are text.
    pub(super) fn encode(&self, typed: bool, out: &mut Vec<u8>) {
        let chosen = || self.by_key.iter().filter(|(_, attribute)| attribute.typed.is_some() == typed);
        out.put_u32(chosen().count() as u32);
        for (key, attribute) in chosen() {
            out.put_text(key);
            if typed { out.extend(attribute.stored().1) } else { out.put_text(attribute.text()) }
        }
    }

    pub(super) fn decode(&mut self, typed: bool, input: &mut Fields<'_>) -> Option<()> {
        for _ in 0..input.u32()? {
            let key = input.text()?;
            let value = if typed { AttributeValue::decode(input, MAX_DEPTH)? } else { input.text()?.into() };
            self.put(&key, Some(Attribute::new(value).ok()?));
        }
        Some(())
    }
}
