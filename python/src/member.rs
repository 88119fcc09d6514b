//! `_core.Member`: the cells of one array or grid. Python's `Array` and `Grid` are its subclasses.

use numpy::{PyArray1, PyArrayDescr, PyReadonlyArray1, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use shellarray::Dtype;
use shellarray::binding::{self, Cells, CellsMut, Check, Pick, Selection};

use crate::arrays::{Plain, bytes_of};
use crate::errors::{Outcome, invalid};
use crate::file::File;
use crate::index::Simple;
use crate::shared::Length::{self, Long, Short};
use crate::shared::Shared;

/// One axis of a selection, ending in its stride: a start, a step and a count, or whether it is one of points, and indices.
#[derive(FromPyObject)]
enum Axis<'py> {
    Slice(i64, usize, usize, usize),
    Indices(bool, PyReadonlyArray1<'py, i64>, usize),
}

/// Python makes the arrays of indices for the call, so no other thread has them.
fn selection<'a>(axes: &'a [Axis<'_>]) -> Outcome<Selection<'a>> {
    let axis = |axis: &'a Axis<'_>| match *axis {
        Axis::Slice(start, step, count, stride) => Ok((Pick::Slice { start, step, count }, stride)),
        Axis::Indices(are_points, ref list, stride) => {
            let list = list.as_slice().map_err(|_| invalid("indices must be contiguous"))?;
            Ok((if are_points { Pick::Points(list) } else { Pick::List(list) }, stride))
        }
    };
    axes.iter().map(axis).collect::<Outcome<_>>().map(Selection)
}

#[pyclass(frozen, subclass, module = "shellarray._core")]
pub struct Member {
    #[pyo3(get, name = "_file")]
    file: Py<File>,
    #[pyo3(get, name = "_name")]
    name: Option<String>,
    dtype: Plain,
    /// What the file had when this was made. A rollback or a refresh may put another array under the name.
    stored: (Dtype, bool),
}

impl Member {
    fn shared(&self) -> &Shared {
        &self.file.get().0
    }

    fn checked<'a>(&self, cells: Cells<'a>) -> Outcome<Cells<'a>> {
        match (cells.dtype(), cells.is_grid()) == (&self.stored.0, self.stored.1) {
            true => Ok(cells),
            false => Err(invalid("the array was replaced by one of another type, so look it up again")),
        }
    }

    fn look<R: Send>(
        &self,
        py: Python<'_>,
        length: Length,
        work: impl FnOnce(Cells<'_>, Check<'_>) -> Outcome<R> + Send,
    ) -> Outcome<R> {
        self.shared().read(py, length, |file, check| work(self.checked(file.cells(self.name.as_deref())?)?, check))
    }

    fn change(
        &self,
        py: Python<'_>,
        length: Length,
        work: impl FnOnce(CellsMut<'_>, Check<'_>) -> Result<(), shellarray::Error> + Send,
    ) -> Outcome<()> {
        self.shared().write(py, length, |file: &mut binding::File, check| {
            let cells = file.cells_mut(self.name.as_deref())?;
            self.checked(cells.cells())?;
            Ok(work(cells, check)?)
        })
    }

    fn gathered<'py>(&self, py: Python<'py>, selection: &Selection<'_>, shape: &[usize]) -> Outcome<Bound<'py, PyAny>> {
        self.dtype.filled(py, shape, |out| {
            let lets_go = self.shared().has_mapped_enough(out.len());
            self.look(py, Length::of(out.len()), |cells, check| {
                cells.read(selection, out, check)?;
                if lets_go {
                    cells.forget_resident();
                }
                Ok(())
            })
        })
    }
}

/// What a simple key picks.
enum Found {
    Cell([u8; 32]),
    Picks(Vec<Pick<'static>>, Vec<usize>),
}

#[pymethods]
impl Member {
    #[new]
    fn new(py: Python<'_>, file: Py<File>, name: Option<String>, dtype: Bound<'_, PyArrayDescr>) -> Outcome<Self> {
        let stored = file.get().0.read(py, Short, |file, _| {
            Ok(file.cells(name.as_deref()).map(|cells| (cells.dtype().clone(), cells.is_grid()))?)
        })?;
        let dtype = Some(Plain::new(dtype)?).filter(|dtype| dtype.size() == stored.0.size());
        Ok(Self {
            file,
            name,
            dtype: dtype.ok_or_else(|| invalid("the type has another size than the cells"))?,
            stored,
        })
    }

    /// The type of a cell.
    #[getter]
    fn dtype<'py>(&self, py: Python<'py>) -> Bound<'py, PyArrayDescr> {
        self.dtype.get(py)
    }

    /// The number of axes.
    #[getter]
    fn ndim(&self, py: Python<'_>) -> Outcome<usize> {
        self.look(py, Short, |cells, _| Ok(cells.ndim()))
    }

    /// The sides of a tile, which is what is stored together.
    #[getter]
    fn chunks<'py>(&self, py: Python<'py>) -> Outcome<Bound<'py, PyTuple>> {
        Ok(PyTuple::new(py, self.look(py, Short, |cells, _| Ok(cells.tile_shape()))?)?)
    }

    /// What a cell reads as until it is written.
    #[getter]
    fn fill_value<'py>(&self, py: Python<'py>) -> Outcome<Bound<'py, PyAny>> {
        self.dtype.scalar(py, &self.look(py, Short, |cells, _| Ok(cells.fill_value().to_vec()))?)
    }

    fn _shape<'py>(&self, py: Python<'py>) -> Outcome<Bound<'py, PyTuple>> {
        Ok(PyTuple::new(py, self.look(py, Short, |cells, _| Ok(cells.shape().to_vec()))?)?)
    }

    fn _bounds(&self, py: Python<'_>) -> Outcome<Option<Vec<(i64, i64)>>> {
        self.look(py, Long, |cells, _| {
            Ok(cells.bounds().map(|bounds| bounds.into_iter().map(|range| (range.start, range.end)).collect()))
        })
    }

    fn _axis_names(&self, py: Python<'_>) -> Outcome<Vec<String>> {
        self.look(py, Short, |cells, _| Ok(cells.axis_names().to_vec()))
    }

    fn _set_axis_names(&self, py: Python<'_>, names: Vec<String>) -> Outcome<()> {
        self.change(py, Short, |mut cells, _| cells.set_axis_names(&names))
    }

    fn _stored_tiles<'py>(&self, py: Python<'py>) -> Outcome<Bound<'py, PyArray1<i64>>> {
        Ok(PyArray1::from_vec(py, self.look(py, Long, |cells, _| Ok(cells.stored_tiles()))?))
    }

    fn _tile<'py>(&self, py: Python<'py>, at: Vec<i64>) -> Outcome<Bound<'py, PyAny>> {
        let snapshot = self.shared().snapshot(py)?;
        self.checked(snapshot.file.cells(self.name.as_deref())?)?;
        self.dtype.tile(py, snapshot, self.name.as_deref(), &at)
    }

    fn __getitem__<'py>(this: &Bound<'py, Self>, key: &Bound<'py, PyAny>) -> Outcome<Bound<'py, PyAny>> {
        let (py, own, size) = (this.py(), this.get(), this.get().dtype.size());
        let find = |simple: Simple| {
            own.look(py, Short, |cells, _| {
                let Some(at) = simple.cell(cells) else {
                    return Ok(simple.picks(cells).map(|(picks, shape)| Found::Picks(picks, shape)));
                };
                let mut cell = [0; 32];
                let copied = cells
                    .tile_at(&at[..cells.ndim()])
                    .zip(cell.get_mut(..size))
                    .map(|((tile, own), out)| out.copy_from_slice(&tile[own]));
                Ok(copied.map(|()| Found::Cell(cell)))
            })
        };
        match Simple::of(key).map(find).transpose()?.flatten() {
            Some(Found::Cell(cell)) => own.dtype.scalar(py, &cell[..size]),
            Some(Found::Picks(picks, shape)) => own.gathered(py, &Selection::row_major(picks, size), &shape),
            None => Ok(this.call_method1(intern!(py, "_get"), (key,))?),
        }
    }

    /// A new array of this shape, into which the strides lead.
    fn _read<'py>(&self, py: Python<'py>, axes: Vec<Axis<'py>>, shape: Vec<usize>) -> Outcome<Bound<'py, PyAny>> {
        self.gathered(py, &selection(&axes)?, &shape)
    }

    fn _write(&self, py: Python<'_>, axes: Vec<Axis<'_>>, values: &Bound<'_, PyUntypedArray>) -> Outcome<()> {
        let (selection, values) = (selection(&axes)?, bytes_of(values)?);
        let most = selection.0.iter().fold(self.dtype.size(), |bytes, (pick, _)| bytes.saturating_mul(pick.count()));
        self.change(py, Length::of(most), |mut cells, check| cells.write(&selection, values, check))
    }

    fn _append(&self, py: Python<'_>, axis: usize, values: &Bound<'_, PyUntypedArray>) -> Outcome<()> {
        let (shape, values) = (values.shape().to_vec(), bytes_of(values)?);
        self.change(py, Length::of(values.len()), |mut cells, check| cells.append(axis, &shape, values, check))
    }

    fn _resize(&self, py: Python<'_>, shape: Vec<usize>) -> Outcome<()> {
        self.change(py, Long, |mut cells, _| cells.resize(&shape))
    }
}
