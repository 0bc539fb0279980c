//! The caller's thread reads and calculates, and another makes the output.

use std::io;
use std::sync::{Arc, mpsc};

use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::Source;
use vwapd_core::{Position, Time, Vwap};

use crate::bars::Sink;
use crate::{Error, Result};

const BARS_PER_CHUNK: usize = 2048;
const CHUNKS_IN_FLIGHT: usize = 8;

pub struct Head {
    pub time: Time,
    pub row: u64,
    pub symbol: u32,
    pub bars_in_day: u32,
    pub position: Option<Position>,
    pub is_estimated: bool,
}

#[derive(Default)]
pub struct Chunk {
    pub heads: Vec<Head>,
    /// For each bar, one entry for each indicator.
    pub values: Vec<Option<Vwap>>,
}

pub type Chunks = mpsc::Receiver<Chunk>;

/// Gives `consume` the values of each bar that `read` passes to its sink.
pub fn calculate<T, U: Send>(
    settings: &VwapSettings,
    read: impl FnOnce(Sink) -> Result<T>,
    consume: impl FnOnce(Chunks) -> io::Result<U> + Send,
) -> Result<(T, U)> {
    pipeline(|sender| produce(Arc::new(settings.clone()), sender, read), consume)
}

/// Runs `produce` here, and `consume` on a thread of its own.
pub fn pipeline<C: Send, T, U: Send>(
    produce: impl FnOnce(mpsc::SyncSender<C>) -> Result<T>,
    consume: impl FnOnce(mpsc::Receiver<C>) -> io::Result<U> + Send,
) -> Result<(T, U)> {
    std::thread::scope(|scope| {
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);
        let consumer = std::thread::Builder::new().spawn_scoped(scope, move || consume(chunks));
        let consumer = consumer.map_err(Error::output)?;
        let outcome = produce(sender);
        let consumed = consumer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let consumed = consumed.map_err(Error::output)?;
        Ok((outcome?, consumed))
    })
}

fn produce<T>(
    settings: Arc<VwapSettings>,
    sender: mpsc::SyncSender<Chunk>,
    read: impl FnOnce(Sink) -> Result<T>,
) -> Result<T> {
    let send = |chunk| sender.send(chunk).map_err(|_| error!(Stopped, "the output has ended"));
    let (mut calculators, mut chunk) = (vec![], Chunk::default());
    let outcome = read(&mut |bar| {
        let (symbol, candle) = (bar.symbol as usize, &bar.candle);
        if symbol >= calculators.len() {
            calculators.resize_with(symbol + 1, || Calculator::new(settings.clone()));
        }
        let calculator = &mut calculators[symbol];
        calculator.push(candle, Source::File);
        let (first, mut is_estimated) = (chunk.values.len(), false);
        calculator.values().for_each(|value| {
            // An anchor has no value outside its hours.
            let value = value.filter(|value| value.newest.time == candle.time);
            is_estimated |= value.is_some_and(|value| value.is_estimated);
            chunk.values.push(value.map(|value| value.bands()));
        });
        chunk.heads.push(Head {
            time: candle.time,
            row: bar.row,
            symbol: bar.symbol,
            bars_in_day: calculator.newest().map_or(0, |newest| newest.bars_in_day),
            position: chunk.values[first].map(|value| value.position(candle.close)),
            is_estimated,
        });
        if chunk.heads.len() == BARS_PER_CHUNK {
            let (heads, values) =
                (Vec::with_capacity(BARS_PER_CHUNK), Vec::with_capacity(chunk.values.len()));
            send(std::mem::replace(&mut chunk, Chunk { heads, values }))?;
        }
        Ok(())
    })?;
    send(chunk)?;
    Ok(outcome)
}
