//! The faces of a file whose type and rank are known only at run time.

mod array;
mod snapshot;

pub use array::AnyArray;
pub(crate) use snapshot::interruptible;
pub use snapshot::{AnySnapshot, FileKind};
