//! One symbol's tracker: its state, and how it takes bars from the stream.

mod loading;
mod publishing;
mod rest;

use std::fmt::Display;
use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Source, Span, Symbol};
use vwapd_core::series::LiveCoverage;

use super::checkpoints::CheckpointSchedule;
use super::context::Context;
use super::coverage::Coverage;
use super::crossings::CrossingScans;
use super::extent::Extent;
use super::indicators::Indicators;
use super::load::{LoadState, Phase};
use super::ownership::Ownership;
use super::recent::{ReceivedBar, RecentBars};
use super::recovery::Recovery;
use super::repair::{Repair, expected_until};
use super::rows::PublishedRows;
use super::subscription::{StreamState, Subscription, revisable};
use crate::VenueSpec;
use crate::batch::StoredBar;
use crate::engine::settings::{EngineSettings, Horizon};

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
    ownership: Ownership,
    load: LoadState,
    recovery: Recovery,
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
            crossings: CrossingScans::default(),
            is_complete: false,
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
        // A halt excuses only the minutes after the newest bar, as it does in a row.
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

    pub fn set_trading(&mut self, is_trading: bool) {
        if self.repair.set_trading(is_trading) {
            self.coverage.reopen_unproven(Span::ALL_TIME.end);
        }
    }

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
        let time = candle.time;
        let minute = candle.minute();
        cx.output.warn(&self.symbol, format_args!("refused the streamed bar of {time}: {cause}"));
        let is_followed =
            Span::new(cx.horizon.floor, cx.horizon.closed + MAX_DOUBT_AHEAD).contains(minute);
        if is_followed && !self.coverage.imported().contains(minute) {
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
        self.sent_until(&cx.settings.spec, minute);
        self.stream.sent_bar(minute);
        self.repair.streamed();
        match self.load.phase() {
            Phase::Ready => self.check_streamed(cx, bar),
            _ if self.load.has_room() => self.load.hold([bar]),
            _ => self.coverage.doubt(Span::single(minute)),
        }
    }

    fn check_streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let candle = &bar.candle;
        let minute = bar.candle.minute();
        let span = Span::single(minute);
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
        let minute = candle.minute();
        let old = self.bars.final_bar(minute);
        let is_correction = old.is_some() || self.coverage.first_missing(minute) > minute;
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
        cx.output.batch.bars.push(StoredBar { symbol: self.stored_name.clone(), candle, source });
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
}
