//! This file finds out what has changed since a given time, from the times that writes leave on
//! revisions, minute notes, marked minutes and symbols. New bars are not covered here, because only
//! a scan of the bars shows their `known_at`.

use vwapd_core::composite::COMPOSITE_VENUE;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_engine::batch::Edit;

use super::schema::SymbolIndex;
use super::sql::{Sql, Statement};
use super::{DatabaseError, SortedBatch};

/// The changes to one symbol since some time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoredChanges {
    /// The first minute that has changed. Any later minute may have changed too.
    pub from: Option<Minute>,
    /// The minutes that may have lost their bars.
    pub withdrawn: MinuteSet,
}

impl StoredChanges {
    pub fn add_changed(&mut self, minute: Minute) {
        self.from = Some(self.from.map_or(minute, |from| from.min(minute)));
    }
}

/// A value that changes whenever a command changes a symbol's bars, and whenever anything changes
/// the symbol's definitions or saved anchors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SymbolVersion {
    pub revision: i64,
    /// The latest time at which the symbol was redefined or forgotten, in Unix milliseconds.
    pub reshaped_ms: i64,
}

/// Records the time for each symbol that the batch redefines or forgets.
pub async fn note_reshaped(
    sql: &mut dyn Sql,
    batch: &SortedBatch<'_>,
    now: Time,
) -> Result<(), DatabaseError> {
    let mut redefined = Vec::from_iter(batch.definitions.iter().map(|(symbol, _)| &**symbol));
    let mut forgotten = vec![];
    for (symbol, edit) in &batch.edits {
        match edit {
            Edit::DeleteRows(_) | Edit::Reset(_) => forgotten.push(&**symbol),
            // A former saved anchor counts in the sessions in which it has a row.
            Edit::DeleteRow(indicator, _) if indicator.saved().is_some() => redefined.push(symbol),
            _ => {}
        }
    }
    for (column, symbols) in [("redefined_ms", redefined), ("forgotten_ms", forgotten)] {
        if !symbols.is_empty() {
            let is_asked = sql.dialect().is_asked();
            let update =
                format!("UPDATE vwapd_symbols SET {column} = {} WHERE {is_asked}", now.millis());
            sql.execute(Statement::for_symbols(update, symbols).once()).await?;
        }
    }
    Ok(())
}

/// Returns the version of every stored symbol, in any order.
pub async fn versions(sql: &mut dyn Sql) -> Result<Vec<(String, SymbolVersion)>, DatabaseError> {
    let select = "SELECT symbol, revision, redefined_ms, forgotten_ms FROM vwapd_symbols";
    let rows: Vec<(String, i64, Option<i64>, Option<i64>)> =
        sql.fetch(Statement::new(select)).await?;
    let version = |(symbol, revision, redefined, forgotten): (_, _, Option<i64>, _)| {
        let reshaped_ms = redefined.max(forgotten).unwrap_or_default();
        (symbol, SymbolVersion { revision, reshaped_ms })
    };
    Ok(rows.into_iter().map(version).collect())
}

/// Returns each symbol's changes that were made at `since` or later, in the order of `symbols`.
/// Quiet minutes before `oldest` are not looked at.
pub async fn read(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    since: Time,
    oldest: Minute,
) -> Result<Vec<StoredChanges>, DatabaseError> {
    let dialect = sql.dialect();
    let is_asked = dialect.is_asked();
    let millis = since.millis();
    let zero = "CAST(0 AS bigint)";
    // Each part selects the symbol, the kind of change, a minute, and a mask of marked minutes. A
    // composite that gets other members can lose records, as a forgotten symbol does.
    let parts = [
        format!(
            "SELECT symbol, CASE WHEN new_close IS NULL THEN 'withdrawn' ELSE 'changed' END, {} / 60, {zero} \
             FROM vwapd_revisions WHERE {is_asked} AND changed_at >= {}",
            dialect.seconds("time"),
            dialect.instant(since)
        ),
        format!(
            "SELECT symbol, 'changed', since_minute, {zero} FROM vwapd_minute_notes \
             WHERE {is_asked} AND (noted_ms >= {millis} OR ended_ms >= {millis})"
        ),
        format!(
            "SELECT symbol, 'marked', {} / 60, minutes | traded FROM vwapd_quiet_minutes \
             WHERE {is_asked} AND {} AND marked_ms >= {millis}",
            dialect.seconds("hour"),
            dialect.within("hour", Span::since(oldest))
        ),
        format!(
            "SELECT symbol, CASE WHEN forgotten_ms >= {millis} OR venue = '{COMPOSITE_VENUE}' \
                 THEN 'forgotten' ELSE 'redefined' END, {zero}, {zero} \
             FROM vwapd_symbols WHERE {is_asked} AND (forgotten_ms >= {millis} OR redefined_ms >= {millis})"
        ),
    ];
    let names = symbols.iter().map(|symbol| &**symbol);
    let select = Statement::for_symbols(parts.join(" UNION ALL "), names).once();
    let rows: Vec<(String, String, i64, i64)> = sql.fetch(select).await?;

    let index = SymbolIndex::new(symbols);
    let mut all = vec![StoredChanges::default(); symbols.len()];
    for (symbol, kind, minute, mask) in rows {
        let Some(index) = index.get(symbol) else { continue };
        let span = match &*kind {
            "forgotten" | "redefined" => Span::ALL_TIME,
            "marked" => Span::single(Minute(minute) + i64::from(mask.trailing_zeros())),
            _ => Span::single(Minute(minute)),
        };
        let changes = &mut all[index];
        changes.add_changed(span.start);
        if matches!(&*kind, "withdrawn" | "forgotten") {
            changes.withdrawn.insert(span);
        }
    }
    Ok(all)
}
