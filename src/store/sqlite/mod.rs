//! This module implements [`Store`] on one SQLite file.
//!
//! SQLite allows one writer at a time. A write of a batch is one `BEGIN IMMEDIATE` transaction,
//! which locks the whole file, so its symbols need no locks of their own. The write does not check
//! its lease, because a lease on a file is never taken from a running leader. Times are stored as
//! RFC 3339 text in UTC, and lists are passed to statements as JSON arrays.
//!
//! - `file.rs` holds the connections, and classifies errors.
//! - `migrate.rs` brings the schema up to date.
//! - `lease.rs` implements leases as file locks.
//! - `write.rs` admits a batch, and writes its rows, marks and resume points.
//! - `bars.rs` writes and reads bars.
//! - `sql.rs` and `dialect.rs` run the statements that both databases share.
//! - This file begins and commits each write, reads rows and marks, and deletes bars.

mod bars;
mod dialect;
mod file;
mod lease;
mod migrate;
mod sql;
mod write;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::KnownBar;
use vwapd_engine::batch::{Batch, MarkedMinutes};

use self::dialect::{ASKED, SqliteDialect, about, text};
use self::file::SqliteFile;
use self::lease::FileLease;
use super::batch_writer::BatchWriter;
use super::hook::WriteHooks;
use super::schema::{IS_OUR_ROW, RowColumns, stored_row};
use super::sql::{Sql, minute, span_of_seconds};
use super::write::write_batch;
use super::{
    BarSink, DatabaseError, DeleteMode, Inspection, KnownBarSink, Lease, SortedBatch, Store,
    StoreError, StoredRow, WriteOutcome, inspection, migrations, notes, overrides, quiet,
    revisions,
};
use crate::net;

pub struct Sqlite {
    file: SqliteFile,
    hooks: WriteHooks,
}

impl Sqlite {
    pub fn new(path: &Path, timeout: Duration, hooks: WriteHooks) -> Self {
        Self { file: SqliteFile::new(path, timeout), hooks }
    }

    fn cannot_open(&self, error: std::io::Error) -> StoreError {
        StoreError::Setup(format!("cannot open {}: {error}", self.describe()))
    }
}

#[async_trait]
impl Store for Sqlite {
    fn describe(&self) -> String {
        format!("SQLite file {}", self.file.path.display())
    }

    async fn migrate(&self) -> Result<(), StoreError> {
        if !self.file.path.exists() {
            // The file is created here, because SQLite creates no folders and does not say why it
            // cannot create a file.
            let folder = self.file.path.parent().map_or(Ok(()), std::fs::create_dir_all);
            let file = folder
                .and_then(|()| File::options().create(true).append(true).open(&self.file.path));
            file.map_err(|error| self.cannot_open(error))?;
        }
        let _turn = self.file.writing.lock().await;
        self.file.use_write_ahead_log().await.map_err(DatabaseError::from)?;
        let mut transaction =
            self.file.pool.begin_with("BEGIN IMMEDIATE").await.map_err(DatabaseError::from)?;
        migrate::migrate(&mut transaction).await?;
        Ok(transaction.commit().await.map_err(DatabaseError::from)?)
    }

    async fn inspect(&self) -> Result<Inspection, StoreError> {
        Ok(inspection::inspect(&mut *self.sql(), &migrations::SQLITE).await?)
    }

    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        let lease = FileLease::try_take(&self.file.path, feed)
            .await
            .map_err(|error| self.cannot_open(error))?;
        Ok(lease.map(|lease| Arc::new(lease) as _))
    }

    async fn has_leader(&self) -> Result<bool, StoreError> {
        FileLease::is_any_held(&self.file.path).map_err(|error| self.cannot_open(error))
    }

    async fn is_led(&self, feed: &str) -> Result<bool, StoreError> {
        FileLease::is_held(&self.file.path, feed).map_err(|error| self.cannot_open(error))
    }

    async fn write(
        &self,
        batch: &Batch,
        _: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let mut changes = SortedBatch::new(batch);
        let _turn = self.file.writing.lock().await;
        let begin = self.file.pool.begin_with("BEGIN IMMEDIATE");
        let mut transaction = begin.await.map_err(DatabaseError::from)?;
        write::admit(&mut transaction, &mut changes).await?;
        let written = write_batch(&mut *transaction, changes, net::host_time(), self.hooks).await?;
        transaction.commit().await.map_err(DatabaseError::from)?;
        Ok(written)
    }

    async fn try_write(&self, batch: &Batch) -> Result<(), StoreError> {
        let begin = self.file.pool.begin_with("BEGIN IMMEDIATE; SAVEPOINT part");
        let mut transaction = begin.await.map_err(DatabaseError::from)?;
        let tried = transaction.replace_rows(&SortedBatch::new(batch).rows).await;
        transaction.rollback().await.map_err(DatabaseError::from)?;
        match tried.map_err(StoreError::from) {
            Err(error) if !error.to_string().contains("no such table") => Err(error),
            _ => Ok(()),
        }
    }

    fn sql(&self) -> Box<dyn Sql + '_> {
        Box::new(&self.file)
    }

    /// Taking the file's lock waits for the write of any other process to end.
    async fn idle_time(&self) -> Result<Option<Time>, StoreError> {
        let Ok(_turn) = self.file.writing.try_lock() else { return Ok(None) };
        let begin = self.file.pool.begin_with("BEGIN IMMEDIATE");
        let transaction = begin.await.map_err(DatabaseError::from)?;
        let now = net::host_time();
        transaction.rollback().await.map_err(DatabaseError::from)?;
        Ok(Some(now))
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        let mut sink = |index, bar: KnownBar| sink(index, bar.candle, bar.source);
        self.scan_known_bars(symbols, span, &mut sink).await
    }

    async fn scan_known_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: KnownBarSink<'_>,
    ) -> Result<(), StoreError> {
        Ok(bars::scan_bars(&self.file.pool, symbols, span, sink).await?)
    }

    async fn bar_bounds(&self, symbols: &[Symbol]) -> Result<Span, StoreError> {
        let [first, last] = ["min", "max"].map(|end| {
            format!(
                "unixepoch({end}((SELECT {end}(time) FROM vwapd_candles WHERE symbol = value)))"
            )
        });
        let query = about(symbols, format!("SELECT {first}, {last} FROM {ASKED}"));
        Ok(span_of_seconds(self.file.fetch(query).await?.pop().unwrap_or_default()))
    }

    async fn marked_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<MarkedMinutes, StoreError> {
        let query = format!(
            "SELECT key, unixepoch(hour), minutes, traded FROM {ASKED} CROSS JOIN vwapd_quiet_minutes \
             WHERE symbol = value AND hour >= $2 AND hour < $3"
        );
        let query =
            about(symbols, query).bind(text(quiet::hour_of(span.start))).bind(text(span.end));
        let hours = self.file.fetch::<(u32, i64, i64, i64)>(query).await?.into_iter();
        let place = |(index, hour, quiet, traded)| (index as usize, minute(hour), [quiet, traded]);
        let overridden = overrides::minutes(&mut *self.sql(), symbols, span).await?;
        Ok(MarkedMinutes { overridden, ..quiet::to_spans(hours.map(place), span) })
    }

    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError> {
        let query = sqlx::query(
            "SELECT DISTINCT symbol FROM daily_indicators \
             WHERE calculation_timestamp >= $2 AND calculation_timestamp < $3 \
                 AND indicator_type = 'vwap' AND metadata->>'venue' = $1",
        );
        let query = query.bind(venue).bind(text(span.start)).bind(text(span.end));
        Ok(self.file.fetch(query).await?.into_iter().map(|(symbol,)| symbol).collect())
    }

    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError> {
        let query = format!(
            "SELECT symbol, indicator_type, unixepoch(calculation_timestamp), \
                 unixepoch(expiration_date), value_data, metadata \
             FROM daily_indicators WHERE symbol IN (SELECT value FROM {ASKED}) \
                 AND calculation_timestamp >= $2 AND calculation_timestamp < $3 AND {IS_OUR_ROW} \
             ORDER BY calculation_timestamp, symbol, indicator_type"
        );
        let query = about(symbols, query).bind(text(span.start)).bind(text(span.end));
        Ok(self.file.fetch::<RowColumns>(query).await?.into_iter().map(stored_row).collect())
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        let upsert = format!(
            "INSERT INTO vwapd_symbols (symbol, audited_until) SELECT value, $2 FROM {ASKED} WHERE true \
             ON CONFLICT DO UPDATE SET audited_until = excluded.audited_until"
        );
        self.file.change(about(symbols, upsert).bind(text(end))).await
    }

    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        _: DeleteMode,
    ) -> Result<(), StoreError> {
        // The marks and notes are deleted before the bars. If the work is interrupted, minutes that
        // have lost their marks are merely fetched again.
        for clear in
            [quiet::clear_marks(&SqliteDialect, span), notes::clear(&SqliteDialect, span)].concat()
        {
            self.file.change(about(symbols, clear)).await?;
        }
        // Each statement deletes one symbol's bars, which are adjacent in the primary key. Other
        // writes can run between the statements.
        for symbol in symbols {
            let delete = "DELETE FROM vwapd_candles WHERE symbol = ? AND time >= ? AND time < ?";
            self.file
                .change(
                    sqlx::query(delete).bind(&**symbol).bind(text(span.start)).bind(text(span.end)),
                )
                .await?;
        }
        // The revisions are deleted after the bars. If the work is interrupted, no corrected bar
        // passes for the bar that was first stored.
        self.file.change(about(symbols, revisions::clear(&SqliteDialect, span))).await
    }
}
