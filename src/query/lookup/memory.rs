//! This file holds the source for candles that the program already has in memory.

use std::collections::HashMap;
use std::time::Duration;

use async_trait::async_trait;
use vwapd_core::market::{Candle, InvalidCandle, Time};

use super::source::in_order;
use super::{CandleSource, SourceError};

/// A source that holds 1-minute candles in memory. A symbol's history ends with its last bar, so
/// lookups do not return a longer bar that would close after that.
///
/// ```
/// use vwapd::{Candle, CandleSource, MemorySource, Time};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bar = |minute: i64| Candle::new(Time::from_seconds(60 * minute), 9.0, 11.0, 8.0, 10.0, 2.0);
/// let mut source = MemorySource::default();
/// source.insert("ABC", (0..10).map(bar))?;
///
/// let bars = source.candles_after("ABC", "3m".parse()?, Time::from_seconds(0), 5).await?;
/// assert_eq!(bars.len(), 3);
/// assert_eq!(bars[0].volume, 6.0);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct MemorySource {
    /// Each symbol's bars, oldest first.
    symbols: HashMap<String, Vec<Candle>>,
}

impl MemorySource {
    /// Adds bars, which may be in any order. A second bar for a minute replaces the first. If any
    /// bar is invalid, returns an error and adds nothing.
    pub fn insert(
        &mut self,
        symbol: &str,
        candles: impl IntoIterator<Item = Candle>,
    ) -> Result<(), InvalidCandle> {
        let new = in_order(candles.into_iter().collect())?;
        let held = self.symbols.entry(symbol.to_owned()).or_default();
        let overlap = new
            .first()
            .map_or(held.len(), |first| held.partition_point(|old| old.time < first.time));
        let merged = in_order([&held[overlap..], &new].concat())?;
        held.splice(overlap.., merged);
        Ok(())
    }
}

#[async_trait]
impl CandleSource for MemorySource {
    async fn minute_candles(
        &self,
        symbol: &str,
        start: Time,
        end: Time,
    ) -> Result<Vec<Candle>, SourceError> {
        let held =
            self.symbols.get(symbol).ok_or_else(|| SourceError::UnknownSymbol(symbol.into()))?;
        let from = held.partition_point(|candle| candle.time < start);
        Ok(held[from..].iter().take_while(|candle| candle.time < end).copied().collect())
    }

    fn final_until(&self, symbol: &str) -> Time {
        let last = self.symbols.get(symbol).and_then(|held| held.last());
        last.map_or(Time::from_millis(i64::MAX), |last| last.minute().end())
    }

    /// Returns a century, because searching memory costs almost nothing.
    fn longest_gap(&self) -> Duration {
        Duration::from_secs(36_525 * 86_400)
    }
}
