//! The row-major baselines as contenders: the mapped file, and a `Vec` that doubles.

use std::path::Path;
use std::{array, io};

use super::row_major::{Memory, RowMajor, offset};
use super::{Contender, Region, count, for_rows, whole};

impl Memory<f64> for Vec<f64> {
    fn new(_: &Path, cells: usize) -> io::Result<Self> {
        Ok(vec![0.0; cells])
    }

    #[inline(always)]
    fn cells(&self) -> &[f64] {
        self
    }

    fn cells_mut(&mut self) -> &mut [f64] {
        self
    }

    fn grow<const D: usize>(
        &mut self,
        room: [usize; D],
        used: [usize; D],
        shape: [usize; D],
    ) -> io::Result<[usize; D]> {
        let new =
            array::from_fn(|axis| if shape[axis] > room[axis] { shape[axis].max(2 * room[axis]) } else { room[axis] });
        if new != room {
            let old = std::mem::replace(self, vec![0.0; count(&whole(new))]);
            for_rows(&whole(used), |index| {
                self[offset(new, index)..][..used[D - 1]].copy_from_slice(&old[offset(room, index)..][..used[D - 1]]);
            });
        }
        Ok(new)
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn reopen(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<M: Memory<f64>, const D: usize> Contender<D> for RowMajor<M, f64, D> {
    fn create(path: &Path, shape: [usize; D], _: usize) -> Self {
        Self::new(path, shape).unwrap()
    }

    fn grow(&mut self, shape: [usize; D]) {
        self.resize(shape).unwrap();
    }

    fn write(&mut self, region: &Region<D>, cells: &[f64]) {
        self.copy_in(region, cells);
    }

    fn commit(&mut self) {
        self.memory.sync().unwrap();
    }

    fn reopen(mut self, _: &Path) -> Self {
        self.memory.reopen().unwrap();
        self
    }

    #[inline(always)]
    fn get(&self, index: [usize; D]) -> f64 {
        self.cell(index)
    }

    fn read(&self, region: &Region<D>, out: &mut Vec<f64>) {
        if out.len() != count(region) {
            *out = vec![0.0; count(region)];
        }
        self.copy_out(region, out);
    }
}
