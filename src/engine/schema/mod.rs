//! What an array is: the type of its cells, its tiles, its layout and its attributes.

pub(crate) mod attributes;
pub(super) mod description;
pub(crate) mod dtype;
pub(super) mod value;
