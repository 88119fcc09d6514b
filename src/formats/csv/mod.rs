//! Tables of numbers as text, the way that people and spreadsheets save them.
//!
//! The delimiter, the width and which columns hold labels are settled from the body of the table
//! (`body`), and only then are the lines above it read (`head`). A line that could be data is read or
//! refused, never passed over.

mod body;
mod cells;
mod declared;
mod head;
mod names;
mod number;
mod read;
mod rows;
mod spool;
mod words;
mod write;

pub(super) use read::open;
pub(super) use write::write;
