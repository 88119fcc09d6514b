//! `shellarray._core`: files and their bytes. What they mean to NumPy is worked out in Python.

mod arrays;
mod errors;
mod file;
mod index;
mod member;
mod shared;
mod values;

use std::path::PathBuf;

use pyo3::prelude::*;
use shellarray::binding;

use errors::Outcome;

#[pyfunction]
fn default_tile(shape: Vec<usize>, cell: usize) -> Outcome<Vec<usize>> {
    Ok(binding::default_tile(&shape, cell)?)
}

#[pyfunction]
fn publish(py: Python<'_>, draft: Option<PathBuf>, path: PathBuf, overwrite: bool) -> Outcome<()> {
    Ok(py.detach(|| binding::publish(draft.as_deref(), &path, overwrite))?)
}

#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<file::File>()?;
    module.add_class::<member::Member>()?;
    module.add_function(wrap_pyfunction!(default_tile, module)?)?;
    module.add_function(wrap_pyfunction!(publish, module)?)?;
    module.add_function(wrap_pyfunction!(shared::after_fork, module)?)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
