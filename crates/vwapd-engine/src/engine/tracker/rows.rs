//! Remembers the rows that a tracker has published, so that only changed rows are written again.

use std::sync::Arc;

use vwapd_core::indicator::{Calculator, Indicator, Row};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::vwap::Session;

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::Edit;

/// The inputs that all rows of one call of [`PublishedRows::publish`] share.
pub struct Basis<'a> {
    pub symbol: &'a Symbol,
    pub indicators: &'a [Arc<Indicator>],
    pub coverage: &'a Coverage,
    /// The end of the expected minutes. A missing minute from here on does not make a row
    /// incomplete.
    pub until: Minute,
    pub revision: i64,
}

#[derive(Debug, Default)]
pub struct PublishedRows {
    /// The last published row of each indicator and unfinished session.
    rows: Vec<Row>,
    /// The number of rows at the front of `rows` that had a value at the last publication.
    current: usize,
    /// Whether the store may lack the published rows, so that all of them must be written again.
    must_rewrite: bool,
    /// The minutes whose volume a correction has reduced to zero, which may have left their session
    /// without a value.
    emptied: Vec<Minute>,
    /// The indicators and sessions that had no value at the last publication, whose rows are to be
    /// deleted. The list is `Some` only while the store may have stale rows that are not in `rows`,
    /// such as rows from before a command's correction.
    unheld: Option<Vec<(Arc<Indicator>, Session)>>,
    /// Whether [`Self::retire_valueless`] has ever deleted a row.
    has_deleted: bool,
}

impl PublishedRows {
    /// Adds the changed rows of `sessions` to the output. Returns whether all rows of those
    /// sessions are complete.
    pub fn publish<'a>(
        &mut self,
        cx: &mut Context,
        basis: &Basis,
        sessions: impl Iterator<Item = &'a Calculator>,
    ) -> bool {
        let must_rewrite = std::mem::take(&mut self.must_rewrite);
        let mut are_complete = true;
        let emptied = std::mem::take(&mut self.emptied);
        self.current = 0;
        self.unheld.iter_mut().for_each(Vec::clear);
        for (calculator, session) in sessions.filter_map(|it| Some((it, it.session()?))) {
            for (indicator, value) in basis.indicators.iter().zip(calculator.values()) {
                let is_same =
                    |row: &Row| row.session == session && Arc::ptr_eq(&row.indicator, indicator);
                let Some(value) = value else {
                    if emptied.iter().any(|minute| session.span().contains(*minute)) {
                        self.rows.retain(|row| !is_same(row));
                        let edit = Edit::DeleteRow(indicator.clone(), session);
                        cx.output.batch.edit(basis.symbol.clone(), edit);
                    }
                    self.unheld.iter_mut().for_each(|it| it.push((indicator.clone(), session)));
                    continue;
                };
                let value = value.with_overrides(basis.coverage.overridden(), Span::ALL_TIME.end);
                let complete = basis.coverage.is_complete(value.covers, basis.until);
                are_complete &= complete;

                let found = self.rows[self.current..].iter().position(is_same);
                let index = found.map_or(self.rows.len(), |offset| self.current + offset);
                if found.is_none() {
                    self.rows.reserve_exact(1);
                    self.rows.push(Row::new(basis.symbol, indicator, session, value, complete));
                }
                let row = &mut self.rows[index];
                if found.is_none() || must_rewrite || (row.value, row.complete) != (value, complete)
                {
                    row.value = value;
                    row.complete = complete;
                    row.revision = Some(basis.revision);
                    row.replaces_through = row.replaces_through.max(row.minute());
                    hand_out(cx, row);
                }
                self.rows.swap(self.current, index);
                self.current += 1;
            }
        }
        are_complete
    }

    /// Returns the first minute that an incomplete row of the last [`Self::publish`] covers.
    pub fn incomplete_since(&self) -> Option<Minute> {
        let incomplete = self.rows.iter().take(self.current).filter(|row| !row.complete);
        incomplete.map(|row| row.value.covers.span().start).min()
    }

    /// Returns the end of the newest session that had a row at the last [`Self::publish`].
    pub fn newest_session_end(&self) -> Option<Minute> {
        self.rows.iter().take(self.current).map(|row| row.session.span().end).max()
    }

    /// Handles the rows for which the last [`Self::publish`] found no value. They are deleted if
    /// the tracker has every bar, and are marked incomplete otherwise.
    pub fn retire_valueless(&mut self, cx: &mut Context, symbol: &Symbol, has_every_bar: bool) {
        if has_every_bar {
            let held = self.rows.drain(self.current..).map(|row| (row.indicator, row.session));
            for (indicator, session) in held.chain(self.unheld.take().into_iter().flatten()) {
                self.has_deleted = true;
                cx.output.batch.edit(symbol.clone(), Edit::DeleteRow(indicator, session));
            }
        }
        mark_incomplete(cx, self.rows[self.current..].iter_mut());
    }

    /// Deletes the published rows of an indicator, and also its row in the session `oldest`. That
    /// session may have been forgotten and then reopened, so its row may exist only in the store.
    pub fn delete(
        &mut self,
        cx: &mut Context,
        symbol: &Symbol,
        indicator: &Arc<Indicator>,
        oldest: Session,
    ) {
        let held = self.rows.extract_if(.., |row| row.indicator == *indicator);
        for session in held.map(|row| row.session).chain([oldest]) {
            cx.output.batch.edit(symbol.clone(), Edit::DeleteRow(indicator.clone(), session));
        }
    }

    /// Publishes the chosen rows again as incomplete, if they were complete.
    pub fn withdraw(&mut self, cx: &mut Context, is_chosen: impl Fn(&Row) -> bool) {
        mark_incomplete(cx, self.rows.iter_mut().filter(|row| is_chosen(row)));
    }

    /// Prepares for a store that may have lost writes. All rows will be written again, and because
    /// a deletion may be among the lost writes, rows without a value will be deleted again.
    pub fn suspect_loss(&mut self) {
        self.rewrite_all();
        if self.has_deleted {
            self.expect_unheld_rows();
        }
    }

    pub const fn rewrite_all(&mut self) {
        self.must_rewrite = true;
    }

    /// Records that the store may have stale rows that are not in `rows`.
    pub fn expect_unheld_rows(&mut self) {
        self.unheld = Some(vec![]);
    }

    /// Records that a correction has reduced the volume of `minute` to zero.
    pub fn lost_volume(&mut self, minute: Minute) {
        self.emptied.push(minute);
    }

    /// Forgets the rows of the sessions that start before `minute`. The stored rows are not
    /// affected.
    pub fn forget_before(&mut self, minute: Minute) {
        self.rows.retain(|row| row.session.span().start >= minute);
    }
}

fn hand_out(cx: &mut Context, row: &mut Row) {
    row.now = cx.horizon.closed;
    cx.output.batch.rows.push(row.clone());
}

fn mark_incomplete<'a>(cx: &mut Context, rows: impl Iterator<Item = &'a mut Row>) {
    for row in rows.filter(|row| row.complete) {
        row.complete = false;
        hand_out(cx, row);
    }
}
