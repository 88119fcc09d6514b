//! The library's errors as Python's.

use std::error::Error as _;
use std::io::ErrorKind;

use pyo3::exceptions::{PyIndexError, PyKeyError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use shellarray::Error;

pyo3::import_exception!(shellarray._errors, CommitGoneError);
pyo3::import_exception!(shellarray._errors, FormatError);
pyo3::import_exception!(shellarray._errors, TooLargeError);
pyo3::import_exception!(io, UnsupportedOperation);

pub struct Failure(PyErr);

pub type Outcome<T> = Result<T, Failure>;

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

/// `OSError` picks its subclass by the number.
pub fn os_error(number: i32, message: String) -> Failure {
    Failure(PyOSError::new_err((number, message)))
}

pub fn invalid(message: impl Into<String>) -> Failure {
    Failure(PyValueError::new_err(message.into()))
}

pub fn read_only(path: &std::path::Path) -> Failure {
    Failure(UnsupportedOperation::new_err(format!("{} is open for reading; open it with mode \"r+\"", path.display())))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
        let number = causes.find_map(|cause| cause.downcast_ref::<std::io::Error>()?.raw_os_error());
        Self(match (&error, error.io_kind()) {
            (_, Some(kind)) => {
                let made_here = match kind {
                    ErrorKind::AlreadyExists => libc::EEXIST,
                    ErrorKind::NotFound => libc::ENOENT,
                    ErrorKind::IsADirectory => libc::EISDIR,
                    ErrorKind::FileTooLarge => libc::EFBIG,
                    ErrorKind::OutOfMemory => libc::ENOMEM,
                    ErrorKind::InvalidInput => libc::EINVAL,
                    _ => libc::EIO,
                };
                return os_error(number.unwrap_or(made_here), message);
            }
            (Error::Locked { .. }, _) => return os_error(libc::EAGAIN, message),
            (
                Error::Foreign { .. } | Error::NewerFormat { .. } | Error::Damaged { .. } | Error::MissingLog { .. },
                _,
            ) => FormatError::new_err(message),
            (Error::CommitGone { .. }, _) => CommitGoneError::new_err(message),
            (Error::OutOfBounds { .. }, _) => PyIndexError::new_err(message),
            (Error::NoSuchMember { .. }, _) => PyKeyError::new_err(message),
            (Error::TooLarge { .. }, _) => TooLargeError::new_err((libc::EFBIG, message)),
            (Error::Invalid { .. } | Error::Mismatch { .. }, _) => PyValueError::new_err(message),
            _ => PyRuntimeError::new_err(message),
        })
    }
}
