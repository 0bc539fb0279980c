//! The state of each of a symbol's minutes.
//!
//! | State | Meaning | Counts as known | Stored |
//! |---|---|---|---|
//! | missing | Nothing is known. REST is asked. | no | |
//! | doubted | Missing, and neither the store nor the stream's silence can change that. | no | |
//! | silent | A live subscription sent no bar, on a venue that omits minutes without trades. | yes | no |
//! | unproven | REST has no bar, but has not shown a later one either, as in a halt. | yes | no |
//! | confirmed | It has a final bar, or is quiet. | yes | yes |
//!
//! | From | Event | To |
//! |---|---|---|
//! | any | a final bar, or a reply that makes it quiet | confirmed |
//! | any | a suspect, invalid or provisional bar; a time without a stream in which it may have been revised | doubted |
//! | any but doubted | the store has it | confirmed |
//! | doubted | its bar is imported; a reply has a bad bar in place of an imported one | confirmed |
//! | missing | the stream has passed it | silent |
//! | missing, doubted | a reply leaves it unproven | unproven |
//! | unproven | a later bar comes, or trading stops | missing |
//! | silent, unproven | trades are seen in it | missing |
//! | confirmed | the symbol is loaded again | missing |
//!
//! Silent and unproven minutes are *presumed* quiet, and REST checks them from time to time.

use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::{Absence, Answer, Doubt, Knowledge, is_complete, judge_absence};
use vwapd_core::vwap::Period;

#[derive(Debug, Default)]
pub struct Coverage {
    /// Confirmed and presumed minutes.
    known: MinuteSet,
    /// Silent and unproven minutes.
    presumed: MinuteSet,
    unproven: MinuteSet,
    doubted: MinuteSet,
    /// Unconfirmed minutes in which trades were seen, and those that a reply has lacked.
    traded: MinuteSet,
    lacked: MinuteSet,
    /// The minutes that the request in flight may confirm. A reply never overrules what came after it was sent for.
    asked: MinuteSet,
    /// The minute after the newest bar, if there is one.
    bars_until: Option<Minute>,

    /// The minutes whose bars are from a file. They stand while the venue has only bad bars for them.
    imported: MinuteSet,
}

impl Coverage {
    pub fn first_missing(&self, from: Minute) -> Minute {
        self.known.first_absent_from(from)
    }

    pub fn missing(&self, span: Span) -> MinuteSet {
        MinuteSet::from(span).without(&self.known)
    }

    pub fn confirmed(&self, span: Span) -> MinuteSet {
        self.known.within(span).without(&self.presumed)
    }

    pub fn is_complete(&self, covers: Period, until: Minute) -> bool {
        is_complete(&self.known, Doubt::None, covers.span(), until)
    }

    pub const fn presumed(&self) -> &MinuteSet {
        &self.presumed
    }

    pub const fn doubted(&self) -> &MinuteSet {
        &self.doubted
    }

    pub const fn traded(&self) -> &MinuteSet {
        &self.traded
    }

    pub const fn bars_until(&self) -> Option<Minute> {
        self.bars_until
    }

    pub const fn imported(&self) -> &MinuteSet {
        &self.imported
    }

    pub fn set_imported(&mut self, span: Span, is_imported: bool) {
        if is_imported { self.imported.insert(span) } else { self.imported.remove(span) }
    }

    pub const fn lacked(&self) -> &MinuteSet {
        &self.lacked
    }

    /// The minute after the last doubted one that has closed, or is about to.
    pub fn doubted_until(&self, closed: Minute) -> Option<Minute> {
        let last = self.doubted.spans().iter().rfind(|span| span.start <= closed);
        last.map(|span| span.end.min(closed + 1))
    }

    pub fn confirm(&mut self, span: Span) {
        self.known.insert(span);
        for set in [&mut self.doubted, &mut self.traded, &mut self.lacked, &mut self.asked] {
            set.remove(span);
        }
        self.stop_presuming(span);
    }

    /// Confirms what the store has, but not doubted minutes: the store cannot have heard of the cause.
    pub fn confirm_stored(&mut self, span: Span) {
        if self.doubted.is_empty() {
            return self.confirm(span);
        }
        MinuteSet::from(span)
            .without(&self.doubted)
            .spans()
            .iter()
            .for_each(|it| self.confirm(*it));
    }

    pub fn doubt(&mut self, span: Span) {
        self.known.remove(span);
        self.doubted.insert(span);
        self.asked.remove(span);
        self.stop_presuming(span);
    }

    /// A live subscription sent nothing more for these minutes.
    pub fn hear_silence(&mut self, span: Span) {
        if self.first_missing(span.start) < span.end {
            let silent = self.missing(span).without(&self.doubted).without(&self.traded);
            self.known.insert_all(&silent);
            self.presumed.insert_all(&silent);
        }
    }

    pub fn presume_unproven(&mut self, minutes: &MinuteSet) {
        let minutes = minutes.without(&self.known).without(&self.traded);
        self.doubted.remove_all(&minutes);
        for set in [&mut self.known, &mut self.presumed, &mut self.unproven] {
            set.insert_all(&minutes);
        }
    }

    /// The unproven minutes before `until` can be proven now, so they are missing until they are.
    pub fn reopen_unproven(&mut self, until: Minute) {
        let Some(bounds) = self.unproven.bounds() else { return };
        let reopened = self.unproven.within(Span::new(bounds.start, until));
        reopened.spans().iter().for_each(|span| self.reopen(*span));
    }

    pub fn saw_trades(&mut self, span: Span) {
        self.presumed.within(span).spans().iter().for_each(|span| self.reopen(*span));
        self.traded.insert_all(&self.missing(span));
    }

    /// A bar of history has gone to the store, from which the next load will confirm it.
    pub fn saw_unloaded_bar(&mut self, minute: Minute) {
        self.doubted.remove(Span::single(minute));
    }

    /// Gives true if it is the newest so far.
    pub fn saw_bar(&mut self, minute: Minute) -> bool {
        let is_newest = Some(minute + 1) > self.bars_until;
        self.bars_until = self.bars_until.max(Some(minute + 1));
        is_newest
    }

    fn reopen(&mut self, span: Span) {
        self.known.remove(span);
        self.stop_presuming(span);
    }

    fn stop_presuming(&mut self, span: Span) {
        self.presumed.remove(span);
        self.unproven.remove(span);
    }

    /// A request for `span` is sent. It may confirm these minutes, and the presumed ones in it.
    pub fn ask(&mut self, minutes: &MinuteSet, span: Span) {
        self.asked = minutes.within(span).union(&self.presumed.within(span));
    }

    pub fn take_asked(&mut self) -> MinuteSet {
        std::mem::take(&mut self.asked)
    }

    /// Sorts the `asked` minutes that a reply lacks, and confirms the quiet ones.
    pub fn judge(
        &mut self,
        asked: &MinuteSet,
        answer: &Answer,
        held: &MinuteSet,
        is_sparse: bool,
        has_stopped: bool,
    ) -> Absence {
        let knowledge = Knowledge {
            is_sparse,
            has_stopped,
            has_bars: self.bars_until.is_some(),
            held,
            traded: &self.traded,
            lacked: &self.lacked.union(&self.presumed),
        };
        let absence = judge_absence(asked, answer, knowledge);
        self.lacked.insert_all(&absence.lacked);
        absence.quiet.spans().iter().for_each(|span| self.confirm(*span));
        absence
    }

    /// Keeps only what the store cannot tell.
    pub fn forget_stored(&mut self) {
        self.known = self.presumed.clone();
        self.imported = MinuteSet::default();
        self.asked = MinuteSet::default();
    }

    /// Stops following minutes that will not be fetched.
    pub fn give_up_before(&mut self, minute: Minute) {
        let Self { presumed, unproven, doubted, traded, lacked, .. } = self;
        for set in [presumed, unproven, doubted, traded, lacked] {
            set.remove_before(minute);
        }
    }
}
