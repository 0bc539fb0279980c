//! This file works out, from the store alone, which minutes a symbol's daemon presumes to be quiet
//! and which it doubts. A reader in another process than the daemon has no other way to know.

use vwapd_core::indicator::{Row, SESSION_INDICATOR};
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::Series;
use vwapd_core::vwap::Session;

use super::definitions::SESSION_MARGIN;
use crate::store::{Store, StoreError, StoredRow};

/// Returns whether `row` is the `vwap` row of `session`. The row must be stamped in that session.
pub fn is_session_row(row: &StoredRow, session: Session) -> bool {
    row.indicator_type == SESSION_INDICATOR && row.is_of(session)
}

/// Returns whether a daemon with this resume point has yet to finish `session`. Once it has
/// finished a session, the store has all the session's quiet minutes.
pub(super) fn is_unfinished(resume_from: Option<Minute>, session: Session) -> bool {
    resume_from.is_some_and(|resume| resume <= session.span().start)
}

/// What a session's `vwap` row says about the session up to the row's minute.
pub(super) struct SessionClaim {
    minute: Minute,
    is_complete: bool,
    bars: Option<usize>,
}

impl SessionClaim {
    pub const fn of_row(row: &Row) -> Self {
        let bars = Some(row.value.newest.bars_in_day as usize);
        Self { minute: row.minute(), is_complete: row.complete, bars }
    }

    /// Returns the minutes that the row vouches for: all that the row covers, if the row is complete
    /// and counts as many bars as `count_bars` finds in those minutes.
    pub fn vouched(&self, session: Session, count_bars: impl Fn(Span) -> usize) -> Option<Span> {
        let covered = Span::new(session.span().start, self.minute + 1);
        (self.is_complete && self.bars == Some(count_bars(covered))).then_some(covered)
    }
}

/// Returns the minutes of `series` that a session's stored `vwap` row vouches for.
pub(super) fn vouched_by(row: &StoredRow, session: Session, series: &Series) -> Option<Span> {
    let claim = SessionClaim {
        minute: row.minute(),
        is_complete: row.is_complete(),
        bars: row.bars_in_day(),
    };
    claim.vouched(session, |covered| series.bars(covered).len())
}

/// Returns the minutes of `noted` that are still in doubt. `noted` holds minutes that the symbol's
/// daemon lacked or doubted at its last write.
///
/// A daemon that has stopped cannot end its notes. A minute therefore counts as settled once its
/// session's `vwap` row is complete, as after `verify --repair`.
pub(super) async fn still_doubted(
    store: &dyn Store,
    symbol: &Symbol,
    mut noted: MinuteSet,
) -> Result<MinuteSet, StoreError> {
    let Some(bounds) = noted.bounds() else { return Ok(noted) };
    let stamps = Span::new(bounds.start - SESSION_MARGIN, bounds.end + SESSION_MARGIN);
    let rows = store.rows(std::slice::from_ref(symbol), stamps).await?;
    let mut start = stamps.start;
    for row in rows.iter().filter(|row| row.indicator_type == SESSION_INDICATOR) {
        if row.is_complete() {
            noted.remove(Span::new(start, row.session_end()));
        }
        start = row.session_end();
    }
    Ok(noted)
}
