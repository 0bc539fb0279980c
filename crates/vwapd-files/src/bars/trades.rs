//! Trades into 1-minute bars.

use super::bar::{Bar, Part};
use crate::error::{ENOUGH, Flow, MORE};

/// Joins each run of a symbol's trades that lie in one minute and one file. Where a minute has
/// several runs, [`super::Merger`] joins those.
pub struct MinuteBars<'a> {
    parts: &'a [Part],
    /// By symbol.
    open: Vec<Option<Bar>>,
}

impl<'a> MinuteBars<'a> {
    pub const fn new(parts: &'a [Part]) -> Self {
        Self { parts, open: vec![] }
    }

    #[inline]
    pub fn push(&mut self, trade: &Bar, take: &mut dyn FnMut(&Bar) -> Flow) -> Flow {
        let mut bar = *trade;
        bar.candle.time = trade.candle.minute().start();
        bar.candle.quote_volume = Some(trade.candle.close * trade.candle.volume);
        bar.trade_times = [(trade.candle.time.millis() - bar.candle.time.millis()) as u16; 2];
        let symbol = bar.symbol as usize;
        if self.open.len() <= symbol {
            self.open.resize(symbol + 1, None);
        }
        match &mut self.open[symbol] {
            Some(open) if (open.candle.time, open.part) == (bar.candle.time, bar.part) => {
                join(open, &bar, self.parts);
                MORE
            }
            open => open.replace(bar).map_or(MORE, |done| take(&done)),
        }
    }

    pub fn finish(self, take: &mut dyn FnMut(&Bar) -> Flow) -> Flow {
        for bar in self.open.iter().flatten() {
            if take(bar)?.is_break() {
                return ENOUGH;
            }
        }
        MORE
    }
}

/// Adds trades of the same minute that come later in the input.
#[inline]
pub fn join(bar: &mut Bar, more: &Bar, parts: &[Part]) {
    let is_reversed = parts[bar.part as usize].layout.is_newest_first;
    let [first, last] = bar.trade_times;
    let [more_first, more_last] = more.trade_times;
    let candle = &mut bar.candle;
    let added = &more.candle;
    if more_first < first || more_first == first && is_reversed {
        candle.open = added.open;
    }
    if more_last > last || more_last == last && !is_reversed {
        candle.close = added.close;
    }
    candle.high = candle.high.max(added.high);
    candle.low = candle.low.min(added.low);
    candle.volume += added.volume;
    candle.quote_volume = candle.quote_volume.zip(added.quote_volume).map(|(a, b)| a + b);
    bar.trade_times = [first.min(more_first), last.max(more_last)];
}

/// Whether two runs of a minute's trades may be the same trades, saved in two files.
pub fn may_repeat(a: &Bar, b: &Bar) -> bool {
    let overlaps = a.trade_times[0] < b.trade_times[1] && b.trade_times[0] < a.trade_times[1];
    a.part != b.part && (overlaps || a.trade_times == b.trade_times)
}
