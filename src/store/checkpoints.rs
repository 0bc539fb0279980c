//! `vwapd_checkpoints`, for both databases.

use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::batch::Edit;
use vwapd_engine::checkpoint::{Checkpoint, changed_before};

use super::changes::{DatabaseError, SortedBatch};
use super::json_query::{Access, IN_NAMES, JsonQuery, integer, run};

const NUMBERS: [&str; 5] = ["version", "revision", "since_minute", "until_minute", "checksum"];
/// With the limit on a checkpoint's size, this bounds a statement and its reply.
const PER_STATEMENT: usize = 250;
/// A checkpoint ends about half an hour before the present, so it has no bar as young as this.
const YOUNG_MINUTES: i64 = 20;

/// Removes the stored checkpoints that the batch's bars void, and stores its own. Its symbols must be locked.
pub async fn update(
    database: &mut impl JsonQuery,
    batch: &SortedBatch<'_>,
) -> Result<(), DatabaseError> {
    if !batch.bars.is_empty() {
        void(database, batch).await?;
    }
    for checkpoints in batch.checkpoints.chunks(PER_STATEMENT) {
        put(database, checkpoints).await?;
    }
    Ok(())
}

/// The edits that make checkpoints unusable where the batch's bars could not void them: a
/// checkpoint counts only for its own revision.
pub fn outdating_edits(batch: &SortedBatch<'_>) -> Vec<(Symbol, Edit)> {
    let now = batch.rows.iter().map(|row| row.now).max();
    let until = now.map_or(Span::ALL_TIME.end, |now| now - YOUNG_MINUTES);
    let changed = changed_before(until, batch.bars.iter().copied());
    changed.into_iter().map(|(symbol, span)| (symbol.into(), Edit::NoteChange(span))).collect()
}

async fn void(database: &mut impl JsonQuery, batch: &SortedBatch<'_>) -> Result<(), DatabaseError> {
    // Nearly all bars are newer than any checkpoint, and then need not be sent again.
    let newest = (database.spelling().array)("max(until_minute)");
    let select = format!("SELECT {newest} FROM vwapd_checkpoints");
    let newest = run::<(Option<i64>,)>(database, Access::Read, &select, &[(); 0]).await?.pop();
    let Some((Some(until),)) = newest else { return Ok(()) };
    let changed = changed_before(Minute(until), batch.bars.iter().copied());
    if changed.is_empty() {
        return Ok(());
    }
    let entries = Vec::from_iter(changed.iter().map(|(name, it)| (*name, it.start.0, it.end.0)));
    let [start, end] = [1, 2].map(integer);
    let delete = format!(
        "DELETE FROM vwapd_checkpoints WHERE symbol IN ( \
             SELECT symbol FROM {{entries}} JOIN vwapd_checkpoints ON symbol = value ->> 0 \
             WHERE {start} < until_minute AND {end} > since_minute)"
    );
    run::<()>(database, Access::Write, &delete, &entries).await.map(drop)
}

async fn put(database: &mut impl JsonQuery, all: &[&Checkpoint]) -> Result<(), DatabaseError> {
    // Someone who changes bars by SQL holds their checkpoints until the commit. No row waits for that.
    let spelling = database.spelling();
    let stored = format!("SELECT symbol FROM vwapd_checkpoints WHERE symbol {IN_NAMES}");
    let held = format!(
        "SELECT {} FROM ({stored} EXCEPT SELECT * FROM ({stored} {}) free) held",
        (spelling.array)("symbol"),
        spelling.unless_locked
    );
    let names = Vec::from_iter(all.iter().map(|it| [&*it.symbol]));
    let held: Vec<(String,)> = run(database, Access::Write, &held, &names).await?;

    let free = all.iter().filter(|it| held.iter().all(|(symbol,)| **symbol != *it.symbol));
    let entries = Vec::from_iter(free.map(|it| {
        let Checkpoint { symbol, version, settings, revision, span, state, checksum } = it;
        (&**symbol, settings, state, version, revision, span.start.0, span.end.0, checksum)
    }));
    let columns = ["settings", "state"].into_iter().chain(NUMBERS);
    let upsert = format!(
        "INSERT INTO vwapd_checkpoints (symbol, {}) \
         SELECT value ->> 0, value ->> 1, value ->> 2, {} FROM {{entries}} WHERE true \
         ON CONFLICT (symbol) DO UPDATE SET {}",
        Vec::from_iter(columns.clone()).join(", "),
        [3, 4, 5, 6, 7].map(integer).join(", "),
        Vec::from_iter(columns.map(|column| format!("{column} = excluded.{column}"))).join(", ")
    );
    run::<()>(database, Access::Write, &upsert, &entries).await.map(drop)
}

pub async fn read(
    mut database: impl JsonQuery,
    symbols: &[Symbol],
) -> Result<Vec<Checkpoint>, DatabaseError> {
    let columns = format!("symbol, settings, state, {}", NUMBERS.join(", "));
    let columns = (database.spelling().array)(&columns);
    let select = format!("SELECT {columns} FROM vwapd_checkpoints WHERE symbol {IN_NAMES}");
    let mut all = vec![];
    for symbols in symbols.chunks(PER_STATEMENT) {
        let names = Vec::from_iter(symbols.iter().map(|symbol| [&**symbol]));
        let rows =
            run::<(String, _, _, _, _, _, _, _)>(&mut database, Access::Read, &select, &names);
        for (symbol, settings, state, version, revision, since, until, checksum) in rows.await? {
            let symbol = symbol.into();
            let span = Span::new(Minute(since), Minute(until));
            all.push(Checkpoint { symbol, version, settings, revision, span, state, checksum });
        }
    }
    Ok(all)
}
