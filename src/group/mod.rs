//! Groups: many arrays and grids in one file, under one commit.

mod members;
mod reading;
mod snapshot;
pub(crate) mod state;
mod writing;

pub use members::{MemberInfo, Others};
pub use reading::GroupRef;
pub use snapshot::{GroupReader, GroupSnapshot};
pub use writing::Group;
