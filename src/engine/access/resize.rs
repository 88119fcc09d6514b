//! Changing an array's shape, and extending a grid's reach. Growth touches no cell.

use std::array;

use bytemuck::Pod;

use crate::engine::{Cover, Engine, Region, extent};
use crate::error::{Error, Result};
use crate::layout::{Extent, fold_sign};
use crate::pairing::last_where;

impl Engine {
    /// Gives every tile of `shape` a number and a place in the file. No caller can see the difference.
    fn reserve(&mut self, shape: &Extent) -> Result<()> {
        self.store.check_changeable()?;
        let mut attempt = |spare| {
            if let Some(layout) = self.about.layout_for(shape, spare)? {
                self.store.reserve(self.about.tiling.pages_for(layout.tiles()))?;
                self.about_mut().layout = layout;
            }
            Ok(())
        };
        // Near a limit, the shape itself may fit where room to spare does not.
        attempt(true).or_else(|error| if matches!(error, Error::TooLarge { .. }) { attempt(false) } else { Err(error) })
    }

    pub(crate) fn resize<const D: usize>(&mut self, shape: [usize; D]) -> Result<()> {
        let (old, new) = (self.whole::<D>(), extent(&shape));
        self.as_one(|engine| {
            engine.reserve(&new)?;
            let (mut kept, cover) = (old, Cover::Outside(Region { start: [0; D], end: shape.map(|len| len as i64) }));
            for axis in (0..D).filter(|&axis| (shape[axis] as i64) < old.end[axis]) {
                let mut cut = kept;
                (cut.start[axis], kept.end[axis]) = (shape[axis] as i64, shape[axis] as i64);
                engine.clear_part(cut, &cover)?;
            }
            engine.shape = new;
            // A tile that is cut off, and later comes back, must not keep its spot.
            if kept != old {
                engine.store.pool_mut().forget_all();
            }
            engine.fit_shortcut::<D>();
            engine.changes += 1;
            Ok(())
        })
    }

    pub(crate) fn grow<const D: usize>(&mut self, by: usize) -> Result<()> {
        self.resize(self.shape::<D>().map(|len| len.saturating_add(by)))
    }

    /// Grows every axis by one, and sets each new cell to `value` of its index.
    pub(crate) fn push_shell<T: Pod, const D: usize>(&mut self, mut value: impl FnMut([i64; D]) -> T) -> Result<()> {
        let old = self.whole::<D>();
        self.as_one(|engine| {
            engine.grow::<D>(1)?;
            let mut rest = engine.whole::<D>();
            (0..D).try_for_each(|axis| {
                let mut face = rest;
                (face.start[axis], rest.end[axis]) = (old.end[axis], old.end[axis]);
                engine.write_each_sparsely(face, &mut value)
            })
        })
    }

    /// The region that `slices` more slices along `axis` would take.
    pub(crate) fn next_slices<const D: usize>(&self, axis: usize, slices: usize) -> Result<Region<D>> {
        let mut region = self.whole::<D>();
        let end = *region.end.get(axis).ok_or_else(|| self.out_of_bounds("axis", &axis))?;
        (region.start[axis], region.end[axis]) = (end, end.saturating_add_unsigned(slices as u64));
        Ok(region)
    }

    /// Grows an array to hold `region`, then has `write` fill it, as one change.
    pub(crate) fn grow_into<const D: usize>(
        &mut self,
        region: Region<D>,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let shape: [usize; D] = array::from_fn(|axis| self.shape[axis].max(region.end[axis] as u64) as usize);
        self.as_one(|engine| engine.resize(shape).and_then(|()| write(engine)))
    }

    /// Appends whole slices along `axis`, given as the row-major cells of the region that they take.
    pub(crate) fn append<const D: usize>(&mut self, axis: usize, cells: &[u8]) -> Result<()> {
        let (slice, count) = (self.next_slices::<D>(axis, 1)?.cells(), cells.len() / self.about.tiling.cell);
        let refusal = |why: String| {
            Error::invalid(format!("cannot append along axis {axis} of shape {:?}: {why}", self.extent()))
        };
        if slice == 0 {
            return Err(refusal("a slice has no cells, so resize the other axes first".to_owned()));
        }
        if !count.is_multiple_of(slice) {
            return Err(refusal(format!(
                "the buffer's length, {count}, is not a whole number of slices of {slice} cells"
            )));
        }
        let region = self.next_slices::<D>(axis, count / slice)?;
        self.grow_into(region, |engine| engine.write(region, cells))
    }

    /// Makes sure that the cells of a grid from `first` to `last` can be written. A folded one gives them places.
    pub(crate) fn reach<const D: usize>(&mut self, first: [i64; D], last: [i64; D]) -> Result<()> {
        if self.about.indexed {
            return self.check_limits(first, last);
        }
        let tiles = [first, last].map(|corner| self.about.tiling.split(corner).0.map(fold_sign));
        let needed: [u64; D] =
            array::from_fn(|axis| tiles[0][axis].max(tiles[1][axis]).saturating_add(1).max(self.shape[axis]));
        if needed != self.shape[..D] {
            self.reserve(&extent(&needed)).map_err(|error| match error {
                Error::TooLarge { .. } => self.out_of_reach(first, last),
                other => other,
            })?;
            self.shape = extent(&needed);
            self.fit_shortcut::<D>();
        }
        Ok(())
    }

    #[cold]
    fn out_of_reach<const D: usize>(&self, first: [i64; D], last: [i64; D]) -> Error {
        let tiling = &self.about.tiling;
        let cells = self.store.most_pages() << tiling.page_bits;
        let side = last_where(0, cells, |side| side.checked_pow(D as u32).is_some_and(|cube| cube <= cells));
        let is_whole = self.about.layout.policy() == crate::layout::Policy::Whole;
        let remedy =
            if is_whole { "" } else { "; a copy of it, from `shellarray copy` or `save_as`, has no such limit" };
        let what = if first == last { format!("{first:?}") } else { format!("{first:?} to {last:?}") };
        Error::too_large(format!(
            "{what} is too far out: this grid's file can reach about ±{} on every axis at once, or further on one \
             axis if the others stay short, and already spans {:?}{remedy}",
            side / 2,
            self.whole::<D>().ranges(),
        ))
    }
}
