//! The core's states and the file reader for Python. python/vwapd converts pandas and Polars frames.

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "an allocator implements an unsafe trait")]
mod allocator;
mod batch;
mod run;
mod settings;
mod state;

use std::fmt::Display;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        batch::Batch,
        run::{Output, run},
        state::{Cumulative, Indicator, Rolling},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

fn refuse(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

fn setting<T>(
    name: &str,
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> PyResult<T> {
    parse(text).map_err(|why| refuse(format!("{name} is {text:?}: {why}")))
}
