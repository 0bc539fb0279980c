//! Follows the overrides of one symbol.
//!
//! The store holds an override's bar or quiet mark like any other, so a load reads it. The tracker
//! only has to count the overridden minutes, and to leave them alone.

use vwapd_core::market::Span;

use super::SymbolTracker;
use crate::batch::{Edit, Progress};
use crate::engine::tracker::context::Context;
use crate::engine::tracker::recent::ReceivedBar;

impl SymbolTracker {
    /// Takes the overridden minutes from the symbol's progress. A minute that has lost its override
    /// is doubted, because the tracker has ignored what the venue said about that minute meanwhile.
    pub(super) fn take_overrides(&mut self, cx: &mut Context, stored: &Progress) {
        let removed = self.coverage.set_overridden(&stored.overridden);
        if let Some(first) = removed.bounds().filter(|_| stored.revision < self.load.revision()) {
            let text = format_args!("the database has lost the override of {}", first.start);
            cx.output.warn(&self.symbol, text);
        }
        let unfinished = Span::since(self.extent.resume().unwrap_or(cx.horizon.closed));
        for &span in removed.within(unfinished).spans() {
            self.doubt_revisable(&cx.settings.spec, span, cx.horizon.closed);
        }
    }

    /// Hands the venue's bar for an overridden minute to the store, which keeps it for the day that
    /// the override is removed. A provisional or anomalous bar is ignored.
    pub(super) fn keep_behind_override(&self, cx: &mut Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        let check = &cx.settings.anomaly;
        let neighbours = self.bars.around(Span::single(minute), check.reach());
        if !bar.is_provisional && check.check(&bar.candle, neighbours).is_ok() {
            let edit = Edit::KeepBehindOverride(minute, Some((bar.candle, bar.source)));
            cx.output.batch.edit(self.stored_name.clone(), edit);
        }
    }

    /// Has the store restore each closed override that the last load did not find, and loads again.
    /// Retention may have removed the override's bar, or its minute was still open at the load.
    pub(super) fn restore_overrides(&mut self, cx: &mut Context) {
        if self.coverage.overridden().is_empty() || !self.is_ready() {
            return;
        }
        let needed = Span::new(self.extent.oldest(), cx.horizon.closed);
        let absent = self.coverage.missing(needed).intersect(self.coverage.overridden());
        for minute in absent.minutes() {
            cx.output.batch.edit(self.stored_name.clone(), Edit::RestoreOverride(minute));
        }
        if !absent.is_empty() {
            self.unload();
        }
    }
}
