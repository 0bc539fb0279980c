//! How one symbol starts again from the store, and the checkpoints that shorten that.

use super::SymbolTracker;
use crate::batch::{Edit, Progress};
use crate::checkpoint::{Checkpoint, State};
use crate::engine::settings::EngineSettings;
use crate::engine::tracker::checkpoints::{serves, span_to_save};
use crate::engine::tracker::context::Context;
use crate::engine::tracker::crossings::CrossingScans;
use crate::engine::tracker::load::Phase;
use crate::engine::tracker::recent::{ReceivedBar, RecentBars};
use crate::engine::tracker::subscription::revisable;
use crate::market::{Candle, Minute, Source, Span};

impl SymbolTracker {
    /// Starts again from the session of `changed`, or from the oldest unfinished one. Its rows are incomplete meanwhile.
    pub(super) fn rebuild(&mut self, cx: &mut Context, changed: Minute) {
        self.rows.withdraw(cx, |_| true);
        self.extent.reopen(&cx.settings.vwap.calendar, changed);
        self.unload();
    }

    pub fn rebuild_on_request(&mut self, cx: &mut Context) {
        if self.load.phase() == Phase::Ready {
            self.rows.rewrite_all();
            self.rebuild(cx, cx.horizon.closed);
        }
    }

    /// Loads again from a database that may lack the writes since this minute. The rows were right, so they stand meanwhile.
    pub fn reload(&mut self, settings: &EngineSettings, since: Minute) {
        if self.extent.resume().is_some() {
            self.extent.reopen(&settings.vwap.calendar, since);
        }
        if self.load.phase() == Phase::Ready {
            let is_sure =
                |bar: &ReceivedBar| !self.coverage.doubted().contains(bar.candle.minute());
            self.load.keep_spare(self.bars.finals_in(Span::ALL_TIME).copied().filter(is_sure));
        }
        self.load.suspect_loss(since);
        self.rows.rewrite_all();
        self.unload();
    }

    pub(super) fn unload(&mut self) {
        self.load.unload();
        self.coverage.forget_stored();
    }

    pub fn is_unloaded(&self) -> bool {
        self.load.phase() == Phase::Unloaded
    }

    pub fn start_loading(&mut self) -> Option<u32> {
        self.load.start()
    }

    pub fn is_in_load(&self, number: u32) -> bool {
        (self.load.phase(), self.load.number()) == (Phase::Loading, number)
    }

    /// Gives the first minute to read.
    pub fn begin_load(
        &mut self,
        cx: &mut Context,
        first_session: Minute,
        stored: &Progress,
        checkpoint: Option<Checkpoint>,
    ) -> Minute {
        let resume = self.extent.begin(cx, first_session, stored);
        if stored.resume_from != Some(resume) {
            cx.output.batch.resume.push((self.stored_name.clone(), resume));
        }
        self.load.read_progress(stored);
        self.crossings = CrossingScans::new(&cx.settings.watches, &self.stored_name);
        self.coverage.give_up_before(self.extent.oldest());
        for gone in self.indicators.set_saved(cx, &self.symbol, &stored.anchors) {
            let oldest = cx.settings.vwap.calendar.session_at(resume.start());
            self.rows.delete(cx, &self.stored_name, &gone, oldest);
        }
        self.bars = RecentBars::new(self.indicators.vwap(cx.settings), self.extent.oldest());
        let restored = checkpoint.and_then(|it| self.restore(cx, &it, stored));
        self.checkpoints.start_from(restored.map(|_| self.bars.folded_until()));
        restored.unwrap_or(self.extent.oldest())
    }

    /// Starts from a checkpoint, if it will do. Gives the first minute that it does not confirm.
    fn restore(&mut self, cx: &Context, saved: &Checkpoint, stored: &Progress) -> Option<Minute> {
        let state = saved.open(&cx.settings.digest, self.indicators.vwap(cx.settings), stored)?;
        let until = saved.span.end;
        let is_usable = until <= cx.horizon.closed && self.load.may_skip(until);
        (is_usable && serves(saved.span, &state, &self.extent)).then_some(())?;
        state.confirmed.spans().iter().for_each(|span| self.coverage.confirm_stored(*span));
        if let Some(newest) = state.totals.newest() {
            self.coverage.saw_bar(Minute::containing(newest.time));
        }
        self.crossings.restore(state.sides);
        self.bars.restore(state.totals, state.last_bars, until);
        Some(state.confirmed.first_absent_from(saved.span.start))
    }

    /// A checkpoint of the folded bars, if one is due and no minute before them is missing.
    pub(super) fn checkpoint(&mut self, cx: &Context) -> Option<Checkpoint> {
        let (resume, until) = (self.extent.resume()?, self.bars.folded_until());
        let is_settled = self.load.phase() == Phase::Ready
            && self.extent.is_warm()
            && self.coverage.first_missing(self.extent.oldest()) >= until
            && self.stream.has_heard_corrections(until, cx.settings.spec.revises_for);
        (is_settled && self.checkpoints.take_turn(until)).then_some(())?;
        let (vwap, totals) = (self.indicators.vwap(cx.settings), self.bars.folded());
        let needed = Span::new(self.extent.needed_by(cx, resume), until);
        let span = span_to_save(vwap, &self.extent, totals, needed)?;
        let state = State {
            resume,
            confirmed: self.coverage.confirmed(span),
            totals: totals.clone(),
            last_bars: self.bars.last_folded(),
            sides: self.crossings.folded_sides()?,
        };
        Checkpoint::new(&self.stored_name, &cx.settings.digest, self.load.revision(), span, &state)
    }

    pub fn load_bar(&mut self, candle: Candle, source: Source) {
        let minute = candle.minute();
        // A stored bar that someone has spoilt is simply missing, and is fetched again.
        if minute >= self.bars.folded_until() && candle.validate_minute_bar().is_ok() {
            self.coverage.confirm_stored(Span::single(minute));
            self.coverage.saw_bar(minute);
            self.bars.put((candle, source).into());
        }
    }

    pub fn load_quiet(&mut self, span: Span) {
        self.coverage.confirm_stored(span);
    }

    /// All stored bars before `until` have been loaded; with `None`, all of them.
    pub fn loaded_until(&mut self, cx: &mut Context, until: Option<Minute>) {
        let number = self.load.number();
        if let Some(end) = self.coverage.bars_until().filter(|_| until.is_none()) {
            self.prove_by_bar(cx, end - 1);
            if !self.load.has_been_ready() {
                // An earlier process may have missed corrections from its last bar on.
                let unheard = revisable(Span::single(end - 1), cx.settings.spec.revises_for);
                let heard_until = self.checkpoints.last().unwrap_or(unheard.start);
                self.coverage.doubt(unheard.intersect(Span::new(heard_until, unheard.end)));
            }
        }
        for bar in self.load.take_waiting(until) {
            let (minute, is_streamed) = (bar.candle.minute(), bar.source == Source::Websocket);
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
