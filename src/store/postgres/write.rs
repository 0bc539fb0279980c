//! This file writes one batch to PostgreSQL. A batch with many symbols is divided by symbol among
//! several transactions, which run concurrently.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, stream};
use rustc_hash::FxHashSet;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_engine::batch::{Batch, StoredBar};

use super::bars::put_bars;
use super::connection::{ConnectionPool, TimedConnection, column, decode, statement};
use super::dialect::PostgresDialect;
use super::lease::PostgresLease;
use super::{copy, literal};
use crate::store::batch_writer::BatchWriter;
use crate::store::dialect::SqlDialect;
use crate::store::hook::{Savepoint, WriteHooks};
use crate::store::progress::{self, MERGE_PROGRESS};
use crate::store::quiet::{MERGE_MARKED_HOURS, MarkedHour};
use crate::store::revisions::WriteStamp;
use crate::store::schema::{ROW_COLUMNS, is_replaced};
use crate::store::sql::minute;
use crate::store::write::write_batch;
use crate::store::{DatabaseError, SortedBatch, StoreError, WriteOutcome};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// If the sessions of a part cover more minutes than this, [`keep_occupied`] first checks which of
/// them have stored rows.
const MINUTES_WORTH_A_LOOK: i64 = 7 * 1440;
/// A batch with fewer symbols than this is written in one transaction.
const SYMBOLS_WORTH_SPLITTING: usize = 500;
const SYMBOLS_PER_TRANSACTION: usize = 2500;
/// How many transactions of one batch run concurrently. A server process uses only one core, so a
/// second transaction speeds up a large write.
const TRANSACTIONS_AT_ONCE: usize = 2;

/// Writes a batch. If one transaction fails, others may already have committed.
pub async fn write(
    pool: &ConnectionPool,
    batch: &Batch,
    lease: Option<&PostgresLease>,
    hooks: WriteHooks,
) -> Result<WriteOutcome, StoreError> {
    let changes = SortedBatch::new(batch);
    let symbols = changes.symbols();
    let turn = match lease {
        Some(lease) => Some(lease.take_turn(pool).await?),
        None => None,
    };
    let mut parts = vec![];
    let count = match symbols.len() {
        ..SYMBOLS_WORTH_SPLITTING => 1,
        count => count.div_ceil(SYMBOLS_PER_TRANSACTION).max(TRANSACTIONS_AT_ONCE),
    };
    split(changes, &symbols, count, &mut parts);
    let commits =
        parts.into_iter().map(|(part, symbols)| commit(pool, part, symbols, lease, hooks));
    let mut commits = stream::iter(Vec::from_iter(commits)).buffer_unordered(TRANSACTIONS_AT_ONCE);
    let mut outcome = WriteOutcome::default();
    while let Some(written) = commits.try_next().await? {
        outcome.append(written);
    }
    if let Some(mut is_write_open) = turn {
        *is_write_open = false;
    }
    Ok(outcome)
}

/// Splits the batch into `count` parts with about the same number of symbols, and adds them to
/// `parts`. All entries of a symbol stay in one part. `symbols` must be sorted.
fn split<'a, 's>(
    mut changes: SortedBatch<'a>,
    symbols: &'s [&'a str],
    count: usize,
    parts: &mut Vec<(SortedBatch<'a>, &'s [&'a str])>,
) {
    if count == 1 {
        return parts.push((changes, symbols));
    }
    let (low, high) = symbols.split_at(symbols.len() * (count / 2) / count);
    let rest = changes.take(|symbol| symbol >= high[0]);
    split(changes, low, count / 2, parts);
    split(rest, high, count - count / 2, parts);
}

/// Writes one part in a transaction of its own. If any row is kept, the commit sends a notification
/// on the channel `vwapd_rows`.
async fn commit(
    pool: &ConnectionPool,
    mut changes: SortedBatch<'_>,
    symbols: &[&str],
    lease: Option<&PostgresLease>,
    hooks: WriteHooks,
) -> Result<WriteOutcome, StoreError> {
    let mut transaction = pool.begin().await?;
    let link = &mut transaction.link;
    if let Some(lease) = lease {
        lease.fence(link).await?;
    }
    lock_symbols(link, &mut changes, symbols).await?;
    // Constraints are checked at once, because a deferred constraint would fail the whole commit
    // instead of only the entry that breaks it.
    let clock = PostgresDialect.millis(PostgresDialect.now());
    let begin = format!("SET CONSTRAINTS ALL IMMEDIATE; SAVEPOINT part; SELECT {clock}");
    let (millis,) = decode(&link.script(&begin).await?)?.pop().unwrap_or_default();
    let written = write_batch(link, changes, Time::from_millis(millis), hooks).await?;
    let notify = written.kept.iter().map(Row::minute).max().map(|newest| {
        format!(r#"NOTIFY vwapd_rows, '{{"rows":{},"newest":"{newest}"}}';"#, written.kept.len())
    });
    transaction.end_with(&(notify.unwrap_or_default() + "COMMIT")).await?;
    Ok(written)
}

/// Locks the symbols' rows in `vwapd_symbols`, leaves out the foreign and outdated entries, and
/// records the origin.
///
/// The lock makes other writers of these symbols wait. Without it, two writers that each delete and
/// insert a session's row would leave two rows.
async fn lock_symbols(
    link: &mut TimedConnection,
    changes: &mut SortedBatch<'_>,
    sorted: &[&str],
) -> Result<(), DatabaseError> {
    // Nearly always, each symbol exists, has the batch's origin, and has no note of changed bars.
    // This statement returns the revisions of such symbols. If it returns all, nothing else is
    // read.
    let lock = "SELECT coalesce(array_agg(revision) FILTER \
            (WHERE changed_since_minute IS NULL \
                AND ($2::text IS NULL OR venue = $2 AND data_feed IS NOT DISTINCT FROM $3)), '{}') \
        FROM (SELECT * FROM vwapd_symbols WHERE symbol = ANY($1) ORDER BY symbol FOR UPDATE) locked";
    let [venue, data_feed] = progress::origin_texts(changes.origin);
    let lock = statement(lock).bind(sorted).bind(venue).bind(data_feed);
    let (revisions,): (Vec<i64>,) = link.fetch(lock).await?.pop().unwrap_or_default();
    if revisions.len() == sorted.len() {
        changes.leave_out_outdated(|symbol, revision, _| {
            sorted.binary_search(&symbol).ok().map(|index| revisions[index]) != Some(revision)
        });
        return Ok(());
    }
    // The update changes nothing, but it locks each existing row, including a row that another
    // writer has just added.
    let add = "INSERT INTO vwapd_symbols (symbol) SELECT unnest($1) \
        ON CONFLICT (symbol) DO UPDATE SET resume_from = NULL WHERE false";
    link.execute(statement(add).bind(sorted)).await?;
    let claimed = changes.admit(progress::find(link, Some(sorted.to_vec())).await?);
    progress::set_origin(link, &claimed, changes.origin).await
}

#[async_trait]
impl BatchWriter for TimedConnection {
    const PART_SIZE: usize = 50_000;

    async fn replace_rows(&mut self, rows: &[&Row]) -> Result<Vec<usize>, DatabaseError> {
        replace_rows(self, rows).await
    }

    async fn put_bars(
        &mut self,
        bars: &[&StoredBar],
        stamp: WriteStamp,
    ) -> Result<(), DatabaseError> {
        put_bars(self, bars, stamp).await
    }

    async fn put_marks(
        &mut self,
        hours: &[MarkedHour<'_>],
        now: Time,
    ) -> Result<(), DatabaseError> {
        let upsert = statement(format!(
            "INSERT INTO vwapd_quiet_minutes (symbol, hour, minutes, traded, marked_ms) \
             SELECT symbol, to_timestamp(hour), minutes, traded, $5 \
             FROM unnest($1, $2, $3, $4) AS new (symbol, hour, minutes, traded){MERGE_MARKED_HOURS}"
        ))
        .bind(column(hours, |hour| hour.symbol))
        .bind(column(hours, |hour| hour.hour.start().seconds()))
        .bind(column(hours, |hour| hour.quiet))
        .bind(column(hours, |hour| hour.traded))
        .bind(now.millis());
        self.execute(upsert).await
    }

    async fn put_resume_points(
        &mut self,
        points: &[&(Symbol, Minute)],
    ) -> Result<(), DatabaseError> {
        let upsert = statement(format!(
            "INSERT INTO vwapd_symbols (symbol, resume_from) SELECT symbol, to_timestamp(time) \
             FROM unnest($1, $2) AS new (symbol, time){MERGE_PROGRESS}"
        ))
        .bind(column(points, |(symbol, _)| &**symbol))
        .bind(column(points, |(_, minute)| minute.start().seconds()));
        self.execute(upsert).await
    }
}

/// Replaces the stored rows, and returns the indices of the *stale* rows: the new rows whose stored
/// row is newer.
///
/// The function deletes first. If a deleted row turns out to be newer, it undoes the delete and
/// repeats it without the stale rows. Stale rows are rare, and looking for them beforehand would
/// cost a second scan.
async fn replace_rows(
    link: &mut TimedConnection,
    all: &[&Row],
) -> Result<Vec<usize>, DatabaseError> {
    let mut rows = all.to_vec();
    let mut stale = vec![];
    loop {
        let found = delete_rows(link, &rows).await?;
        if found.is_empty() {
            break;
        }
        link.undo().await?;
        stale.extend((0..all.len()).filter(|&index| found.contains(&identity(all[index]))));
        rows.retain(|row| !found.contains(&identity(row)));
    }
    if !rows.is_empty() {
        let copy = format!("COPY daily_indicators ({ROW_COLUMNS}) FROM STDIN (FORMAT binary)");
        link.copy_in(&copy, copy::encode_rows(&rows)).await?;
        rows.retain(|row| row.session.period.start + DAY != row.session.period.end);
        record_clock_changes(link, &rows).await?;
    }
    stale.sort_unstable();
    Ok(stale)
}

/// The session start, type and symbol of a row.
type Identity<'a> = (Time, &'a str, &'a str);

fn identity(row: &Row) -> Identity<'_> {
    (row.session.period.start, &row.indicator.name, &row.symbol)
}

/// Deletes the stored rows that `rows` replace. Returns the identities of the new rows whose
/// deleted row was newer.
async fn delete_rows<'a>(
    link: &mut TimedConnection,
    rows: &[&'a Row],
) -> Result<FxHashSet<Identity<'a>>, DatabaseError> {
    let mut stale = FxHashSet::default();
    let mut groups = groups(rows);
    keep_occupied(link, &mut groups).await?;
    for group in groups {
        let first = group[0];
        let all = || group.iter().copied().flatten();
        let oldest = all().map(|row| row.replaces_through).min().unwrap_or_default();
        let now = all().map(|row| row.now).max().unwrap_or_default();
        let session = first[0].session.span();
        let mut gone = vec![];
        for table in
            link.delete_targets("daily_indicators", "calculation_timestamp", session).await?
        {
            let delete = statement(delete_statement(&table, session, oldest, now))
                .bind(column(first, |row| &*row.symbol))
                .bind(column(&group, |rows| rows[0].indicator.name.as_str()));
            gone.extend(link.fetch::<(String, String, i64)>(delete).await?);
        }
        for (symbol, kind, seconds) in gone {
            let of_kind = group.iter().find(|rows| rows[0].indicator.name == kind);
            let row = of_kind.and_then(|rows| {
                rows.get(rows.binary_search_by(|row| (*row.symbol).cmp(&symbol)).ok()?)
            });
            let stored = Minute::containing(Time::from_seconds(seconds));
            stale.extend(row.filter(|row| stored > row.replaces_through).map(|row| identity(row)));
        }
    }
    Ok(stale)
}

/// Removes the groups in whose session none of the symbols has a stored row, as in a first import.
/// That saves a delete for each such session. The check is made only if the sessions cover more
/// than [`MINUTES_WORTH_A_LOOK`].
async fn keep_occupied(
    link: &mut TimedConnection,
    groups: &mut Vec<Vec<&[&Row]>>,
) -> Result<(), DatabaseError> {
    let session = |group: &Vec<&[&Row]>| group[0][0].session.span();
    let sessions = MinuteSet::from_iter(groups.iter().map(session));
    let Some(all) = sessions.bounds().filter(|_| sessions.count() > MINUTES_WORTH_A_LOOK) else {
        return Ok(());
    };
    let symbols = FxHashSet::from_iter(groups.iter().flat_map(|it| it[0]).map(|row| &*row.symbol));
    let select = statement(format!(
        "SELECT DISTINCT floor(date_part('epoch', calculation_timestamp))::int8 \
         FROM daily_indicators WHERE symbol = ANY($1) AND {}",
        literal::within("calculation_timestamp", all)
    ));
    let stamps = link.fetch::<(i64,)>(select.bind(Vec::from_iter(symbols))).await?;
    let stamps = Vec::from_iter(stamps.into_iter().map(|(seconds,)| minute(seconds)));
    groups.retain(|group| stamps.iter().any(|stamp| session(group).contains(*stamp)));
    Ok(())
}

/// Splits sorted rows into runs of one session and type. Neighbouring runs that have the same
/// session and symbols form a group, which one statement can delete.
fn groups<'a, 'r>(rows: &'a [&'r Row]) -> Vec<Vec<&'a [&'r Row]>> {
    let is_same_session = |a: &Row, b: &Row| a.session.period == b.session.period;
    let runs: Vec<_> = rows
        .chunk_by(|a, b| is_same_session(a, b) && a.indicator.name == b.indicator.name)
        .collect();
    let groups = runs.chunk_by(|a, b| {
        is_same_session(a[0], b[0]) && a.iter().map(|r| &r.symbol).eq(b.iter().map(|r| &r.symbol))
    });
    groups.map(<[_]>::to_vec).collect()
}

/// Returns a statement that deletes a session's rows of the symbols `$1` and the types `$2`, and
/// selects the deleted rows that were stamped after `through`. The statement has no join, so bad
/// statistics cannot lead to a slow plan.
fn delete_statement(table: &str, session: Span, through: Minute, now: Minute) -> String {
    format!(
        "WITH gone AS (DELETE FROM {table} \
             WHERE {} AND symbol = ANY($1) AND indicator_type = ANY($2) AND timeframe = '1min' AND {} \
             RETURNING symbol, indicator_type, calculation_timestamp AS time) \
         SELECT symbol::text, indicator_type::text, floor(date_part('epoch', time))::int8 \
         FROM gone WHERE time >= {}",
        literal::within("calculation_timestamp", session),
        is_replaced(&PostgresDialect.time(session.end), &PostgresDialect.time(now)),
        literal::time(through.end()),
    )
}

/// Records the start and end of these rows' sessions, which do not last 24 hours. SQL readers need
/// the record, because a row of `daily_indicators` names only its session's end.
async fn record_clock_changes(
    link: &mut TimedConnection,
    rows: &[&Row],
) -> Result<(), DatabaseError> {
    if rows.is_empty() {
        return Ok(());
    }
    let insert = statement(
        "INSERT INTO vwapd_clock_changes (symbol, session_start, session_end) \
         SELECT symbol, to_timestamp(since), to_timestamp(until) \
         FROM unnest($1, $2, $3) AS new (symbol, since, until) ON CONFLICT DO NOTHING",
    )
    .bind(column(rows, |row| &*row.symbol))
    .bind(column(rows, |row| row.session.period.start.seconds()))
    .bind(column(rows, |row| row.session.period.end.seconds()));
    link.execute(insert).await
}
