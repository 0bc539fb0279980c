//! Connections and transactions, with a time limit on every exchange.
//!
//! All work happens in transactions, with unnamed statements and local settings. So nothing depends on
//! a server session, which suits PgBouncer, and each statement is planned for its own time range.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgConnectOptions, PgConnection, PgDatabaseError, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection, FromRow, Postgres};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use vwapd_core::market::Span;

use super::address::{Address, place};
use super::literal;
use crate::store::{DatabaseError, StoreError};

/// Beside one for each lease.
const MAX_CONNECTIONS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Below PostgreSQL's `deadlock_timeout`, so that in a deadlock it is never the other side that fails.
const EXCLUSIVE_WAIT: Duration = Duration::from_millis(500);
const EXCLUSIVE_TRIES: usize = 30;
/// The first key of our first advisory lock; "vwa" in ASCII, then a number.
pub const MIGRATION_LOCK: i32 = 0x7677_6100;
const LOCKED: &str = "another session holds a lock for too long";

pub type PostgresQuery<'q> = Query<'q, Postgres, PgArguments>;

/// `text` holds only our own words and numbers; all else is bound.
pub fn statement<'q>(text: impl Into<String>) -> PostgresQuery<'q> {
    sqlx::query(AssertSqlSafe(text.into())).persistent(false)
}

/// Unlike sqlx's pool, it reports why a connection failed, and reuses one only after a commit.
pub struct ConnectionPool {
    address: Address,
    /// The server that answered last, which is tried first.
    current: AtomicUsize,
    timeout: Duration,
    idle: Mutex<Vec<TimedConnection>>,
    permits: Arc<Semaphore>,
    /// How often a transaction could not begin on a connection that had worked, or on a new one.
    losses: AtomicU64,
}

impl ConnectionPool {
    pub fn new(address: Address, timeout: Duration) -> Self {
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        Self {
            address,
            current: 0.into(),
            timeout,
            idle: Mutex::default(),
            permits,
            losses: 0.into(),
        }
    }

    pub fn losses(&self) -> u64 {
        self.losses.load(Ordering::Relaxed)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<TimedConnection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A connection that does not count towards the limit. Of several servers, it is to one that takes writes.
    pub async fn connect(&self) -> Result<TimedConnection, DatabaseError> {
        let servers = &self.address.servers;
        if let [only] = &servers[..] {
            return self.connect_to(only).await;
        }
        let first = self.current.load(Ordering::Relaxed);
        let mut causes = vec![];
        for index in (first..servers.len()).chain(0..first) {
            // Set beforehand, so that a caller who gives up on a silent server does not start with it again.
            self.current.store((index + 1) % servers.len(), Ordering::Relaxed);
            match self.connect_to_writable(&servers[index]).await.map_err(StoreError::from) {
                Ok(link) => {
                    self.current.store(index, Ordering::Relaxed);
                    return Ok(link);
                }
                Err(error) => causes.push((index, error)),
            }
        }
        causes.sort_by_key(|(index, _)| *index);
        let lines = causes.iter().map(|(index, why)| format!("{}: {why}", place(&servers[*index])));
        let is_setup = causes.iter().all(|(_, why)| matches!(why, StoreError::Setup(_)));
        let kind = if is_setup { StoreError::Setup } else { StoreError::Unavailable };
        Err(kind(Vec::from_iter(lines).join("; ")).into())
    }

    async fn connect_to(
        &self,
        server: &PgConnectOptions,
    ) -> Result<TimedConnection, DatabaseError> {
        let limit = self.address.connect_timeout.unwrap_or(CONNECT_TIMEOUT).min(self.timeout);
        let connection = within(limit, PgConnection::connect_with(server)).await?;
        Ok(TimedConnection { connection, timeout: self.timeout })
    }

    async fn connect_to_writable(
        &self,
        server: &PgConnectOptions,
    ) -> Result<TimedConnection, DatabaseError> {
        let mut link = self.connect_to(server).await?;
        let is_writable = "SELECT WHERE current_setting('transaction_read_only') = 'off'";
        if link.script_within(CONNECT_TIMEOUT, is_writable).await?.is_empty() {
            return Err(StoreError::Unavailable("it is read-only".into()).into());
        }
        Ok(link)
    }

    pub async fn begin(&self) -> Result<Transaction<'_>, DatabaseError> {
        let permit = self.permits.clone().acquire_owned();
        let permit = within(self.timeout, async { permit.await.or(Err(sqlx::Error::PoolClosed)) });
        let permit = permit.await?;
        // The server gives up too, so that an abandoned transaction does not keep its locks.
        // A correction decompresses up to 1,000 bars, so TimescaleDB's usual limit would allow only 100.
        let millis = self.timeout.as_millis();
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off; \
             SET LOCAL statement_timeout = {millis}; SET LOCAL lock_timeout = {}; \
             SET LOCAL idle_in_transaction_session_timeout = {millis}; \
             SET LOCAL tcp_keepalives_idle = 15; SET LOCAL tcp_keepalives_interval = 5; \
             SET LOCAL timescaledb.max_tuples_decompressed_per_dml_transaction = 0",
            millis / 2
        );
        let count_loss = || {
            self.losses.fetch_add(1, Ordering::Relaxed);
        };
        let reused = self.idle().pop();
        if let Some(mut link) = reused {
            if link.script_within(self.timeout.min(CONNECT_TIMEOUT), &begin).await.is_ok() {
                return Ok(Transaction { pool: self, link, _permit: permit });
            }
            self.idle().clear();
            count_loss();
        }
        let mut link = self.connect().await.inspect_err(|_| count_loss())?;
        link.script(&begin).await?;
        Ok(Transaction { pool: self, link, _permit: permit })
    }

    /// For work that locks readers out. They queue behind its wait for a lock too, so that wait is short:
    /// see [`with_patience`].
    pub async fn begin_exclusive(&self) -> Result<Transaction<'_>, DatabaseError> {
        let mut transaction = self.begin().await?;
        // Other daemons that do such work are waited for without a limit of their own, as that stops no reader.
        let script = format!(
            "SET LOCAL client_min_messages = error; SET LOCAL lock_timeout = 0; \
             SELECT pg_advisory_xact_lock({MIGRATION_LOCK}, 0); SET LOCAL lock_timeout = {}",
            EXCLUSIVE_WAIT.as_millis()
        );
        transaction.link.script(&script).await?;
        Ok(transaction)
    }

    /// Runs one statement in a transaction of its own.
    pub async fn fetch<T>(&self, statement: PostgresQuery<'_>) -> Result<Vec<T>, DatabaseError>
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
    pool: &'a ConnectionPool,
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

    pub async fn fetch_rows(
        &mut self,
        statement: PostgresQuery<'_>,
    ) -> Result<Vec<PgRow>, DatabaseError> {
        within(self.timeout, statement.fetch_all(&mut self.connection)).await
    }

    pub async fn execute(&mut self, statement: PostgresQuery<'_>) -> Result<(), DatabaseError> {
        self.fetch_rows(statement).await.map(drop)
    }

    pub async fn fetch<T>(&mut self, statement: PostgresQuery<'_>) -> Result<Vec<T>, DatabaseError>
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
                // A socket takes megabytes at once, during which a second COPY of this task would get none.
                tokio::task::yield_now().await;
            }
            copy.finish().await.map(drop)
        };
        within(self.timeout, copying).await
    }

    pub async fn copy_out(&mut self, text: &str) -> Result<Vec<u8>, DatabaseError> {
        let copying = async {
            let mut pieces = self.connection.copy_out_raw(text).await?;
            let mut all = vec![];
            while let Some(piece) = pieces.try_next().await? {
                all.extend_from_slice(&piece);
            }
            Ok(all)
        };
        within(self.timeout, copying).await
    }

    /// The tables from which to delete the rows of `table` in `span`: itself, or only the chunks concerned.
    pub async fn delete_targets(
        &mut self,
        table: &'static str,
        column: &'static str,
        span: Span,
    ) -> Result<Vec<String>, DatabaseError> {
        let [start, end] = [span.start, span.end].map(|minute| literal::time(minute.start()));
        let query =
            format!("SELECT vwapd_delete_targets('{table}', '{column}', {start}, {end})::text");
        Ok(decode(&self.script(&query).await?)?.into_iter().map(|(name,)| name).collect())
    }

    /// Passes on each row as it arrives.
    pub async fn stream(
        &mut self,
        statement: PostgresQuery<'_>,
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

/// Repeats work that began with [`ConnectionPool::begin_exclusive`] and did not get its locks. Readers run in between.
pub async fn with_patience<T, F>(mut work: impl FnMut() -> F) -> Result<T, DatabaseError>
where
    F: Future<Output = Result<T, DatabaseError>>,
{
    for _ in 1..EXCLUSIVE_TRIES {
        match work().await {
            Err(DatabaseError::Store(StoreError::Unavailable(why))) if why.contains(LOCKED) => {}
            result => return result,
        }
        tokio::time::sleep(EXCLUSIVE_WAIT * 3).await;
    }
    work().await
}

/// By the SQLSTATE.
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
    let code = error.code().unwrap_or_default();
    let hint = error.try_downcast_ref::<PgDatabaseError>().and_then(PgDatabaseError::hint);
    match code.get(..2) {
        // The same statement would reach the same limit again.
        _ if code == "53400" => DatabaseError::Refused(format!(
            "{message} (SQLSTATE 53400, a limit in the server's settings; if it is that on \
             decompressed tuples, compress the table with segmentby = 'symbol'){}",
            hint.map(|hint| format!(". {hint}")).unwrap_or_default()
        )),
        _ if code == "55000" && hint.is_some_and(|hint| hint.contains("REPLICA IDENTITY")) => {
            StoreError::Setup(format!(
                "{message} (its owner can run ALTER TABLE daily_indicators REPLICA IDENTITY FULL)"
            ))
            .into()
        }
        _ if code == "55P03" => StoreError::Unavailable(format!("{message} ({LOCKED})")).into(),
        Some("22" | "23" | "44" | "P0") => DatabaseError::Refused(message),
        Some("0A" | "28" | "3D" | "3F" | "42") => StoreError::Setup(message).into(),
        _ if message.contains("statement pooling") => {
            StoreError::Setup(format!("{message} (set PgBouncer's pool_mode to transaction)"))
                .into()
        }
        _ => StoreError::Unavailable(message).into(),
    }
}
