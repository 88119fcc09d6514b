//! Changing attributes and the names of axes.

use std::sync::Arc;

use crate::engine::schema::attributes::Attribute;
use crate::engine::{AttributeValue, Engine};
use crate::error::{Error, Result};

const MAX_NAME_BYTES: usize = 1024;

impl Engine {
    /// Sets an attribute, or removes it if `value` is `None`.
    pub(crate) fn set_attribute(&mut self, key: &str, value: Option<AttributeValue>) -> Result<()> {
        self.store.check_changeable()?;
        let attribute = value.map(Attribute::new).transpose()?;
        if self.about.attributes.would_change(key, attribute.as_ref())? {
            Arc::make_mut(&mut self.about_mut().attributes).put(key, attribute);
            self.changes += 1;
        }
        Ok(())
    }

    /// Names every axis, or with no names none.
    pub(crate) fn set_axis_names(&mut self, names: &[impl AsRef<str>]) -> Result<()> {
        self.store.check_changeable()?;
        if !names.is_empty() && names.len() != self.about.ndim() {
            let (count, rank) = (names.len(), self.about.ndim());
            return Err(Error::invalid(format!("give one name for each of the {rank} axes, or none, not {count}")));
        }
        if names.iter().any(|name| !(1..=MAX_NAME_BYTES).contains(&name.as_ref().len())) {
            return Err(Error::invalid(format!("the name of an axis has 1 to {MAX_NAME_BYTES} bytes")));
        }
        if !names.iter().map(AsRef::as_ref).eq(&self.about.axis_names) {
            self.about_mut().axis_names = names.iter().map(|name| name.as_ref().to_owned()).collect();
            self.changes += 1;
        }
        Ok(())
    }
}
