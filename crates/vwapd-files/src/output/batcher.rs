//! Gathers values until they are worth encoding.

use std::io;

use super::arrays::ValueArrays;
use super::columns::ValueColumns;
use super::holes::Holes;
use super::pipeline::{Emit, encoding_pipeline};
use crate::Result;

pub struct RecordBatcher<'a, 'e> {
    columns: &'a ValueColumns,
    rows: usize,
    arrays: ValueArrays<'a>,
    holes: Holes,
    emit: Emit<'e, ValueArrays<'a>>,
}

impl<'a> RecordBatcher<'a, '_> {
    pub fn add(&mut self, push: impl FnOnce(&mut ValueArrays<'a>)) -> Result<()> {
        push(&mut self.arrays);
        if self.arrays.rows() < self.rows {
            return Ok(());
        }
        self.pass_on(self.rows)
    }

    /// Passes on the last values, and returns the holes among all the bars.
    pub fn finish(&mut self) -> Result<Holes> {
        if self.arrays.rows() > 0 {
            self.pass_on(0)?;
        }
        Ok(std::mem::take(&mut self.holes))
    }

    /// Emits the values so far, and makes room for `capacity` more.
    fn pass_on(&mut self, capacity: usize) -> Result<()> {
        self.holes.add(&self.arrays);
        (self.emit)(std::mem::replace(&mut self.arrays, ValueArrays::new(self.columns, capacity)))
    }
}

/// Encodes and writes what `produce` adds, about `rows` at a time. `produce` must end by calling
/// [`RecordBatcher::finish`].
pub fn in_batches<'a, T, E: Send>(
    columns: &'a ValueColumns,
    rows: usize,
    produce: impl FnOnce(&mut RecordBatcher) -> Result<T>,
    encode: impl Fn(ValueArrays<'a>) -> io::Result<E> + Sync,
    mut write: impl FnMut(E) -> io::Result<()> + Send,
) -> Result<T> {
    let produce = |emit: Emit<ValueArrays<'a>>| {
        let arrays = ValueArrays::new(columns, rows);
        produce(&mut RecordBatcher { columns, rows, arrays, holes: Holes::default(), emit })
    };
    encoding_pipeline(produce, encode, |encoded| write(encoded?))
}
