//! This file holds the SQL of `vwapd_overrides`.

use vwapd_core::market::{Candle, Minute, Source, Span, Symbol, Time};
use vwapd_engine::batch::Override;

use crate::store::DatabaseError;
use crate::store::revisions::{bar_columns, bar_from, numbers_of};
use crate::store::schema::{SymbolIndex, source_from_initial};
use crate::store::sql::{Sql, Statement, minute, placeholders};

/// What a minute would hold without its override.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum VenueMinute {
    Bar(Candle, Source),
    Quiet,
    /// The minute is missing, and trades were seen in it.
    Traded,
    Missing,
}

impl VenueMinute {
    const fn state(self) -> &'static str {
        match self {
            Self::Bar(..) => "bar",
            Self::Quiet => "quiet",
            Self::Traded => "traded",
            Self::Missing => "missing",
        }
    }

    /// Adds the parameters for `venue_state` and the other `venue_` columns.
    fn bind_to(self, statement: Statement<'_>) -> Statement<'_> {
        let (bar, source) = match self {
            Self::Bar(bar, source) => (Some(bar), Some(source.stored_name())),
            _ => (None, None),
        };
        statement.bind(self.state()).bind_floats(numbers_of(bar)).bind(source)
    }
}

/// One row of `vwapd_overrides`.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredOverride {
    pub symbol: Symbol,
    pub entry: Override,
    pub set_at: Time,
    pub behind: VenueMinute,
}

/// Returns the overrides of one symbol, or with `None` of all symbols, by symbol and minute.
pub async fn list(
    sql: &mut dyn Sql,
    symbol: Option<&str>,
) -> Result<Vec<StoredOverride>, DatabaseError> {
    let select = select(sql, "symbol = coalesce($1, symbol)").bind(symbol);
    Ok(sql.fetch(select).await?.into_iter().map(from_columns).collect())
}

pub(super) async fn find(
    sql: &mut dyn Sql,
    symbol: &str,
    minute: Minute,
) -> Result<Option<StoredOverride>, DatabaseError> {
    let select = select(sql, &is_entry(sql, minute)).bind(symbol);
    Ok(sql.fetch(select).await?.pop().map(from_columns))
}

/// Returns these symbols' overridden minutes in `span`, each with the index of its symbol.
pub async fn minutes(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    span: Span,
) -> Result<Vec<(usize, Span)>, DatabaseError> {
    let all = all_minutes(sql, span).await?;
    if all.is_empty() {
        return Ok(vec![]);
    }
    let index = SymbolIndex::new(symbols);
    let place = |(symbol, minute)| Some((index.get(symbol)?, Span::single(minute)));
    Ok(all.into_iter().filter_map(place).collect())
}

/// Returns every symbol's overridden minutes in `span`. Overrides are few, so reading them all is
/// cheaper than sending a list of symbols.
pub(super) async fn all_minutes(
    sql: &mut dyn Sql,
    span: Span,
) -> Result<Vec<(String, Minute)>, DatabaseError> {
    let select = format!(
        "SELECT symbol, {} FROM vwapd_overrides WHERE {}",
        sql.dialect().seconds("time"),
        sql.dialect().within("time", span)
    );
    let rows = sql.fetch(Statement::new(select).once()).await?;
    Ok(rows.into_iter().map(|(symbol, seconds)| (symbol, minute(seconds))).collect())
}

/// Adds an override for a minute that has none.
pub(super) async fn insert(
    sql: &mut dyn Sql,
    stored: &StoredOverride,
) -> Result<(), DatabaseError> {
    let StoredOverride { symbol, entry, set_at, behind } = stored;
    let insert = format!(
        "INSERT INTO vwapd_overrides (time, set_at, symbol, reason, open, high, low, close, volume, venue_state, {}) \
         VALUES ({}, {}, {})",
        bar_columns("venue", '_'),
        sql.dialect().time(entry.minute),
        sql.dialect().instant(*set_at),
        placeholders(1..=15)
    );
    let [numbers @ .., _quote_volume] = numbers_of(entry.bar);
    let insert = Statement::new(insert).bind(&**symbol).bind(&*entry.reason).bind_floats(numbers);
    sql.execute(behind.bind_to(insert).once()).await
}

pub(super) async fn delete(
    sql: &mut dyn Sql,
    symbol: &str,
    minute: Minute,
) -> Result<(), DatabaseError> {
    let delete = format!("DELETE FROM vwapd_overrides WHERE {}", is_entry(sql, minute));
    sql.execute(Statement::new(delete).bind(symbol).once()).await
}

/// Records what the venue has said about an overridden minute. Trades do not displace a bar, and a
/// minute with trades never becomes quiet.
pub(super) async fn keep_behind(
    sql: &mut dyn Sql,
    symbol: &str,
    minute: Minute,
    behind: VenueMinute,
) -> Result<(), DatabaseError> {
    let stronger = match behind {
        VenueMinute::Traded => "bar",
        VenueMinute::Quiet => VenueMinute::Traded.state(),
        VenueMinute::Bar(..) | VenueMinute::Missing => "",
    };
    let update = format!(
        "UPDATE vwapd_overrides SET (venue_state, {}) = ({}) WHERE {} AND venue_state <> '{stronger}'",
        bar_columns("venue", '_'),
        placeholders(2..=9),
        is_entry(sql, minute)
    );
    sql.execute(behind.bind_to(Statement::new(update).bind(symbol)).once()).await
}

/// Returns the condition for the row of the symbol `$1` at `minute`.
pub(super) fn is_entry(sql: &dyn Sql, minute: Minute) -> String {
    format!("symbol = $1 AND time = {}", sql.dialect().time(minute))
}

type OrNull = Option<f64>;

/// The columns that [`select`] reads.
#[rustfmt::skip]
type OverrideColumns = (
    String, i64, i64, String,
    OrNull, OrNull, OrNull, OrNull, OrNull,
    OrNull, OrNull, OrNull, OrNull, OrNull, OrNull, String,
);

/// A tuple holds at most 16 columns, so the last column is the source of the venue's bar, or else
/// the state of the venue's minute.
fn select<'a>(sql: &dyn Sql, condition: &str) -> Statement<'a> {
    let select = format!(
        "SELECT symbol, {}, {}, reason, open, high, low, close, volume, venue_open, venue_high, venue_low, \
             venue_close, venue_volume, venue_quote_volume, coalesce(venue_source, venue_state) \
         FROM vwapd_overrides WHERE {condition} ORDER BY symbol, time",
        sql.dialect().seconds("time"),
        sql.dialect().millis("set_at")
    );
    Statement::new(select).once()
}

fn from_columns(row: OverrideColumns) -> StoredOverride {
    let minute = minute(row.1);
    let bar = bar_from(minute, [row.4, row.5, row.6, row.7, row.8, None]);
    let behind = match bar_from(minute, [row.9, row.10, row.11, row.12, row.13, row.14]) {
        Some(bar) => VenueMinute::Bar(bar, source_from_initial(row.15.as_bytes())),
        None if row.15 == VenueMinute::Quiet.state() => VenueMinute::Quiet,
        None if row.15 == VenueMinute::Traded.state() => VenueMinute::Traded,
        None => VenueMinute::Missing,
    };
    StoredOverride {
        symbol: row.0.into(),
        entry: Override { minute, bar, reason: row.3 },
        set_at: Time::from_millis(row.2),
        behind,
    }
}
