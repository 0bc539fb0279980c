//! Made-up rows and bars of a feed, to see whether the database would take real ones.

use vwapd_core::indicator::{Calculator, Row};
use vwapd_core::market::{Candle, Minute, Source, Symbol};
use vwapd_engine::batch::{Batch, StoredBar};

use crate::config::FeedConfig;
use crate::venue::is_pattern;

const SYMBOLS: usize = 20;
const PRICE: f64 = 100.0;

/// Of the feed's first named symbols, or else of one that fits its first pattern.
pub fn sample_batch(feed: &FeedConfig, minute: Minute) -> Batch {
    let is_named = |symbol: &&String| !is_pattern(symbol);
    let mut names = Vec::from_iter(feed.symbols.iter().filter(is_named).take(SYMBOLS).cloned());
    if names.is_empty() {
        names.extend(feed.symbols.first().map(|it| it.replace('*', "BTC").replace('?', "A")));
    }
    let time = minute.start();
    let source = Source::Websocket;
    let session = feed.vwap.calendar.session_at(time);
    let candle = Candle::new(time, PRICE, PRICE, PRICE, PRICE, 1.0);
    let mut batch = Batch::default();
    let mut calculator = Calculator::new(feed.vwap.clone());
    calculator.push(&candle, source);
    // The session's value stands in for those that one bar does not give.
    let Some(value) = calculator.values().flatten().next() else { return batch };
    for name in names {
        let symbol = Symbol::from(format!("{}{name}", feed.symbol_prefix));
        for indicator in &feed.vwap.indicators(feed.venue_name()) {
            let row = Row::new(&symbol, indicator, session, value, true);
            batch.rows.push(Row { replaces_through: session.span().last(), ..row });
        }
        batch.bars.push(StoredBar { symbol, candle, source });
    }
    batch
}
