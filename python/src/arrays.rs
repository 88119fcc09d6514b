//! The memory of NumPy's arrays. The binding's only `unsafe` code is here.
#![allow(unsafe_code)]

use std::ptr::null_mut;
use std::sync::Arc;

use numpy::npyffi::{self, NpyTypes, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyIndexError, PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::errors::Outcome;
use crate::shared::Snapshot;

/// A NumPy type whose cells are only bytes: any bits are a value, and none is a pointer.
pub struct Plain(Py<PyArrayDescr>, usize);

impl Plain {
    pub fn new(dtype: Bound<'_, PyArrayDescr>) -> PyResult<Self> {
        if dtype.has_object() || dtype.has_subarray() || !b"biufcmMSUV".contains(&dtype.kind()) || dtype.itemsize() == 0
        {
            return Err(PyTypeError::new_err(format!("cells of {dtype} cannot be stored")));
        }
        let size = dtype.itemsize();
        Ok(Self(dtype.unbind(), size))
    }

    pub fn get<'py>(&self, py: Python<'py>) -> Bound<'py, PyArrayDescr> {
        self.0.bind(py).clone()
    }

    pub fn size(&self) -> usize {
        self.1
    }

    /// A new array, and its memory, which only the caller can reach until it hands the array on.
    pub fn filled<'py>(
        &self,
        py: Python<'py>,
        shape: &[usize],
        fill: impl FnOnce(&mut [u8]) -> Outcome<()>,
    ) -> Outcome<Bound<'py, PyAny>> {
        let mut dims: Vec<_> = shape.iter().map(|&len| len.min(isize::MAX as usize) as isize).collect();
        // SAFETY: `dims` has the length that is given, and the call takes over the reference to the type.
        let array = unsafe {
            Bound::from_owned_ptr_or_err(
                py,
                PY_ARRAY_API.PyArray_Empty(py, dims.len() as i32, dims.as_mut_ptr(), self.get(py).into_dtype_ptr(), 0),
            )?
        };
        let (start, len) = extent(array.cast().map_err(PyErr::from)?);
        // SAFETY: the array is new, contiguous and kept alive here, and the garbage collector does not track it.
        // Its bytes come from C's allocator, and are only written.
        fill(if len == 0 { &mut [] } else { unsafe { std::slice::from_raw_parts_mut(start, len) } }).map(|()| array)
    }

    /// One cell as NumPy's scalar.
    pub fn scalar<'py>(&self, py: Python<'py>, cell: &[u8]) -> Outcome<Bound<'py, PyAny>> {
        if cell.len() != self.1 || !b"biufcmM".contains(&self.get(py).kind()) {
            // A string or a record is read through the array that holds it.
            let array = self.filled(py, &[], |out| {
                out.iter_mut().zip(cell).for_each(|(to, from)| *to = *from);
                Ok(())
            })?;
            return Ok(array.get_item(())?);
        }
        let mut aligned = [0u128; 2];
        for (word, bytes) in aligned.iter_mut().zip(cell.chunks(16)) {
            *word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u128::from(byte));
        }
        // SAFETY: no number has more than these 32 bytes. The call copies them, borrows the type, and needs no base for a number.
        let scalar = unsafe {
            PY_ARRAY_API.PyArray_Scalar(py, aligned.as_mut_ptr().cast(), self.get(py).as_dtype_ptr(), null_mut())
        };
        // SAFETY: that gave a new reference, or null with an exception set.
        Ok(unsafe { Bound::from_owned_ptr_or_err(py, scalar)? })
    }

    /// All of the tile that holds a cell of a snapshot, read-only and with no copy.
    pub fn tile<'py>(
        &self,
        py: Python<'py>,
        snapshot: Arc<Snapshot>,
        name: Option<&str>,
        at: &[i64],
    ) -> Outcome<Bound<'py, PyAny>> {
        snapshot.pin_for_views()?;
        let cells = snapshot.file.cells(name)?;
        let (tile, _) =
            cells.tile_at(at).ok_or_else(|| PyIndexError::new_err(format!("index {at:?} is out of bounds")))?;
        let mut dims: Vec<_> = cells.tile_shape().into_iter().map(|side| side as isize).collect();
        if dims.iter().product::<isize>() as usize * self.get(py).itemsize() != tile.len() {
            return Err(PyValueError::new_err("the array was replaced by one of another type").into());
        }
        let (start, owner) = (tile.as_ptr().cast_mut(), Bound::new(py, Pinned { _snapshot: snapshot.clone() })?);
        // SAFETY: the tile has the bytes that `dims` need. They are borrowed from the snapshot, which is never changed,
        // since it is shared, and which the array's base keeps alive. With no flags the array is read-only, and NumPy
        // refuses to make it writeable because that base has no buffer. The calls take over the type and the base.
        unsafe {
            let class = npyffi::get_type_object(py, NpyTypes::PyArray_Type);
            let (dtype, rank) = (self.get(py).into_dtype_ptr(), dims.len() as i32);
            let array = PY_ARRAY_API.PyArray_NewFromDescr(
                py,
                class,
                dtype,
                rank,
                dims.as_mut_ptr(),
                null_mut(),
                start.cast(),
                0,
                null_mut(),
            );
            let array = Bound::from_owned_ptr_or_err(py, array)?;
            match PY_ARRAY_API.PyArray_SetBaseObject(py, array.as_ptr().cast(), owner.into_ptr()) {
                0 => Ok(array),
                _ => Err(PyErr::fetch(py).into()),
            }
        }
    }
}

/// What a view keeps alive: the mapping, and the pin on its commit, which a forked child inherits.
#[pyclass(frozen, module = "shellarray._core")]
struct Pinned {
    _snapshot: Arc<Snapshot>,
}

fn extent(array: &Bound<'_, PyUntypedArray>) -> (*mut u8, usize) {
    // SAFETY: it is a live array, and this thread has the interpreter.
    (unsafe { (*array.as_array_ptr()).fields.data.cast() }, array.len() * array.dtype().itemsize())
}

/// The bytes of an array that is row-major.
pub fn bytes_of<'a>(array: &'a Bound<'_, PyUntypedArray>) -> PyResult<&'a [u8]> {
    match extent(array) {
        _ if !array.is_c_contiguous() || array.dtype().has_object() => {
            Err(PyValueError::new_err("the values must be plain and contiguous"))
        }
        (_, 0) => Ok(&[]),
        // SAFETY: they are the array's own, and it is borrowed, so NumPy refuses to resize it. Another thread that
        // changes them meanwhile races with the copy, as it would with one of NumPy's; they are never used as lengths.
        (start, len) => Ok(unsafe { std::slice::from_raw_parts(start, len) }),
    }
}
