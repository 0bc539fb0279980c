//! The rows that a tracker has handed out, and which of them must change.

use std::sync::Arc;

use vwapd_core::indicator::{Calculator, Indicator, Row};
use vwapd_core::market::{Minute, Symbol};
use vwapd_core::vwap::Session;

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::Edit;

/// What all rows of one call have in common.
pub struct Basis<'a> {
    pub symbol: &'a Symbol,
    pub indicators: &'a [Arc<Indicator>],
    pub coverage: &'a Coverage,
    /// Every minute before this should be known.
    pub until: Minute,
    pub revision: i64,
}

#[derive(Debug, Default)]
pub struct PublishedRows {
    /// The last of each indicator and unfinished session.
    rows: Vec<Row>,
    /// How many of them, from the front, still have a value.
    current: usize,
    /// The store may not have them as they were handed out.
    must_rewrite: bool,
    /// Minutes whose volume was corrected away, which may have left their session without a value.
    emptied: Vec<Minute>,
    /// Set while the store may have rows from before a command's correction that were never held here:
    /// the indicators and sessions that had no value at the last look.
    unheld: Option<Vec<(Arc<Indicator>, Session)>>,
    /// Some row has been deleted for having no value.
    has_deleted: bool,
}

impl PublishedRows {
    /// Hands out the rows of these sessions that have changed, and says whether all are complete.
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

    /// Deals with the rows that the last call of [`Self::publish`] had no value for: they go if
    /// every bar is at hand, and are incomplete otherwise.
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

    /// Deletes an indicator's rows, and that of `oldest`, a session which may have been let go and reopened.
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

    /// Marks the chosen rows incomplete.
    pub fn withdraw(&mut self, cx: &mut Context, is_chosen: impl Fn(&Row) -> bool) {
        mark_incomplete(cx, self.rows.iter_mut().filter(|row| is_chosen(row)));
    }

    /// The store may have lost writes, and with them the deletion of a row that is no longer held here.
    pub fn suspect_loss(&mut self) {
        self.rewrite_all();
        if self.has_deleted {
            self.expect_unheld_rows();
        }
    }

    pub const fn rewrite_all(&mut self) {
        self.must_rewrite = true;
    }

    pub fn expect_unheld_rows(&mut self) {
        self.unheld = Some(vec![]);
    }

    pub fn lost_volume(&mut self, minute: Minute) {
        self.emptied.push(minute);
    }

    /// Lets go of the sessions that start before this minute.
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
