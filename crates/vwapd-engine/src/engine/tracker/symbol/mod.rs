//! Implements [`SymbolTracker`], which coordinates the parts of one symbol's tracker.
//!
//! A tracker publishes rows and requests bars only while it is loaded ([`Phase::Ready`]). Bars that
//! are streamed before then wait until the load reaches their minute. Only final, valid bars go to
//! the store. A bar that fails the anomaly check is stored, as an outlier, only if REST keeps
//! returning that bar. A provisional bar counts in the values, but its minute stays doubted, so the
//! rows that cover it are incomplete.
//!
//! The methods are split over six files, in the order in which a tracker uses them:
//!
//! - `loading.rs` loads the tracker from the store, starts rebuilds, and saves checkpoints.
//! - This file holds the state, and handles subscriptions and streamed bars.
//! - `rest.rs` requests missing minutes from REST, and applies the answers.
//! - `publishing.rs` publishes the rows, folds old bars, and moves the resume point.
//! - `overrides.rs` follows the operator's overrides.
//! - `diagnosis.rs` says why the symbol is incomplete.

mod diagnosis;
mod loading;
mod overrides;
mod publishing;
mod rest;

use std::fmt::Display;
use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Source, Span, Symbol};
use vwapd_core::series::{BarFault, LiveCoverage};

use super::checkpoints::CheckpointSchedule;
use super::context::Context;
use super::coverage::Coverage;
use super::crossings::CrossingScans;
use super::extent::Extent;
use super::indicators::Indicators;
use super::load::{LoadState, Phase};
use super::notes::NotedMinutes;
use super::ownership::Ownership;
use super::recent::{ReceivedBar, RecentBars};
use super::recovery::Recovery;
use super::repair::{Repair, expected_until};
use super::rows::PublishedRows;
use super::subscription::{StreamState, Subscription, revisable};
use super::symptoms::Symptoms;
use crate::VenueSpec;
use crate::batch::StoredBar;
use crate::engine::settings::{EngineSettings, Horizon};

/// How many minutes ahead of the present a refused bar can make its minute doubted. A bar that is
/// further ahead says nothing about a real minute.
const MAX_DOUBT_AHEAD: i64 = 7 * 24 * 60;

#[derive(Debug)]
pub struct SymbolTracker {
    /// The symbol in the venue's spelling.
    symbol: Symbol,
    stored_name: Symbol,
    indicators: Indicators,
    bars: RecentBars,
    coverage: Coverage,
    extent: Extent,
    ownership: Ownership,
    load: LoadState,
    recovery: Recovery,
    stream: StreamState,
    repair: Repair,
    rows: PublishedRows,
    notes: NotedMinutes,
    crossings: CrossingScans,
    checkpoints: CheckpointSchedule,
    symptoms: Symptoms,
    is_complete: bool,
    is_current: bool,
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
        let stream = StreamState::new(subscription);
        Self {
            checkpoints: CheckpointSchedule::new(&stored_name),
            symbol,
            stored_name,
            indicators: Indicators::default(),
            bars,
            coverage: Coverage::default(),
            extent: Extent::default(),
            ownership: Ownership::default(),
            load: LoadState::default(),
            recovery: Recovery::default(),
            stream,
            repair: Repair::default(),
            rows: PublishedRows::default(),
            notes: NotedMinutes::default(),
            crossings: CrossingScans::default(),
            symptoms: Symptoms::default(),
            is_complete: false,
            is_current: false,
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

    /// Returns whether, at the last [`Self::update`], the tracker was loaded, its rows were
    /// complete and no expected minute was missing.
    pub const fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Returns whether the symbol is *current*: its newest rows speak for the present, by being
    /// up to date or by being incomplete. A symbol is not current before its first load, or while it
    /// lacks minutes of a session that has no row.
    pub const fn is_current(&self) -> bool {
        self.is_current
    }

    /// Returns whether the passing of time alone can make the tracker need a request.
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        self.repair.is_waiting(uptime)
    }

    /// Returns whether all sessions with a bar are finished, and nothing is left to fetch: the
    /// tracker is complete, or REST does not know the symbol.
    pub fn is_finished(&self, uptime: Duration) -> bool {
        self.load.phase() == Phase::Ready
            && self.extent.resume() >= self.coverage.bars_until()
            && (self.is_complete || self.repair.is_unknown(uptime))
    }

    /// Returns what the tracker knows about its minutes and the store does not; see
    /// [`LiveCoverage`].
    pub fn live_coverage(&self, horizon: Horizon) -> LiveCoverage {
        // As in a row, a halt excuses only the missing minutes after the newest bar.
        let bars_until = self.coverage.bars_until();
        let halted_since = bars_until.filter(|_| self.is_halted(horizon));
        let expected = expected_until(&self.coverage, horizon, halted_since.is_some());
        let due = expected.max(self.coverage.first_missing(self.extent.oldest())).min(horizon.due);
        LiveCoverage {
            presumed: self.coverage.presumed().clone(),
            doubted: self.coverage.doubted().clone(),
            due: due.max(self.coverage.doubted_until(horizon.closed).unwrap_or(due)),
            halt: halted_since.map_or(Span::default(), |since| Span::new(since, horizon.due)),
            has_bars: bars_until.is_some(),
        }
    }

    fn is_halted(&self, horizon: Horizon) -> bool {
        self.repair.is_halted(self.stream.is_silent(horizon.due))
    }

    /// Records whether the venue lists the symbol as trading. When trading stops, the unproven
    /// minutes become missing, because REST can then prove them quiet without a later bar.
    pub fn set_trading(&mut self, is_trading: bool) {
        if self.repair.set_trading(is_trading) {
            self.coverage.reopen_unproven(Span::ALL_TIME.end);
        }
    }

    /// Records a confirmed subscription. If it follows an earlier subscription, the minutes whose
    /// corrections may have been missed in between become doubted.
    pub fn subscribed(&mut self, spec: &VenueSpec, subscription: Subscription) {
        if let Some(unheard) = self.stream.subscribe(subscription) {
            self.doubt_revisable(spec, revisable(unheard, spec.revises_for), subscription.start());
        }
    }

    /// Doubts the minutes of `span`, whose corrections may have been missed. Minutes that REST may
    /// stop serving before it is asked are left alone, since their doubt could never be settled.
    pub(super) fn doubt_revisable(&mut self, spec: &VenueSpec, span: Span, present: Minute) {
        let reach = |history: Duration| Minute::at_or_after(present.start() - history / 2);
        let served = spec.history.map_or(Span::ALL_TIME, |history| Span::since(reach(history)));
        self.coverage.doubt(span.intersect(served));
    }

    pub fn unsubscribed(&mut self) {
        self.stream.unsubscribe();
    }

    /// Restarts the subscription at `from`, after the clock has been set or has leapt.
    pub fn date_subscription(&mut self, from: Minute) {
        self.stream.restart(from);
    }

    pub fn doubt(&mut self, span: Span) {
        self.coverage.doubt(span);
    }

    pub fn saw_trades(&mut self, span: Span) {
        self.coverage.saw_trades(span);
    }

    /// Records that the connection has sent everything that it has for the minutes before `until`.
    /// On a sparse venue, the minutes for which it sent no bar become silent.
    pub fn sent_until(&mut self, spec: &VenueSpec, until: Minute) {
        if spec.states_coverage {
            // The statement may come late, after a venue without history has given the minutes up.
            let silent = self.stream.stated_until(until);
            silent.spans().iter().for_each(|span| self.coverage.hear_silence(*span));
        } else if let Some(span) = self.stream.sent_until(until).filter(|_| spec.is_sparse) {
            self.coverage.hear_silence(span.intersect(Span::since(self.extent.oldest())));
        }
    }

    /// Records that the stream has shown, and not merely implied, that `span` had no trades.
    pub fn prove_silence(&mut self, span: Span) {
        self.coverage.prove_silence(span.intersect(Span::since(self.extent.oldest())));
    }

    /// Stores the silent minutes as quiet, if the venue has no history to check them against.
    fn confirm_silence(&mut self, cx: &mut Context) {
        if cx.settings.spec.has_history() || !self.is_ready() {
            return;
        }
        for &span in self.coverage.presumed().clone().spans() {
            self.coverage.confirm(span);
            cx.output.batch.quiet.push((self.stored_name.clone(), span));
        }
    }

    pub fn check_later(&mut self, minute: Minute) {
        self.coverage.check_later(minute);
    }

    /// Handles an invalid streamed bar by logging a warning and doubting its minute. The minute is
    /// left alone if it has an imported bar, lies before the floor or lies far in the future.
    pub fn refused(&mut self, cx: &mut Context, candle: &Candle, cause: &dyn Display) {
        let time = candle.time;
        let minute = candle.minute();
        cx.output.warn(&self.symbol, format_args!("refused the streamed bar of {time}: {cause}"));
        let is_followed =
            Span::new(cx.horizon.floor, cx.horizon.closed + MAX_DOUBT_AHEAD).contains(minute);
        if is_followed && cx.settings.spec.states_coverage {
            self.stream.await_statement(minute, cx.horizon.due);
        }
        if is_followed && !self.coverage.imported().contains(minute) {
            let span = Span::single(minute);
            self.coverage.doubt(span);
            self.symptoms.note_bad_bar(BarFault::new(span, time, false, cause));
        }
    }

    /// Handles a valid streamed bar. During a load the bar waits, or if too many bars are waiting,
    /// its minute is doubted so that REST supplies it.
    pub fn streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        if minute < cx.horizon.floor {
            cx.output.stats.too_old += 1;
            return;
        }
        if cx.settings.spec.states_coverage {
            self.stream.await_statement(minute, cx.horizon.due);
        } else {
            self.sent_until(&cx.settings.spec, minute);
        }
        self.stream.sent_bar(minute);
        self.repair.streamed();
        match self.load.phase() {
            Phase::Ready => self.check_streamed(cx, bar),
            _ if self.load.has_room() => self.load.hold([bar]),
            _ => self.coverage.doubt(Span::single(minute)),
        }
    }

    /// Compares a streamed bar with the bars in memory, and then ignores it as a duplicate, starts
    /// a rebuild for it, accepts it, or leaves its minute for REST to settle.
    fn check_streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let candle = &bar.candle;
        let minute = bar.candle.minute();
        let span = Span::single(minute);
        if self.coverage.overridden().contains(minute) {
            return self.keep_behind_override(cx, bar);
        }
        let old = self.bars.final_bar(minute);
        if old == Some(*candle) {
            cx.output.stats.duplicate += 1;
            if !bar.is_provisional {
                self.coverage.confirm(span);
            }
            return;
        }
        if minute < self.bars.folded_until() || Some(minute) < self.extent.resume() {
            self.load.hold([bar]);
            return self.rebuild(cx, minute, span);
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
            cx.output.anomalies.push((self.symbol.clone(), minute));
            self.symptoms.note_bad_bar(BarFault::new(span, candle.time, true, &anomaly));
            let text = format_args!("REST will settle the bar of {minute}: {anomaly}");
            cx.output.warn(&self.symbol, text);
        } else if old.is_none() {
            self.repair.wait_until_final(cx, &span.into());
            self.put(cx, bar);
        }
    }

    /// Confirms a bar's minute and, unless the bar is a duplicate, adds the bar to the totals and
    /// to the batch. The bar must be final and have passed its checks, and its minute must not be
    /// folded.
    fn accept(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let ReceivedBar { candle, source, .. } = bar;
        let minute = candle.minute();
        if self.coverage.overridden().contains(minute) {
            return self.keep_behind_override(cx, bar);
        }
        let old = self.bars.final_bar(minute);
        let is_correction = old.is_some() || self.coverage.first_missing(minute) > minute;
        if old.is_none() {
            self.coverage.expect_first_bar(minute);
        }
        self.coverage.confirm(Span::single(minute));
        if old == Some(candle) {
            return;
        }
        if is_correction {
            self.recovery.note_correction(bar, cx.horizon.closed);
        }
        if let Some(resume) = self.extent.resume() {
            self.ownership.note_bar(cx, &self.stored_name, resume, minute, is_correction);
        }
        self.coverage.set_imported(Span::single(minute), source == Source::File);
        self.put(cx, bar);
        self.notes.saw_stored_bar(minute);
        cx.output.batch.bars.push(StoredBar { symbol: self.stored_name.clone(), candle, source });
    }

    /// Adds a final or provisional bar to the bars in memory, and informs the other parts.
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

    /// Makes the unproven minutes before a bar missing again, because with that bar a reply can
    /// prove them quiet. On a sparse venue any bar is enough, so all unproven minutes are reopened.
    fn prove_by_bar(&mut self, cx: &Context, minute: Minute) {
        let until = if cx.settings.spec.is_sparse { Span::ALL_TIME.end } else { minute };
        self.coverage.reopen_unproven(until);
    }
}
