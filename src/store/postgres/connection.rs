//! Connections and transactions, with a time limit on every exchange.
//!
//! All work happens in transactions, with unnamed statements and local settings. So nothing depends on
//! a server session, which suits PgBouncer, and each statement is planned for its own time range.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgConnectOptions, PgConnection, PgRow};
use sqlx::{AssertSqlSafe, Connection, FromRow, Postgres, query::Query};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::store::StoreError;
use crate::store::changes::DatabaseError;

/// Beside one for each lease.
const MAX_CONNECTIONS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub type Statement<'q> = Query<'q, Postgres, PgArguments>;

/// `text` holds only our own words and numbers; all else is bound.
pub fn statement<'q>(text: impl Into<String>) -> Statement<'q> {
    sqlx::query(AssertSqlSafe(text.into())).persistent(false)
}

/// Unlike sqlx's pool, it reports why a connection failed, and reuses one only after a commit.
pub struct Pool {
    options: PgConnectOptions,
    timeout: Duration,
    idle: Mutex<Vec<TimedConnection>>,
    permits: Arc<Semaphore>,
}

impl Pool {
    pub fn new(options: PgConnectOptions, timeout: Duration) -> Self {
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        Self { options, timeout, idle: Mutex::default(), permits }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<TimedConnection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A connection that does not count towards the limit.
    pub async fn connect(&self) -> Result<TimedConnection, DatabaseError> {
        let connecting = PgConnection::connect_with(&self.options);
        let connection = within(self.timeout.min(CONNECT_TIMEOUT), connecting).await?;
        Ok(TimedConnection { connection, timeout: self.timeout })
    }

    pub async fn begin(&self) -> Result<Transaction<'_>, DatabaseError> {
        let permit = self.permits.clone().acquire_owned();
        let permit = within(self.timeout, async { permit.await.or(Err(sqlx::Error::PoolClosed)) });
        let permit = permit.await?;
        // The server gives up too, so that an abandoned transaction does not keep its locks.
        let millis = self.timeout.as_millis();
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off; \
             SET LOCAL statement_timeout = {millis}; SET LOCAL lock_timeout = {}; \
             SET LOCAL idle_in_transaction_session_timeout = {millis}; \
             SET LOCAL tcp_keepalives_idle = 15; SET LOCAL tcp_keepalives_interval = 5",
            millis / 2
        );
        let reused = self.idle().pop();
        if let Some(mut link) = reused {
            if link.script_within(self.timeout.min(CONNECT_TIMEOUT), &begin).await.is_ok() {
                return Ok(Transaction { pool: self, link, _permit: permit });
            }
            self.idle().clear();
        }
        let mut link = self.connect().await?;
        link.script(&begin).await?;
        Ok(Transaction { pool: self, link, _permit: permit })
    }

    /// Runs one statement in a transaction of its own.
    pub async fn fetch<T>(&self, statement: Statement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow>,
    {
        let mut transaction = self.begin().await?;
        let rows = transaction.link.fetch_rows(statement).await?;
        transaction.commit().await?;
        decode(&rows)
    }
}

/// Dropping it closes the connection, which rolls it back.
pub struct Transaction<'a> {
    pool: &'a Pool,
    pub link: TimedConnection,
    _permit: OwnedSemaphorePermit,
}

impl Transaction<'_> {
    pub async fn commit(self) -> Result<(), DatabaseError> {
        self.end_with("COMMIT").await
    }

    /// `script` must end the transaction.
    pub async fn end_with(mut self, script: &str) -> Result<(), DatabaseError> {
        self.link.script(script).await?;
        self.link.connection.shrink_buffers();
        self.pool.idle().push(self.link);
        Ok(())
    }
}

pub struct TimedConnection {
    connection: PgConnection,
    timeout: Duration,
}

impl TimedConnection {
    /// Runs statements without parameters in one round trip, and gives the rows of them all.
    pub async fn script(&mut self, text: &str) -> Result<Vec<PgRow>, DatabaseError> {
        self.script_within(self.timeout, text).await
    }

    pub async fn script_within(
        &mut self,
        limit: Duration,
        text: &str,
    ) -> Result<Vec<PgRow>, DatabaseError> {
        within(limit, sqlx::raw_sql(AssertSqlSafe(text)).fetch_all(&mut self.connection)).await
    }

    async fn fetch_rows(&mut self, statement: Statement<'_>) -> Result<Vec<PgRow>, DatabaseError> {
        within(self.timeout, statement.fetch_all(&mut self.connection)).await
    }

    pub async fn execute(&mut self, statement: Statement<'_>) -> Result<(), DatabaseError> {
        self.fetch_rows(statement).await.map(drop)
    }

    pub async fn fetch<T>(&mut self, statement: Statement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow>,
    {
        decode(&self.fetch_rows(statement).await?)
    }

    /// Sends each piece as it is made, so the server works on one while the next is encoded.
    pub async fn copy_in(
        &mut self,
        text: &str,
        pieces: impl Iterator<Item = Vec<u8>>,
    ) -> Result<(), DatabaseError> {
        let copying = async {
            let mut copy = self.connection.copy_in_raw(text).await?;
            for piece in pieces {
                copy.send(piece).await?;
            }
            copy.finish().await.map(drop)
        };
        within(self.timeout, copying).await
    }

    /// Passes on each row as it arrives.
    pub async fn stream(
        &mut self,
        statement: Statement<'_>,
        mut receive: impl FnMut(PgRow) -> Result<(), sqlx::Error>,
    ) -> Result<(), DatabaseError> {
        let streaming = async {
            let mut rows = statement.fetch(&mut self.connection);
            while let Some(row) = rows.try_next().await? {
                receive(row)?;
            }
            Ok(())
        };
        within(self.timeout, streaming).await
    }
}

pub fn decode<T: for<'r> FromRow<'r, PgRow>>(rows: &[PgRow]) -> Result<Vec<T>, DatabaseError> {
    rows.iter().map(|row| T::from_row(row).map_err(classify)).collect()
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, DatabaseError> {
    match tokio::time::timeout(limit, work).await {
        Ok(result) => result.map_err(classify),
        Err(_) => {
            Err(StoreError::Unavailable(format!("PostgreSQL did not answer within {limit:?}"))
                .into())
        }
    }
}

/// By the class of the SQLSTATE.
fn classify(error: sqlx::Error) -> DatabaseError {
    let sqlx::Error::Database(error) = error else {
        let is_setup = match &error {
            // This is how a certificate that is not trusted arrives.
            sqlx::Error::Io(error) => error.kind() == std::io::ErrorKind::InvalidData,
            sqlx::Error::Tls(_) | sqlx::Error::Configuration(_) => true,
            _ => false,
        };
        return DatabaseError::Store(if is_setup {
            StoreError::Setup(format!(
                "PostgreSQL: {error} (see sslmode and sslrootcert in the URL)"
            ))
        } else {
            StoreError::Unavailable(format!("PostgreSQL: {error}"))
        });
    };
    let message = format!("PostgreSQL: {}", error.message());
    match error.code().as_deref().and_then(|code| code.get(..2)) {
        Some("22" | "23" | "44" | "P0") => DatabaseError::Refused(message),
        Some("0A" | "28" | "3D" | "3F" | "42") => StoreError::Setup(message).into(),
        _ if message.contains("statement pooling") => {
            StoreError::Setup(format!("{message} (set PgBouncer's pool_mode to transaction)"))
                .into()
        }
        _ => StoreError::Unavailable(message).into(),
    }
}
