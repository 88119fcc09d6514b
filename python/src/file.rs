//! `_core.File`: an open file, its commits, and a group's names.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use shellarray::binding::{self, Follower, New, Sort};

use crate::errors::Outcome;
use crate::shared::Length::{Long, Short};
use crate::shared::{Access, Shared};
use crate::values::{self, Described};

/// Whether it is a grid, its type, its shape, its fill value and its tile.
type Blueprint = (bool, Described, Vec<usize>, Vec<u8>, Option<Vec<usize>>);

fn new_of((is_grid, dtype, shape, fill, tile): Blueprint) -> Outcome<New> {
    Ok(New { is_grid, dtype: values::dtype_of(dtype)?, shape, fill, tile })
}

#[pyclass(frozen, subclass, weakref, module = "shellarray._core")]
pub struct File(pub Shared);

#[pymethods]
impl File {
    /// `mode` is `r`, with the token of a commit or none; `r+`; or `x`, with a blueprint or none for a group.
    #[new]
    #[pyo3(signature = (path, mode, token = None, blueprint = None))]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        mode: &str,
        token: Option<&str>,
        blueprint: Option<Blueprint>,
    ) -> Outcome<Self> {
        let (token, new) = (token.map(str::parse).transpose()?, blueprint.map(new_of).transpose()?);
        py.detach(|| {
            let file = match mode {
                "r" => {
                    let access = Access::reader(Follower::open(&path)?, token)?;
                    let path =
                        if let Access::Reader(snapshot) = &access { snapshot.file.path().to_owned() } else { path };
                    let mut shared = Shared::new(path, access);
                    shared.resident = token.map(|_| 0.into());
                    return Ok(Self(shared));
                }
                "r+" => binding::File::open_for_writing(&path)?,
                _ => binding::File::create(&path, new)?,
            };
            Ok(Self(Shared::new(file.path().to_owned(), Access::Writer(Arc::new(Some(file).into())))))
        })
    }

    /// Another reader of a reader's commit, or of a writer's last.
    fn pinned(&self, py: Python<'_>) -> Outcome<Self> {
        Ok(Self(Shared::new(self.0.path.clone(), Access::Reader(self.0.snapshot(py)?))))
    }

    #[getter]
    fn path(&self) -> &std::ffi::OsStr {
        self.0.path.as_os_str()
    }

    /// `r`, `r+` or `closed`.
    #[getter]
    fn mode(&self, py: Python<'_>) -> &str {
        match self.0.peek(py).0 {
            Access::Reader(_) => "r",
            Access::Writer(_) => "r+",
            Access::Closed => "closed",
        }
    }

    fn require_writer(&self, py: Python<'_>) -> Outcome<()> {
        self.0.write(py, Short, |_, _| Ok(()))
    }

    fn token(&self, py: Python<'_>) -> Outcome<String> {
        self.0.read(py, Short, |file, _| Ok(file.token().to_string()))
    }

    /// Moves a reader to the newest commit, and says whether that is another.
    fn refresh(&self, py: Python<'_>) -> Outcome<bool> {
        let (Access::Reader(old), is_inherited) = self.0.peek(py) else { return self.0.access(py).map(|_| false) };
        let follower = || if is_inherited { Follower::open(&self.0.path) } else { Ok(old.follower.clone()) };
        let new = py.detach(|| Access::reader(follower()?, None))?;
        let is_other = matches!(&new, Access::Reader(new) if new.file.token() != old.file.token());
        // Another thread may have closed it meanwhile, or moved it to a still later commit.
        if matches!(self.0.peek(py).0, Access::Reader(now) if Arc::ptr_eq(&now, &old)) {
            self.0.replace(py, new);
            return Ok(is_other);
        }
        self.refresh(py).map(|moved| moved || is_other)
    }

    fn commit(&self, py: Python<'_>) -> Outcome<()> {
        self.0.write(py, Long, |file, _| Ok(file.commit()?))
    }

    fn rollback(&self, py: Python<'_>) -> Outcome<()> {
        self.0.write(py, Long, |file, _| Ok(file.rollback()?))
    }

    fn close(&self, py: Python<'_>, commit: bool) -> Outcome<()> {
        self.0.close(py, commit)
    }

    /// `array`, `grid` or `group`.
    fn sort(&self, py: Python<'_>, name: Option<&str>) -> Outcome<&'static str> {
        Ok(match self.0.read(py, Short, |file, _| Ok(file.sort(name)?))? {
            Sort::Array => "array",
            Sort::Grid => "grid",
            Sort::Group => "group",
        })
    }

    fn dtype(&self, py: Python<'_>, name: Option<&str>) -> Outcome<Described> {
        self.0.read(py, Short, |file, _| Ok(values::describe(file.cells(name)?.dtype())))
    }

    /// The members whose names start with `prefix`, up to a count.
    fn names(&self, py: Python<'_>, prefix: &str, most: usize) -> Outcome<Vec<String>> {
        self.0.read(py, Short, |file, _| Ok(file.names(prefix, most)?))
    }

    fn add(&self, py: Python<'_>, name: &str, blueprint: Blueprint) -> Outcome<()> {
        let new = new_of(blueprint)?;
        self.0.write(py, Long, |file, _| Ok(file.add(name, new)?))
    }

    fn remove(&self, py: Python<'_>, name: &str) -> Outcome<()> {
        self.0.write(py, Long, |file, _| Ok(file.group_mut()?.remove(name)?))
    }

    fn rename(&self, py: Python<'_>, old: &str, new: &str) -> Outcome<()> {
        self.0.write(py, Short, |file, _| Ok(file.group_mut()?.rename(old, new)?))
    }

    /// All of them, or only the one with this key.
    #[pyo3(signature = (name, key = None))]
    fn attributes<'py>(&self, py: Python<'py>, name: Option<&str>, key: Option<&str>) -> Outcome<Bound<'py, PyDict>> {
        let (all, map) = (self.0.read(py, Short, |file, _| Ok(file.attributes(name, key)?))?, PyDict::new(py));
        all.iter().try_for_each(|(key, value)| map.set_item(key, values::to_python(py, value)?))?;
        Ok(map)
    }

    fn set_attribute(&self, py: Python<'_>, name: Option<&str>, key: &str, value: &Bound<'_, PyAny>) -> Outcome<()> {
        let value = values::from_python(value, 40)?;
        self.0.write(py, Short, |file, _| Ok(file.set_attribute(name, key, Some(value))?))
    }

    fn remove_attribute(&self, py: Python<'_>, name: Option<&str>, key: &str) -> Outcome<()> {
        self.0.write(py, Short, |file, _| Ok(file.set_attribute(name, key, None)?))
    }

    fn verify(&self, py: Python<'_>, name: Option<&str>) -> Outcome<()> {
        self.0.read(py, Long, |file, check| Ok(file.verify(name, check)?))
    }

    /// Of a reader.
    fn save_as(&self, py: Python<'_>, name: Option<&str>, path: PathBuf, overwrite: bool) -> Outcome<()> {
        self.pinned(py)?.0.read(py, Long, |file, check| Ok(file.save_as(name, &path, overwrite, check)?))
    }
}
