//! Separates the symbols of an input that holds several, so that the input is not read again for
//! each symbol. The bars wait in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use vwapd_core::market::{Candle, Time};

/// A bar's time and six numbers, in the machine's own byte order.
type Words = [[u8; 8]; 7];
/// How many bars of one symbol are written together. Each symbol holds up to this many in memory.
const BARS_PER_BLOCK: usize = 128;

/// Takes the bars of all symbols, in any interleaving.
pub struct Spool {
    file: File,
    length: u64,
    /// For each symbol, the offsets of its blocks in the file, and the bars that follow them.
    symbols: Vec<(Vec<u64>, Vec<Words>)>,
}

/// One symbol's bars, in the order in which they were added.
pub struct SpooledBars {
    file: Arc<File>,
    blocks: Vec<u64>,
    rest: Vec<Words>,
}

impl Spool {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, length: 0, symbols: vec![] })
    }

    /// Adds a bar of the symbol with this index.
    pub fn push(&mut self, symbol: usize, candle: &Candle) -> io::Result<()> {
        if symbol >= self.symbols.len() {
            self.symbols.resize_with(symbol + 1, Default::default);
        }
        let (blocks, rest) = &mut self.symbols[symbol];
        rest.push(encode(candle));
        if rest.len() == BARS_PER_BLOCK {
            let bytes = rest.as_flattened().as_flattened();
            self.file.write_all(bytes)?;
            blocks.push(self.length);
            self.length += bytes.len() as u64;
            rest.clear();
        }
        Ok(())
    }

    /// Returns the bars of each symbol, by index.
    pub fn finish(self) -> impl Iterator<Item = SpooledBars> {
        let file = Arc::new(self.file);
        self.symbols.into_iter().map(move |(blocks, rest)| SpooledBars {
            file: file.clone(),
            blocks,
            rest,
        })
    }
}

impl SpooledBars {
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty() && self.rest.is_empty()
    }

    pub fn read(&self, mut take: impl FnMut(&Candle) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let mut block = [Words::default(); BARS_PER_BLOCK];
        for &offset in &self.blocks {
            self.file.read_exact_at(block.as_flattened_mut().as_flattened_mut(), offset)?;
            block.iter().try_for_each(|words| take(&decode(words)))?;
        }
        self.rest.iter().try_for_each(|words| take(&decode(words)))
    }
}

/// An absent quote volume becomes NaN, which no valid bar has.
fn encode(candle: &Candle) -> Words {
    let Candle { time, open, high, low, close, volume, quote_volume, .. } = *candle;
    let numbers = [open, high, low, close, volume, quote_volume.unwrap_or(f64::NAN)];
    let mut words = [time.millis().to_ne_bytes(); 7];
    words[1..].copy_from_slice(&numbers.map(f64::to_ne_bytes));
    words
}

fn decode([time, numbers @ ..]: &Words) -> Candle {
    let [open, high, low, close, volume, quote_volume] = numbers.map(f64::from_ne_bytes);
    let time = Time::from_millis(i64::from_ne_bytes(*time));
    let mut candle = Candle::new(time, open, high, low, close, volume);
    candle.quote_volume = Some(quote_volume).filter(|number| !number.is_nan());
    candle
}
