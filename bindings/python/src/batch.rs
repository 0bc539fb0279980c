//! Arrow record batches to and from Python, by the Arrow C stream interface or as NumPy arrays.

use std::ffi::CStr;
use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::types::{Float64Type, Int8Type, Int32Type, Int64Type, TimestampMillisecondType};
use arrow_array::{
    Array, ArrayRef, DictionaryArray, Float64Array, Int64Array, LargeStringArray, RecordBatch,
    RecordBatchIterator, RecordBatchReader, downcast_integer_array, make_array,
};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, Schema, SchemaRef, TimeUnit};
use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::refuse;

const STREAM: &CStr = c"arrow_array_stream";

/// The values, and for a column of names, the names that the values number. No name is -1.
type NumpyColumn<'py> = (Bound<'py, PyAny>, Option<Vec<String>>);

#[pyclass(module = "vwapd._native")]
pub struct Batch(pub RecordBatch);

#[pymethods]
impl Batch {
    /// From (name, values, kind, names). The values are float64 for the kind "float", and int64 for
    /// "int", for "text", where they number the names, and for times, such as "ns" or "ms UTC".
    #[new]
    fn new(columns: Vec<(String, Bound<PyAny>, String, Vec<String>)>) -> PyResult<Self> {
        let arrays = columns
            .into_iter()
            .map(|(name, values, kind, names)| Ok((name, from_numpy(&values, &kind, names)?)));
        RecordBatch::try_from_iter(arrays.collect::<PyResult<Vec<_>>>()?).map(Self).map_err(refuse)
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer keep its own schema.
        drop(requested_schema);
        let batches = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
    }

    fn __len__(&self) -> usize {
        self.0.num_rows()
    }

    fn names(&self) -> Vec<String> {
        self.0.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// A copy of one column.
    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<NumpyColumn<'py>> {
        let array =
            self.0.column_by_name(name).ok_or_else(|| PyKeyError::new_err(name.to_owned()))?;
        to_numpy(py, array.clone())
    }

    /// All columns, without a copy where nothing else holds them. It leaves the batch empty.
    fn drain<'py>(&mut self, py: Python<'py>) -> PyResult<Vec<NumpyColumn<'py>>> {
        let batch = std::mem::replace(&mut self.0, RecordBatch::new_empty(Schema::empty().into()));
        batch.into_parts().1.into_iter().map(|array| to_numpy(py, array)).collect()
    }
}

/// All batches of an object that has `__arrow_c_stream__`.
pub fn import(source: &Bound<PyAny>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let capsule = source.call_method0("__arrow_c_stream__")?;
    let stream = capsule.cast::<PyCapsule>()?.pointer_checked(Some(STREAM))?;
    #[expect(unsafe_code, reason = "Arrow's C interface passes a raw pointer")]
    // SAFETY: a capsule of this name holds an ArrowArrayStream, which its consumer may move out.
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr().cast()) };
    let unreadable = |error| refuse(format!("cannot read the table through Arrow: {error}"));
    let reader = reader.map_err(unreadable)?;
    let schema = reader.schema();
    Ok((schema, source.py().detach(|| reader.collect::<Result<_, _>>()).map_err(unreadable)?))
}

fn from_numpy(values: &Bound<PyAny>, kind: &str, names: Vec<String>) -> PyResult<ArrayRef> {
    if kind == "float" {
        return Ok(Arc::new(Float64Array::new(share(values)?, None)));
    }
    let values = share::<i64>(values)?;
    // NumPy's NaT, and pandas' number for a missing name.
    let missing = if kind == "text" { -1 } else { i64::MIN };
    let nulls = values
        .contains(&missing)
        .then(|| NullBuffer::from_iter(values.iter().map(|&value| value != missing)));
    let integers = Int64Array::new(values, nulls);
    match kind {
        "int" => Ok(Arc::new(integers) as ArrayRef),
        "text" => {
            DictionaryArray::<Int64Type>::try_new(integers, Arc::new(LargeStringArray::from(names)))
                .map(|array| Arc::new(array) as ArrayRef)
        }
        _ => {
            let (unit, zone) = kind.split_once(' ').unzip();
            let unit = match unit.unwrap_or(kind) {
                "s" => TimeUnit::Second,
                "ms" => TimeUnit::Millisecond,
                "us" => TimeUnit::Microsecond,
                _ => TimeUnit::Nanosecond,
            };
            let data = integers.to_data().into_builder();
            data.data_type(DataType::Timestamp(unit, zone.map(Arc::from))).build().map(make_array)
        }
    }
    .map_err(refuse)
}

/// The memory of a contiguous array, without a copy.
fn share<T: Element + ArrowNativeType>(values: &Bound<PyAny>) -> PyResult<ScalarBuffer<T>> {
    let array = values.cast::<PyArray1<T>>()?.try_readonly()?;
    let slice = array.as_slice()?;
    let owner = Arc::new(AssertUnwindSafe(values.clone().unbind()));
    #[expect(unsafe_code, reason = "Arrow borrows the array's memory without a copy")]
    // SAFETY: the buffer holds a reference to the array, and NumPy neither frees nor moves the memory of one that has any.
    let buffer = unsafe {
        Buffer::from_custom_allocation(NonNull::from(slice).cast(), size_of_val(slice), owner)
    };
    Ok(ScalarBuffer::from(buffer))
}

fn to_numpy(py: Python<'_>, array: ArrayRef) -> PyResult<NumpyColumn<'_>> {
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0).cloned();
    let nulls = nulls.as_ref();
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        let names =
            dictionary.values().as_string_opt::<i32>().ok_or_else(|| unsupported(&array))?;
        let names = names.iter().map(|name| name.unwrap_or_default().to_owned()).collect();
        let keys = match dictionary.keys().as_primitive_opt::<Int8Type>() {
            Some(keys) => filled(py, keys.values().to_vec(), nulls, -1),
            None => filled(py, integers(dictionary.keys())?, nulls, -1),
        };
        return Ok((keys, Some(names)));
    }
    let values = match array.data_type() {
        DataType::Float64 => {
            let values = array.as_primitive::<Float64Type>().values().clone();
            drop(array);
            filled(py, values.into(), nulls, f64::NAN)
        }
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            let values = array.as_primitive::<TimestampMillisecondType>().values().clone();
            drop(array);
            filled(py, values.into(), nulls, i64::MIN).call_method1("view", ("datetime64[ms]",))?
        }
        DataType::Int32 => {
            let values = array.as_primitive::<Int32Type>().values().clone();
            drop(array);
            filled(py, values.into(), nulls, 0)
        }
        DataType::Boolean => filled(py, array.as_boolean().values().iter().collect(), nulls, false),
        _ => filled(py, integers(&array)?, nulls, 0),
    };
    Ok((values, None))
}

#[allow(clippy::unnecessary_cast, reason = "one of the integer types is i64 already")]
fn integers(array: &dyn Array) -> PyResult<Vec<i64>> {
    downcast_integer_array! {
        array => Ok(array.values().iter().map(|value| *value as i64).collect()),
        _ => Err(unsupported(array))
    }
}

fn filled<'py, T: Element + Copy>(
    py: Python<'py>,
    mut values: Vec<T>,
    nulls: Option<&NullBuffer>,
    blank: T,
) -> Bound<'py, PyAny> {
    if let Some(nulls) = nulls {
        (!nulls.inner()).set_indices().for_each(|row| values[row] = blank);
    }
    PyArray1::from_vec(py, values).into_any()
}

fn unsupported(array: &dyn Array) -> PyErr {
    refuse(format!("a column of {} has no NumPy form here", array.data_type()))
}
