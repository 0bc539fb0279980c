//! This file declares what a write needs from a back end, beyond plain statements.

use async_trait::async_trait;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_engine::batch::StoredBar;

use super::DatabaseError;
use super::hook::Savepoint;
use super::quiet::MarkedHour;
use super::revisions::WriteStamp;

/// A back end's fast way to write the entries that come by the thousand. Each method is called at
/// the savepoint, so the method may undo its own work and try another way.
#[async_trait]
pub trait BatchWriter: Savepoint {
    /// The most entries that one call is given.
    const PART_SIZE: usize;

    /// Replaces the stored rows with these, which are sorted by session, type and symbol. Returns
    /// the indices of the rows that were left out because the stored row is newer, in order.
    async fn replace_rows(&mut self, rows: &[&Row]) -> Result<Vec<usize>, DatabaseError>;

    /// Adds or replaces bars, which are sorted by time and symbol. A new bar gets the stamp's time
    /// as its `known_at`. A replaced bar keeps its `known_at`, and the change is recorded.
    async fn put_bars(
        &mut self,
        bars: &[&StoredBar],
        stamp: WriteStamp,
    ) -> Result<(), DatabaseError>;

    /// Adds these marks to the stored marks of quiet minutes and of minutes with trades.
    async fn put_marks(&mut self, hours: &[MarkedHour<'_>], now: Time)
    -> Result<(), DatabaseError>;

    /// Sets the symbols' resume points.
    async fn put_resume_points(
        &mut self,
        points: &[&(Symbol, Minute)],
    ) -> Result<(), DatabaseError>;
}
