//! This file provides connections and transactions, with a time limit on every exchange.
//!
//! All work happens in transactions, with unnamed statements and `SET LOCAL`. As a result, nothing
//! depends on a server session, which suits PgBouncer, and the server plans each statement for its
//! own time range.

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

/// The most connections in the pool. Each lease has one more connection of its own.
const MAX_CONNECTIONS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an exclusive transaction waits for a lock. This is below PostgreSQL's default
/// `deadlock_timeout`, so in a deadlock vwapd's transaction fails and the other one survives.
const EXCLUSIVE_WAIT: Duration = Duration::from_millis(500);
/// The most tries that [`with_patience`] makes.
const EXCLUSIVE_TRIES: usize = 30;
/// The first of the two keys of the advisory locks for exclusive work (second key 0) and for
/// compression (second key 1). Its bytes are "vwa" in ASCII and then a number, which the locks of
/// the leases count up from.
pub const MIGRATION_LOCK: i32 = 0x7677_6100;
/// The text that [`classify`] adds to a lock time-out, and by which [`with_patience`] recognises
/// that error.
const LOCKED: &str = "another session holds a lock for too long";

pub type PostgresQuery<'q> = Query<'q, Postgres, PgArguments>;

/// Makes an unnamed statement. `text` must hold only the code's own words and numbers. All outside
/// text must be bound as a parameter.
pub fn statement<'q>(text: impl Into<String>) -> PostgresQuery<'q> {
    sqlx::query(AssertSqlSafe(text.into())).persistent(false)
}

/// Collects one field of each entry, to be bound as an array for `unnest`.
pub fn column<'a, T, V>(entries: &'a [T], value: impl Fn(&'a T) -> V) -> Vec<V> {
    entries.iter().map(value).collect()
}

/// A pool of connections. Unlike sqlx's pool, it reports why a connection failed, and it reuses a
/// connection only after a commit.
pub struct ConnectionPool {
    address: Address,
    /// The index of the server to try first, which is normally the server that answered last.
    current: AtomicUsize,
    timeout: Duration,
    idle: Mutex<Vec<TimedConnection>>,
    permits: Arc<Semaphore>,
    /// How often an idle connection turned out to be broken, or a new connection could not be made,
    /// when a transaction was to begin.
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

    /// Opens a connection that does not count towards [`MAX_CONNECTIONS`]. If the URL names several
    /// servers, it tries each in turn until it finds a server that accepts writes.
    pub async fn connect(&self) -> Result<TimedConnection, DatabaseError> {
        let servers = &self.address.servers;
        if let [only] = &servers[..] {
            return self.connect_to(only).await;
        }
        let first = self.current.load(Ordering::Relaxed);
        let mut causes = vec![];
        for index in (first..servers.len()).chain(0..first) {
            // The index advances before the try. If the caller gives up on a silent server, the
            // next call then starts with another server.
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

    /// Begins a transaction on an idle connection, or else on a new connection.
    pub async fn begin(&self) -> Result<Transaction<'_>, DatabaseError> {
        let permit = self.permits.clone().acquire_owned();
        let permit = within(self.timeout, async { permit.await.or(Err(sqlx::Error::PoolClosed)) });
        let permit = permit.await?;
        // The server gets time limits too, so that an abandoned transaction does not keep its
        // locks. TimescaleDB's limit on decompressed tuples is lifted: one corrected bar
        // decompresses up to 1,000 bars, so the default would allow only 100 corrections.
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

    /// Begins a transaction for work that locks readers out, such as a migration. Only one such
    /// transaction runs at a time in a database.
    ///
    /// Readers also queue behind the transaction while it waits for a lock, so it waits only for
    /// [`EXCLUSIVE_WAIT`]. Use [`with_patience`] to try again.
    pub async fn begin_exclusive(&self) -> Result<Transaction<'_>, DatabaseError> {
        let mut transaction = self.begin().await?;
        // The wait for another daemon's exclusive work blocks no reader, so only the statement's
        // time limit applies to it.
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

/// An open transaction. Dropping it closes the connection, which rolls the transaction back.
pub struct Transaction<'a> {
    pool: &'a ConnectionPool,
    pub link: TimedConnection,
    _permit: OwnedSemaphorePermit,
}

impl Transaction<'_> {
    pub async fn commit(self) -> Result<(), DatabaseError> {
        self.end_with("COMMIT").await
    }

    /// Runs `script`, which must end the transaction, and returns the connection to the pool.
    pub async fn end_with(mut self, script: &str) -> Result<(), DatabaseError> {
        self.link.script(script).await?;
        self.link.connection.shrink_buffers();
        self.pool.idle().push(self.link);
        Ok(())
    }
}

/// A connection on which every exchange has a time limit.
pub struct TimedConnection {
    connection: PgConnection,
    timeout: Duration,
}

impl TimedConnection {
    /// Runs statements without parameters in one round trip, and returns the rows of all of them.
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

    /// Runs a `COPY ... FROM STDIN`. Each piece is sent as soon as it is encoded, so the server
    /// works on one piece while the next is being encoded.
    pub async fn copy_in(
        &mut self,
        text: &str,
        pieces: impl Iterator<Item = Vec<u8>>,
    ) -> Result<(), DatabaseError> {
        let copying = async {
            let mut copy = self.connection.copy_in_raw(text).await?;
            for piece in pieces {
                copy.send(piece).await?;
                // A socket accepts megabytes without blocking. Without this yield, a second COPY in
                // the same task could send nothing in that time.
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

    /// Returns the tables from which to delete the rows of `table` in `span`. These are the chunks
    /// that overlap `span` if deleting from them has the same effect, and otherwise `table` itself.
    /// Before TimescaleDB 2.29, a delete from `table` itself locks every chunk.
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

    /// Runs a statement, and passes each row to `receive` as it arrives.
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

/// Runs `work` with a time limit, and classifies its error.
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

/// Runs work that uses [`ConnectionPool::begin_exclusive`], and retries it when it times out on a
/// lock. The pause between the tries lets readers run.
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

/// Decides whether an error means a refused entry, a wrong setup or an outage. An error from the
/// server is classified by its SQLSTATE code.
fn classify(error: sqlx::Error) -> DatabaseError {
    let sqlx::Error::Database(error) = error else {
        let is_setup = match &error {
            // sqlx reports an untrusted certificate as this kind of I/O error.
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
        // This error counts as a refusal, because retrying the same statement would reach the same
        // limit again.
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
