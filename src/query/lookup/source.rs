//! This file defines the [`CandleSource`] trait and the lookups that it provides for every source.

use std::error::Error;
use std::time::Duration;

use async_trait::async_trait;
use vwapd_core::market::{Candle, InvalidCandle, Minute, MinuteSet, Source, Span, Time};
use vwapd_core::series::Series;
use vwapd_core::vwap::{RollingVwap, ZeroPeriod};

use super::Interval;

/// The most minutes that are requested from a source at once.
const LONGEST_QUERY: i64 = 30 * 1440;

/// The reason why a source or a lookup failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SourceError {
    /// The source does not have this symbol.
    #[error("unknown symbol {0:?}")]
    UnknownSymbol(String),
    /// A candle is not a valid 1-minute bar.
    #[error(transparent)]
    InvalidCandle(#[from] InvalidCandle),
    /// The caller requested an average of zero bars.
    #[error(transparent)]
    ZeroPeriod(#[from] ZeroPeriod),
    /// Any other failure, such as a server that does not answer.
    #[error(transparent)]
    Other(Box<dyn Error + Send + Sync>),
}

impl SourceError {
    /// Wraps any error, or a message.
    pub fn other(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::Other(error.into())
    }
}

/// A source of final candles, with lookups around an instant. Implement
/// [`minute_candles`](Self::minute_candles), and the trait provides the lookups.
///
/// ```
/// use vwapd::{Candle, CandleSource, Interval, SourceError, Time, async_trait};
///
/// /// A market whose price is the number of the minute.
/// struct Ramp;
///
/// #[async_trait]
/// impl CandleSource for Ramp {
///     async fn minute_candles(&self, _: &str, start: Time, end: Time) -> Result<Vec<Candle>, SourceError> {
///         let bar = |n| Candle::new(Time::from_seconds(60 * n), n as f64, n as f64, n as f64, n as f64, 1.0);
///         Ok((start.seconds() / 60..end.seconds() / 60).map(bar).collect())
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// // Minute 102 is still open, and so is the 5-minute bar that began at minute 100.
/// let at = Time::from_seconds(102 * 60 + 30);
/// assert_eq!(Ramp.candles_before("X", Interval::MINUTE, at, 1).await?[0].close, 101.0);
/// assert_eq!(Ramp.candles_before("X", "5m".parse()?, at, 1).await?[0].close, 99.0);
/// assert_eq!(Ramp.average_price_at("X", at, 3).await?, Some(100.0));
/// # Ok(()) }
/// ```
#[async_trait]
pub trait CandleSource: Send + Sync {
    /// Returns the final 1-minute bars that open from `start` up to, but not including, `end`.
    ///
    /// The lookups pass whole minutes. They sort the result, drop bars outside the range, and let
    /// the later of two bars for one minute replace the earlier.
    async fn minute_candles(
        &self,
        symbol: &str,
        start: Time,
        end: Time,
    ) -> Result<Vec<Candle>, SourceError>;

    /// Returns the time up to which the source's bars are final. No lookup returns a bar that
    /// closes later. The default is the host's time.
    fn final_until(&self, _symbol: &str) -> Time {
        crate::net::host_time()
    }

    /// Returns how long a stretch without bars a lookup searches before it concludes that history
    /// has ended. The default is a week.
    fn longest_gap(&self) -> Duration {
        Duration::from_secs(7 * 86_400)
    }

    /// Returns the last `count` bars that had closed by `at`, oldest first. Returns fewer bars if
    /// history is short.
    async fn candles_before(
        &self,
        symbol: &str,
        interval: Interval,
        at: Time,
        count: usize,
    ) -> Result<Vec<Candle>, SourceError> {
        let mut search = BarSearch::new(self, symbol, interval, count);
        let mut end = interval.floor(Minute::containing(at.min(self.final_until(symbol))));
        let mut pieces = vec![];
        while let Some(minutes) = search.next_length() {
            pieces.push(search.fetch(Span::new(end - minutes, end)).await?);
            end = (end - minutes).min(search.final_until());
        }
        let mut bars: Vec<Candle> = pieces.into_iter().rev().flatten().collect();
        Ok(bars.split_off(bars.len().saturating_sub(count)))
    }

    /// Returns the first `count` closed bars that open at or after `at`, oldest first. Returns
    /// fewer bars if no more have closed.
    async fn candles_after(
        &self,
        symbol: &str,
        interval: Interval,
        at: Time,
        count: usize,
    ) -> Result<Vec<Candle>, SourceError> {
        let mut search = BarSearch::new(self, symbol, interval, count);
        let mut start =
            interval.floor(Minute::at_or_after(at) + (i64::from(interval.minutes()) - 1));
        let mut bars = vec![];
        while let Some(minutes) = search.next_length().filter(|_| start < search.final_until()) {
            bars.extend(search.fetch(Span::new(start, start + minutes)).await?);
            start = start + minutes;
        }
        bars.truncate(count);
        Ok(bars)
    }

    /// Returns the VWAP of the last `period` 1-minute bars that had closed by `at`, or the mean of
    /// their closes if they have no volume. Returns `None` if there are fewer than `period` bars.
    async fn average_price_at(
        &self,
        symbol: &str,
        at: Time,
        period: usize,
    ) -> Result<Option<f64>, SourceError> {
        let mut window = RollingVwap::new(period)?;
        window.batch(&self.candles_before(symbol, Interval::MINUTE, at, period).await?);
        Ok(window.average_price())
    }
}

/// A search for a number of bars. It first requests a stretch that would be enough if every minute
/// had a bar, and then ever longer stretches, up to [`LONGEST_QUERY`].
struct BarSearch<'a, S: ?Sized> {
    source: &'a S,
    symbol: &'a str,
    interval: Interval,
    /// How many bars are still to be found.
    lacking: usize,
    /// The length of the last stretch, in minutes.
    last_length: i64,
    /// The number of minutes searched since the last stretch that had a bar.
    gap: i64,
}

impl<'a, S: CandleSource + ?Sized> BarSearch<'a, S> {
    const fn new(source: &'a S, symbol: &'a str, interval: Interval, count: usize) -> Self {
        Self { source, symbol, interval, lacking: count, last_length: 0, gap: 0 }
    }

    /// Returns the first minute of the first bar of this interval that is not final yet.
    fn final_until(&self) -> Minute {
        self.interval.floor(Minute::containing(self.source.final_until(self.symbol)))
    }

    /// Returns the length in minutes of the next stretch, which is a whole number of bars. Returns
    /// `None` once enough bars are found or the source's longest gap is exceeded.
    fn next_length(&self) -> Option<i64> {
        let step = i64::from(self.interval.minutes());
        let bars = i64::try_from(self.lacking).unwrap_or(i64::MAX).max(2 * self.last_length / step);
        let goes_on =
            self.lacking > 0 && self.gap.unsigned_abs() <= self.source.longest_gap().as_secs() / 60;
        goes_on.then_some(bars.min(LONGEST_QUERY / step) * step)
    }

    /// Fetches the final part of `span`, joins its bars to the interval and records the search's
    /// progress.
    async fn fetch(&mut self, span: Span) -> Result<Vec<Candle>, SourceError> {
        let asked = Span::new(span.start, span.end.min(self.final_until()));
        let mut minutes = vec![];
        if !asked.is_empty() {
            minutes = self
                .source
                .minute_candles(self.symbol, asked.start.start(), asked.end.start())
                .await?;
        }
        // Check again what is final, because the source may have learnt its venue's time from the
        // reply.
        let asked = Span::new(asked.start, asked.end.min(self.final_until()));
        minutes.retain(|candle| asked.contains(candle.minute()));
        let bars = self.interval.aggregate(&in_order(minutes)?);
        self.lacking = self.lacking.saturating_sub(bars.len());
        self.last_length = span.len();
        self.gap = if bars.is_empty() { self.gap + asked.len() } else { 0 };
        Ok(bars)
    }
}

/// Validates 1-minute bars and returns them oldest first. If two bars have the same minute, the
/// later bar in the list replaces the earlier.
pub(super) fn in_order(candles: Vec<Candle>) -> Result<Vec<Candle>, InvalidCandle> {
    candles.iter().try_for_each(Candle::validate_minute_bar)?;
    let bars = candles.into_iter().map(|candle| (candle, Source::File)).collect();
    let series = Series::new(bars, MinuteSet::default(), MinuteSet::default());
    Ok(series.all_bars().iter().map(|(candle, _)| *candle).collect())
}
