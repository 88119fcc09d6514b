//! HDF5 as a contender: chunked, uncompressed, in its newest format, with a cache that holds the data.

use std::path::{Path, PathBuf};

use hdf5_metno::{Dataset, Extent, File, FileBuilder};
use ndarray::ArrayView2;

use crate::common::{Contender, Region, count};

pub struct Hdf5 {
    dataset: Dataset,
    file: File,
    path: PathBuf,
    cells: usize,
}

pub fn builder() -> FileBuilder {
    let mut builder = File::with_options();
    builder.with_fapl(|access| access.libver_latest().chunk_cache(1_000_003, 1 << 30, 0.0));
    builder
}

impl Contender<2> for Hdf5 {
    fn create(path: &Path, shape: [usize; 2], chunk: usize) -> Self {
        let file = builder().create(path).unwrap();
        let dataset =
            file.new_dataset::<f64>().chunk([chunk; 2]).shape(shape.map(Extent::resizable)).create("a").unwrap();
        Self { dataset, file, path: path.to_owned(), cells: shape[0] * shape[1] }
    }

    fn grow(&mut self, shape: [usize; 2]) {
        self.dataset.resize(shape).unwrap();
        self.cells = shape[0] * shape[1];
    }

    fn write(&mut self, [rows, columns]: &Region<2>, cells: &[f64]) {
        let view = ArrayView2::from_shape([rows.len(), columns.len()], cells).unwrap();
        self.dataset.write_slice(view, (rows.clone(), columns.clone())).unwrap();
    }

    /// HDF5's flush stops at the page cache.
    fn commit(&mut self) {
        self.file.flush().unwrap();
        std::fs::File::open(&self.path).unwrap().sync_data().unwrap();
    }

    fn reopen(self, path: &Path) -> Self {
        let cells = self.cells;
        drop(self);
        let file = builder().open_rw(path).unwrap();
        Self { dataset: file.dataset("a").unwrap(), file, path: path.to_owned(), cells }
    }

    fn get(&self, [i, j]: [usize; 2]) -> f64 {
        self.dataset.read_slice_2d((i..i + 1, j..j + 1)).unwrap()[[0, 0]]
    }

    fn read(&self, region: &Region<2>, out: &mut Vec<f64>) {
        if count(region) == self.cells && out.len() == self.cells {
            self.dataset.read_into_raw(out).unwrap();
        } else {
            *out =
                self.dataset.read_slice_2d((region[0].clone(), region[1].clone())).unwrap().into_raw_vec_and_offset().0;
        }
    }
}
