//! This file opens the connections to the SQLite file, and classifies SQLite's error codes.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePool, SqlitePoolOptions, SqliteRow};
use sqlx::{ConnectOptions, FromRow};
use tokio::sync::Mutex;

use super::dialect::SqliteQuery;
use crate::store::{DatabaseError, StoreError};

/// The database file with its pool of connections, which are opened when they are first needed.
pub struct SqliteFile {
    pub path: PathBuf,
    pub pool: SqlitePool,
    /// The writers of this process wait for this mutex in order of arrival, instead of polling the
    /// file's lock.
    pub writing: Mutex<()>,
}

impl SqliteFile {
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

    /// Switches to the write-ahead log, which lets readers continue during a write. On a busy file
    /// the switch fails without waiting, so it is retried for about a second.
    pub async fn use_write_ahead_log(&self) -> Result<(), sqlx::Error> {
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

    pub async fn fetch<T>(&self, statement: SqliteQuery<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, SqliteRow>,
    {
        let rows = statement.fetch_all(&self.pool).await?;
        Ok(rows.iter().map(T::from_row).collect::<Result<_, _>>()?)
    }

    /// Runs a statement that writes, after waiting for the other writers of this process.
    pub async fn change(&self, statement: SqliteQuery<'_>) -> Result<(), StoreError> {
        let _turn = self.writing.lock().await;
        self.fetch::<()>(statement).await?;
        Ok(())
    }
}

/// The code `SQLITE_BUSY`, which means that another connection has locked the file.
const BUSY: i32 = 5;

/// Returns SQLite's primary result code, which is the low byte of the extended code.
fn primary_code(error: &sqlx::Error) -> Option<i32> {
    Some(error.as_database_error()?.code()?.parse::<i32>().ok()? & 0xff)
}

impl From<sqlx::Error> for DatabaseError {
    fn from(error: sqlx::Error) -> Self {
        let cause = error.as_database_error();
        let message =
            format!("SQLite: {}", cause.map_or(error.to_string(), |e| e.message().into()));
        match primary_code(&error) {
            // This code is SQLITE_CONSTRAINT.
            Some(19) => Self::Refused(message),
            // These codes are SQLITE_ERROR, PERM, CORRUPT, CANTOPEN and NOTADB.
            Some(1 | 3 | 11 | 14 | 26) => StoreError::Setup(message).into(),
            _ => StoreError::Unavailable(message).into(),
        }
    }
}
