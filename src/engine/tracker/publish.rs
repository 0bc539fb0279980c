//! Turning a book into rows, and letting go of what is finished.

use super::{Context, Phase, SymbolTracker};
use crate::indicator::Row;
use crate::market::Minute;

/// Bars stay open to a cheap correction for this many minutes. Vendors revise for up to 15.
const RECENT_MINUTES: i64 = 30;
/// Bars held singly behind a gap. Beyond this they are folded, and filling the gap costs a rebuild.
const MAX_RECENT_BARS: usize = 360;

impl SymbolTracker {
    /// Hands out every row that has changed, and says whether the book lacks nothing.
    pub fn publish(&mut self, cx: &mut Context) -> bool {
        let (Phase::Ready, Some(resume)) = (self.phase, self.resume) else {
            return false;
        };
        let settings = cx.settings;
        let expected = self.expected_until(cx.horizon, !self.is_resting());
        let mut is_complete = self.coverage.first_unaccounted(self.origin) >= expected;

        // Rows that still have a value are moved to the front.
        let mut current = 0;
        for calculator in self.bars.sessions(resume) {
            for (indicator, value) in settings.indicators.iter().zip(calculator.values()) {
                let (Some(value), Some(session)) = (value, calculator.session()) else { continue };
                let covers = value.covers.span();
                let until = expected.min(covers.end).min(session.span().end);
                let complete = self.coverage.first_unaccounted(covers.start) >= until;
                is_complete &= complete;

                let is_same = |row: &Row| {
                    row.session == session && std::sync::Arc::ptr_eq(&row.indicator, indicator)
                };
                let found = self.published[current..].iter().position(is_same);
                let index = found.map_or(self.published.len(), |offset| current + offset);
                match self.published.get_mut(index) {
                    Some(row) if (row.value, row.complete) == (value, complete) => {}
                    Some(row) => {
                        (row.value, row.complete) = (value, complete);
                        row.replaces_through = row.replaces_through.max(row.minute());
                        cx.output.batch.rows.push(row.clone());
                    }
                    None => {
                        let row = Row::new(&self.stored_name, indicator, session, value, complete);
                        cx.output.batch.rows.push(row.clone());
                        self.published.push(row);
                    }
                }
                self.published.swap(current, index);
                current += 1;
            }
        }
        mark_incomplete(&mut self.published[current..], cx);
        is_complete
    }

    pub(super) fn withdraw_rows(&mut self, cx: &mut Context) {
        mark_incomplete(&mut self.published, cx);
    }

    /// Folds old bars, moves past finished sessions, and looks further back if the rolling windows are cold.
    /// It follows `publish`, so that a session's last rows are out before it is left behind.
    pub fn compact(&mut self, cx: &mut Context) {
        let (Phase::Ready, Some(resume)) = (self.phase, self.resume) else { return };
        let vwap = &cx.settings.vwap;
        let unaccounted = self.coverage.first_unaccounted(self.origin);
        if !self.is_warm && unaccounted >= cx.horizon.due {
            let has_session = self.bars.sessions(resume).next().is_some();
            let is_cold = self.bars.bars_to_warm() > usize::from(!has_session);
            if is_cold && self.lookback + 1 < vwap.warm_up_lookbacks().len() {
                self.lookback += 1;
                return self.unload();
            }
            self.is_warm = true;
        }

        self.fold(cx, cx.horizon.due);
        let presumed = self.coverage.presumed().bounds().map_or(unaccounted, |span| span.start);
        let finished =
            unaccounted.min(presumed).min(self.bars.folded_until()).max(cx.horizon.floor);
        // No session is shorter than this, which spares most calls the calendar.
        if finished - resume < 22 * 60 || (!self.is_warm && resume >= cx.horizon.floor) {
            return;
        }
        let session = vwap.calendar.session_start(finished);
        if session > resume {
            self.resume = Some(session);
            self.published.retain(|row| row.session.span().start >= session);
            cx.output.batch.resume.push((self.stored_name.clone(), session));
            if unaccounted < session {
                self.give_up_before(vwap.origin(session, vwap.warm_up_lookbacks()[self.lookback]));
            }
        }
    }

    pub(super) fn give_up_before(&mut self, minute: Minute) {
        self.origin = self.origin.max(minute);
        self.coverage.give_up_before(minute);
    }

    /// Folds what is old and accounted for, up to `limit`.
    pub(super) fn fold(&mut self, cx: &Context, limit: Minute) {
        let unaccounted =
            self.coverage.first_unaccounted(self.origin.max(self.bars.folded_until()));
        let settled = unaccounted.min(limit).min(cx.horizon.due - RECENT_MINUTES);
        self.bars.fold(cx.settings, settled.max(self.bars.minute_leaving(MAX_RECENT_BARS)));
    }
}

fn mark_incomplete(rows: &mut [Row], cx: &mut Context) {
    for row in rows.iter_mut().filter(|row| row.complete) {
        row.complete = false;
        cx.output.batch.rows.push(row.clone());
    }
}
