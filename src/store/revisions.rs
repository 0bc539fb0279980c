//! This file records when each bar was first stored, and keeps each change to a stored bar in
//! `vwapd_revisions`, on both databases.

use std::sync::atomic::{AtomicI64, Ordering};

use vwapd_core::market::{Candle, Minute, Source, Span, Symbol, Time};
use vwapd_core::series::{BarRevision, KnownBar, MinuteContent};
use vwapd_engine::batch::Cause;

use super::DatabaseError;
use super::dialect::SqlDialect;
use super::edits::withdrawable_bars;
use super::schema::{SymbolIndex, source_from_initial};
use super::sql::{Sql, Statement, minute, placeholders};

/// The columns of a bar that a revision has twice, with the prefixes `old_` and `new_`.
const NUMBERS: [&str; 6] = ["open", "high", "low", "close", "volume", "quote_volume"];
/// The `new_source` of a revision that leaves its minute missing.
const MISSING: &str = "missing";

/// The time of this process's latest write, in Unix milliseconds.
static LAST_WRITE: AtomicI64 = AtomicI64::new(i64::MIN);

/// When and why one transaction changes bars.
#[derive(Clone, Copy)]
pub struct WriteStamp {
    /// The `known_at` of the new bars, and the `changed_at` of the revisions.
    pub time: Time,
    cause: Option<Cause>,
}

impl WriteStamp {
    /// `clock` is the database's time, which must be read after the batch's symbols were locked.
    /// The stamps of one symbol then rise in the order of the commits.
    ///
    /// A process never repeats a time or goes back, even if the database's clock does.
    pub fn new(clock: Time, cause: Option<Cause>) -> Self {
        let next = |last: i64| clock.millis().max(last + 1);
        let last = LAST_WRITE.update(Ordering::Relaxed, Ordering::Relaxed, next);
        Self { time: Time::from_millis(next(last)), cause }
    }

    /// Returns the statement that records a revision for each pair of bars that differ. `pairs` is
    /// a `FROM` list that joins each stored bar, as `old`, with the bar that replaces it, as `new`.
    ///
    /// A bar that differs only in its source is no revision, unless it becomes or ceases to be an
    /// outlier, which the values count.
    pub fn record_replaced(&self, dialect: &dyn SqlDialect, pairs: &str) -> String {
        let outlier = Source::Outlier.stored_name();
        let differences = NUMBERS.map(|name| format!("old.{name} IS DISTINCT FROM new.{name}"));
        let differs = format!(
            "{} OR (old.source = '{outlier}') <> (new.source = '{outlier}')",
            differences.join(" OR ")
        );
        let by_source = format!(
            "CASE new.source WHEN '{}' THEN '{}' ELSE '{}' END",
            Source::Websocket.stored_name(),
            Cause::Stream.name(),
            Cause::Rest.name()
        );
        let cause = self.cause.map_or(by_source, |cause| format!("'{}'", cause.name()));
        self.insert(dialect, &["old", "new"], &cause, &format!("{pairs} WHERE {differs}"))
    }

    /// Returns the statement that records the withdrawal of the symbol's bars in `span`. It must
    /// run before the bars are deleted.
    pub fn record_withdrawn<'a>(
        &self,
        dialect: &dyn SqlDialect,
        symbol: &'a str,
        span: Span,
    ) -> Statement<'a> {
        let bars = format!("vwapd_candles old WHERE {}", withdrawable_bars(dialect, span));
        let cause = format!("'{}'", self.cause.unwrap_or(Cause::Rest).name());
        Statement::new(self.insert(dialect, &["old"], &cause, &bars)).bind(symbol).once()
    }

    /// Returns an insert of revisions that fills the bar's columns for each of `sides`.
    fn insert(&self, dialect: &dyn SqlDialect, sides: &[&str], cause: &str, from: &str) -> String {
        let columns = |separator: char| {
            Vec::from_iter(sides.iter().map(|side| bar_columns(side, separator))).join(", ")
        };
        format!(
            "INSERT INTO vwapd_revisions (symbol, time, known_at, changed_at, cause, {}) \
             SELECT old.symbol, old.time, old.known_at, {}, {cause}, {} FROM {from} \
             ON CONFLICT DO NOTHING",
            columns('_'),
            dialect.instant(self.time),
            columns('.'),
        )
    }
}

/// Returns the statement that records how an override has changed a minute.
pub fn record_override<'a>(
    dialect: &dyn SqlDialect,
    symbol: &'a str,
    BarRevision { minute, old, new, changed_at }: BarRevision,
    reason: &'a str,
) -> Statement<'a> {
    let known_at = old.and_then(|bar| bar.known_at);
    let insert = format!(
        "INSERT INTO vwapd_revisions (time, changed_at, known_at, cause, symbol, reason, {}, {}) \
             VALUES ({}, {}, {}, '{}', {})",
        bar_columns("old", '_'),
        bar_columns("new", '_'),
        dialect.time(minute),
        dialect.instant(changed_at),
        known_at.map_or("NULL".into(), |time| dialect.instant(time)),
        Cause::Override.name(),
        placeholders(1..=16),
    );
    let (new_bar, new_source) = match new {
        MinuteContent::Bar(candle, source) => (Some(candle), Some(source.stored_name())),
        MinuteContent::Dropped => (None, Some(Source::Override.stored_name())),
        MinuteContent::Quiet => (None, None),
        MinuteContent::Missing => (None, Some(MISSING)),
    };
    Statement::new(insert)
        .bind(symbol)
        .bind(reason)
        .bind_floats(numbers_of(old.map(|bar| bar.candle)))
        .bind(old.map(|bar| bar.source.stored_name()))
        .bind_floats(numbers_of(new_bar))
        .bind(new_source)
        .once()
}

/// Returns a bar's numbers and source as a list of columns, such as `old_open` or `old.open`.
pub fn bar_columns(side: &str, separator: char) -> String {
    let names = NUMBERS.iter().chain(&["source"]);
    Vec::from_iter(names.map(|name| format!("{side}{separator}{name}"))).join(", ")
}

/// Returns a bar's numbers in the order of [`bar_columns`]. Without a bar, all numbers are null.
pub fn numbers_of(bar: Option<Candle>) -> [Option<f64>; 6] {
    let Some(Candle { open, high, low, close, volume, quote_volume, .. }) = bar else {
        return [None; 6];
    };
    [Some(open), Some(high), Some(low), Some(close), Some(volume), quote_volume]
}

/// Does the reverse of [`numbers_of`].
pub fn bar_from(minute: Minute, numbers: [Option<f64>; 6]) -> Option<Candle> {
    let [open, high, low, close, volume, quote_volume] = numbers;
    let mut candle = Candle::new(minute.start(), open?, high?, low?, close?, volume?);
    candle.quote_volume = quote_volume;
    Some(candle)
}

/// One side of a revision as it is selected. The numbers are null for a side without a bar.
type SideColumns = (
    String,
    i64,
    i64,
    Option<i64>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<String>,
    String,
);

/// Returns the revisions of the symbols' bars in `span`, each with the index of its symbol. The
/// revisions of one bar come oldest first.
pub async fn read(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    span: Span,
) -> Result<Vec<(usize, BarRevision)>, DatabaseError> {
    let dialect = sql.dialect();
    // A revision has more columns than a tuple can take, so each side is a result row of its own.
    let select = |side: &str| {
        format!(
            "SELECT symbol, {}, {}, {}, {}, '{side}' FROM vwapd_revisions WHERE {} AND {}",
            dialect.seconds("time"),
            dialect.millis("changed_at"),
            dialect.millis("known_at"),
            bar_columns(side, '_'),
            dialect.is_asked(),
            dialect.within("time", span)
        )
    };
    let both = format!("{} UNION ALL {} ORDER BY 1, 2, 3, 12", select("new"), select("old"));
    let statement = Statement::for_symbols(both, symbols.iter().map(|symbol| &**symbol)).once();
    let sides: Vec<SideColumns> = sql.fetch(statement).await?;
    let index = SymbolIndex::new(symbols);
    let revision = |[new, old]: &[SideColumns; 2]| {
        let (symbol, seconds, changed_at, known_at, ..) = old;
        let known_at = known_at.map(Time::from_millis);
        let revision = BarRevision {
            minute: minute(*seconds),
            old: match content_of(old) {
                MinuteContent::Bar(candle, source) => Some(KnownBar { candle, source, known_at }),
                _ => None,
            },
            new: content_of(new),
            changed_at: Time::from_millis(*changed_at),
        };
        Some((index.get(symbol)?, revision))
    };
    Ok(sides.as_chunks().0.iter().filter_map(revision).collect())
}

fn content_of(side: &SideColumns) -> MinuteContent {
    let (_, seconds, _, _, open, high, low, close, volume, quote_volume, ref source, _) = *side;
    let bar = bar_from(minute(seconds), [open, high, low, close, volume, quote_volume]);
    match (bar, source.as_deref()) {
        (Some(bar), source) => {
            MinuteContent::Bar(bar, source_from_initial(source.unwrap_or_default().as_bytes()))
        }
        (None, None) => MinuteContent::Quiet,
        (None, Some(MISSING)) => MinuteContent::Missing,
        (None, Some(_)) => MinuteContent::Dropped,
    }
}

/// A revision as an operator reads it. A close is `None` if the minute had no bar.
#[derive(Clone, Debug, PartialEq)]
pub struct RevisionSummary {
    pub symbol: String,
    pub minute: Minute,
    pub changed_at: Time,
    pub cause: String,
    pub reason: Option<String>,
    pub old_close: Option<f64>,
    pub new_close: Option<f64>,
}

/// Carries out `Store::latest_revisions`.
pub async fn read_latest(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    span: Span,
    most: usize,
) -> Result<Vec<RevisionSummary>, DatabaseError> {
    let dialect = sql.dialect();
    let select = format!(
        "SELECT symbol, {}, {}, cause, reason, old_close, new_close FROM vwapd_revisions \
         WHERE {} AND {} ORDER BY changed_at DESC, time DESC, symbol LIMIT {most}",
        dialect.seconds("time"),
        dialect.millis("changed_at"),
        dialect.is_asked(),
        dialect.within("time", span),
    );
    let names = symbols.iter().map(|symbol| &**symbol);
    let rows = sql.fetch(Statement::for_symbols(select, names).once()).await?;
    let summary =
        |(symbol, seconds, millis, cause, reason, old_close, new_close)| RevisionSummary {
            symbol,
            minute: minute(seconds),
            changed_at: Time::from_millis(millis),
            cause,
            reason,
            old_close,
            new_close,
        };
    Ok(rows.into_iter().map(summary).collect())
}

/// Returns the statement that deletes the revisions of the bars in `span`. In it, `$1` is the list
/// of symbols.
pub fn clear(dialect: &dyn SqlDialect, span: Span) -> String {
    let bars = dialect.within("time", span);
    format!("DELETE FROM vwapd_revisions WHERE {} AND {bars}", dialect.is_asked())
}
