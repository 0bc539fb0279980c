//! One writer for each feed.
//!
//! The leader shows that it is alive by holding an advisory lock, which the server frees when the
//! connection ends or falls silent. Safety does not rest on that lock: taking over raises the feed's
//! epoch, and every write checks the epoch under a second lock, the fence.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::connection::{ConnectionPool, MIGRATION_LOCK, TimedConnection, decode, statement};
use super::literal;
use crate::store::schema::feed_hash;
use crate::store::{DatabaseError, Lease, StoreError};

/// The first keys of these advisory locks.
const LEADER_LOCK: i32 = MIGRATION_LOCK + 1;
const FENCE_LOCK: i32 = MIGRATION_LOCK + 2;

const HEARTBEAT: Duration = Duration::from_millis(500);
/// A leader that is silent for this long loses its lock.
const SILENCE: Duration = Duration::from_secs(10);
/// How long a standby sees the lock free before it takes over: time for a leader to reconnect.
const GRACE: Duration = Duration::from_secs(4);
/// The lock is held by a transaction, as PgBouncer needs. Renewing it keeps long-transaction alarms quiet.
const HEARTBEATS_PER_TRANSACTION: u32 = 60;

#[derive(Clone)]
struct LeaseName {
    /// As a SQL expression.
    name: String,
    /// The second key of its locks.
    key: i32,
}

impl LeaseName {
    fn new(name: &str) -> Self {
        Self { name: literal::text(name), key: (feed_hash(name) >> 33) as i32 }
    }

    fn try_lock(&self) -> String {
        format!("pg_try_advisory_xact_lock({LEADER_LOCK}, {})", self.key)
    }

    /// No time-out ends a COPY whose client is frozen or cut off, and it keeps its locks.
    fn end_other_writes(&self) -> String {
        format!(
            "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid) \
             WHERE locktype = 'advisory' AND (classid, objid, objsubid) = ({FENCE_LOCK}, {}, 2) \
                 AND mode = 'ShareLock' AND pid <> pg_backend_pid() \
                 AND datname = current_database() AND usename = current_user",
            self.key
        )
    }

    fn epoch(&self) -> String {
        format!("(SELECT epoch FROM vwapd_leaders WHERE feed = {})", self.name)
    }
}

/// For each feed that may have a living leader elsewhere, since when its lock has been free.
#[derive(Default)]
pub struct Election(Mutex<HashMap<String, Option<Instant>>>);

impl Election {
    fn watched(&self) -> MutexGuard<'_, HashMap<String, Option<Instant>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn try_lead(
        &self,
        pool: &Arc<ConnectionPool>,
        name: &str,
    ) -> Result<Option<PostgresLease>, StoreError> {
        let result = self.stand(pool, name).await;
        match result {
            Ok(None) => None,
            Ok(Some(_)) => self.watched().remove(name),
            // The leader may have been cut off just as we were.
            Err(_) => self.watched().insert(name.to_owned(), None),
        };
        Ok(result?)
    }

    async fn stand(
        &self,
        pool: &Arc<ConnectionPool>,
        name: &str,
    ) -> Result<Option<PostgresLease>, DatabaseError> {
        let feed = LeaseName::new(name);
        let probe = statement(format!(
            "SELECT {}, NOT EXISTS (SELECT FROM vwapd_leaders WHERE feed = {} AND NOT resigned)",
            feed.try_lock(),
            feed.name
        ));
        let is_due = match pool.fetch::<(bool, bool)>(probe).await?[..] {
            [(true, true)] => true,
            // A daemon that has just started, as after a crash, does not wait.
            [(true, false)] => (self.watched().get_mut(name))
                .is_none_or(|free| free.get_or_insert_with(Instant::now).elapsed() >= GRACE),
            _ => {
                self.watched().insert(name.to_owned(), None);
                false
            }
        };
        if !is_due {
            return Ok(None);
        }
        let mut link = pool.connect().await?;
        if !heartbeat(&mut link, &feed, &begin()).await?.0 {
            return Ok(None);
        }
        let epoch = raise_epoch(pool, &feed).await?;
        let deposed = CancellationToken::new();
        let dropped = CancellationToken::new();
        let reconnections = Arc::<AtomicU64>::default();
        let confirmed = Arc::new(Mutex::new(Instant::now()));
        let term = LeaseKeeper {
            pool: pool.clone(),
            feed: feed.clone(),
            epoch,
            deposed: deposed.clone(),
            reconnections: reconnections.clone(),
            confirmed: confirmed.clone(),
        };
        tokio::spawn(term.serve(link, dropped.clone()));
        Ok(Some(PostgresLease {
            feed,
            epoch,
            deposed,
            reconnections,
            confirmed,
            is_write_open: false.into(),
            _resign: dropped.drop_guard(),
        }))
    }
}

/// Looks without taking the lock, which would hold up a daemon that is about to lead.
/// Without a name, any feed counts.
pub async fn is_led(pool: &ConnectionPool, name: Option<&str>) -> Result<bool, DatabaseError> {
    let key = name.map_or("objid".into(), |name| LeaseName::new(name).key.to_string());
    let holders = statement(format!(
        "SELECT FROM pg_locks WHERE locktype = 'advisory' AND granted \
         AND (classid, objid, objsubid) = ({LEADER_LOCK}, {key}, 2) \
         AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    ));
    Ok(!pool.fetch::<()>(holders).await?.is_empty())
}

fn begin() -> String {
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {};",
        SILENCE.as_millis()
    )
}

/// Whether this connection has the lock, and the feed's epoch.
async fn heartbeat(
    link: &mut TimedConnection,
    feed: &LeaseName,
    first: &str,
) -> Result<(bool, Option<i64>), DatabaseError> {
    let script = format!("{first} SELECT {}, {}", feed.try_lock(), feed.epoch());
    Ok(decode(&link.script_within(SILENCE / 2, &script).await?)?.pop().unwrap_or_default())
}

async fn raise_epoch(pool: &ConnectionPool, feed: &LeaseName) -> Result<i64, DatabaseError> {
    let LeaseName { name, key } = feed;
    let mut transaction = pool.begin().await?;
    let close_fence = format!("SELECT pg_advisory_xact_lock({FENCE_LOCK}, {key})");
    transaction.link.script(&format!("{}; {close_fence}", feed.end_other_writes())).await?;
    let raise = format!(
        "INSERT INTO vwapd_leaders AS old VALUES ({name}, 1, now(), false) ON CONFLICT (feed) \
         DO UPDATE SET epoch = old.epoch + 1, since = now(), resigned = false RETURNING epoch"
    );
    let (epoch,) = decode(&transaction.link.script(&raise).await?)?.pop().unwrap_or_default();
    transaction.commit().await?;
    Ok(epoch)
}

/// The background half of a lease.
struct LeaseKeeper {
    pool: Arc<ConnectionPool>,
    feed: LeaseName,
    epoch: i64,
    deposed: CancellationToken,
    reconnections: Arc<AtomicU64>,
    /// When the last heartbeat that the server confirmed was sent.
    confirmed: Arc<Mutex<Instant>>,
}

impl LeaseKeeper {
    async fn serve(self, link: TimedConnection, dropped: CancellationToken) {
        if dropped.run_until_cancelled(self.hold(link)).await.is_some() {
            return self.deposed.cancel();
        }
        let resign = format!(
            "UPDATE vwapd_leaders SET resigned = true WHERE feed = {} AND epoch = {}",
            self.feed.name, self.epoch
        );
        // If this fails, a standby takes over after the grace period instead.
        let _ = self.pool.fetch::<()>(statement(resign)).await;
    }

    /// Keeps the lock, through any outage, until the epoch is another's.
    async fn hold(&self, link: TimedConnection) {
        let mut result = self.beat(link, String::new()).await;
        while result.is_err() {
            tokio::time::sleep(HEARTBEAT).await;
            if let Ok(link) = self.pool.connect().await {
                self.reconnections.fetch_add(1, Ordering::Relaxed);
                result = self.beat(link, begin()).await;
            }
        }
    }

    async fn beat(
        &self,
        mut link: TimedConnection,
        mut first: String,
    ) -> Result<(), DatabaseError> {
        loop {
            for _ in 0..HEARTBEATS_PER_TRANSACTION {
                let sent = Instant::now();
                let (_, epoch) = heartbeat(&mut link, &self.feed, &first).await?;
                if epoch != Some(self.epoch) {
                    return Ok(());
                }
                *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner) = sent;
                first.clear();
                tokio::time::sleep(HEARTBEAT).await;
            }
            first = format!("COMMIT; {}", begin());
        }
    }
}

pub struct PostgresLease {
    feed: LeaseName,
    epoch: i64,
    deposed: CancellationToken,
    reconnections: Arc<AtomicU64>,
    /// When the last heartbeat that the server confirmed was sent.
    confirmed: Arc<Mutex<Instant>>,
    /// Locked by each write, and still set after one that was given up, which the server may not have noticed.
    is_write_open: tokio::sync::Mutex<bool>,
    _resign: DropGuard,
}

impl PostgresLease {
    /// Once this has passed, nobody takes over until the transaction has ended.
    pub async fn fence(&self, link: &mut TimedConnection) -> Result<(), DatabaseError> {
        // Two statements, so that the epoch is read after the wait for the lock.
        let script = format!(
            "SELECT NULL::int8 FROM pg_advisory_xact_lock_shared({FENCE_LOCK}, {}); SELECT {}",
            self.feed.key,
            self.feed.epoch()
        );
        if decode(&link.script(&script).await?)?.pop() != Some((Some(self.epoch),)) {
            self.deposed.cancel();
            return Err(StoreError::Deposed.into());
        }
        Ok(())
    }

    /// Waits for other writes, and ends those that were given up. Clear the flag after the commit.
    pub async fn take_turn(
        &self,
        pool: &ConnectionPool,
    ) -> Result<tokio::sync::MutexGuard<'_, bool>, DatabaseError> {
        let mut is_write_open = self.is_write_open.lock().await;
        if std::mem::replace(&mut *is_write_open, true) {
            let mut transaction = pool.begin().await?;
            // The fence comes first, lest a deposed leader end its successor's writes.
            self.fence(&mut transaction.link).await?;
            transaction.link.script(&self.feed.end_other_writes()).await?;
            transaction.commit().await?;
        }
        Ok(is_write_open)
    }
}

#[async_trait]
impl Lease for PostgresLease {
    async fn deposed(&self) {
        self.deposed.cancelled().await;
    }

    fn may_have_lapsed(&self) -> bool {
        self.confirmed.lock().unwrap_or_else(PoisonError::into_inner).elapsed() >= SILENCE
    }

    fn reconnections(&self) -> u64 {
        self.reconnections.load(Ordering::Relaxed)
    }
}
