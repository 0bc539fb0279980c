//! The embedded SQLite file.

mod lease;
mod migrate;
mod write;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::query::Query;
use sqlx::sqlite::{
    SqliteArguments, SqliteConnectOptions, SqlitePool, SqlitePoolOptions, SqliteRow,
};
use sqlx::{AssertSqlSafe, ConnectOptions, FromRow};
use tokio::sync::Mutex;

use self::lease::FileLease;
use super::changes::{DatabaseError, SortedBatch};
use super::schema::{IS_OUR_ROW, RowColumns, SymbolIndex, source_from_initial, stored_row};
use super::{BarSink, Lease, Progress, Store, StoreError, StoredRow, WriteOutcome, quiet};
use crate::engine::Batch;
use crate::market::{Candle, Minute, Span, Symbol, Time};

/// The symbols in the first parameter, each with its index as `key`.
const ASKED: &str = "json_each(?1) AS asked";

type Statement<'q> = Query<'q, sqlx::Sqlite, SqliteArguments>;

pub struct Sqlite {
    path: PathBuf,
    pool: SqlitePool,
    /// Our own writers queue here in order, instead of polling the file's lock.
    writing: Mutex<()>,
}

impl Sqlite {
    pub fn new(path: &Path, timeout: Duration) -> Self {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let options = SqliteConnectOptions::new()
            .filename(&path)
            .create_if_missing(true)
            .busy_timeout(timeout)
            .statement_cache_capacity(24)
            .row_buffer_size(1024)
            .disable_statement_logging();
        let pool = SqlitePoolOptions::new()
            .max_connections(4)
            .acquire_timeout(timeout)
            .idle_timeout(None)
            .max_lifetime(None)
            .connect_lazy_with(options);
        Self { path, pool, writing: Mutex::new(()) }
    }

    fn cannot_open(&self, error: std::io::Error) -> StoreError {
        StoreError::Setup(format!("cannot open {}: {error}", self.describe()))
    }

    /// Lets readers go on during a write. The switch fails at once on a busy file, so it is repeated.
    async fn use_write_ahead_log(&self) -> Result<(), sqlx::Error> {
        let switch = || sqlx::raw_sql("PRAGMA journal_mode = WAL").execute(&self.pool);
        for _ in 0..20 {
            match switch().await {
                Err(error) if primary_code(&error) == Some(BUSY) => {
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                result => return result.map(drop),
            }
        }
        switch().await.map(drop)
    }

    async fn fetch<T>(&self, statement: Statement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, SqliteRow>,
    {
        let rows = statement.fetch_all(&self.pool).await?;
        Ok(rows.iter().map(T::from_row).collect::<Result<_, _>>()?)
    }

    async fn change(&self, statement: Statement<'_>) -> Result<(), StoreError> {
        let _turn = self.writing.lock().await;
        self.fetch::<()>(statement).await?;
        Ok(())
    }
}

const BUSY: i32 = 5;

fn primary_code(error: &sqlx::Error) -> Option<i32> {
    Some(error.as_database_error()?.code()?.parse::<i32>().ok()? & 0xff)
}

impl From<sqlx::Error> for DatabaseError {
    fn from(error: sqlx::Error) -> Self {
        let cause = error.as_database_error();
        let message =
            format!("SQLite: {}", cause.map_or(error.to_string(), |e| e.message().into()));
        match primary_code(&error) {
            // SQLITE_CONSTRAINT
            Some(19) => Self::Refused(message),
            // SQLITE_ERROR, PERM, CORRUPT, CANTOPEN and NOTADB
            Some(1 | 3 | 11 | 14 | 26) => StoreError::Setup(message).into(),
            _ => StoreError::Unavailable(message).into(),
        }
    }
}

/// As times are stored.
fn text(minute: Minute) -> String {
    minute.start().to_jiff().to_string()
}

fn minute(seconds: i64) -> Minute {
    Minute::containing(Time::from_seconds(seconds))
}

/// A statement that reads [`ASKED`].
fn about<'q>(symbols: &[Symbol], text: String) -> Statement<'q> {
    let names = serde_json::Value::from_iter(symbols.iter().map(|symbol| &**symbol));
    sqlx::query(AssertSqlSafe(text)).bind(names.to_string())
}

#[async_trait]
impl Store for Sqlite {
    fn describe(&self) -> String {
        format!("SQLite file {}", self.path.display())
    }

    async fn migrate(&self) -> Result<(), StoreError> {
        if !self.path.exists() {
            // SQLite makes no folders, and does not say why it cannot make a file.
            let folder = self.path.parent().map_or(Ok(()), std::fs::create_dir_all);
            let file =
                folder.and_then(|()| File::options().create(true).append(true).open(&self.path));
            file.map_err(|error| self.cannot_open(error))?;
        }
        let _turn = self.writing.lock().await;
        self.use_write_ahead_log().await.map_err(DatabaseError::from)?;
        let mut transaction =
            self.pool.begin_with("BEGIN IMMEDIATE").await.map_err(DatabaseError::from)?;
        migrate::migrate(&mut transaction).await?;
        Ok(transaction.commit().await.map_err(DatabaseError::from)?)
    }

    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        let lease =
            FileLease::try_take(&self.path, feed).map_err(|error| self.cannot_open(error))?;
        Ok(lease.map(|lease| Arc::new(lease) as _))
    }

    async fn write(
        &self,
        batch: &Batch,
        _: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let changes = SortedBatch::new(batch);
        let _turn = self.writing.lock().await;
        let begin = self.pool.begin_with("BEGIN IMMEDIATE; SAVEPOINT part");
        let mut transaction = begin.await.map_err(DatabaseError::from)?;
        let written = changes.apply(&mut *transaction).await?;
        transaction.commit().await.map_err(DatabaseError::from)?;
        Ok(written)
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        let query = format!(
            "SELECT key, unixepoch(time), open, high, low, close, volume, quote_volume, source \
             FROM {ASKED} CROSS JOIN vwapd_candles WHERE symbol = value AND time >= ?2 AND time < ?3"
        );
        let query = about(symbols, query).bind(text(span.start)).bind(text(span.end));
        let mut rows = query.fetch(&self.pool);
        while let Some(row) = rows.try_next().await.map_err(DatabaseError::from)? {
            let (index, time, open, high, low, close, volume, quote_volume, source): (
                u32,
                _,
                _,
                _,
                _,
                _,
                _,
                _,
                &str,
            ) = FromRow::from_row(&row).map_err(DatabaseError::from)?;
            let mut candle = Candle::new(Time::from_seconds(time), open, high, low, close, volume);
            candle.quote_volume = quote_volume;
            sink(index as usize, candle, source_from_initial(source.as_bytes()));
        }
        Ok(())
    }

    async fn quiet_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<(usize, Span)>, StoreError> {
        let query = format!(
            "SELECT key, unixepoch(hour), minutes FROM {ASKED} CROSS JOIN vwapd_quiet_minutes \
             WHERE symbol = value AND hour >= ?2 AND hour < ?3"
        );
        let query =
            about(symbols, query).bind(text(quiet::hour_of(span.start))).bind(text(span.end));
        let hours = self.fetch::<(u32, i64, i64)>(query).await?.into_iter();
        Ok(quiet::to_spans(
            hours.map(|(index, hour, mask)| (index as usize, minute(hour), mask)),
            span,
        ))
    }

    async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
        let query = format!(
            "SELECT unixepoch(resume_from), unixepoch(audited_until) \
             FROM {ASKED} LEFT JOIN vwapd_symbols ON symbol = value ORDER BY key"
        );
        let progress = |(resume, audited): (Option<i64>, Option<i64>)| Progress {
            resume_from: resume.map(minute),
            audited_until: audited.map(minute),
        };
        Ok(self.fetch(about(symbols, query)).await?.into_iter().map(progress).collect())
    }

    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError> {
        let query = sqlx::query(
            "SELECT DISTINCT symbol FROM daily_indicators \
             WHERE calculation_timestamp >= ?2 AND calculation_timestamp < ?3 \
                 AND indicator_type = 'vwap' AND metadata->>'venue' = ?1",
        );
        let query = query.bind(venue).bind(text(span.start)).bind(text(span.end));
        Ok(self.fetch(query).await?.into_iter().map(|(symbol,)| symbol).collect())
    }

    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError> {
        let query = format!(
            "SELECT symbol, indicator_type, unixepoch(calculation_timestamp), \
                 unixepoch(expiration_date), value_data, metadata \
             FROM daily_indicators WHERE symbol IN (SELECT value FROM {ASKED}) \
                 AND calculation_timestamp >= ?2 AND calculation_timestamp < ?3 AND {IS_OUR_ROW} \
             ORDER BY calculation_timestamp, symbol, indicator_type"
        );
        let query = about(symbols, query).bind(text(span.start)).bind(text(span.end));
        Ok(self.fetch::<RowColumns>(query).await?.into_iter().map(stored_row).collect())
    }

    async fn delete_bars(&self, symbol: &Symbol, minutes: &[Minute]) -> Result<(), StoreError> {
        let times = serde_json::Value::from_iter(minutes.iter().copied().map(text)).to_string();
        let delete = "DELETE FROM vwapd_candles WHERE symbol = ? AND time IN (SELECT value FROM json_each(?))";
        self.change(sqlx::query(delete).bind(&**symbol).bind(times)).await
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        let upsert = format!(
            "INSERT INTO vwapd_symbols (symbol, audited_until) SELECT value, ?2 FROM {ASKED} WHERE true \
             ON CONFLICT DO UPDATE SET audited_until = excluded.audited_until"
        );
        self.change(about(symbols, upsert).bind(text(end))).await
    }

    async fn request_rebuild(&self, symbol: &Symbol, from: Minute) -> Result<(), StoreError> {
        let upsert = "INSERT INTO vwapd_rebuilds VALUES (?, ?) \
            ON CONFLICT DO UPDATE SET since = min(since, excluded.since)";
        self.change(sqlx::query(upsert).bind(&**symbol).bind(text(from))).await
    }

    async fn take_rebuilds(&self, symbols: &[Symbol]) -> Result<Vec<(usize, Minute)>, StoreError> {
        if self.fetch::<()>(sqlx::query("SELECT 1 FROM vwapd_rebuilds LIMIT 1")).await?.is_empty() {
            return Ok(vec![]);
        }
        let take = format!(
            "DELETE FROM vwapd_rebuilds WHERE symbol IN (SELECT value FROM {ASKED}) \
             RETURNING symbol, unixepoch(since)"
        );
        let _turn = self.writing.lock().await;
        let taken = self.fetch::<(String, i64)>(about(symbols, take)).await?;
        let index = SymbolIndex::new(symbols);
        let place = |(symbol, since)| Some((index.get(symbol)?, minute(since)));
        Ok(taken.into_iter().filter_map(place).collect())
    }

    async fn drop_bars_before(&self, cutoff: Minute) -> Result<(), StoreError> {
        let forget = sqlx::query("DELETE FROM vwapd_quiet_minutes WHERE hour <= ?");
        self.change(forget.bind(text(cutoff - 60))).await?;
        // Symbol by symbol along the key, so that writes go on in between.
        let mut symbol = String::new();
        let next = "SELECT symbol FROM vwapd_candles WHERE symbol > ? ORDER BY symbol LIMIT 1";
        while let Some((found,)) = self.fetch(sqlx::query(next).bind(&symbol)).await?.pop() {
            symbol = found;
            let delete = sqlx::query("DELETE FROM vwapd_candles WHERE symbol = ? AND time < ?");
            self.change(delete.bind(&symbol).bind(text(cutoff))).await?;
        }
        Ok(())
    }
}
