//! One cell at a time. These are the hot paths, so they are typed and inlined into the caller.

use std::fmt::Debug;
use std::sync::OnceLock;

use bytemuck::Pod;

use super::shortcut::key_of;
use crate::engine::passes::parallel;
use crate::engine::{Cover, Engine};
use crate::error::{Error, Result};
use crate::layout::inside;
use crate::store::{Contents, Part};
use crate::sys::{Key, found_or_owner, prefetch};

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

    /// An array's cell, if the shortcut knows it.
    #[inline(always)]
    pub(crate) fn known<T: Pod, const D: usize>(&self, index: [usize; D]) -> Option<&T> {
        self.pool().cell(key_of::<T, D>(index))
    }

    /// An array's cell, if it is inside the shape.
    #[inline(always)]
    pub(crate) fn get<T: Pod, const D: usize>(&self, index: [usize; D]) -> Option<&T> {
        match self.known(index) {
            Some(cell) => Some(cell),
            None => self.find(copied(&index)),
        }
    }

    /// The same, the long way.
    #[cold]
    #[inline(never)]
    pub(crate) fn find<T: Pod, const D: usize>(&self, index: [usize; D]) -> Option<&T> {
        let address = self.address(index)?;
        self.pool().cell(Key::<D>::Number(address)).or_else(|| Some(self.cell(index.map(|i| i as i64), address)))
    }

    /// A grid's cell, if its tile has a number.
    #[inline(always)]
    pub(crate) fn get_signed<T: Pod, const D: usize>(&self, at: [i64; D]) -> Option<&T> {
        match self.pool().cell(Key::Signed(at)) {
            Some(cell) => Some(cell),
            None => {
                let at = copied(&at);
                outlined(move || Some(self.cell(at, self.signed_address(at)?)))
            }
        }
    }

    #[inline(always)]
    fn cell<T: Pod, const D: usize>(&self, at: [i64; D], address: u64) -> &T {
        let (page, index) = self.page_of(address);
        let bytes = self.store.pages().get(page);
        self.remember(at, address);
        bytemuck::from_bytes(&bytes[index * size_of::<T>()..][..size_of::<T>()])
    }

    pub(crate) fn fill_value<T: Pod>(&self) -> &T {
        bytemuck::from_bytes(&self.store.pages().fill()[..size_of::<T>()])
    }

    /// A cell of a page that is open to any change, if the shortcut knows it. Otherwise the engine is given back.
    #[inline(always)]
    fn opened<T: Pod, const D: usize>(&mut self, key: Key<D>) -> Result<&mut T, &mut Self> {
        found_or_owner(
            self,
            #[inline(always)]
            |engine| engine.store.pool_mut().cell_mut(key),
        )
    }

    /// The same for an array's index.
    #[inline(always)]
    pub(crate) fn known_mut<T: Pod, const D: usize>(&mut self, index: [usize; D]) -> Result<&mut T, &mut Self> {
        self.opened(key_of::<T, D>(index))
    }

    /// An array's cell, to change.
    #[inline(always)]
    pub(crate) fn get_mut<T: Pod, const D: usize>(&mut self, index: [usize; D]) -> Result<&mut T> {
        match self.known_mut(index) {
            Ok(cell) => Ok(cell),
            Err(engine) => engine.find_mut(copied(&index)),
        }
    }

    /// The same, the long way.
    #[cold]
    #[inline(never)]
    pub(crate) fn find_mut<T: Pod, const D: usize>(&mut self, index: [usize; D]) -> Result<&mut T> {
        let address = self.address(index).ok_or_else(|| self.index_error(index))?;
        self.opened(Key::<D>::Number(address)).or_else(|engine| engine.cell_mut(index.map(|i| i as i64), address))
    }

    /// A grid's cell, to change. Its tile is stored from now on.
    #[inline(always)]
    pub(crate) fn get_signed_mut<T: Pod, const D: usize>(&mut self, at: [i64; D]) -> Result<&mut T> {
        match self.opened(Key::Signed(at)) {
            Ok(cell) => Ok(cell),
            Err(engine) => outlined(move || {
                engine.reach(at, at)?;
                let (tile, inner) = engine.about.tiling.split(at);
                let address = (engine.number_to_change(tile)? << engine.about.tiling.tile_bits) + inner;
                engine.cell_mut(at, address)
            }),
        }
    }

    /// Writes a grid's cell. The fill value is not stored where nothing is.
    #[inline(always)]
    pub(crate) fn set_signed<T: Pod, const D: usize>(&mut self, at: [i64; D], value: T) -> Result<()> {
        match self.store.pool_mut().cell_mut(Key::Signed(at)) {
            Some(cell) => *cell = value,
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

    /// The long way to change a cell. One cell and a commit stay cheap, but a second opens its whole page.
    #[inline(always)]
    fn cell_mut<T: Pod, const D: usize>(&mut self, at: [i64; D], address: u64) -> Result<&mut T> {
        let (page, index) = self.page_of(address);
        let cell = index * size_of::<T>()..(index + 1) * size_of::<T>();
        if let Some(buffer) = self.store.buffer_of(page) {
            let all = Part::all_of(0..self.store.pages().page_bytes());
            self.page_mut(page, all, Contents::Keep, &Cover::<D>::Nothing)?;
            self.remember_opened(at, address, buffer);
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

/// A copy that is made where the long way starts keeps the short one from storing the index.
#[inline(always)]
pub(crate) fn copied<I: Copy, const D: usize>(index: &[I; D]) -> [I; D] {
    std::array::from_fn(|axis| index[axis])
}
