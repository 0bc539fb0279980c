//! This file implements leases on PostgreSQL.
//!
//! The leader shows that it is alive by holding an advisory lock, the *leader lock*. The server
//! frees that lock when the connection ends or falls silent. Safety does not rest on the leader
//! lock, but on the epoch and the fence, which [`PostgresLease`] defines.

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

/// The first key of every leader lock. The second key identifies the lease.
const LEADER_LOCK: i32 = MIGRATION_LOCK + 1;
/// The first key of every fence. The second key identifies the lease.
const FENCE_LOCK: i32 = MIGRATION_LOCK + 2;

/// The wait between two heartbeats, and between two tries to reconnect.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// A leader that is silent for this long loses its lock.
const SILENCE: Duration = Duration::from_secs(10);
/// How long a standby must see the leader lock free before it takes over. This gives the leader
/// time to reconnect.
const GRACE: Duration = Duration::from_secs(4);
/// How many heartbeats are sent before the transaction is renewed. A transaction holds the leader
/// lock, because PgBouncer does not support session locks. Renewing the transaction avoids alarms
/// about long transactions.
const HEARTBEATS_PER_TRANSACTION: u32 = 60;

/// A lease's key in the two forms that SQL needs.
#[derive(Clone)]
struct LeaseName {
    /// The lease's key as a SQL expression, for the column `feed` of `vwapd_leaders`.
    name: String,
    /// The second key of the lease's advisory locks.
    key: i32,
}

impl LeaseName {
    fn new(name: &str) -> Self {
        Self { name: literal::text(name), key: (feed_hash(name) >> 33) as i32 }
    }

    /// Returns an expression that tries to take the leader lock, and is true if it has the lock.
    fn try_lock(&self) -> String {
        format!("pg_try_advisory_xact_lock({LEADER_LOCK}, {})", self.key)
    }

    /// Returns a statement that terminates this role's other sessions that are writing under the
    /// lease. No time-out ends a COPY whose client is frozen or cut off, so such a session would
    /// keep its locks.
    fn end_other_writes(&self) -> String {
        format!(
            "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid) \
             WHERE locktype = 'advisory' AND (classid, objid, objsubid) = ({FENCE_LOCK}, {}, 2) \
                 AND mode = 'ShareLock' AND pid <> pg_backend_pid() \
                 AND datname = current_database() AND usename = current_user",
            self.key
        )
    }

    /// Returns an expression for the lease's stored epoch.
    fn epoch(&self) -> String {
        format!("(SELECT epoch FROM vwapd_leaders WHERE feed = {})", self.name)
    }
}

/// Decides when this daemon may take a lease.
///
/// The map has an entry for each lease that may have a living leader elsewhere. The value is the
/// instant since which this daemon has seen the leader lock free, or `None` if the last attempt
/// found the lock held or failed.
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
            // The outage may have cut off the leader too, so the grace period starts again.
            Err(_) => self.watched().insert(name.to_owned(), None),
        };
        Ok(result?)
    }

    /// Makes one attempt at the lease. It takes over if the leader lock is free, and the last
    /// leader has resigned or is not owed a grace period any more.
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
            // The lock is free, but its leader has not resigned. A daemon that has watched the
            // lease waits for the grace period. A daemon that has just started, as after a crash,
            // does not wait.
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

/// Returns whether some daemon holds the leader lock of the lease `name`, or with `None` of any
/// lease. It reads `pg_locks`, because trying the lock would delay a daemon that is about to lead.
pub async fn is_led(pool: &ConnectionPool, name: Option<&str>) -> Result<bool, DatabaseError> {
    let key = name.map_or("objid".into(), |name| LeaseName::new(name).key.to_string());
    let holders = statement(format!(
        "SELECT FROM pg_locks WHERE locktype = 'advisory' AND granted \
         AND (classid, objid, objsubid) = ({LEADER_LOCK}, {key}, 2) \
         AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    ));
    Ok(!pool.fetch::<()>(holders).await?.is_empty())
}

/// Returns the SQL that begins the transaction that holds the leader lock. The server ends the
/// session if the transaction is idle for [`SILENCE`].
fn begin() -> String {
    format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {};",
        SILENCE.as_millis()
    )
}

/// Runs the statements in `first`, and then tries the leader lock. Returns whether this connection
/// has the lock, and the lease's stored epoch.
async fn heartbeat(
    link: &mut TimedConnection,
    feed: &LeaseName,
    first: &str,
) -> Result<(bool, Option<i64>), DatabaseError> {
    let script = format!("{first} SELECT {}, {}", feed.try_lock(), feed.epoch());
    Ok(decode(&link.script_within(SILENCE / 2, &script).await?)?.pop().unwrap_or_default())
}

/// Deposes the previous leader: ends its open writes, takes the fence exclusively, and raises the
/// epoch. Returns the new epoch.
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

/// The background task of a [`PostgresLease`], which holds the leader lock and sends the
/// heartbeats.
struct LeaseKeeper {
    pool: Arc<ConnectionPool>,
    feed: LeaseName,
    epoch: i64,
    deposed: CancellationToken,
    reconnections: Arc<AtomicU64>,
    /// The instant at which the last confirmed heartbeat was sent.
    confirmed: Arc<Mutex<Instant>>,
}

impl LeaseKeeper {
    /// Holds the lease until the leader is deposed or the lease is dropped. After a drop, it
    /// records that the leader has resigned, so that a standby need not wait.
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

    /// Keeps the leader lock, and reconnects after any outage. Returns once the stored epoch
    /// differs from this leader's.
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

    /// Sends heartbeats on one connection, the first of them after the statements in `first`.
    /// Returns `Ok` once the stored epoch differs from this leader's, and an error if a heartbeat
    /// fails.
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

/// A lease on PostgreSQL.
///
/// The *epoch* is a counter for each lease in `vwapd_leaders`, which every new leader raises. A
/// leader is deposed once the stored epoch differs from its own.
///
/// The *fence* is a second advisory lock. Each write holds the fence in shared mode and then checks
/// the epoch, while a new leader holds the fence exclusively to raise the epoch. So no write of a
/// deposed leader can commit after a takeover.
pub struct PostgresLease {
    feed: LeaseName,
    epoch: i64,
    deposed: CancellationToken,
    reconnections: Arc<AtomicU64>,
    /// The instant at which the last confirmed heartbeat was sent.
    confirmed: Arc<Mutex<Instant>>,
    /// Whether a write has begun and has not succeeded. Each write holds this mutex. The flag stays
    /// set after a failed or cancelled write, whose transactions may still be open on the server.
    is_write_open: tokio::sync::Mutex<bool>,
    /// Tells the [`LeaseKeeper`] to resign when the lease is dropped.
    _resign: DropGuard,
}

impl PostgresLease {
    /// Takes the fence in the transaction of `link`, and fails with [`StoreError::Deposed`] if the
    /// epoch has changed. After a success, no daemon can take over until the transaction has ended.
    pub async fn fence(&self, link: &mut TimedConnection) -> Result<(), DatabaseError> {
        // These are two statements, so that the epoch is read after the wait for the lock.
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

    /// Waits for any other write under this lease. If the previous write failed or was cancelled,
    /// it then terminates that write's server sessions. The caller must set the returned flag to
    /// false after its commit.
    pub async fn take_turn(
        &self,
        pool: &ConnectionPool,
    ) -> Result<tokio::sync::MutexGuard<'_, bool>, DatabaseError> {
        let mut is_write_open = self.is_write_open.lock().await;
        if std::mem::replace(&mut *is_write_open, true) {
            let mut transaction = pool.begin().await?;
            // The epoch is checked first, so that a deposed leader cannot end its successor's
            // writes.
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

    fn unconfirmed_for(&self) -> Duration {
        self.confirmed.lock().unwrap_or_else(PoisonError::into_inner).elapsed()
    }

    fn may_have_lapsed(&self) -> bool {
        self.unconfirmed_for() >= SILENCE
    }

    fn reconnections(&self) -> u64 {
        self.reconnections.load(Ordering::Relaxed)
    }
}
