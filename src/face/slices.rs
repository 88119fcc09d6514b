//! Appending data that comes with a shape of its own.

use crate::engine::{Engine, Region};
use crate::error::{Error, Result};

impl Engine {
    /// The region that an array of this shape would take if appended along `axis`.
    pub(crate) fn slices_like<const D: usize>(&self, axis: usize, shape: [usize; D]) -> Result<Region<D>> {
        let region = self.next_slices(axis, shape.get(axis).copied().unwrap_or(0))?;
        if (0..D).any(|other| other != axis && region.len()[other] != shape[other]) {
            return Err(Error::invalid(format!(
                "cannot append shape {shape:?} to shape {:?} along axis {axis}: the other axes differ",
                self.extent()
            )));
        }
        Ok(region)
    }
}
