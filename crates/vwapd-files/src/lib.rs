//! Reads the files and tables of candles and trades that traders have, and calculates their VWAP.
//!
//! This crate serves the `vwapd` command and its Python package, and changes with them.
//!
//! Each step uses only those before it: `text` reads cells, `source` gets rows out of each format,
//! `detect` learns what the columns mean, `bars` makes and orders the bars, [`CandleReader`] drives
//! them, and `output` calculates and writes the values.

#[macro_use]
mod message;
#[macro_use]
mod error;

mod bars;
mod detect;
mod fills;
mod note;
mod options;
mod output;
mod parts;
mod reader;
mod source;
mod text;

pub use bars::Bar;
pub use detect::Finding;
pub use error::{Error, ErrorKind, Result};
pub use fills::{Fill, FillColumns, Side, read_fills};
pub use message::{Message, Setting};
pub use note::Note;
pub use options::{
    ColumnChoices, DateOrder, Decimal, Keep, ReadOptions, Stamp, VolumeKind, encoding,
};
pub use output::{
    BatchOutput, Format, candle_batch, csv_text, value_batch, write_values, write_values_to_draft,
};
pub use reader::{CandleReader, Survey};
pub use source::{Input, is_catching_panics};
