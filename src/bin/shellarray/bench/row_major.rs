//! The row-major baseline: a mapped file that is rearranged when it grows. The benchmarks in `benches/` include this file too.

#[path = "../../../sys/writable_map.rs"]
mod writable_map;

use std::fs::File;
use std::path::Path;
use std::{array, io};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::regions::{Region, count, for_rows, whole};

/// Where the cells are kept.
pub trait Memory<T>: Sized {
    fn new(path: &Path, cells: usize) -> io::Result<Self>;
    fn cells(&self) -> &[T];
    fn cells_mut(&mut self) -> &mut [T];
    /// Makes room for `shape`, and returns the shape that the cells are then laid out for.
    fn grow<const D: usize>(&mut self, room: [usize; D], used: [usize; D], shape: [usize; D])
    -> io::Result<[usize; D]>;
    fn sync(&mut self) -> io::Result<()>;
    fn reopen(&mut self) -> io::Result<()>;
}

pub struct Mapped(File, MmapMut);

#[inline(always)]
pub fn offset<const D: usize>(room: [usize; D], index: [usize; D]) -> usize {
    (0..D).fold(0, |offset, axis| offset * room[axis] + index[axis])
}

impl<T: Pod> Memory<T> for Mapped {
    fn new(path: &Path, cells: usize) -> io::Result<Self> {
        let file = File::create_new(path)?;
        file.set_len((cells * size_of::<T>()) as u64)?;
        writable_map::map(&file).map(|map| Self(file, map))
    }

    #[inline(always)]
    fn cells(&self) -> &[T] {
        bytemuck::cast_slice(&self.1)
    }

    fn cells_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.1)
    }

    /// The file doubles, so that it is seldom mapped again. Rows move in place, from the last.
    fn grow<const D: usize>(&mut self, room: [usize; D], _: [usize; D], shape: [usize; D]) -> io::Result<[usize; D]> {
        let needed = count(&whole(shape)) * size_of::<T>();
        if needed > self.1.len() {
            self.0.set_len(needed.max(2 * self.1.len()) as u64)?;
            self.1 = writable_map::map(&self.0)?;
        }
        if room[1..] != shape[1..] {
            let cells: &mut [T] = self.cells_mut();
            for_rows(&whole(room), |index| {
                let index: [usize; D] =
                    array::from_fn(|axis| if axis < D - 1 { room[axis] - 1 - index[axis] } else { 0 });
                cells.copy_within(offset(room, index)..offset(room, index) + room[D - 1], offset(shape, index));
            });
        }
        Ok(shape)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.1.flush()
    }

    fn reopen(&mut self) -> io::Result<()> {
        writable_map::map(&self.0).map(|map| self.1 = map)
    }
}

pub struct RowMajor<M, T, const D: usize> {
    pub memory: M,
    room: [usize; D],
    shape: [usize; D],
    cell: std::marker::PhantomData<T>,
}

impl<M: Memory<T>, T: Pod, const D: usize> RowMajor<M, T, D> {
    pub fn new(path: &Path, shape: [usize; D]) -> io::Result<Self> {
        Ok(Self { memory: M::new(path, count(&whole(shape)))?, room: shape, shape, cell: std::marker::PhantomData })
    }

    pub fn resize(&mut self, shape: [usize; D]) -> io::Result<()> {
        (self.room, self.shape) = (self.memory.grow(self.room, self.shape, shape)?, shape);
        Ok(())
    }

    pub fn copy_in(&mut self, region: &Region<D>, mut from: &[T]) {
        let (room, cells, len) = (self.room, self.memory.cells_mut(), region[D - 1].len());
        for_rows(region, |index| match from.split_off(..len).expect("the buffer fits") {
            &[cell] => cells[offset(room, index)] = cell,
            row => cells[offset(room, index)..][..len].copy_from_slice(row),
        });
    }

    #[inline(always)]
    pub fn cell(&self, index: [usize; D]) -> T {
        self.memory.cells()[offset(self.room, index)]
    }

    pub fn copy_out(&self, region: &Region<D>, mut out: &mut [T]) {
        let (cells, len) = (self.memory.cells(), region[D - 1].len());
        if region[1..] == whole(self.room)[1..] {
            let (start, len) = (offset(self.room, region.each_ref().map(|range| range.start)), out.len());
            return out.copy_from_slice(&cells[start..start + len]);
        }
        for_rows(region, |index| match out.split_off_mut(..len).expect("the buffer fits") {
            [cell] => *cell = cells[offset(self.room, index)],
            row => row.copy_from_slice(&cells[offset(self.room, index)..][..len]),
        });
    }
}
