//! Loads one symbol from the store, and saves and restores the checkpoints that shorten a load.
//!
//! The loader calls `start_loading` and `begin_load` once. For each slice of time it then calls
//! `load_quiet` and `load_bar`, followed by `loaded_until`.

use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};

use super::SymbolTracker;
use crate::batch::{Edit, Progress};
use crate::checkpoint::{Checkpoint, CheckpointState, with_window};
use crate::definition::Definitions;
use crate::engine::settings::EngineSettings;
use crate::engine::tracker::checkpoints::{serves, span_to_save};
use crate::engine::tracker::context::Context;
use crate::engine::tracker::crossings::CrossingScans;
use crate::engine::tracker::load::Phase;
use crate::engine::tracker::notes::NotedMinutes;
use crate::engine::tracker::ownership::Ownership;
use crate::engine::tracker::recent::{ReceivedBar, RecentBars};
use crate::engine::tracker::subscription::revisable;

impl SymbolTracker {
    /// Starts a new load from the session of `from`, or from the resume point if that is earlier.
    /// The rows that cover the `changed` minutes are incomplete until the load has finished.
    pub(super) fn rebuild(&mut self, cx: &mut Context, from: Minute, changed: Span) {
        self.withdraw_covering(cx, changed);
        self.recovery.note_rebuild(from, cx.horizon.closed);
        self.extent.reopen(&cx.settings.vwap.calendar, from);
        self.unload();
    }

    fn withdraw_covering(&mut self, cx: &mut Context, changed: Span) {
        self.rows.withdraw(cx, |row| row.value.covers.span().overlaps(changed));
    }

    /// Loads the tracker again, unless a load is already pending, and then rewrites every row.
    pub fn rewrite(&mut self) {
        self.rows.rewrite_all();
        if self.is_ready() {
            self.unload();
        }
    }

    /// Reacts to a rebuild request or a change note in the store, usually by loading again. If no
    /// value uses the changed bars, the tracker adopts the new revision without a load.
    pub fn hear_of_change(&mut self, cx: &mut Context, stored: &Progress) {
        let is_news = stored.rebuild_from.is_some()
            || stored.changed.is_some() && stored.revision >= self.load.revision();
        let Some(resume) = self.extent.resume().filter(|_| self.is_ready() && is_news) else {
            return;
        };
        let has_loaded = stored.revision == self.load.revision() && stored.rebuild_from.is_none();
        if !has_loaded {
            self.note_change(cx, stored);
            if stored.may_have_changed(self.minutes_in_use(cx, resume)) {
                return self.rewrite();
            }
            self.take_overrides(cx, stored);
            self.load.adopt(stored.revision);
            self.checkpoints.start_from(None);
        }
        cx.output.batch.edit(self.stored_name.clone(), Edit::Rebuilt(stored.revision));
    }

    /// If the store has a change note of a newer revision, marks the rows that cover the changed
    /// minutes incomplete, and remembers the change in case of a failover.
    fn note_change(&mut self, cx: &mut Context, stored: &Progress) {
        if let Some(changed) = stored.changed.filter(|_| stored.revision > self.load.revision()) {
            self.withdraw_covering(cx, changed);
            if self.load.has_been_ready() {
                self.recovery.note_change(changed, cx.horizon.closed);
            }
        }
    }

    /// Returns the minutes whose bars are part of a value in the sessions from `resume` on, or
    /// could fill a cold window.
    fn minutes_in_use(&self, cx: &Context, resume: Minute) -> Span {
        let totals = self.bars.folded();
        let [.., longest_lookback] = cx.settings.vwap.warm_up_lookbacks();
        let lookback = if totals.bars_to_warm() > 0 { longest_lookback } else { 0 };
        with_window(Span::since(self.extent.needed_by(cx, resume).min(resume - lookback)), totals)
    }

    /// Starts a new load from a database that may have lost the writes made from `since` on. The
    /// recent bars and corrections are kept, so that the load can store them again. The published
    /// rows were correct, so they are not marked incomplete during the load.
    pub fn reload(&mut self, settings: &EngineSettings, since: Minute) {
        let mut spare: Vec<ReceivedBar> = self.recovery.corrections_since(since).collect();
        if self.extent.resume().is_some() {
            let corrected = spare.iter().map(|bar| bar.candle.minute());
            let touched = corrected.chain(self.recovery.rebuilt_since(since));
            self.extent.reopen(&settings.vwap.calendar, touched.fold(since, Minute::min));
        }
        if self.is_ready() {
            // A load since the failover may have replaced corrected bars in memory with the old
            // stored bars. The remembered corrections therefore take precedence.
            let corrected: MinuteSet =
                spare.iter().map(|bar| Span::single(bar.candle.minute())).collect();
            let finals = self.bars.finals_in(Span::ALL_TIME);
            spare.extend(finals.filter(|bar| !corrected.contains(bar.candle.minute())));
        }
        spare.retain(|bar| !self.coverage.doubted().contains(bar.candle.minute()));
        spare.retain(|bar| bar.source != Source::Override);
        self.load.keep_spare(spare.into_iter());
        self.load.suspect_loss(since);
        self.rows.suspect_loss();
        self.unload();
    }

    /// Returns the minutes whose changes the database may have lost, and whose bars the tracker
    /// cannot restore from memory. That happens if the stored revision has gone back, or if there
    /// were more corrections than the tracker keeps.
    fn lost_changes(&self, stored: &Progress) -> Option<Span> {
        if stored.revision < self.load.revision() {
            return self.recovery.changed_since(Span::ALL_TIME.start);
        }
        let since = self.load.lost_from().filter(|_| self.recovery.has_overflowed())?;
        self.recovery.changed_since(since)
    }

    pub fn is_ready(&self) -> bool {
        self.load.phase() == Phase::Ready
    }

    /// Abandons any load under way, and forgets the confirmed minutes so that a new load reads
    /// them.
    pub(super) fn unload(&mut self) {
        self.load.unload();
        self.coverage.forget_stored();
    }

    pub fn is_unloaded(&self) -> bool {
        self.load.phase() == Phase::Unloaded
    }

    /// Starts a load and returns its number, or returns `None` if the tracker needs no load.
    pub fn start_loading(&mut self) -> Option<u32> {
        self.load.start()
    }

    pub fn is_in_load(&self, number: u32) -> bool {
        (self.load.phase(), self.load.number()) == (Phase::Loading, number)
    }

    /// Prepares the tracker for a load, given the symbol's stored progress, definitions and
    /// checkpoint. Returns the first minute to read from the store.
    ///
    /// `first_session` is a minute of the session in which a symbol without a resume point starts.
    pub fn begin_load(
        &mut self,
        cx: &mut Context,
        first_session: Minute,
        stored: &Progress,
        definitions: Definitions,
        checkpoint: Option<Checkpoint>,
    ) -> Minute {
        let first_session =
            first_session.min(self.first_unscanned(cx, stored, &definitions, checkpoint.as_ref()));
        let lost = self.lost_changes(stored);
        if let Some(lost) = lost {
            self.extent.reopen(&cx.settings.vwap.calendar, lost.start);
        }
        let resume = self.extent.begin(cx, &self.stored_name, first_session, stored);
        if let Some(lost) = lost {
            self.coverage.doubt(lost.intersect(Span::new(self.extent.oldest(), cx.horizon.closed)));
        }
        if stored.resume_from != Some(resume) {
            cx.output.batch.resume.push((self.stored_name.clone(), resume));
        }
        self.ownership = Ownership::claim(cx, &self.stored_name, resume, stored, definitions);
        self.rows.forget_before(self.ownership.first_session());

        self.notes = NotedMinutes::default();
        self.note_change(cx, stored);
        self.take_overrides(cx, stored);
        self.load.read_progress(stored);
        self.coverage.give_up_before(self.extent.oldest());
        for gone in self.indicators.set_saved(cx, &self.symbol, &stored.anchors) {
            let oldest = cx
                .settings
                .vwap
                .calendar
                .session_at(resume.max(self.ownership.first_session()).start());
            self.rows.delete(cx, &self.stored_name, &gone, oldest);
        }
        let indicators = self.indicators.list(cx.settings);
        self.crossings = CrossingScans::new(&cx.settings.watches, &self.stored_name, indicators);
        self.bars = RecentBars::new(self.indicators.vwap(cx.settings), self.extent.oldest());
        let restored = checkpoint.and_then(|it| self.restore(cx, &it, stored));
        self.checkpoints.start_from(restored.map(|_| self.bars.folded_until()));
        restored.unwrap_or(self.extent.oldest())
    }

    /// Returns the oldest minute of a stored session that may have a young crossing for which no
    /// daemon has looked. Returns the `closed` boundary if there is no such minute.
    ///
    /// A checkpoint that was saved with the same settings, and thus the same watches, shows that
    /// the finished sessions have been scanned.
    fn first_unscanned(
        &self,
        cx: &Context,
        stored: &Progress,
        definitions: &Definitions,
        checkpoint: Option<&Checkpoint>,
    ) -> Minute {
        let closed = cx.horizon.closed;
        if stored.resume_from.is_none()
            || checkpoint.is_some_and(|it| it.settings == cx.settings.digest)
        {
            return closed;
        }
        let watches = cx.settings.watches.iter().filter(|watch| watch.needs(&self.stored_name));
        let young =
            Span::since(watches.map(|watch| watch.young_from(closed)).fold(closed, Minute::min));
        let defined = definitions.stretches().iter().map(|stretch| stretch.span.intersect(young));
        defined.filter(|span| !span.is_empty()).map(|span| span.start).fold(closed, Minute::min)
    }

    /// Restores the tracker's state from a checkpoint, and returns the first minute that the
    /// checkpoint does not confirm. Returns `None` if this load cannot use the checkpoint.
    fn restore(&mut self, cx: &Context, saved: &Checkpoint, stored: &Progress) -> Option<Minute> {
        let state = saved.open(&cx.settings.digest, self.indicators.vwap(cx.settings), stored)?;
        let until = saved.span.end;
        let is_usable = until <= cx.horizon.closed && self.load.may_skip(until);
        (is_usable && serves(saved.span, &state, &self.extent)).then_some(())?;
        state.confirmed.spans().iter().for_each(|span| self.coverage.confirm_stored(*span));
        if let Some(newest) = state.totals.newest() {
            self.coverage.saw_bar(Minute::containing(newest.time));
            self.notes.saw_stored_bar(Minute::containing(newest.time));
        }
        state.imported.spans().iter().for_each(|span| self.coverage.set_imported(*span, true));
        self.crossings.restore(state.sides);
        self.bars.restore(state.totals, state.last_bars, until);
        Some(state.confirmed.first_absent_from(saved.span.start))
    }

    /// Returns a checkpoint of the folded bars if one is due. None is made while a folded minute is
    /// missing, while the rolling windows are cold, or while a folded bar may still be corrected.
    pub(super) fn checkpoint(&mut self, cx: &Context) -> Option<Checkpoint> {
        let resume = self.extent.resume()?;
        let until = self.bars.folded_until();
        let is_settled = self.load.phase() == Phase::Ready
            && self.extent.is_warm()
            && self.coverage.first_missing(self.extent.oldest()) >= until
            && self.stream.has_heard_corrections(until, cx.settings.spec.revises_for);
        (is_settled && self.checkpoints.take_turn(until)).then_some(())?;
        let vwap = self.indicators.vwap(cx.settings);
        let totals = self.bars.folded();
        let needed = Span::new(self.extent.needed_by(cx, resume), until);
        let span = span_to_save(vwap, &self.extent, totals, needed)?;
        let state = CheckpointState {
            resume,
            confirmed: self.coverage.confirmed(span),
            imported: self.coverage.imported().within(span),
            totals: totals.clone(),
            last_bars: self.bars.last_folded(),
            sides: self.crossings.folded_sides()?,
        };
        Checkpoint::new(&self.stored_name, &cx.settings.digest, self.load.revision(), span, &state)
    }

    /// Adds a stored bar during a load.
    pub fn load_bar(&mut self, candle: Candle, source: Source) {
        let minute = candle.minute();
        // An invalid stored bar is skipped, so its minute stays missing and is fetched again.
        if minute >= self.bars.folded_until() && candle.validate_minute_bar().is_ok() {
            let span = Span::single(minute);
            if self.coverage.presumed().contains(minute) {
                self.coverage.expect_first_bar(minute);
            }
            if source == Source::File {
                self.coverage.set_imported(span, true);
            }
            // An imported bar within the change note clears a doubt, because the user who imported
            // the bar vouches for it.
            if source == Source::File && self.load.is_changed(minute) {
                self.coverage.confirm(span);
            } else {
                self.coverage.confirm_stored(span);
            }
            self.coverage.saw_bar(minute);
            self.notes.saw_stored_bar(minute);
            self.bars.put((candle, source).into());
        }
    }

    pub fn load_quiet(&mut self, span: Span) {
        self.coverage.confirm_stored(span);
    }

    /// Ends a slice of the load: all stored bars before `until` have been passed in, so the waiting
    /// bars before `until` are applied. With `None`, the whole load is finished.
    pub fn loaded_until(&mut self, cx: &mut Context, until: Option<Minute>) {
        let number = self.load.number();
        if let Some(end) = self.coverage.bars_until().filter(|_| until.is_none()) {
            self.prove_by_bar(cx, end - 1);
            if !self.load.has_been_ready() {
                // The previous process may have missed corrections from its last bar on.
                let unheard = revisable(Span::single(end - 1), cx.settings.spec.revises_for);
                let heard_until = self.checkpoints.last().unwrap_or(unheard.start);
                let unheard = unheard.intersect(Span::new(heard_until, unheard.end));
                self.doubt_revisable(&cx.settings.spec, unheard, cx.horizon.closed);
            }
        }
        for bar in self.load.take_waiting(until) {
            let minute = bar.candle.minute();
            let is_streamed = bar.source == Source::Websocket;
            if !self.is_in_load(number) {
                self.load.hold([bar]);
            } else if is_streamed && minute >= cx.horizon.floor {
                self.check_streamed(cx, bar);
            } else if !is_streamed && minute >= self.bars.folded_until() {
                self.accept(cx, bar);
            }
        }
        if self.is_in_load(number) {
            self.fold(cx, until.unwrap_or(cx.horizon.due));
            if let Some(revision) = until.is_none().then(|| self.load.finish()).flatten() {
                cx.output.batch.edit(self.stored_name.clone(), Edit::Rebuilt(revision));
                self.rows.expect_unheld_rows();
            }
        }
    }
}
