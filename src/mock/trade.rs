//! Single trades, for a market whose bars grow trade by trade.

use vwapd_core::market::{Candle, Minute, Time};

/// One trade of a symbol.
#[derive(Clone, Copy, Debug)]
pub struct MockTrade {
    pub time: Time,
    pub price: f64,
    /// The size is a whole number, so that every way of adding up a bar gives the same volume.
    pub size: u32,
}

impl MockTrade {
    pub const fn minute(&self) -> Minute {
        Minute::containing(self.time)
    }
}

/// Returns the bar of `trades`, which are of one minute and in order, or `None` if there are none.
pub(super) fn bar_of(trades: &[MockTrade]) -> Option<Candle> {
    let first = trades.first()?;
    let open = first.price;
    let mut bar = Candle::new(first.minute().start(), open, open, open, open, 0.0);
    let mut quote_volume = 0.0;
    for trade in trades {
        bar.high = bar.high.max(trade.price);
        bar.low = bar.low.min(trade.price);
        bar.close = trade.price;
        bar.volume += f64::from(trade.size);
        quote_volume += trade.price * f64::from(trade.size);
    }
    Some(bar.with_quote_volume(quote_volume))
}
