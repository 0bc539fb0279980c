//! The embedded SQLite file.

mod crossings;
mod dialect;
mod json_query;
mod lease;
mod migrate;
mod write;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePool, SqlitePoolOptions, SqliteRow};
use sqlx::{AssertSqlSafe, ConnectOptions, FromRow};
use tokio::sync::Mutex;
use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};
use vwapd_engine::batch::{Batch, MarkedMinutes, Progress};
use vwapd_engine::checkpoint::Checkpoint;

use self::dialect::{ASKED, SqliteDialect, SqliteQuery, about, text};
use self::lease::FileLease;
use super::changes::{BatchPart, BatchWriter, DatabaseError, SortedBatch};
use super::crossings::{EventStatement, EventTable};
use super::schema::{IS_OUR_ROW, RowColumns, source_from_initial, stored_row};
use super::statements::{self, SqlDialect, minute};
use super::{
    BarSink, CompositeTables, DefinitionTables, DeleteMode, EventQueue, Inspection, Lease, Store,
    StoreError, StoredRow, WriteOutcome, checkpoints, inspection, quiet,
};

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

    async fn fetch<T>(&self, statement: SqliteQuery<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, SqliteRow>,
    {
        let rows = statement.fetch_all(&self.pool).await?;
        Ok(rows.iter().map(T::from_row).collect::<Result<_, _>>()?)
    }

    async fn change(&self, statement: SqliteQuery<'_>) -> Result<(), StoreError> {
        let _turn = self.writing.lock().await;
        self.fetch::<()>(statement).await?;
        Ok(())
    }
}

#[async_trait]
impl EventTable for Sqlite {
    type Sql = SqliteDialect;

    async fn run<T>(&self, statement: EventStatement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, SqliteRow> + Send,
    {
        let is_read = statement.text.starts_with("SELECT");
        let _turn = if is_read { None } else { Some(self.writing.lock().await) };
        self.fetch(crossings::bound(statement)).await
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

    async fn inspect(&self) -> Result<Inspection, StoreError> {
        Ok(inspection::inspect(self, &migrate::SCHEMA).await?)
    }

    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        let lease =
            FileLease::try_take(&self.path, feed).await.map_err(|error| self.cannot_open(error))?;
        Ok(lease.map(|lease| Arc::new(lease) as _))
    }

    async fn has_leader(&self) -> Result<bool, StoreError> {
        FileLease::is_any_held(&self.path).map_err(|error| self.cannot_open(error))
    }

    async fn is_led(&self, feed: &str) -> Result<bool, StoreError> {
        FileLease::is_held(&self.path, feed).map_err(|error| self.cannot_open(error))
    }

    async fn write(
        &self,
        batch: &Batch,
        _: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let mut changes = SortedBatch::new(batch);
        let _turn = self.writing.lock().await;
        let begin = self.pool.begin_with("BEGIN IMMEDIATE");
        let mut transaction = begin.await.map_err(DatabaseError::from)?;
        write::admit(&mut transaction, &mut changes).await?;
        let written = changes.apply(&mut *transaction).await?;
        transaction.commit().await.map_err(DatabaseError::from)?;
        Ok(written)
    }

    async fn try_write(&self, batch: &Batch) -> Result<(), StoreError> {
        let begin = self.pool.begin_with("BEGIN IMMEDIATE; SAVEPOINT part");
        let mut transaction = begin.await.map_err(DatabaseError::from)?;
        let tried = transaction.put(BatchPart::Rows(&SortedBatch::new(batch).rows)).await;
        transaction.rollback().await.map_err(DatabaseError::from)?;
        match tried.map_err(StoreError::from) {
            Err(error) if !error.to_string().contains("no such table") => Err(error),
            _ => Ok(()),
        }
    }

    fn definitions(&self) -> DefinitionTables<'_> {
        DefinitionTables(Box::new(self))
    }

    fn composites(&self) -> Result<CompositeTables<'_>, StoreError> {
        Ok(CompositeTables(Box::new(self)))
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        let query = format!(
            "SELECT key, unixepoch(time), open, high, low, close, volume, quote_volume, source \
             FROM {ASKED} CROSS JOIN vwapd_candles WHERE symbol = value AND time >= $2 AND time < $3"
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
        let hours = self.fetch::<(u32, i64, i64, i64)>(query).await?.into_iter();
        let place = |(index, hour, quiet, traded)| (index as usize, minute(hour), [quiet, traded]);
        Ok(quiet::to_spans(hours.map(place), span))
    }

    async fn find_progress(
        &self,
        symbols: Option<&[Symbol]>,
    ) -> Result<Vec<(String, Progress)>, StoreError> {
        let select = statements::select_progress::<SqliteDialect>;
        let query = match symbols {
            Some(symbols) => about(symbols, select(SqliteDialect::IS_ASKED)),
            None => sqlx::query(AssertSqlSafe(select("true"))),
        };
        Ok(self.fetch(query).await?.into_iter().map(statements::progress).collect())
    }

    async fn checkpoints(&self, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, StoreError> {
        Ok(checkpoints::read(self, symbols).await?)
    }

    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError> {
        let query = sqlx::query(
            "SELECT DISTINCT symbol FROM daily_indicators \
             WHERE calculation_timestamp >= $2 AND calculation_timestamp < $3 \
                 AND indicator_type = 'vwap' AND metadata->>'venue' = $1",
        );
        let query = query.bind(venue).bind(text(span.start)).bind(text(span.end));
        Ok(self.fetch(query).await?.into_iter().map(|(symbol,)| symbol).collect())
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
        Ok(self.fetch::<RowColumns>(query).await?.into_iter().map(stored_row).collect())
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        let upsert = format!(
            "INSERT INTO vwapd_symbols (symbol, audited_until) SELECT value, $2 FROM {ASKED} WHERE true \
             ON CONFLICT DO UPDATE SET audited_until = excluded.audited_until"
        );
        self.change(about(symbols, upsert).bind(text(end))).await
    }

    async fn rebuild_requests(&self) -> Result<Vec<String>, StoreError> {
        let open = self.fetch(sqlx::query(statements::SELECT_CHANGED)).await?;
        Ok(open.into_iter().map(|(symbol,)| symbol).collect())
    }

    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        _: DeleteMode,
    ) -> Result<(), StoreError> {
        // Marks go before bars: bars without them are only asked for again.
        for clear in statements::clear_marks::<SqliteDialect>(span) {
            self.change(about(symbols, clear)).await?;
        }
        // Symbol by symbol along the key, so that writes go on in between.
        for symbol in symbols {
            let delete = "DELETE FROM vwapd_candles WHERE symbol = ? AND time >= ? AND time < ?";
            self.change(
                sqlx::query(delete).bind(&**symbol).bind(text(span.start)).bind(text(span.end)),
            )
            .await?;
        }
        Ok(())
    }

    fn event_queue(&self) -> &dyn EventQueue {
        self
    }

    async fn retention(&self) -> Result<Vec<(String, String)>, StoreError> {
        Ok(self.fetch(sqlx::query(statements::SELECT_RETENTION)).await?)
    }

    async fn set_retention(&self, holder: &str, settings: Option<&str>) -> Result<(), StoreError> {
        self.change(match settings {
            Some(settings) => sqlx::query(statements::PUT_RETENTION).bind(holder).bind(settings),
            None => sqlx::query(statements::DELETE_RETENTION).bind(holder),
        })
        .await
    }
}
