//! The library's errors as Python's.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;

pyo3::create_exception!(
    simeq,
    Error,
    PyException,
    "Input that simeq cannot use. Its message is the one that the command line prints."
);

pub fn raised(error: impl std::fmt::Display) -> PyErr {
    Error::new_err(error.to_string())
}
