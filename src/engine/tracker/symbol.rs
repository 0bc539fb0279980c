//! One symbol's tracker: it takes bars from the stream, REST and the store, and keeps the rows right.

use std::fmt::Display;
use std::time::Duration;

use super::checkpoints::{CheckpointSchedule, serves, span_to_save};
use super::context::Context;
use super::coverage::Coverage;
use super::crossings::{CrossingScans, ScanBasis};
use super::extent::Extent;
use super::indicators::Indicators;
use super::load::{LoadState, Phase};
use super::recent::{ReceivedBar, RecentBars};
use super::repair::{FetchFailure, Need, Repair, expected_until};
use super::rows::{Basis, PublishedRows};
use super::subscription::{StreamState, Subscription, revisable};
use crate::batch::{Edit, Progress, StoredBar};
use crate::checkpoint::{Checkpoint, State};
use crate::engine::output::Stall;
use crate::engine::settings::{EngineSettings, Horizon};
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};
use crate::series::{Answer, Gap, LiveCoverage};
use crate::venue::VenueSpec;

/// A refused bar further ahead than this many minutes says nothing about a real minute.
const MAX_DOUBT_AHEAD: i64 = 7 * 24 * 60;

#[derive(Debug)]
pub struct SymbolTracker {
    /// In the venue's spelling.
    symbol: Symbol,
    stored_name: Symbol,
    indicators: Indicators,
    bars: RecentBars,
    coverage: Coverage,
    extent: Extent,
    load: LoadState,
    stream: StreamState,
    repair: Repair,
    rows: PublishedRows,
    crossings: CrossingScans,
    checkpoints: CheckpointSchedule,
    is_complete: bool,
}

impl SymbolTracker {
    pub fn new(
        settings: &EngineSettings,
        symbol: Symbol,
        subscription: Option<Subscription>,
    ) -> Self {
        let stored_name = match settings.symbol_prefix.as_str() {
            "" => symbol.clone(),
            prefix => format!("{prefix}{symbol}").into(),
        };
        let bars = RecentBars::new(&settings.vwap, Minute::default());
        let (coverage, extent, load, repair, rows, is_complete) = Default::default();
        let stream = StreamState::new(subscription);
        Self {
            checkpoints: CheckpointSchedule::new(&stored_name),
            symbol,
            stored_name,
            indicators: Indicators::default(),
            bars,
            coverage,
            extent,
            load,
            stream,
            repair,
            rows,
            crossings: CrossingScans::default(),
            is_complete,
        }
    }

    pub const fn symbol(&self) -> &Symbol {
        &self.symbol
    }

    pub const fn stored_name(&self) -> &Symbol {
        &self.stored_name
    }

    pub fn connection(&self) -> Option<usize> {
        self.stream.connection()
    }

    /// Whether it lacked nothing at the last [`Self::update`].
    pub const fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn is_waiting(&self, uptime: Duration) -> bool {
        self.repair.is_waiting(uptime)
    }

    pub fn is_finished(&self, uptime: Duration) -> bool {
        self.load.phase() == Phase::Ready
            && self.extent.resume() >= self.coverage.bars_until()
            && (self.is_complete || self.repair.is_unknown(uptime))
    }

    pub fn live_coverage(&self, horizon: Horizon) -> LiveCoverage {
        let known_until = || self.coverage.first_missing(self.extent.oldest()).min(horizon.due);
        let due = if self.is_halted(horizon) { known_until() } else { horizon.due };
        LiveCoverage {
            presumed: self.coverage.presumed().clone(),
            doubted: self.coverage.doubted().clone(),
            due: due.max(self.coverage.doubted_until(horizon.closed).unwrap_or(due)),
        }
    }

    fn is_halted(&self, horizon: Horizon) -> bool {
        self.repair.is_halted(self.stream.is_silent(horizon.due))
    }

    pub fn set_trading(&mut self, is_trading: bool) {
        if self.repair.set_trading(is_trading) {
            self.coverage.reopen_unproven(Span::ALL_TIME.end);
        }
    }

    // The stream

    pub fn subscribed(&mut self, spec: &VenueSpec, subscription: Subscription) {
        if let Some(unheard) = self.stream.subscribe(subscription) {
            self.coverage.doubt(revisable(unheard, spec.revises_for));
        }
    }

    pub fn unsubscribed(&mut self) {
        self.stream.unsubscribe();
    }

    pub fn date_subscription(&mut self, from: Minute) {
        self.stream.restart(from);
    }

    pub fn doubt(&mut self, span: Span) {
        self.coverage.doubt(span);
    }

    pub fn saw_trades(&mut self, span: Span) {
        self.coverage.saw_trades(span);
    }

    /// The connection has sent all that it has for minutes before `until`.
    pub fn sent_until(&mut self, spec: &VenueSpec, until: Minute) {
        if let Some(span) = self.stream.sent_until(until).filter(|_| spec.is_sparse) {
            self.coverage.hear_silence(Span::new(span.start.max(self.extent.oldest()), span.end));
        }
    }

    /// A streamed bar that is not valid.
    pub fn refused(&mut self, cx: &mut Context, candle: &Candle, cause: &dyn Display) {
        let (time, minute) = (candle.time, candle.minute());
        cx.output.warn(&self.symbol, format_args!("refused the streamed bar of {time}: {cause}"));
        if Span::new(cx.horizon.floor, cx.horizon.closed + MAX_DOUBT_AHEAD).contains(minute) {
            self.coverage.doubt(Span::single(minute));
        }
    }

    /// A valid bar from the stream.
    pub fn streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        if minute < cx.horizon.floor {
            cx.output.stats.too_old += 1;
            return;
        }
        self.stream.sent_bar(minute);
        self.repair.streamed();
        self.sent_until(&cx.settings.spec, minute);
        match self.load.phase() {
            Phase::Ready => self.check_streamed(cx, bar),
            _ if self.load.has_room() => self.load.hold([bar]),
            _ => self.coverage.doubt(Span::single(minute)),
        }
    }

    fn check_streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let (candle, minute) = (&bar.candle, bar.candle.minute());
        let (span, old) = (Span::single(minute), self.bars.final_bar(minute));
        if old == Some(*candle) {
            cx.output.stats.duplicate += 1;
            if !bar.is_provisional {
                self.coverage.confirm(span);
            }
            return;
        }
        if minute < self.bars.folded_until() || Some(minute) < self.extent.resume() {
            self.load.hold([bar]);
            return self.rebuild(cx, minute);
        }
        let check = &cx.settings.anomaly;
        let checked = check.check(candle, self.bars.around(span, check.reach()));
        if checked.is_ok() && !bar.is_provisional {
            let stats = &mut cx.output.stats;
            *(if old.is_some() { &mut stats.corrected } else { &mut stats.new }) += 1;
            return self.accept(cx, bar);
        }
        self.coverage.doubt(span);
        if candle.volume > 0.0 {
            self.coverage.saw_trades(span);
        }
        if let Err(anomaly) = checked {
            cx.output.stats.suspect += 1;
            let text = format_args!("REST will settle the bar of {minute}: {anomaly}");
            cx.output.warn(&self.symbol, text);
        } else if old.is_none() {
            self.repair.wait_until_final(cx, &span.into());
            self.put(cx, bar);
        }
    }

    /// Takes a final bar that has passed its checks, and whose minute is not folded.
    fn accept(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let ReceivedBar { candle, source, .. } = bar;
        self.coverage.confirm(Span::single(candle.minute()));
        if self.bars.final_bar(candle.minute()) != Some(candle) {
            self.put(cx, bar);
            cx.output.batch.bars.push(StoredBar {
                symbol: self.stored_name.clone(),
                candle,
                source,
            });
        }
    }

    fn put(&mut self, cx: &Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        if self.coverage.saw_bar(minute) {
            self.repair.saw_newest_bar(minute);
        }
        self.prove_by_bar(cx, minute);
        self.crossings.saw_bar(minute);
        if self.bars.put(bar).is_some_and(|old| old.volume > 0.0 && bar.candle.volume == 0.0) {
            self.rows.lost_volume(minute);
        }
    }

    /// A bar lets the unproven minutes before it be proven. Where minutes are omitted, it does so for all.
    fn prove_by_bar(&mut self, cx: &Context, minute: Minute) {
        let until = if cx.settings.spec.is_sparse { Span::ALL_TIME.end } else { minute };
        self.coverage.reopen_unproven(until);
    }

    // REST

    pub fn need(&mut self, cx: &Context) -> Option<(Need, MinuteSet)> {
        let (oldest, is_silent) = (self.extent.fetch_from(), self.stream.is_silent(cx.horizon.due));
        let is_ready = self.load.phase() == Phase::Ready;
        is_ready.then(|| self.repair.need(cx, &self.coverage, oldest, is_silent))?
    }

    /// The next request. [`Self::answered`] or [`Self::failed`] must follow.
    pub fn ask(&mut self, cx: &Context, is_allowed: impl Fn(Need) -> bool) -> Option<(Need, Gap)> {
        let (need, minutes) = self.need(cx).filter(|(need, _)| is_allowed(*need))?;
        let wanted = (need, minutes);
        let mut gap = self.repair.ask(cx, &self.symbol, wanted, &mut self.coverage, &self.bars)?;
        // Long before the session, the symbol may not have been listed.
        gap.expects_bars &= !self.extent.looks_far_back();
        Some((need, gap))
    }

    pub fn failed(&mut self, cx: &Context, failure: FetchFailure) {
        self.repair.failed(cx, &mut self.coverage, failure);
    }

    pub fn answered(&mut self, cx: &mut Context, answer: &Answer) {
        let answer = &*self.bars.reject_short_bars(answer);
        let mut request = self.repair.finish(&mut self.coverage);
        let first = request.0.bounds().map(|span| span.start);
        if let Some(start) =
            answer.reaches_back_to.filter(|start| first.is_some_and(|it| it < *start))
        {
            cx.output.warn(&self.symbol, format_args!("the venue has no history before {start}"));
            self.give_up_before(start);
            request.0.remove_before(start);
        }
        let bars: Vec<_> = answer.bars_in(&request.0).map(ReceivedBar::from).collect();
        cx.output.stats.backfilled += bars.len() as u64;
        let provisional = answer.provisional.iter().filter(|bar| request.0.contains(bar.minute()));
        let undoubted = bars.iter().map(|bar| &bar.candle).chain(provisional.clone());
        let undoubted = undoubted.filter(|bar| !self.coverage.doubted().contains(bar.minute()));
        let missed = self.stream.count_missed(undoubted).zip(self.connection());
        cx.output.stalls.extend(missed.map(|((minute, is_repeated), connection)| Stall {
            connection,
            symbol: self.symbol.clone(),
            minute,
            is_repeated,
        }));
        provisional.for_each(|bar| self.take_provisional(cx, *bar));

        let is_silent = self.stream.is_silent(cx.horizon.due);
        let (quiet, traded) =
            self.repair.judge(cx, &mut self.coverage, &request, answer, is_silent);
        self.bars.remove_provisional(&quiet);
        let entry = |span: &Span| (self.stored_name.clone(), *span);
        cx.output.batch.quiet.extend(quiet.spans().iter().map(entry));
        cx.output.batch.traded.extend(traded.spans().iter().map(entry));

        match self.first_to_rebuild(cx, &bars) {
            Some(from) if self.can_await_load(&bars, from) => self.store_unloaded(cx, &bars),
            Some(from) => {
                self.load.hold(bars);
                self.rebuild(cx, from);
            }
            None => bars.into_iter().for_each(|bar| self.accept(cx, bar)),
        }
        let has_history = !self.lacks_history_from(self.extent.fetch_from());
        if self.extent.has_unloaded_bars() && has_history && self.load.phase() == Phase::Ready {
            self.rebuild(cx, cx.horizon.closed);
        }
        self.publish(cx);
        self.compact(cx);
    }

    /// A REST bar that may still change. It counts, but its minute stays missing.
    fn take_provisional(&mut self, cx: &Context, candle: Candle) {
        let minute = candle.minute();
        self.coverage.doubt(Span::single(minute));
        if candle.volume > 0.0 {
            self.coverage.saw_trades(Span::single(minute));
        }
        let is_bettered =
            self.bars.final_bar(minute).is_some() || self.bars.has_streamed_more_than(&candle);
        if !is_bettered && minute >= self.bars.folded_until() {
            self.put(cx, ReceivedBar { candle, source: Source::Rest, is_provisional: true });
        }
    }

    /// Whether a minute between this one and the unfinished sessions is missing.
    fn lacks_history_from(&self, minute: Minute) -> bool {
        Some(self.coverage.first_missing(minute)) < self.extent.resume()
    }

    /// Whether every value that needs these bars lacks later ones too. An old anchor's history
    /// then takes one load at its end, and not one for each reply.
    fn can_await_load(&self, bars: &[ReceivedBar], rebuild_from: Minute) -> bool {
        Some(rebuild_from) == self.extent.resume()
            && bars.last().is_some_and(|last| self.lacks_history_from(last.candle.minute() + 1))
    }

    fn store_unloaded(&mut self, cx: &mut Context, bars: &[ReceivedBar]) {
        for &ReceivedBar { candle, source, .. } in bars {
            cx.output.batch.bars.push(StoredBar {
                symbol: self.stored_name.clone(),
                candle,
                source,
            });
            self.extent.set_unloaded_until(candle.minute() + 1);
        }
    }

    /// Where to rebuild from, if these bars reach into folded minutes or revise a finished session.
    fn first_to_rebuild(&self, cx: &Context, bars: &[ReceivedBar]) -> Option<Minute> {
        let finished = Span::new(cx.horizon.floor, self.extent.resume()?);
        let is_revision = |bar: &Candle| {
            finished.contains(bar.minute())
                && self.coverage.doubted().contains(bar.minute())
                && self.bars.final_bar(bar.minute()) != Some(*bar)
        };
        let is_folded = bars.first()?.candle.minute() < self.bars.folded_until();
        let revision = bars.iter().map(|bar| bar.candle).find(is_revision);
        revision.map(|bar| bar.minute()).or(is_folded.then_some(finished.end))
    }

    // The store

    /// Starts again from the session of `changed`, or from the oldest unfinished one. Its rows are incomplete meanwhile.
    fn rebuild(&mut self, cx: &mut Context, changed: Minute) {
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

    fn unload(&mut self) {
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
    fn checkpoint(&mut self, cx: &Context) -> Option<Checkpoint> {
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

    // Rows

    /// Hands out the rows that have changed. Compacting once a minute is enough, but a cold window should not wait for that.
    pub fn update(&mut self, cx: &mut Context, is_new_minute: bool) {
        self.is_complete = self.publish(cx);
        if is_new_minute || !self.extent.is_warm() {
            self.compact(cx);
        }
        let checkpoint = self.checkpoint(cx);
        cx.output.batch.checkpoints.extend(checkpoint);
    }

    /// Nobody will follow the symbol to the end of its open session.
    pub fn abandon(&mut self, cx: &mut Context) {
        let closed = cx.horizon.closed;
        self.rows.withdraw(cx, |session| session.span().end > closed);
    }

    /// Says whether the symbol lacks nothing.
    fn publish(&mut self, cx: &mut Context) -> bool {
        let (Phase::Ready, Some(resume)) = (self.load.phase(), self.extent.resume()) else {
            return false;
        };
        let until = expected_until(&self.coverage, cx.horizon, self.is_halted(cx.horizon));
        let (symbol, coverage) = (&self.stored_name, &self.coverage);
        let indicators = self.indicators.list(cx.settings);
        let basis = Basis { symbol, indicators, coverage, until, revision: self.load.revision() };
        let are_complete = self.rows.publish(cx, &basis, self.bars.sessions(resume));
        let lacks_nothing = coverage.first_missing(self.extent.oldest()) >= until;
        let has_every_bar = lacks_nothing && (self.extent.is_warm() || !self.bars.is_cold(resume));
        self.rows.retire_valueless(cx, symbol, has_every_bar);
        let (oldest, revision) = (self.extent.oldest(), self.load.revision());
        let basis = ScanBasis { symbol, indicators, coverage, oldest, revision };
        if !self.crossings.advance(cx, &basis, &self.bars) {
            self.unload();
            return false;
        }
        are_complete && lacks_nothing
    }

    /// Folds old bars, moves past finished sessions, and looks further back if the rolling windows are cold.
    /// It follows `publish`, so that a session's last rows are out before it is left behind.
    fn compact(&mut self, cx: &mut Context) {
        let (Phase::Ready, Some(resume)) = (self.load.phase(), self.extent.resume()) else {
            return;
        };
        let missing = self.coverage.first_missing(self.extent.oldest());
        if !self.extent.is_warm() && missing >= cx.horizon.due {
            let is_cold = self.bars.is_cold(resume);
            if self.extent.look_further_back(cx, is_cold) {
                return self.unload();
            }
        }
        self.fold(cx, cx.horizon.due);
        let presumed = self.coverage.presumed().bounds().map_or(missing, |span| span.start);
        let finished = missing.min(presumed).min(self.bars.folded_until());
        if let Some(session) = self.extent.advance(cx, finished) {
            self.rows.forget_before(session);
            cx.output.batch.resume.push((self.stored_name.clone(), session));
            if missing.min(presumed) < session {
                self.give_up_before(self.extent.needed_by(cx, session));
            }
        }
    }

    fn give_up_before(&mut self, minute: Minute) {
        self.extent.give_up_before(minute);
        self.coverage.give_up_before(minute);
    }

    /// Folds the bars that are old and have no missing minute before them, up to `limit`.
    fn fold(&mut self, cx: &mut Context, limit: Minute) {
        let missing =
            self.coverage.first_missing(self.extent.oldest().max(self.bars.folded_until()));
        let (symbol, coverage) = (&self.stored_name, &self.coverage);
        let basis = ScanBasis {
            symbol,
            indicators: self.indicators.list(cx.settings),
            coverage,
            oldest: self.extent.oldest(),
            revision: self.load.revision(),
        };
        self.bars
            .fold(cx, missing.min(limit), |cx, totals| self.crossings.folded(cx, &basis, totals));
    }
}
