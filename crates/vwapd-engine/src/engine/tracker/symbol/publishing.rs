//! Publishes one symbol's rows, folds its old bars, and moves its resume point forward.

use vwapd_core::indicator::Calculator;
use vwapd_core::market::Minute;

use super::SymbolTracker;
use crate::engine::tracker::context::Context;
use crate::engine::tracker::crossings::ScanBasis;
use crate::engine::tracker::load::Phase;
use crate::engine::tracker::repair::expected_until;
use crate::engine::tracker::rows::Basis;

impl SymbolTracker {
    /// Publishes the rows that have changed, and saves a checkpoint if one is due.
    ///
    /// The tracker is compacted once a minute. Until the rolling windows are warm it is compacted
    /// at every update, so that the search for earlier bars does not wait for the next minute.
    pub fn update(&mut self, cx: &mut Context, is_new_minute: bool) {
        self.confirm_silence(cx);
        self.is_complete = self.publish(cx);
        self.forget_symptoms();
        if is_new_minute {
            self.restore_overrides(cx);
        }
        if is_new_minute || !self.extent.is_warm() {
            self.compact(cx);
        }
        let checkpoint = self.checkpoint(cx);
        cx.output.batch.checkpoints.extend(checkpoint);
    }

    /// Marks the rows of the open session incomplete, because the symbol will not be tracked to the
    /// end of that session.
    pub fn abandon(&mut self, cx: &mut Context) {
        let closed = cx.horizon.closed;
        self.rows.withdraw(cx, |row| row.session.span().end > closed);
    }

    /// Adds the changed rows and the new crossings to the output. Returns whether the tracker is
    /// loaded, all of its rows are complete, and no expected minute is missing.
    pub(super) fn publish(&mut self, cx: &mut Context) -> bool {
        let (Phase::Ready, Some(resume)) = (self.load.phase(), self.extent.resume()) else {
            return false;
        };
        let until = expected_until(&self.coverage, cx.horizon, self.is_halted(cx.horizon));
        let symbol = &self.stored_name;
        let coverage = &self.coverage;
        let indicators = self.indicators.list(cx.settings);
        let basis = Basis { symbol, indicators, coverage, until, revision: self.load.revision() };
        let first_session = self.ownership.first_session();
        let is_own = |totals: &&Calculator| {
            totals.session().is_some_and(|it| it.period.start >= first_session.start())
        };
        let are_complete = self.rows.publish(cx, &basis, self.bars.sessions(resume).filter(is_own));
        let lacks_nothing = coverage.first_missing(self.extent.oldest()) >= until;
        let rowless_from = || self.rows.newest_session_end().unwrap_or(resume);
        self.is_current = lacks_nothing || coverage.first_missing(rowless_from()) >= until;
        let has_every_bar = lacks_nothing && (self.extent.is_warm() || !self.bars.is_cold(resume));
        self.rows.retire_valueless(cx, symbol, has_every_bar);
        self.ownership.request_replay(cx, symbol, resume, coverage);
        let oldest = self.extent.oldest();
        let needed_since = self.needed_since();
        self.notes.publish(&mut cx.output.batch, symbol, &mut self.coverage, needed_since);
        let coverage = &self.coverage;
        let revision = self.load.revision();
        let basis = ScanBasis { symbol, coverage, oldest, first_session, resume, revision };
        if !self.crossings.advance(cx, &basis, &self.bars) {
            self.unload();
            return false;
        }
        are_complete && lacks_nothing
    }

    /// Returns the oldest minute that the tracker fetches or that an incomplete row covers. A row
    /// can cover minutes that the tracker has given up.
    pub(super) fn needed_since(&self) -> Minute {
        let oldest = self.extent.oldest();
        self.rows.incomplete_since().map_or(oldest, |since| since.min(oldest))
    }

    /// Folds old bars and moves the resume point past finished sessions. If the rolling windows are
    /// cold, it starts a load that looks further back instead.
    ///
    /// Call this after `publish`, so that a session's last rows are published before the tracker
    /// forgets the session.
    pub(super) fn compact(&mut self, cx: &mut Context) {
        let (Phase::Ready, Some(resume)) = (self.load.phase(), self.extent.resume()) else {
            return;
        };
        let missing = self.coverage.first_missing(self.extent.oldest());
        if !self.extent.is_warm() && missing >= cx.horizon.due {
            let lacks_previous =
                self.extent.needs_previous_session() && self.coverage.bars_until().is_none();
            let is_cold = self.bars.is_cold(resume)
                || self.crossings.was_cold_since(resume)
                || lacks_previous;
            if self.extent.look_further_back(cx, is_cold) {
                return self.unload();
            }
        }
        self.fold(cx, cx.horizon.due);
        let presumed = self.coverage.presumed().bounds().map_or(missing, |span| span.start);
        let finished = missing.min(presumed).min(self.bars.folded_until());
        if let Some(session) = self.extent.advance(cx, finished) {
            self.rows.forget_before(session);
            self.recovery.forget_before(cx.horizon.floor);
            cx.output.batch.resume.push((self.stored_name.clone(), session));
            if missing.min(presumed) < session {
                self.give_up_before(self.extent.needed_by(cx, session));
            }
        }
    }

    /// Stops fetching and tracking the minutes before `minute`.
    pub(super) fn give_up_before(&mut self, minute: Minute) {
        self.extent.give_up_before(minute);
        self.coverage.give_up_before(minute);
    }

    /// Folds the old bars that lie before `limit`, and before the first unfolded minute that is
    /// missing or unchecked. If too many bars are held behind that minute, the oldest are folded
    /// regardless, and their check is left to the audit.
    pub(super) fn fold(&mut self, cx: &mut Context, limit: Minute) {
        let missing =
            self.coverage.first_missing(self.extent.oldest().max(self.bars.folded_until()));
        let unchecked = self.coverage.unchecked().bounds().map_or(limit, |span| span.start);
        let limit = limit.min(missing).min(unchecked);
        let symbol = &self.stored_name;
        let coverage = &self.coverage;
        let basis = ScanBasis {
            symbol,
            coverage,
            oldest: self.extent.oldest(),
            first_session: self.ownership.first_session(),
            resume: self.extent.resume().unwrap_or_default(),
            revision: self.load.revision(),
        };
        self.bars.fold(cx, limit, |cx, totals| self.crossings.folded(cx, &basis, totals));
        self.coverage.give_up_checks_before(self.bars.folded_until());
    }
}
