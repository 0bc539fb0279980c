//! Builds one symbol's REST requests, and applies the answers.

use std::borrow::Cow;

use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::{Answer, Gap, NoteKind};

use super::SymbolTracker;
use crate::batch::StoredBar;
use crate::engine::output::Stall;
use crate::engine::tracker::context::Context;
use crate::engine::tracker::load::Phase;
use crate::engine::tracker::recent::ReceivedBar;
use crate::engine::tracker::repair::{FetchFailure, Need};

impl SymbolTracker {
    /// Returns the minutes that most need a request, or `None` if there are none or the tracker is
    /// not loaded.
    pub fn need(&mut self, cx: &Context) -> Option<(Need, MinuteSet)> {
        let is_silent = self.stream.is_silent(cx.horizon.due);
        let is_ready = self.load.phase() == Phase::Ready;
        is_ready.then(|| self.repair.need(cx, &self.coverage, &self.extent, is_silent))?
    }

    /// Starts the next request, if `is_allowed` accepts its kind. The caller must follow up with
    /// [`Self::answered`] or [`Self::failed`].
    pub fn ask(&mut self, cx: &Context, is_allowed: impl Fn(Need) -> bool) -> Option<(Need, Gap)> {
        let (need, minutes) = self.need(cx).filter(|(need, _)| is_allowed(*need))?;
        let wanted = (need, minutes);
        let gap = self.repair.ask(cx, &self.symbol, wanted, &mut self.coverage, &self.bars)?;
        Some((need, gap))
    }

    pub fn failed(&mut self, cx: &Context, failure: FetchFailure) {
        self.repair.failed(cx, &mut self.coverage, failure);
        self.symptoms.note_failed(failure);
    }

    /// Applies the answer to the request in flight. It reports stalls, judges the minutes that have
    /// no bar in the answer, takes in the bars, and publishes the resulting rows.
    pub fn answered(&mut self, cx: &mut Context, answer: &Answer) {
        self.confirm_silence(cx);
        // A venue that states its coverage also vouches that each bar of a reply is final.
        let answer = &*match cx.settings.spec.states_coverage {
            true => Cow::Borrowed(answer),
            false => self.bars.reject_short_bars(answer),
        };
        let mut request = self.repair.finish(&mut self.coverage);
        let first = request.0.bounds().map(|span| span.start);
        if let Some(start) =
            answer.reaches_back_to.filter(|start| first.is_some_and(|it| it < *start))
        {
            // Without history, a provisional bar waits for its final bar, which is no fault.
            let awaits_stream = !cx.settings.spec.has_history()
                && request.0.without(self.coverage.doubted()).is_empty();
            if !awaits_stream {
                let text = format_args!("the venue has no history before {start}");
                cx.output.warn(&self.symbol, text);
            }
            self.give_up_before(start);
            request.0.remove_before(start);
        }
        // An imported bar stays valid if the venue has only a bad bar for its minute.
        let vouched = answer.rejected.intersect(self.coverage.imported()).intersect(&request.0);
        vouched.spans().iter().for_each(|span| self.coverage.confirm(*span));
        request.0.remove_all(&vouched);
        let wanted = request.0.union(&self.check_closed_bars(answer));
        let bars: Vec<_> = answer.bars_in(&wanted).map(ReceivedBar::from).collect();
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

        let oldest = self.extent.oldest();
        let is_silent = self.stream.is_silent(cx.horizon.due);
        let (quiet, traded) =
            self.repair.judge(cx, &mut self.coverage, &request, answer, oldest, is_silent);
        self.symptoms.note_answer(&request.0.without(&self.repair.postponed()), answer);
        self.bars.remove_provisional(&quiet);
        let entry = |span: &Span| (self.stored_name.clone(), *span);
        cx.output.batch.quiet.extend(quiet.spans().iter().map(entry));
        cx.output.batch.traded.extend(traded.spans().iter().map(entry));

        match self.first_to_rebuild(cx, &bars) {
            Some(from) if self.is_history(cx, &bars, from) => {
                cx.output.batch.note(&self.stored_name, NoteKind::Filled, &request.0);
                self.store_unloaded(cx, &bars);
            }
            Some(from) => {
                let minutes = bars.iter().map(|bar| Span::single(bar.candle.minute()));
                let changed = minutes.reduce(Span::hull).unwrap_or_default();
                self.load.hold(bars);
                self.rebuild(cx, from, changed);
            }
            None => bars.into_iter().for_each(|bar| self.accept(cx, bar)),
        }
        let vwap = self.indicators.vwap(cx.settings);
        if self.is_ready() && self.extent.is_worth_loading(cx, vwap, &self.coverage) {
            self.publish(cx);
            self.unload();
        }
        self.publish(cx);
        self.compact(cx);
    }

    /// Compares the unchecked bars with those of `answer`, and returns the minutes in which the
    /// stream has missed trades. Volume only grows, so the bar with more volume is the later one.
    ///
    /// A reply may be cut short, so it checks only the minutes from its first bar to its last.
    fn check_closed_bars(&mut self, answer: &Answer) -> MinuteSet {
        let Some((first, last)) = answer.bars.first().zip(answer.bars.last()) else {
            return MinuteSet::default();
        };
        let shown = MinuteSet::from(Span::new(first.minute(), last.minute() + 1));
        let checked = self.coverage.take_unchecked(&shown.without(&answer.rejected));
        let has_grown = |bar: &Candle| {
            self.bars.final_bar(bar.minute()).is_some_and(|held| bar.volume > held.volume)
        };
        let grown = answer.bars_in(&checked).map(|(bar, _)| bar).filter(has_grown);
        grown.map(|bar| Span::single(bar.minute())).collect()
    }

    /// Takes a REST bar that may still change. The bar counts in the values unless a better bar is
    /// held or its minute is folded. The minute stays missing in either case.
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

    /// Returns whether `bars` only fill gaps in the history before the unfinished sessions. No
    /// complete row depends on such bars, so the rebuild can wait.
    fn is_history(&self, cx: &Context, bars: &[ReceivedBar], rebuild_from: Minute) -> bool {
        let history = self.extent.history(cx);
        Some(rebuild_from) == self.extent.resume()
            && bars.iter().all(|bar| history.contains(bar.candle.minute()))
    }

    /// Stores bars of history without adding them to the totals. They count from the next load on.
    fn store_unloaded(&mut self, cx: &mut Context, bars: &[ReceivedBar]) {
        for &ReceivedBar { candle, source, .. } in bars {
            cx.output.batch.bars.push(StoredBar {
                symbol: self.stored_name.clone(),
                candle,
                source,
            });
            self.extent.add_unloaded(candle.minute());
            self.coverage.saw_unloaded_bar(candle.minute());
        }
    }

    /// Returns the minute to rebuild from, or `None` if `bars` need no rebuild. A bar that corrects
    /// a finished session needs a rebuild from its own minute. Otherwise, a bar in a folded minute
    /// needs a rebuild from the resume point.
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
}
