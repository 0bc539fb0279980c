//! Asking REST for what a book lacks, and taking the answers.

use std::time::Duration;

use super::{Context, Phase, ReceivedBar, SymbolTracker};
use crate::engine::{Answer, Gap, Stall};
use crate::market::{Minute, MinuteSet, Source, Span};

/// On a venue with a bar for every minute, this many replies must lack one before it counts as having had none.
const ASKS_FOR_A_HOLE: u32 = 3;
/// More separate runs than this are asked for in one request, with the held minutes between them.
const MAX_SEPARATE_RUNS: usize = 3;
/// A halted symbol is asked about once in this many minutes.
const RESTING_MINUTES: i64 = 5;
/// An empty reply for fewer is asked again from here, so that a venue's maintenance ties up no requests.
const MINUTES_THAT_EXPECT_BARS: i64 = 60;
const REFUSED_WAIT: Duration = Duration::from_secs(60);
const UNKNOWN_SYMBOL_PAUSE: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Rows are incomplete until these minutes come.
    Missing,
    /// Presumed silence is due for its check.
    Check,
}

/// Why there is no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchFailure {
    Passing,
    Refused,
    UnknownSymbol,
}

impl SymbolTracker {
    /// Whether the passing of time alone can make something due.
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        self.schedule.is_waiting(uptime)
    }

    pub fn need(&mut self, cx: &Context) -> Option<(Need, MinuteSet)> {
        if self.phase != Phase::Ready || self.is_fetching || self.schedule.is_paused(cx.uptime) {
            return None;
        }
        let (expected, until) = match self.is_resting() {
            true => (
                self.expected_until(cx.horizon, false).max(cx.horizon.due - RESTING_MINUTES),
                cx.horizon.due - 1,
            ),
            false => (self.expected_until(cx.horizon, true), cx.horizon.closed),
        };
        if self.coverage.first_unaccounted(self.origin) < expected || self.is_waiting(cx.uptime) {
            let mut missing = self.coverage.unaccounted(Span::new(self.origin, until));
            self.schedule.hold_back(&mut missing, cx.uptime);
            if missing.bounds().is_some_and(|span| span.start < expected) {
                return Some((Need::Missing, missing));
            }
        }
        let presumed = self.coverage.presumed();
        (!presumed.is_empty() && self.schedule.is_check_due(cx.horizon.due))
            .then(|| (Need::Check, presumed.clone()))
    }

    /// The request for the oldest of `minutes`. An answer or a failure must follow.
    pub fn ask(&mut self, cx: &Context, need: Need, minutes: &MinuteSet) -> Option<Gap> {
        let spec = &cx.settings.spec;
        let first = *minutes.spans().first()?;
        let minutes = minutes.within(Span::new(first.start, first.start + spec.query_minutes));
        let span = match spec.is_sparse || minutes.spans().len() > MAX_SEPARATE_RUNS {
            true => minutes.bounds()?,
            false => *minutes.spans().first()?,
        };
        let mut asked = minutes.within(span);
        asked.insert_all(&self.coverage.presumed().within(span));
        self.coverage.ask(asked);
        self.is_fetching = true;
        Some(Gap {
            symbol: self.symbol.clone(),
            span,
            context: self.bars.around(span, cx.settings.anomaly.reach()).copied().collect(),
            expects_bars: need == Need::Missing
                && !spec.is_sparse
                && span.len() >= MINUTES_THAT_EXPECT_BARS
                && self.lookback == 0,
        })
    }

    pub fn failed(&mut self, cx: &Context, failure: FetchFailure) {
        let asked = self.finish_fetch();
        match failure {
            FetchFailure::Passing => self.defer(cx, &asked, 0),
            FetchFailure::Refused => self.schedule.defer(&asked, 0, cx.uptime, REFUSED_WAIT),
            FetchFailure::UnknownSymbol => self.schedule.pause(cx.uptime + UNKNOWN_SYMBOL_PAUSE),
        }
    }

    pub fn answered(&mut self, cx: &mut Context, answer: &Answer) {
        let mut open = self.finish_fetch();
        if let Some(start) = answer
            .reaches_back_to
            .filter(|start| open.bounds().is_some_and(|span| span.start < *start))
        {
            cx.output.warn(&self.symbol, format_args!("the venue has no history before {start}"));
            self.give_up_before(start);
            open.remove_before(start);
        }

        let bars: Vec<ReceivedBar> = answer
            .bars
            .iter()
            .filter(|bar| open.contains(bar.minute()))
            .map(|&candle| ReceivedBar { candle, source: Source::Rest, is_provisional: false })
            .collect();
        self.count_missed(cx, &bars);
        cx.output.stats.backfilled += bars.len() as u64;
        bars.iter().for_each(|bar| open.remove(Span::single(bar.candle.minute())));

        // The venue has a bar for these minutes, whatever silence suggested.
        for minute in answer.bars.iter().map(|bar| bar.minute()) {
            if self.coverage.presumed().contains(minute) {
                self.coverage.doubt(Span::single(minute));
            }
        }
        for span in answer.rejected.spans() {
            open.within(*span).spans().iter().for_each(|span| self.coverage.doubt(*span));
        }
        let mut absent = open.within(answer.answered);
        absent.remove_all(&answer.rejected);
        open.remove_all(&absent);
        self.defer(cx, &open, 0);
        self.settle_absent(cx, answer, absent);

        match self.rebuild_needed(cx, &bars) {
            Some(from) => {
                self.waiting.extend(bars);
                self.rebuild(cx, from);
            }
            None => bars.into_iter().for_each(|bar| self.accept(cx, bar)),
        }
    }

    /// Where to rebuild from, if these bars reach into folded minutes or revise a finished session.
    fn rebuild_needed(&self, cx: &Context, bars: &[ReceivedBar]) -> Option<Minute> {
        let finished = Span::new(cx.horizon.floor, self.resume?);
        let is_revision = |bar: &&ReceivedBar| {
            let minute = bar.candle.minute();
            finished.contains(minute)
                && self.coverage.doubted().contains(minute)
                && self.bars.get(minute).is_none_or(|old| old.candle != bar.candle)
        };
        let is_folded = bars.first()?.candle.minute() < self.bars.folded_until();
        bars.iter()
            .find(is_revision)
            .map(|bar| bar.candle.minute())
            .or(is_folded.then_some(finished.end))
    }

    fn finish_fetch(&mut self) -> MinuteSet {
        self.is_fetching = false;
        let asked = self.coverage.take_asked();
        if asked.bounds().is_some_and(|span| self.coverage.presumed().contains(span.start)) {
            self.schedule.checked();
        }
        asked
    }

    fn defer(&mut self, cx: &Context, minutes: &MinuteSet, asks: u32) {
        if !minutes.is_empty() {
            self.schedule.defer(minutes, asks, cx.uptime, cx.settings.retry_delay);
        }
    }

    /// Decides which of the minutes that a reply lacked had no trades.
    fn settle_absent(&mut self, cx: &mut Context, answer: &Answer, mut absent: MinuteSet) {
        let (Some(bounds), spec) = (absent.bounds(), &cx.settings.spec) else { return };
        let aged = Minute::containing(answer.at - spec.delay - spec.absent_after);
        let overtaken = answer.bars.last().filter(|_| spec.is_sparse).map(|bar| bar.minute());
        let mut old = absent.within(Span::new(bounds.start, aged.max(overtaken.unwrap_or(aged))));

        // An empty reply may be a passing fault, so it takes a second one, minutes later, to be sure.
        let mut unsure = old.clone();
        unsure.remove_all(self.coverage.presumed());
        if overtaken.is_some() {
            unsure = MinuteSet::default();
        }
        old.remove_all(&unsure);
        if !spec.is_sparse && !self.is_resting() {
            unsure =
                self.schedule.asked_before(&unsure, ASKS_FOR_A_HOLE.saturating_sub(answer.asks));
        }

        for &span in old.spans() {
            self.coverage.confirm(span);
            cx.output.batch.quiet.push((self.stored_name.clone(), span));
        }
        unsure.spans().iter().for_each(|span| self.coverage.presume(*span));
        old.insert_all(&unsure);
        old.spans().iter().for_each(|span| self.bars.remove_provisional(*span));
        let newest =
            answer.bars.last().map_or(self.seen_until, |bar| self.seen_until.max(bar.minute() + 1));
        self.is_idle |= !spec.is_sparse && old.bounds().is_some_and(|span| span.end > newest);
        absent.remove_all(&old);
        self.defer(cx, &absent, answer.asks);
    }

    /// A closed market gives REST no bars either, so only a stream that fails is called stalled.
    fn count_missed(&mut self, cx: &mut Context, bars: &[ReceivedBar]) {
        let Some(subscription) = &mut self.subscription else { return };
        let missed_before = subscription.missed;
        for candle in bars.iter().map(|bar| &bar.candle) {
            let minute = candle.minute();
            if candle.volume > 0.0
                && minute >= subscription.owes_from
                && !self.coverage.doubted().contains(minute)
            {
                (subscription.owes_from, subscription.missed) =
                    (minute + 1, subscription.missed + 1);
            }
        }
        if subscription.missed > missed_before {
            let (connection, minute, is_repeated) =
                (subscription.connection, subscription.owes_from - 1, subscription.missed > 1);
            cx.output.stalls.push(Stall {
                connection,
                symbol: self.symbol.clone(),
                minute,
                is_repeated,
            });
        }
    }
}
