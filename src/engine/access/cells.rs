//! One cell at a time. These are the hot paths, so they are typed and inlined into the caller.

use std::fmt::Debug;
use std::sync::OnceLock;

use bytemuck::Pod;

use crate::engine::passes::parallel;
use crate::engine::{Cover, Engine};
use crate::error::{Error, Result};
use crate::layout::inside;
use crate::store::{Contents, Part};
use crate::sys::prefetch;

/// How many cells `gather` has on their way from memory.
const IN_FLIGHT: usize = 64;
/// A thread gathers this many at a time.
const GATHER_JOB: usize = 1 << 15;

impl Engine {
    /// The number of an array's cell in storage order, if it is inside the shape.
    #[inline(always)]
    pub(crate) fn address<const D: usize>(&self, index: [usize; D]) -> Option<u64> {
        if !inside(index.map(|i| i as u64), &self.shape) {
            return None;
        }
        let (tile, inner) = self.about.tiling.split(index.map(|i| i as i64));
        Some((self.about.layout.number(tile.map(|t| t as u64)) << self.about.tiling.tile_bits) + inner)
    }

    /// The number of a grid's cell in storage order, if its tile has one.
    #[inline(always)]
    pub(crate) fn signed_address<const D: usize>(&self, at: [i64; D]) -> Option<u64> {
        let (tile, inner) = self.about.tiling.split(at);
        Some((self.tile_number(tile)? << self.about.tiling.tile_bits) + inner)
    }

    /// The page of a cell, and the cell's number in it.
    #[inline(always)]
    fn page_of(&self, address: u64) -> (u64, usize) {
        let bits = self.about.tiling.page_bits;
        (address >> bits, (address & ((1 << bits) - 1)) as usize)
    }

    /// An array's cell, if it is inside the shape.
    #[inline(always)]
    pub(crate) fn get<T: Pod, const D: usize>(&self, index: [usize; D]) -> Option<&T> {
        let at = index.map(|i| i as u64);
        let known =
            self.shortcut.spot::<T, D>(self.shortcut.entry(at), at).and_then(|spot| self.store.pages().at(spot));
        known.or_else(|| outlined(move || Some(self.cell(at, self.address(at.map(|i| i as usize))?))))
    }

    /// A grid's cell, if its tile has a number.
    #[inline(always)]
    pub(crate) fn get_signed<T: Pod, const D: usize>(&self, at: [i64; D]) -> Option<&T> {
        let spot = self.shortcut.spot::<T, D>(self.shortcut.signed_entry(at), at.map(|x| x as u64));
        let known = spot.and_then(|spot| self.store.pages().at(spot));
        known.or_else(|| outlined(move || Some(self.cell(at.map(|x| x as u64), self.signed_address(at)?))))
    }

    /// The long way to a cell.
    #[inline(always)]
    fn cell<T: Pod, const D: usize>(&self, at: [u64; D], address: u64) -> &T {
        let (page, index) = self.page_of(address);
        let (bytes, start) = (self.store.pages().get(page), index * size_of::<T>());
        self.remember::<T, D>(at, page, start);
        bytemuck::from_bytes(&bytes[start..][..size_of::<T>()])
    }

    #[inline(always)]
    fn remember<T, const D: usize>(&self, at: [u64; D], page: u64, start: usize) {
        if self.about.tiling.packing_bits() == 0
            && let Some(spot) = self.store.pages().spot(page)
            && let Some(entry) =
                if self.about.signed { self.shortcut.claim(at.map(|x| x as i64)) } else { self.shortcut.entry(at) }
        {
            self.shortcut.remember::<T, D>(entry, at, spot + start as u64);
        }
    }

    pub(crate) fn fill_value<T: Pod>(&self) -> &T {
        bytemuck::from_bytes(&self.store.pages().fill()[..size_of::<T>()])
    }

    /// An array's cell, to change.
    #[inline(always)]
    pub(crate) fn get_mut<T: Pod, const D: usize>(&mut self, index: [usize; D]) -> Result<&mut T> {
        let at = index.map(|i| i as u64);
        match self.shortcut.spot::<T, D>(self.shortcut.entry(at), at) {
            Some(spot) if self.store.pages().is_opened::<T>(spot) => Ok(self.store.at_mut(spot).expect("it is opened")),
            _ => outlined(move || {
                let index = at.map(|i| i as usize);
                self.cell_mut(at, self.address(index).ok_or_else(|| self.index_error(index))?)
            }),
        }
    }

    #[inline(always)]
    fn opened_signed<T: Pod, const D: usize>(&mut self, at: [i64; D]) -> Option<u64> {
        self.shortcut.spot_on_path::<T, D>(at).filter(|&spot| self.store.pages().is_opened::<T>(spot))
    }

    /// A grid's cell, to change. Its tile is stored from now on.
    #[inline(always)]
    pub(crate) fn get_signed_mut<T: Pod, const D: usize>(&mut self, at: [i64; D]) -> Result<&mut T> {
        match self.opened_signed::<T, D>(at) {
            Some(spot) => Ok(self.store.at_mut(spot).expect("it is opened")),
            None => outlined(move || {
                self.reach(at, at)?;
                let (tile, inner) = self.about.tiling.split(at);
                let address = (self.number_to_change(tile)? << self.about.tiling.tile_bits) + inner;
                self.cell_mut(at.map(|x| x as u64), address)
            }),
        }
    }

    /// Writes a grid's cell. The fill value is not stored where nothing is.
    #[inline(always)]
    pub(crate) fn set_signed<T: Pod, const D: usize>(&mut self, at: [i64; D], value: T) -> Result<()> {
        match self.opened_signed::<T, D>(at) {
            Some(spot) => *self.store.at_mut(spot).expect("it is opened") = value,
            None => outlined(move || {
                if self.is_fill(bytemuck::bytes_of(&value)) && !self.is_stored(self.about.tiling.split(at).0) {
                    return self.reach(at, at);
                }
                self.get_signed_mut(at).map(|cell| *cell = value)
            })?,
        }
        Ok(())
    }

    /// Writes many cells of a grid, as one change.
    #[inline]
    pub(crate) fn set_each<T: Pod, const D: usize>(
        &mut self,
        cells: impl IntoIterator<Item = ([i64; D], T)>,
    ) -> Result<()> {
        self.as_one(|engine| {
            cells.into_iter().try_for_each(|(at, value)| engine.set_signed(at, value).map(|()| engine.changes += 1))
        })
    }

    /// The long way to change a cell. One cell and a commit stay cheap, but a second opens its whole tile.
    #[inline(always)]
    fn cell_mut<T: Pod, const D: usize>(&mut self, at: [u64; D], address: u64) -> Result<&mut T> {
        let (page, index) = self.page_of(address);
        let cell = index * size_of::<T>()..(index + 1) * size_of::<T>();
        if self.about.tiling.packing_bits() == 0 && self.store.buffer_of(page).is_some() {
            let all = Part::all_of(0..self.store.pages().page_bytes());
            self.page_mut(page, all, Contents::Keep, &Cover::<D>::Nothing)?;
            self.remember::<T, D>(at, page, cell.start);
            self.shortcut.leave_path();
        }
        let bytes = self.page_mut(page, Part::all_of(cell.clone()), Contents::Keep, &Cover::<D>::Nothing)?;
        Ok(bytemuck::from_bytes_mut(&mut bytes[cell]))
    }

    pub(crate) fn file_offset(&self, address: u64) -> Option<u64> {
        let (page, index) = self.page_of(address);
        Some(self.store.pages().file_offset(page)? + (index * self.about.tiling.cell) as u64)
    }

    /// Reads many cells, on several threads if there are enough. `find` gives `None` out of bounds.
    pub(crate) fn gather<T: Pod, I: Copy + Debug + Sync>(
        &self,
        indices: &[I],
        out: &mut [T],
        find: impl Fn(&Self, I) -> Option<&T> + Sync,
    ) -> Result<()> {
        if indices.len() != out.len() {
            return Err(Error::invalid(format!(
                "there are {} indices, but the buffer's length is {}",
                indices.len(),
                out.len()
            )));
        }
        if indices.len() <= GATHER_JOB {
            return self.gather_in_turn(indices, out, &find);
        }
        // Bytes can cross threads whatever `T` is.
        let parts = bytemuck::cast_slice_mut::<T, u8>(out).chunks_mut(GATHER_JOB * size_of::<T>());
        let (jobs, failure) = (indices.chunks(GATHER_JOB).zip(parts).collect(), OnceLock::new());
        parallel::run(self.threads_for(indices.len() * 8), jobs, |(indices, out)| {
            let _ =
                self.gather_in_turn(indices, bytemuck::cast_slice_mut(out), &find).map_err(|error| failure.set(error));
        });
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// Asks for each cell well before it is needed.
    fn gather_in_turn<T: Pod, I: Copy + Debug>(
        &self,
        indices: &[I],
        out: &mut [T],
        find: &impl Fn(&Self, I) -> Option<&T>,
    ) -> Result<()> {
        let mut found = [self.fill_value::<T>(); IN_FLIGHT];
        let (mut batches, mut earlier) = (out.chunks_mut(IN_FLIGHT), &mut [][..]);
        for indices in indices.chunks(IN_FLIGHT) {
            for (i, (&index, slot)) in indices.iter().zip(&mut found).enumerate() {
                let Some(cell) = find(self, index) else { return Err(self.index_error(indices[i])) };
                prefetch(cell);
                let arrived = std::mem::replace(slot, cell);
                if let Some(out) = earlier.get_mut(i) {
                    *out = *arrived;
                }
            }
            earlier.iter_mut().zip(found).skip(indices.len()).for_each(|(out, cell)| *out = *cell);
            earlier = batches.next().expect("the lengths are equal");
        }
        earlier.iter_mut().zip(found).for_each(|(out, cell)| *out = *cell);
        Ok(())
    }

    /// Takes the index by value, so that the hot path can keep it in registers.
    #[cold]
    #[inline(never)]
    pub(crate) fn index_error(&self, index: impl Debug) -> Error {
        self.out_of_bounds("index", &index)
    }
}

/// Keeps the long way to a cell out of the caller's loop, whose values can then stay in registers.
#[cold]
#[inline(never)]
fn outlined<R>(work: impl FnOnce() -> R) -> R {
    work()
}
