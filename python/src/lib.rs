//! `simeq._native`: a thin layer over the Rust library. The package's own modules give it its
//! signatures and documentation, and simeq/_native.pyi lists what is here.

mod commands;
mod errands;
mod errors;
mod model;
mod outputs;
mod tables;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::commands::{Samples, calibrate, check, command, compare, fit, identify, load, run};
    #[pymodule_export]
    use super::errors::Error;
    #[pymodule_export]
    use super::outputs::{Analysis, Calibration, Comparison, Fit, Results};

    #[pymodule_export]
    const BRIDGE: &str = simeq::internals::python::PYTHON_BRIDGE;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
