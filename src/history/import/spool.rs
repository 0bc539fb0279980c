//! Keeps the bars of many symbols in one temporary file, from which each symbol can be read alone.
//! An import of many symbols then reads its input only once.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use vwapd_core::market::{Candle, Time};

/// A bar's time and six numbers, in the machine's own byte order.
type Words = [[u8; 8]; 7];
/// How many bars of one symbol are written together. Each symbol holds up to this many in memory.
const BARS_PER_BLOCK: usize = 128;
const CANNOT_SPOOL: &str = "cannot keep the bars in a temporary file (see TMPDIR)";

/// The temporary file. Several threads may add to it at once.
pub struct Spool {
    file: File,
    length: AtomicU64,
}

/// One symbol's bars, in the order in which they were added.
pub struct SpooledBars {
    spool: Arc<Spool>,
    /// The offsets of the symbol's blocks in the file.
    blocks: Vec<u64>,
    /// The bars that follow the blocks.
    rest: Vec<Words>,
}

impl Spool {
    pub fn new() -> Result<Arc<Self>> {
        Ok(Arc::new(Self { file: tempfile::tempfile().context(CANNOT_SPOOL)?, length: 0.into() }))
    }
}

impl SpooledBars {
    pub fn new(spool: &Arc<Spool>) -> Self {
        Self { spool: spool.clone(), blocks: vec![], rest: vec![] }
    }

    pub fn push(&mut self, candle: &Candle) -> Result<()> {
        self.rest.push(encode(candle));
        if self.rest.len() == BARS_PER_BLOCK {
            let bytes = self.rest.as_flattened().as_flattened();
            let offset = self.spool.length.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            self.spool.file.write_all_at(bytes, offset).context(CANNOT_SPOOL)?;
            self.blocks.push(offset);
            self.rest.clear();
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty() && self.rest.is_empty()
    }

    /// Returns the bars in short pieces.
    pub fn chunks(&self) -> impl Iterator<Item = Result<Vec<Candle>>> {
        let read = |&offset: &u64| {
            let mut block = [Words::default(); BARS_PER_BLOCK];
            self.spool.file.read_exact_at(block.as_flattened_mut().as_flattened_mut(), offset)?;
            Ok(block.iter().map(decode).collect())
        };
        self.blocks.iter().map(read).chain([Ok(self.rest.iter().map(decode).collect())])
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
