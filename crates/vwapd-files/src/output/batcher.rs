//! Gathers values until they are worth encoding.

use std::io;

use super::arrays::ValueArrays;
use super::columns::ValueColumns;
use super::pipeline::{Emit, encoding_pipeline};
use crate::Result;

pub struct RecordBatcher<'a, 'e> {
    columns: &'a ValueColumns,
    rows: usize,
    arrays: ValueArrays<'a>,
    emit: Emit<'e, ValueArrays<'a>>,
}

impl<'a> RecordBatcher<'a, '_> {
    pub fn add(&mut self, push: impl FnOnce(&mut ValueArrays<'a>)) -> Result<()> {
        push(&mut self.arrays);
        if self.arrays.rows() < self.rows {
            return Ok(());
        }
        (self.emit)(std::mem::replace(&mut self.arrays, ValueArrays::new(self.columns, self.rows)))
    }
}

/// Encodes and writes what `produce` adds, about `rows` at a time.
pub fn in_batches<'a, T, E: Send>(
    columns: &'a ValueColumns,
    rows: usize,
    produce: impl FnOnce(&mut RecordBatcher) -> Result<T>,
    encode: impl Fn(ValueArrays<'a>) -> io::Result<E> + Sync,
    mut write: impl FnMut(E) -> io::Result<()> + Send,
) -> Result<T> {
    let produce = |emit: Emit<ValueArrays<'a>>| {
        let mut batcher =
            RecordBatcher { columns, rows, arrays: ValueArrays::new(columns, rows), emit };
        let outcome = produce(&mut batcher)?;
        if batcher.arrays.rows() > 0 {
            (batcher.emit)(batcher.arrays)?;
        }
        Ok(outcome)
    };
    encoding_pipeline(produce, encode, |encoded| write(encoded?))
}
