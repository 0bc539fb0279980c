//! This file carries out the edits that add, remove and restore an override.

use vwapd_core::market::{Candle, Minute, Source, Span, Symbol, Time};
use vwapd_core::series::{BarRevision, KnownBar, MinuteContent};
use vwapd_engine::batch::{Edit, Override};

use super::table::{self, StoredOverride, VenueMinute, is_entry};
use crate::store::DatabaseError;
use crate::store::batch_writer::BatchWriter;
use crate::store::quiet::{self, MarkedHour};
use crate::store::revisions::{WriteStamp, bar_from, numbers_of, record_override};
use crate::store::schema::source_from_initial;
use crate::store::sql::{Sql, Statement, placeholders};

/// Makes the edit if it concerns an override, and otherwise does nothing. The symbol must be locked.
pub async fn apply(
    writer: &mut impl BatchWriter,
    symbol: &Symbol,
    edit: &Edit,
    stamp: WriteStamp,
) -> Result<(), DatabaseError> {
    let now = stamp.time;
    match *edit {
        Edit::SetOverride(ref entry) => {
            let minute = entry.minute;
            let old = stored_bar(writer, symbol, minute).await?;
            let behind = match (table::find(writer, symbol, minute).await?, old) {
                (Some(earlier), _) => earlier.behind,
                (None, Some(bar)) => VenueMinute::Bar(bar.candle, bar.source),
                (None, None) => stored_mark(writer, symbol, minute).await?,
            };
            table::delete(writer, symbol, minute).await?;
            let stored = StoredOverride {
                symbol: symbol.clone(),
                entry: entry.clone(),
                set_at: now,
                behind,
            };
            table::insert(writer, &stored).await?;
            let new = entry
                .bar
                .map_or(MinuteContent::Dropped, |bar| MinuteContent::Bar(bar, Source::Override));
            let revision = BarRevision { minute, old, new, changed_at: now };
            writer.run(record_override(writer.dialect(), symbol, revision, &entry.reason)).await?;
            place(writer, symbol, minute, in_force(entry), now).await
        }
        Edit::RemoveOverride(minute) => {
            let Some(StoredOverride { entry, behind, .. }) =
                table::find(writer, symbol, minute).await?
            else {
                return Ok(());
            };
            table::delete(writer, symbol, minute).await?;
            let old = stored_bar(writer, symbol, minute).await?;
            let new = match behind {
                VenueMinute::Bar(bar, source) => MinuteContent::Bar(bar, source),
                VenueMinute::Quiet => MinuteContent::Quiet,
                VenueMinute::Traded | VenueMinute::Missing => MinuteContent::Missing,
            };
            let revision = BarRevision { minute, old, new, changed_at: now };
            let reason = format!("removed: {}", entry.reason);
            writer.run(record_override(writer.dialect(), symbol, revision, &reason)).await?;
            place(writer, symbol, minute, behind, now).await
        }
        Edit::RestoreOverride(minute) => {
            let Some(StoredOverride { entry, .. }) = table::find(writer, symbol, minute).await?
            else {
                return Ok(());
            };
            place(writer, symbol, minute, in_force(&entry), now).await
        }
        Edit::KeepBehindOverride(minute, bar) => {
            let behind =
                bar.map_or(VenueMinute::Quiet, |(bar, source)| VenueMinute::Bar(bar, source));
            table::keep_behind(writer, symbol, minute, behind).await
        }
        _ => Ok(()),
    }
}

/// Returns what the tables of bars and marks hold for a minute while `entry` overrides the minute.
fn in_force(entry: &Override) -> VenueMinute {
    entry.bar.map_or(VenueMinute::Quiet, |bar| VenueMinute::Bar(bar, Source::Override))
}

/// Makes the tables of bars and marks hold exactly `content` for the minute.
async fn place(
    writer: &mut impl BatchWriter,
    symbol: &str,
    minute: Minute,
    content: VenueMinute,
    now: Time,
) -> Result<(), DatabaseError> {
    let span = Span::single(minute);
    for clear in quiet::clear_marks(writer.dialect(), span) {
        writer.run(Statement::for_symbols(clear, [symbol]).once()).await?;
    }
    let hour = quiet::hour_of(minute);
    let mask = quiet::mask(hour, span);
    let marks = match content {
        VenueMinute::Bar(bar, source) => return put_bar(writer, symbol, bar, source, now).await,
        VenueMinute::Quiet => Some(MarkedHour { symbol, hour, quiet: mask, traded: 0 }),
        VenueMinute::Traded => Some(MarkedHour { symbol, hour, quiet: 0, traded: mask }),
        VenueMinute::Missing => None,
    };
    if let Some(marks) = marks {
        writer.put_marks(&[marks], now).await?;
    }
    let delete = format!("DELETE FROM vwapd_candles WHERE {}", is_entry(writer, minute));
    writer.run(Statement::new(delete).bind(symbol).once()).await.map(drop)
}

/// Adds or replaces a bar without a revision. The bar's `known_at` is that of the minute's first
/// bar, even if an override has dropped that bar meanwhile.
async fn put_bar(
    sql: &mut dyn Sql,
    symbol: &str,
    bar: Candle,
    source: Source,
    now: Time,
) -> Result<(), DatabaseError> {
    let dialect = sql.dialect();
    let minute = bar.minute();
    let select = format!(
        "SELECT min({}) FROM vwapd_revisions WHERE {}",
        dialect.millis("known_at"),
        is_entry(sql, minute)
    );
    let (first,): (Option<i64>,) =
        sql.fetch(Statement::new(select).bind(symbol).once()).await?.pop().unwrap_or_default();
    let (known_column, known_at) = dialect.known_at(minute, first.map_or(now, Time::from_millis));
    let upsert = format!(
        "INSERT INTO vwapd_candles (time, {known_column}, symbol, open, high, low, close, volume, quote_volume, source) \
         VALUES ({}, {known_at}, {}) \
         ON CONFLICT (time, symbol) DO UPDATE SET open = $2, high = $3, low = $4, close = $5, volume = $6, \
             quote_volume = $7, source = $8",
        dialect.time(minute),
        placeholders(1..=8)
    );
    let upsert = Statement::new(upsert).bind(symbol).bind_floats(numbers_of(Some(bar)));
    sql.execute(upsert.bind(source.stored_name()).once()).await
}

async fn stored_bar(
    sql: &mut dyn Sql,
    symbol: &str,
    minute: Minute,
) -> Result<Option<KnownBar>, DatabaseError> {
    let select = format!(
        "SELECT open, high, low, close, volume, quote_volume, source, {} FROM vwapd_candles WHERE {}",
        sql.dialect().millis("known_at"),
        is_entry(sql, minute)
    );
    let row = sql.fetch(Statement::new(select).bind(symbol).once()).await?.pop();
    let bar = |(open, high, low, close, volume, quote_volume, source, known_at): (
        _,
        _,
        _,
        _,
        _,
        _,
        String,
        Option<i64>,
    )| {
        Some(KnownBar {
            candle: bar_from(minute, [open, high, low, close, volume, quote_volume])?,
            source: source_from_initial(source.as_bytes()),
            known_at: known_at.map(Time::from_millis),
        })
    };
    Ok(row.and_then(bar))
}

/// Returns the state of a minute that has no bar.
async fn stored_mark(
    sql: &mut dyn Sql,
    symbol: &str,
    minute: Minute,
) -> Result<VenueMinute, DatabaseError> {
    let hour = quiet::hour_of(minute);
    let select = format!(
        "SELECT minutes, traded FROM vwapd_quiet_minutes WHERE symbol = $1 AND hour = {}",
        sql.dialect().time(hour)
    );
    let (quiet, traded): (i64, i64) =
        sql.fetch(Statement::new(select).bind(symbol).once()).await?.pop().unwrap_or_default();
    let mask = quiet::mask(hour, Span::single(minute));
    Ok(match (quiet & mask, traded & mask) {
        (0, 0) => VenueMinute::Missing,
        (_, 0) => VenueMinute::Quiet,
        _ => VenueMinute::Traded,
    })
}
