//! Attributes and types, between Python and the library.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};
use shellarray::{AttributeValue, Dtype, Error, binding};

pub fn to_python<'py>(py: Python<'py>, value: &AttributeValue) -> PyResult<Bound<'py, PyAny>> {
    match value {
        AttributeValue::Bool(value) => value.into_bound_py_any(py),
        AttributeValue::Integer(value) => value.into_bound_py_any(py),
        AttributeValue::Float(value) => value.into_bound_py_any(py),
        AttributeValue::Text(text) => text.into_bound_py_any(py),
        AttributeValue::List(items) => {
            items.iter().map(|item| to_python(py, item)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        AttributeValue::Map(entries) => {
            let map = PyDict::new(py);
            entries
                .iter()
                .try_for_each(|(key, value)| map.set_item(key, to_python(py, value)?))
                .map(|()| map.into_any())
        }
        _ => Ok(py.None().into_bound(py)),
    }
}

/// It may have lists and dictionaries `depth` deep.
pub fn from_python(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<AttributeValue> {
    let inner = |value: Bound<'_, PyAny>| match depth.checked_sub(1) {
        Some(depth) => from_python(&value, depth),
        None => Err(PyValueError::new_err("an attribute's lists and dictionaries are nested too deep")),
    };
    Ok(match value {
        _ if value.is_none() => AttributeValue::Null,
        _ if value.is_instance_of::<PyBool>() => AttributeValue::Bool(value.extract()?),
        _ if value.is_instance_of::<PyInt>() => AttributeValue::Integer(value.extract()?),
        _ if value.is_instance_of::<PyFloat>() => AttributeValue::Float(value.extract()?),
        _ if value.is_instance_of::<PyString>() => AttributeValue::Text(value.extract()?),
        _ if let Ok(list) = value.cast::<PyList>() => {
            AttributeValue::List(list.iter().map(inner).collect::<PyResult<_>>()?)
        }
        _ if let Ok(map) = value.cast::<PyDict>() => AttributeValue::Map(
            map.copy()?.iter().map(|(key, value)| Ok((key.extract()?, inner(value)?))).collect::<PyResult<_>>()?,
        ),
        _ => return Err(PyTypeError::new_err(format!("an attribute cannot hold a {}", value.get_type().name()?))),
    })
}

/// NumPy's code, a record's name, and each of its fields' name, offset and code.
pub type Described = (String, String, Vec<(String, usize, String)>);

pub fn describe(dtype: &Dtype) -> Described {
    let (code, name) = binding::numpy_code(dtype);
    (
        code,
        name.to_owned(),
        dtype.fields().map(|(name, offset, dtype)| (name.to_owned(), offset, binding::numpy_code(dtype).0)).collect(),
    )
}

pub fn dtype_of((code, name, fields): Described) -> Result<Dtype, Error> {
    let whole: Dtype = code.parse()?;
    if name.is_empty() && fields.is_empty() {
        return Ok(whole);
    }
    let fields = fields.iter().map(|(name, offset, code)| Ok((name.as_str(), *offset, code.parse()?)));
    Dtype::record(&name, whole.size(), fields.collect::<Result<Vec<_>, Error>>()?)
}
