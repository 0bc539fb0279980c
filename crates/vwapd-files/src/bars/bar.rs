//! A bar, and where it came from.

use std::path::PathBuf;

use vwapd_core::Candle;

use crate::Result;
use crate::detect::Layout;
use crate::source::TableSource;

#[derive(Clone, Copy, Debug)]
pub struct Bar {
    pub candle: Candle,
    /// The index of its symbol, in order of appearance.
    pub symbol: u32,
    /// The number of its line or row. For a bar of trades, that of the first one read.
    pub row: u64,
    /// The index of its [`Part`].
    pub(crate) part: u32,
    /// For a bar of trades, the milliseconds into its minute of the first and the last.
    pub(crate) trade_times: [u16; 2],
}

pub type Sink<'a> = &'a mut dyn FnMut(&Bar) -> Result<()>;

/// One table of an input.
pub struct Part {
    /// For messages. Empty if the user named just this file.
    pub name: String,
    /// Empty for a table in memory.
    pub path: PathBuf,
    pub source: TableSource,
    pub layout: Layout,
}

impl Part {
    /// A row as messages name it.
    pub fn place(&self, row: u64) -> String {
        let word = self.source.row_word();
        if self.name.is_empty() {
            format!("{word} {row}")
        } else {
            format!("{} {word} {row}", self.name)
        }
    }
}
