//! How fast a config fills the database, for `vwapd check`.

use std::time::Duration;

use crate::config::{Config, DatabaseConfig, FeedConfig};
use crate::venue::is_pattern;

/// In bytes, with their index entries; docs/database.md says how they were measured.
const BAR: f64 = 178.0;
const SQLITE_BAR: f64 = 112.0;
const COMPRESSED_BAR: f64 = 44.0;
const ROW: f64 = 520.0;
const BARS_A_DAY: f64 = 1440.0;
const DAY: Duration = Duration::from_secs(24 * 3600);

/// An upper bound, since a market that closes or is thin has fewer bars.
pub fn describe(config: &Config) -> String {
    let database = &config.database;

    let mut count = 0;
    let mut named = 0.0;
    let mut matched = None::<f64>;
    for feed in &config.feeds {
        let own = feed.symbols.iter().filter(|symbol| !is_pattern(symbol)).count();
        count += own;
        named += own as f64 * daily_bytes(database, feed);
        if own < feed.symbols.len() {
            matched = Some(matched.unwrap_or_default().max(daily_bytes(database, feed)));
        }
    }
    let plural = if count == 1 { "" } else { "s" };
    let amounts = [
        (count > 0).then(|| format!("{} a day for {count} symbol{plural}", size(named))),
        matched.map(|each| format!("{} a day for each symbol that a pattern matches", size(each))),
    ];
    let mut text =
        format!("up to {}", Vec::from_iter(amounts.into_iter().flatten()).join(", and "));
    let days = |duration: Duration| duration.div_duration_f64(DAY).ceil();
    if let Some(after) = database.compress_after.filter(|_| !is_sqlite(database)) {
        let each = size(BARS_A_DAY * COMPRESSED_BAR);
        let days = days(after);
        text += &format!("; about {each} a symbol once compressed, after {days} d");
    }
    if let Some(retention) = database.candle_retention {
        text += &format!("; bars, which are nearly all of it, go after {} d", days(retention));
    }
    text
}

/// Returns the growth by `count` symbols of a feed, once its patterns have been matched.
pub fn of_feed(database: &DatabaseConfig, feed: &FeedConfig, count: usize) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!(
        "up to {} a day for {count} symbol{plural}",
        size(count as f64 * daily_bytes(database, feed))
    )
}

/// Returns the bytes that one symbol of the feed adds in a day.
fn daily_bytes(database: &DatabaseConfig, feed: &FeedConfig) -> f64 {
    let bars = BARS_A_DAY * if is_sqlite(database) { SQLITE_BAR } else { BAR };
    bars + ROW * feed.vwap.indicators(feed.venue_name()).len() as f64
}

fn is_sqlite(database: &DatabaseConfig) -> bool {
    database.url.expose().starts_with("sqlite:")
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e6 => format!("{:.0} kB", bytes / 1e3),
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    }
}
