//! Records the state of each minute of one symbol. [`Coverage`] defines the states.

use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::{Absence, Answer, Doubt, Knowledge, is_complete, judge_absence};
use vwapd_core::vwap::Period;

/// The state of each minute of one symbol.
///
/// - A *confirmed* minute has a final bar or is quiet. [`judge_absence`] decides when a minute is
///   quiet. This is the only state of a known minute that is written to the store.
/// - A *silent* minute is one for which a live subscription on a sparse venue sent no bar.
/// - An *unproven* minute has no bar on REST, but REST has not served a later bar either, as during
///   a halt; see [`Absence::unproven`].
/// - A *missing* minute is in none of these states, and is requested from REST.
/// - A *doubted* minute is missing, and there is a reason to distrust what the store or the
///   stream's silence says about it. Neither of them can make the minute known.
///
/// Silent and unproven minutes are *presumed*: they count as quiet, and REST checks them from time
/// to time. Confirmed and presumed minutes are *known*. A value is complete if all of its minutes
/// are known.
///
/// Apart from its state, a minute is *unchecked* if its bar was closed by the passing of time and
/// REST has not served that bar yet. REST checks such minutes together with the presumed minutes.
///
/// An *overridden* minute has an operator's bar, or is quiet by an operator's word. Only the store
/// confirms such a minute. The minute is never doubted, presumed or requested.
///
/// | From | Event | To |
/// |---|---|---|
/// | any | A final bar arrives, or a reply proves the minute quiet. | confirmed |
/// | any | A suspect, invalid or provisional bar arrives. | doubted |
/// | any | The stream was down while the bar could be corrected. | doubted |
/// | any but doubted | The store has a bar or a quiet mark. | confirmed |
/// | doubted | A bar is imported for the minute. | confirmed |
/// | doubted | A reply has a bad bar in place of an imported bar. | confirmed |
/// | missing | The stream of a sparse venue passes the minute. | silent |
/// | missing, doubted | The stream shows that the minute had no trades. | silent |
/// | missing, doubted | A reply leaves the minute unproven. | unproven |
/// | unproven | A later bar arrives, or trading stops. | missing |
/// | silent, unproven | Trades are seen in the minute. | missing |
/// | confirmed | The symbol is loaded again. | missing |
#[derive(Debug, Default)]
pub struct Coverage {
    /// The confirmed and the presumed minutes.
    known: MinuteSet,
    /// The silent and the unproven minutes.
    presumed: MinuteSet,
    unproven: MinuteSet,
    doubted: MinuteSet,
    /// The unconfirmed minutes in which trades were seen. They can be neither presumed nor quiet.
    traded: MinuteSet,
    /// The *lacked* minutes: unconfirmed minutes that a reply should have covered, but for which it
    /// had no bar. Most minutes must be lacked by two replies before they are quiet.
    lacked: MinuteSet,
    /// The minutes that the request in flight may confirm. A minute leaves this set when it is
    /// confirmed or doubted, so a reply never overrules what arrived after the request was sent.
    asked: MinuteSet,
    unchecked: MinuteSet,
    /// The minutes that counted as quiet and no longer do, until [`Self::take_formerly_quiet`].
    formerly_quiet: MinuteSet,
    /// The minute after the newest bar, if the symbol has a bar.
    bars_until: Option<Minute>,

    /// The minutes whose bars were imported from a file. Those bars stay valid as long as the venue
    /// has only bad bars for their minutes.
    imported: MinuteSet,
    overridden: MinuteSet,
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

    pub const fn unchecked(&self) -> &MinuteSet {
        &self.unchecked
    }

    /// Returns the minutes that REST has yet to check: the presumed and the unchecked minutes.
    pub fn awaiting_check(&self) -> MinuteSet {
        self.presumed.union(&self.unchecked)
    }

    pub fn check_later(&mut self, minute: Minute) {
        if !self.overridden.contains(minute) {
            self.unchecked.insert(Span::single(minute));
        }
    }

    /// Records that the minutes of `checked` need no further check, and returns those of them that
    /// were unchecked.
    pub fn take_unchecked(&mut self, checked: &MinuteSet) -> MinuteSet {
        let taken = self.unchecked.intersect(checked);
        self.unchecked.remove_all(&taken);
        taken
    }

    pub fn give_up_checks_before(&mut self, minute: Minute) {
        self.unchecked.remove_before(minute);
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

    pub const fn overridden(&self) -> &MinuteSet {
        &self.overridden
    }

    /// Takes the overridden minutes from the store, and returns the minutes that have lost their
    /// override.
    pub fn set_overridden(&mut self, minutes: &MinuteSet) -> MinuteSet {
        self.presumed.intersect(minutes).spans().iter().for_each(|span| self.reopen(*span));
        for set in [&mut self.doubted, &mut self.traded, &mut self.unchecked] {
            set.remove_all(minutes);
        }
        std::mem::replace(&mut self.overridden, minutes.clone()).without(minutes)
    }

    pub const fn lacked(&self) -> &MinuteSet {
        &self.lacked
    }

    /// Returns the minute after the last doubted minute. Only the closed minutes and the next
    /// minute to close are considered.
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

    /// Confirms minutes that the store has a bar or a quiet mark for. Doubted minutes are skipped:
    /// the stored data predates the doubt, so it cannot clear the doubt.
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
        for &span in MinuteSet::from(span).without(&self.overridden).spans() {
            self.doubted.insert(span);
            self.asked.remove(span);
            self.reopen(span);
        }
    }

    /// Records that a minute without a bar is about to get one.
    pub fn expect_first_bar(&mut self, minute: Minute) {
        if self.known.contains(minute) {
            self.formerly_quiet.insert(Span::single(minute));
        }
    }

    /// Returns the minutes that have ceased to count as quiet since the last call.
    pub fn take_formerly_quiet(&mut self) -> MinuteSet {
        std::mem::take(&mut self.formerly_quiet)
    }

    /// Records that a live subscription has nothing more to send for `span`. The missing minutes of
    /// the span become silent, unless they are doubted, overridden or had trades.
    pub fn hear_silence(&mut self, span: Span) {
        if self.first_missing(span.start) < span.end {
            let mut silent = self.missing(span);
            for set in [&self.doubted, &self.traded, &self.overridden] {
                silent.remove_all(set);
            }
            self.known.insert_all(&silent);
            self.presumed.insert_all(&silent);
        }
    }

    /// Records that the stream has shown that `span` had no trades. Unlike mere silence, that also
    /// ends a doubt about those minutes, unless trades were seen in them.
    pub fn prove_silence(&mut self, span: Span) {
        if !self.doubted.is_empty() {
            self.doubted.remove_all(&MinuteSet::from(span).without(&self.traded));
        }
        self.hear_silence(span);
    }

    /// Makes each missing minute in `minutes` unproven, even if it is doubted, unless it had
    /// trades.
    pub fn presume_unproven(&mut self, minutes: &MinuteSet) {
        let minutes = minutes.without(&self.known).without(&self.traded);
        self.doubted.remove_all(&minutes);
        for set in [&mut self.known, &mut self.presumed, &mut self.unproven] {
            set.insert_all(&minutes);
        }
    }

    /// Makes the unproven minutes before `until` missing. Call this once a reply can prove them
    /// quiet, so that they are requested again.
    pub fn reopen_unproven(&mut self, until: Minute) {
        let Some(bounds) = self.unproven.bounds() else { return };
        let reopened = self.unproven.within(Span::new(bounds.start, until));
        reopened.spans().iter().for_each(|span| self.reopen(*span));
    }

    /// Records trades in `span`. Its presumed minutes become missing, and its confirmed minutes are
    /// not affected.
    pub fn saw_trades(&mut self, span: Span) {
        self.presumed.within(span).spans().iter().for_each(|span| self.reopen(*span));
        self.traded.insert_all(&self.missing(span));
    }

    /// Records that a bar of history was sent to the store without being loaded. This clears any
    /// doubt, so that the next load can confirm the minute.
    pub fn saw_unloaded_bar(&mut self, minute: Minute) {
        self.doubted.remove(Span::single(minute));
    }

    /// Records a bar, and returns whether it is the newest so far.
    pub fn saw_bar(&mut self, minute: Minute) -> bool {
        let is_newest = Some(minute + 1) > self.bars_until;
        self.bars_until = self.bars_until.max(Some(minute + 1));
        is_newest
    }

    fn reopen(&mut self, span: Span) {
        self.formerly_quiet.insert_all(&self.presumed.within(span));
        self.known.remove(span);
        self.stop_presuming(span);
    }

    fn stop_presuming(&mut self, span: Span) {
        self.presumed.remove(span);
        self.unproven.remove(span);
    }

    /// Records that a request for `span` is being sent. Its reply may confirm those minutes of the
    /// span that are presumed, or are missing and in `minutes`.
    pub fn ask(&mut self, minutes: &MinuteSet, span: Span) {
        let missing = minutes.within(span).without(&self.known);
        self.asked = missing.union(&self.presumed.within(span));
    }

    pub fn take_asked(&mut self) -> MinuteSet {
        std::mem::take(&mut self.asked)
    }

    /// Classifies the `asked` minutes for which `answer` has no bar, records the lacked minutes,
    /// and confirms the quiet minutes. A presumed minute counts as having been lacked once.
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

    /// Prepares for a load by forgetting what the load will read from the store: the confirmed and
    /// the imported minutes. The reply to a request in flight can then confirm nothing.
    pub fn forget_stored(&mut self) {
        self.known = self.presumed.clone();
        self.imported = MinuteSet::default();
        self.asked = MinuteSet::default();
    }

    /// Forgets the state of the unconfirmed minutes before `minute`, which will not be fetched.
    pub fn give_up_before(&mut self, minute: Minute) {
        let Self { presumed, unproven, doubted, traded, lacked, unchecked, .. } = self;
        for set in [presumed, unproven, doubted, traded, lacked, unchecked] {
            set.remove_before(minute);
        }
    }
}
