//! This file finds out whether any process is writing.

use vwapd_core::market::Time;

use super::connection::{ConnectionPool, TimedConnection, decode};
use super::dialect::PostgresDialect;
use crate::store::DatabaseError;
use crate::store::dialect::SqlDialect;

/// A query that returns a row while some write is under way. Every write, and every change to a
/// saved anchor, locks rows of `vwapd_symbols` before it reads the clock.
const SELECT_WRITERS: &str = "SELECT FROM pg_locks WHERE mode IN ('RowShareLock', 'RowExclusiveLock') \
    AND relation = 'vwapd_symbols'::regclass \
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) LIMIT 1";

pub async fn has_writer(link: &mut TimedConnection) -> Result<bool, DatabaseError> {
    Ok(!link.script(SELECT_WRITERS).await?.is_empty())
}

/// Returns the server's time, unless some write is under way. The clock is read first, so a write
/// that the search misses has either ended or will get a later time.
pub async fn idle_time(pool: &ConnectionPool) -> Result<Option<Time>, DatabaseError> {
    let mut transaction = pool.begin().await?;
    let clock = format!("SELECT {}", PostgresDialect.millis("clock_timestamp()"));
    let (millis,) = decode(&transaction.link.script(&clock).await?)?.pop().unwrap_or_default();
    let is_idle = !has_writer(&mut transaction.link).await?;
    transaction.commit().await?;
    Ok(is_idle.then_some(Time::from_millis(millis)))
}
