//! `VWAP` and `RollingVWAP`.

use std::num::NonZeroUsize;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use vwapd_core::ZeroPeriod;
use vwapd_core::vwap::{Columns, InvalidColumns, VwapState, bar, parse};

use crate::{refuse, setting};

type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// What VWAP and RollingVWAP share. A call that raises adds no bar.
#[pyclass(subclass, module = "vwapd")]
pub struct Indicator(VwapState);

/// VWAP of every bar since the last reset. It has no value until some volume has traded.
#[pyclass(extends = Indicator, name = "VWAP", module = "vwapd")]
pub struct Cumulative;

/// VWAP of the last `period` bars. It has no value before the window is full, or while it holds no volume.
#[pyclass(extends = Indicator, name = "RollingVWAP", module = "vwapd")]
pub struct Rolling;

#[pymethods]
impl Cumulative {
    #[new]
    #[pyo3(signature = (*, bands = "running", price = "typical"))]
    fn new(bands: &str, price: &str) -> PyResult<PyClassInitializer<Self>> {
        let bands = setting("bands", bands, parse::band_method)?;
        let state = VwapState::cumulative(bands, setting("price", price, parse::price)?);
        Ok(PyClassInitializer::from(Indicator(state)).add_subclass(Self))
    }
}

#[pymethods]
impl Rolling {
    #[new]
    #[pyo3(signature = (period, *, price = "typical"))]
    fn new(period: &Bound<PyAny>, price: &str) -> PyResult<PyClassInitializer<Self>> {
        let wrong = || refuse(format!("period is {period}: {ZeroPeriod}, and below 2**32"));
        let bars = match period.extract::<u32>() {
            Err(error) if error.is_instance_of::<PyOverflowError>(period.py()) => Err(wrong()),
            bars => NonZeroUsize::new(bars? as usize).ok_or_else(wrong),
        };
        let state = VwapState::rolling(bars?, setting("price", price, parse::price)?);
        Ok(PyClassInitializer::from(Indicator(state)).add_subclass(Self))
    }
}

#[pymethods]
impl Indicator {
    /// Adds the next bar, and returns the VWAP or None.
    #[pyo3(signature = (high, low, close, volume, *, quote_volume = None))]
    fn update(
        &mut self,
        high: f64,
        low: f64,
        close: f64,
        volume: f64,
        quote_volume: Option<f64>,
    ) -> PyResult<Option<f64>> {
        let value =
            self.0.update(&bar([high, low, close, volume], quote_volume)).map_err(refuse)?;
        Ok(value.map(|value| value.vwap))
    }

    /// Adds the bars, and returns the VWAP as of each, with NaN where there is none.
    #[pyo3(signature = (high, low, close, volume, *, quote_volume = None))]
    fn batch<'py>(
        &mut self,
        high: &Bound<'py, PyAny>,
        low: &Bound<'py, PyAny>,
        close: &Bound<'py, PyAny>,
        volume: &Bound<'py, PyAny>,
        quote_volume: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Floats<'py>> {
        let [vwaps] = fill([high, low, close, volume], quote_volume, |bars, [vwaps]| {
            self.0.batch(bars, vwaps)
        })?;
        Ok(vwaps)
    }

    /// As batch, but returns a dict of four arrays: vwap, sigma, upper and lower.
    #[pyo3(signature = (high, low, close, volume, multiplier = 1.0, *, quote_volume = None))]
    fn batch_bands<'py>(
        &mut self,
        high: &Bound<'py, PyAny>,
        low: &Bound<'py, PyAny>,
        close: &Bound<'py, PyAny>,
        volume: &Bound<'py, PyAny>,
        multiplier: f64,
        quote_volume: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let multiplier = checked(multiplier)?;
        let arrays = fill([high, low, close, volume], quote_volume, |bars, outputs| {
            self.0.batch_bands(bars, multiplier, outputs)
        })?;
        ["vwap", "sigma", "upper", "lower"].into_iter().zip(arrays).into_py_dict(high.py())
    }

    /// The VWAP as of the last bar, or None.
    #[getter]
    fn value(&self) -> Option<f64> {
        self.0.value().map(|value| value.vwap)
    }

    /// The standard deviation as of the last bar, or None.
    #[getter]
    fn sigma(&self) -> Option<f64> {
        self.0.value().map(|value| value.sigma)
    }

    /// The band this many standard deviations above the VWAP, or None.
    #[pyo3(signature = (multiplier = 1.0))]
    fn upper(&self, multiplier: f64) -> PyResult<Option<f64>> {
        checked(multiplier).map(|multiplier| Some(self.0.value()?.upper(multiplier)))
    }

    /// The band this many standard deviations below the VWAP, or None.
    #[pyo3(signature = (multiplier = 1.0))]
    fn lower(&self, multiplier: f64) -> PyResult<Option<f64>> {
        checked(multiplier).map(|multiplier| Some(self.0.value()?.lower(multiplier)))
    }

    /// Whether there is a value.
    fn is_ready(&self) -> bool {
        self.0.value().is_some()
    }

    /// The fewest bars that give a value.
    const fn warmup_period(&self) -> usize {
        self.0.warmup_period()
    }

    /// Forgets all bars.
    fn reset(&mut self) {
        self.0.reset();
    }
}

fn checked(multiplier: f64) -> PyResult<f64> {
    match (0.0..f64::INFINITY).contains(&multiplier) {
        true => Ok(multiplier),
        false => Err(refuse(format!("multiplier is {multiplier}: expected 0 or more"))),
    }
}

/// Makes `N` arrays as long as the inputs, and lets `calculate` fill them without the GIL.
fn fill<'py, const N: usize>(
    [high, low, close, volume]: [&Bound<'py, PyAny>; 4],
    quote_volume: Option<&Bound<'py, PyAny>>,
    calculate: impl FnOnce(&Columns, [&mut [f64]; N]) -> Result<(), InvalidColumns> + Send,
) -> PyResult<[Floats<'py>; N]> {
    let py = high.py();
    let inputs = [
        floats("high", high)?,
        floats("low", low)?,
        floats("close", close)?,
        floats("volume", volume)?,
    ];
    let quote_volume = quote_volume.map(|values| floats("quote_volume", values)).transpose()?;
    // `floats` and NumPy's constructor give contiguous arrays, so no slice is ever refused.
    let bars = Columns::new(
        inputs.each_ref().map(|input| input.as_slice().unwrap_or_default()),
        quote_volume.as_ref().map(|input| input.as_slice().unwrap_or_default()),
    )
    .map_err(refuse)?;
    let arrays = [(); N].map(|()| PyArray1::zeros(py, bars.rows(), false));
    let mut writers = arrays.each_ref().map(|array| array.readwrite());
    let outputs = writers.each_mut().map(|writer| writer.as_slice_mut().unwrap_or_default());
    py.detach(|| calculate(&bars, outputs)).map_err(refuse)?;
    drop(writers);
    Ok(arrays)
}

/// The values as a contiguous array of float64, which is the argument itself if it is one.
fn floats<'py>(name: &str, values: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArray1<'py, f64>> {
    let py = values.py();
    if let Ok(array) = values.cast_exact::<PyArray1<f64>>()
        && let Ok(array) = array.try_readonly()
        && array.as_slice().is_ok()
    {
        return Ok(array);
    }
    let array = py.import("vwapd._arrays")?.call_method1("floats", (name, values))?;
    Ok(array.cast::<PyArray1<f64>>()?.try_readonly()?)
}
