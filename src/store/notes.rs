//! This file reads and writes `vwapd_minute_notes` on both databases. [`MinuteNote`] says what the
//! notes mean.

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{MinuteNote, NoteKind};

use super::dialect::SqlDialect;
use super::schema::SymbolIndex;
use super::sql::{Sql, Statement, integer};
use super::{DatabaseError, SortedBatch};

/// The condition that a note of missing minutes still holds. The table has an index for it.
const IS_OPEN: &str = "kind = 'missing' AND ended_ms IS NULL";

/// Stores the batch's notes, and brings the open notes in line with the batch's missing minutes.
/// The batch's symbols must be locked.
pub async fn update(
    sql: &mut dyn Sql,
    batch: &SortedBatch<'_>,
    now: Time,
) -> Result<(), DatabaseError> {
    let mut new = Vec::from_iter(batch.notes.iter().map(|(name, kind, span)| (name, *kind, *span)));
    let mut ended = vec![];
    let symbols = Vec::from_iter(batch.missing.iter().map(|(symbol, _)| symbol.clone()));
    for ((symbol, missing), open) in batch.missing.iter().zip(still_missing(sql, &symbols).await?) {
        // A run that has not changed keeps its note.
        let begun = missing.spans().iter().filter(|run| !open.spans().contains(run));
        new.extend(begun.map(|run| (symbol, NoteKind::Missing, *run)));
        let gone = open.spans().iter().filter(|run| !missing.spans().contains(run));
        ended.extend(gone.map(|run| (&**symbol, run.start.0)));
    }
    let now = now.millis();
    if !ended.is_empty() {
        let end = format!(
            "UPDATE vwapd_minute_notes SET ended_ms = {now} WHERE {IS_OPEN} \
             AND (symbol, since_minute) IN (SELECT value ->> 0, {} FROM {{entries}})",
            integer(1)
        );
        sql.execute(Statement::with_entries(sql.dialect(), &end, &ended)?.once()).await?;
    }
    if new.is_empty() {
        return Ok(());
    }
    let entry = |(symbol, kind, span): &(&Symbol, NoteKind, Span)| {
        (symbol.to_string(), kind.name(), span.start.0, span.end.0)
    };
    let entries = Vec::from_iter(new.iter().map(entry));
    let insert = format!(
        "INSERT INTO vwapd_minute_notes (symbol, kind, since_minute, until_minute, noted_ms) \
         SELECT value ->> 0, value ->> 1, {}, {}, {now} FROM {{entries}} WHERE true \
         ON CONFLICT DO NOTHING",
        integer(2),
        integer(3)
    );
    sql.execute(Statement::with_entries(sql.dialect(), &insert, &entries)?.once()).await
}

/// Returns the minutes that each symbol's daemon lacked or doubted at its last write, in the order
/// of `symbols`.
pub async fn still_missing(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
) -> Result<Vec<MinuteSet>, DatabaseError> {
    let notes = select(sql, symbols, IS_OPEN).await?;
    Ok(notes.iter().map(|own| own.iter().map(|note| note.span).collect()).collect())
}

/// Returns each symbol's notes that overlap `span`, in the order of `symbols`.
pub async fn read(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    Span { start, end }: Span,
) -> Result<Vec<Vec<MinuteNote>>, DatabaseError> {
    select(sql, symbols, &format!("until_minute > {} AND since_minute < {}", start.0, end.0)).await
}

async fn select(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    condition: &str,
) -> Result<Vec<Vec<MinuteNote>>, DatabaseError> {
    let mut notes = vec![vec![]; symbols.len()];
    if symbols.is_empty() {
        return Ok(notes);
    }
    let query = format!(
        "SELECT symbol, kind, since_minute, until_minute, noted_ms, ended_ms \
         FROM vwapd_minute_notes WHERE {} AND {condition} ORDER BY symbol, until_minute",
        sql.dialect().is_asked()
    );
    let statement = Statement::for_symbols(query, symbols.iter().map(|symbol| &**symbol)).once();
    let rows: Vec<(String, String, i64, i64, i64, Option<i64>)> = sql.fetch(statement).await?;
    let index = SymbolIndex::new(symbols);
    for (symbol, kind, since, until, noted, ended) in rows {
        let kind = NoteKind::ALL.into_iter().find(|known| known.name() == kind);
        let Some((index, kind)) = index.get(symbol).zip(kind) else { continue };
        notes[index].push(MinuteNote {
            kind,
            span: Span::new(Minute(since), Minute(until)).intersect(Span::ALL_TIME),
            noted_at: Time::from_millis(noted),
            ended_at: ended.map(Time::from_millis),
        });
    }
    Ok(notes)
}

/// Returns the statements that take the minutes of `span` out of the notes, in order. In each
/// statement, `$1` is the list of symbols.
pub fn clear(
    dialect: &dyn SqlDialect,
    Span { start: Minute(start), end: Minute(end) }: Span,
) -> Vec<String> {
    let overlapping = format!(
        "vwapd_minute_notes WHERE {} AND until_minute > {start} AND since_minute < {end}",
        dialect.is_asked()
    );
    let keep = |part: String, condition: String| {
        format!(
            "INSERT INTO vwapd_minute_notes (since_minute, until_minute, symbol, kind, noted_ms, ended_ms) \
             SELECT {part}, symbol, kind, noted_ms, ended_ms FROM {overlapping} AND {condition} \
             ON CONFLICT DO NOTHING"
        )
    };
    vec![
        keep(format!("since_minute, {start}"), format!("since_minute < {start}")),
        keep(format!("{end}, until_minute"), format!("until_minute > {end}")),
        format!("DELETE FROM {overlapping}"),
    ]
}
