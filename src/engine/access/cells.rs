//! One cell at a time. These are the hot paths, so they are typed and inlined into the caller.

use std::fmt::Debug;
use std::sync::OnceLock;

use bytemuck::Pod;

use crate::engine::passes::parallel;
use crate::engine::{Cover, Engine, with_rank};
use crate::error::{Error, Result};
use crate::layout::{fold_sign, inside};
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

    /// The number of a grid's cell in storage order, if writes have reached its tile.
    #[inline(always)]
    pub(crate) fn signed_address<const D: usize>(&self, at: [i64; D]) -> Option<u64> {
        let (tile, inner) = self.about.tiling.split(at);
        let tile = tile.map(fold_sign);
        inside(tile, &self.shape).then(|| (self.about.layout.number(tile) << self.about.tiling.tile_bits) + inner)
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
        self.by_shortcut(at).or_else(|| self.by_address(at, move |engine| engine.address(at.map(|i| i as usize))))
    }

    /// A grid's cell, if writes have reached its tile.
    #[inline(always)]
    pub(crate) fn get_signed<T: Pod, const D: usize>(&self, at: [i64; D]) -> Option<&T> {
        let relative = self.shortcut.relative(at);
        self.by_shortcut(relative).or_else(|| self.by_address(relative, move |engine| engine.signed_address(at)))
    }

    #[inline(always)]
    fn by_shortcut<T: Pod, const D: usize>(&self, at: [u64; D]) -> Option<&T> {
        self.store.pages().at_home(self.shortcut.offset::<T, D>(at)?)
    }

    #[inline(always)]
    fn by_address<T: Pod, const D: usize>(
        &self,
        at: [u64; D],
        address: impl FnOnce(&Self) -> Option<u64>,
    ) -> Option<&T> {
        std::hint::cold_path();
        outlined(move || {
            let (pages, (page, index)) = (self.store.pages(), self.page_of(address(self)?));
            let (bytes, start) = (pages.get(page), index * size_of::<T>());
            self.shortcut.remember::<T, D>(at, || Some(pages.home_offset(page)? + start as u64));
            Some(bytemuck::from_bytes(&bytes[start..][..size_of::<T>()]))
        })
    }

    /// Nothing is pending.
    pub(in crate::engine) fn start_shortcut(&mut self) {
        if self.shortcut.is_empty() {
            let old = std::mem::take(&mut self.shortcut);
            self.shortcut = with_rank!(self.about.rank, D => old.restarted(self.whole::<D>(), &self.about.tiling));
        }
    }

    #[inline]
    pub(in crate::engine) fn stop_shortcut(&mut self) {
        if !self.shortcut.is_empty() {
            self.shortcut.stop();
        }
    }

    pub(crate) fn fill_value<T: Pod>(&self) -> &T {
        bytemuck::from_bytes(&self.store.pages().fill()[..size_of::<T>()])
    }

    #[inline(always)]
    pub(crate) fn cell_mut<T: Pod>(&mut self, address: u64) -> Result<&mut T> {
        let (page, index) = self.page_of(address);
        let part = index * size_of::<T>()..(index + 1) * size_of::<T>();
        Ok(bytemuck::from_bytes_mut(
            &mut self.page_mut(page, Part::all_of(part.clone()), Contents::Keep, &Cover::<1>::Nothing)?[part],
        ))
    }

    /// Writes a grid's cell. The fill value is not stored where nothing is.
    #[inline]
    pub(crate) fn set_signed<T: Pod, const D: usize>(&mut self, at: [i64; D], value: T) -> Result<()> {
        let address = match self.signed_address(at) {
            Some(address) => address,
            None => {
                self.reach(at, at)?;
                self.signed_address(at).expect("the grid has reached the cell")
            }
        };
        if self.store.pages().is_stored(self.page_of(address).0) || !self.is_fill(bytemuck::bytes_of(&value)) {
            *self.cell_mut(address)? = value;
        }
        Ok(())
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
#[inline(never)]
fn outlined<R>(work: impl FnOnce() -> R) -> R {
    work()
}
