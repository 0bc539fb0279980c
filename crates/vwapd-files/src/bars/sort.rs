//! Sorts any number of bars in flat memory: sorted runs go to a temporary file, and are merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use vwapd_core::{Candle, Time};

use super::bar::{Bar, Sink};
use crate::Result;
use crate::source::temporary_file;

const WORDS: usize = 10;
const BAR_BYTES: u64 = 8 * WORDS as u64;
const BARS_PER_READ: u64 = 256;

pub struct Sorter {
    bars_per_run: usize,
    bars: Vec<Bar>,
    file: Option<File>,
    /// Counted in bars from the start of the file.
    runs: Vec<Range<u64>>,
}

fn key(bar: &Bar) -> (Time, u32, u32, u64) {
    (bar.candle.time, bar.symbol, bar.part, bar.row)
}

impl Sorter {
    /// 22 MiB.
    pub const BARS_PER_RUN: usize = 1 << 18;

    pub const fn new(bars_per_run: usize) -> Self {
        Self { bars_per_run, bars: vec![], file: None, runs: vec![] }
    }

    pub fn push(&mut self, bar: &Bar) -> Result<()> {
        self.bars.push(*bar);
        if self.bars.len() < self.bars_per_run { Ok(()) } else { self.spill() }
    }

    fn spill(&mut self) -> Result<()> {
        self.bars.sort_unstable_by_key(key);
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + self.bars.len() as u64);
        let file = self.file.take().map_or_else(temporary_file, Ok)?;
        let mut writer = BufWriter::with_capacity(1 << 16, self.file.insert(file));
        for bar in self.bars.drain(..) {
            writer.write_all(encode(&bar).map(u64::to_le_bytes).as_flattened())?;
        }
        Ok(writer.flush()?)
    }

    /// Passes on the bars by time, symbol and place. Can be repeated, but not followed by `push`.
    pub fn replay(&mut self, sink: Sink) -> Result<()> {
        if self.file.is_some() && !self.bars.is_empty() {
            self.spill()?;
        }
        let Some(file) = &self.file else {
            self.bars.sort_unstable_by_key(key);
            return self.bars.iter().try_for_each(sink);
        };
        let mut runs: Vec<_> =
            self.runs.iter().map(|run| SortedRun { unread: run.clone(), bars: vec![] }).collect();
        let mut heads = BinaryHeap::new();
        for (index, run) in runs.iter_mut().enumerate() {
            heads.extend(run.peek(file)?.map(|bar| Reverse((key(bar), index))));
        }
        while let Some(Reverse((_, index))) = heads.pop() {
            runs[index].bars.pop().as_ref().map_or(Ok(()), &mut *sink)?;
            heads.extend(runs[index].peek(file)?.map(|bar| Reverse((key(bar), index))));
        }
        Ok(())
    }
}

struct SortedRun {
    unread: Range<u64>,
    /// The next is last.
    bars: Vec<Bar>,
}

impl SortedRun {
    fn peek(&mut self, mut file: &File) -> Result<Option<&Bar>> {
        if self.bars.is_empty() {
            let count = BARS_PER_READ.min(self.unread.end - self.unread.start);
            let mut bytes = vec![0; (count * BAR_BYTES) as usize];
            file.seek(SeekFrom::Start(self.unread.start * BAR_BYTES))?;
            file.read_exact(&mut bytes)?;
            self.unread.start += count;
            let bars = bytes.as_chunks::<8>().0.as_chunks::<WORDS>().0.iter().rev();
            self.bars.extend(bars.map(|words| decode(words.map(u64::from_le_bytes))));
        }
        Ok(self.bars.last())
    }
}

fn encode(bar: &Bar) -> [u64; WORDS] {
    let candle = &bar.candle;
    let [open, high, low, close] = candle.prices().map(f64::to_bits);
    let [volume, quote] =
        [candle.volume, candle.quote_volume.unwrap_or(f64::NAN)].map(f64::to_bits);
    let origin = u64::from(bar.symbol) << 32 | u64::from(bar.part);
    let trades = u64::from(bar.trade_times[0]) << 16 | u64::from(bar.trade_times[1]);
    [candle.time.millis() as u64, open, high, low, close, volume, quote, origin, bar.row, trades]
}

fn decode([time, numbers @ .., origin, row, trades]: [u64; WORDS]) -> Bar {
    let [open, high, low, close, volume, quote] = numbers.map(f64::from_bits);
    let mut candle = Candle::new(Time::from_millis(time as i64), open, high, low, close, volume);
    candle.quote_volume = (!quote.is_nan()).then_some(quote);
    let trade_times = [(trades >> 16) as u16, trades as u16];
    Bar { candle, symbol: (origin >> 32) as u32, row, part: origin as u32, trade_times }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_come_back_whole_and_in_order_from_runs_of_any_length() {
        let bar = |row: u64| {
            let time = Time::from_seconds((row * 7919 % 701) as i64 - 300);
            let mut candle = Candle::new(time, 1.0, 4.0, 0.5, 2.0, row as f64);
            candle.quote_volume = row.is_multiple_of(2).then_some(3.5);
            Bar { candle, symbol: row as u32 % 3, row, part: 7, trade_times: [5, 59_999] }
        };
        let mut expected: Vec<_> = (0..1500).map(bar).collect();
        expected.sort_by_key(key);
        for bars_per_run in [1, 300, 700, 1500, 2000] {
            let mut sorter = Sorter::new(bars_per_run);
            (0..1500).for_each(|row| sorter.push(&bar(row)).unwrap());
            for _ in 0..2 {
                let mut bars = vec![];
                let mut keep = |bar: &Bar| {
                    bars.push(*bar);
                    Ok(())
                };
                sorter.replay(&mut keep).unwrap();
                assert_eq!(format!("{bars:?}"), format!("{expected:?}"), "{bars_per_run}");
            }
        }
    }
}
