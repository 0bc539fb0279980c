//! What a dialect may see of the market.

use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Span, Time};

use super::faults::RestFault;
use super::market::Market;
use super::trade::bar_of;

/// The market as far as it has happened.
pub struct View<'a> {
    pub now: Time,
    pub market: &'a Market,
    pub(super) fault: Option<&'a RestFault>,
}

impl View<'_> {
    /// Returns the market as it was `lag` ago.
    #[must_use]
    pub fn earlier(&self, lag: Duration) -> Self {
        Self { now: self.now - lag, ..*self }
    }

    /// The final bars in `span`, oldest first. They are made as they are taken, so take no more than needed.
    pub fn final_bars(&self, symbol: &str, span: Span) -> impl DoubleEndedIterator<Item = Candle> {
        let past = Span::new(span.start, span.end.min(Minute::containing(self.now)));
        self.market
            .candles(symbol, self.distort_span(symbol, past))
            .filter_map(|candle| self.distort(candle))
    }

    /// The current minute's bar so far. Unless it is built from single trades, its volume is always
    /// short of the final bar's.
    pub fn open_bar(&self, symbol: &str) -> Option<Candle> {
        if matches!(self.fault, Some(RestFault::FirstHalf | RestFault::EarlierDay)) {
            return None;
        }
        let minute = Minute::containing(self.now);
        if let Some(trades) = self.market.trades(symbol, minute.start(), self.now) {
            return self.distort(bar_of(trades)?);
        }
        let whole = self.market.candle(symbol, minute)?;
        let share = self.now.since(whole.time).as_secs_f64() / 60.0;
        let open = whole.open;
        let close = if share < 0.5 { whole.open } else { whole.close };
        let volume = whole.volume * share;
        let bar = Candle::new(whole.time, open, open.max(close), open.min(close), close, volume);
        self.distort(bar.with_quote_volume(volume * open))
    }

    /// The final bars in `span`, and then the open one if it lies there too.
    pub fn bars(&self, symbol: &str, span: Span) -> impl DoubleEndedIterator<Item = Candle> {
        let open = self.open_bar(symbol).filter(|bar| span.contains(bar.minute()));
        self.final_bars(symbol, span).chain(open)
    }

    fn distort_span(&self, symbol: &str, span: Span) -> Span {
        let middle = || {
            let first = self.market.candles(symbol, span).next();
            let start = first.map_or(span.start, |bar| bar.minute());
            start + (span.end - start) / 2
        };
        match self.fault {
            Some(RestFault::FirstHalf) => Span::new(span.start, middle()),
            Some(RestFault::SecondHalf) => Span::new(middle(), span.end),
            Some(RestFault::EarlierDay) => {
                let shift = (span.len() / 1440 + 1) * 1440;
                Span::new(span.start - shift, span.end - shift)
            }
            _ => span,
        }
    }

    fn distort(&self, candle: Candle) -> Option<Candle> {
        match self.fault {
            Some(RestFault::NoBars) => None,
            Some(RestFault::HalfBuilt(minute)) if *minute == candle.minute() => {
                let mut half_built = candle;
                half_built.open = candle.open / 420_000.0;
                half_built.volume = candle.volume / 2.0;
                Some(half_built)
            }
            _ => Some(candle),
        }
    }
}
