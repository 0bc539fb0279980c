//! Which minutes to ask REST for, and what its answers make of those that they lack.

use std::time::Duration;

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{Answer, Gap};

use super::context::Context;
use super::coverage::Coverage;
use super::extent::Extent;
use super::recent::RecentBars;
use super::schedule::Schedule;
use crate::engine::settings::Horizon;

/// A halted symbol is asked about once in this many minutes.
const HALTED_MINUTES: i64 = 5;
/// An empty reply for fewer is asked again from here, so that a venue's maintenance ties up no requests.
const MINUTES_THAT_EXPECT_BARS: i64 = 60;
const REFUSED_WAIT: Duration = Duration::from_secs(60);
const UNKNOWN_SYMBOL_PAUSE: Duration = Duration::from_secs(15 * 60);
/// History that the account's plan withholds is asked for this seldom, in case the plan has changed.
const WITHHELD_WAIT: Duration = Duration::from_secs(3600);
/// Younger minutes than this may be withheld only because they are too new.
const WITHHELD_AGE_MINUTES: i64 = 3 * 1440;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Rows of the unfinished sessions are incomplete until these minutes come.
    Missing,
    /// Only anchors and long windows need these earlier minutes. The newest are asked for first.
    History,
    /// Presumed minutes are due for their check.
    Check,
}

/// Why there is no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchFailure {
    Passing,
    Refused,
    UnknownSymbol,
}

#[derive(Debug, Default)]
pub struct Repair {
    schedule: Schedule,
    /// While a request is in flight, the minutes of the bars that were held around it.
    in_flight: Option<MinuteSet>,
    /// Missing minutes that are not asked for until their bars on REST have stopped changing.
    too_young: MinuteSet,
    /// REST has had no bar from the newest up to the present.
    is_idle: bool,
    /// The venue does not list the symbol as trading.
    has_stopped: bool,
    /// The plan withholds the history before this minute, which is not asked for before this uptime.
    withheld: Option<(Minute, Duration)>,
}

impl Repair {
    /// Whether the passing of time alone can make something due.
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        self.schedule.is_waiting(uptime) || !self.too_young.is_empty()
    }

    /// Puts off those of these minutes whose bars on REST may still change, and gives the others.
    pub fn wait_until_final(&mut self, cx: &Context, minutes: &MinuteSet) -> MinuteSet {
        let closed = cx.horizon.closed;
        let young =
            minutes.within(Span::new(closed - cx.settings.spec.provisional_minutes(), closed));
        self.too_young.insert_all(&young);
        minutes.without(&young)
    }

    /// Whether REST has said that it does not know the symbol.
    pub fn is_unknown(&self, uptime: Duration) -> bool {
        self.schedule.is_paused(uptime)
    }

    /// The venue has had no bars of late, and a silent subscription or its list says that this still holds. So none is overdue.
    pub const fn is_halted(&self, is_silent: bool) -> bool {
        self.is_idle && (is_silent || self.has_stopped)
    }

    /// Gives true if trading has just stopped.
    pub const fn set_trading(&mut self, is_trading: bool) -> bool {
        !std::mem::replace(&mut self.has_stopped, !is_trading) && !is_trading
    }

    /// The stream has a bar, so the venue knows the symbol whatever REST said.
    pub const fn streamed(&mut self) {
        self.schedule.pause(Duration::ZERO);
    }

    pub fn saw_newest_bar(&mut self, minute: Minute) {
        self.is_idle = false;
        self.schedule.saw_trades(minute);
    }

    /// The minutes that are most worth a request now.
    pub fn need(
        &mut self,
        cx: &Context,
        coverage: &Coverage,
        extent: &Extent,
        is_silent: bool,
    ) -> Option<(Need, MinuteSet)> {
        self.too_young.remove_before(cx.horizon.closed - cx.settings.spec.provisional_minutes());
        if self.in_flight.is_some() || self.schedule.is_paused(cx.uptime) {
            return None;
        }
        let is_halted = self.is_halted(is_silent);
        let Horizon { closed, due, .. } = cx.horizon;
        let expected = expected_until(coverage, cx.horizon, is_halted).max(due - HALTED_MINUTES);
        let oldest = extent.oldest();
        let mut history = MinuteSet::default();
        if coverage.first_missing(oldest) < expected || self.is_waiting(cx.uptime) {
            let until = if is_halted { due - 1 } else { closed };
            let mut missing = coverage.missing(Span::new(oldest, until));
            self.schedule.hold_back(&mut missing, cx.uptime);
            missing.remove_all(&self.too_young);
            missing.remove_all(extent.unloaded());
            history = missing.within(extent.history(cx));
            missing.remove_all(&history);
            if missing.bounds().is_some_and(|span| span.start < expected) {
                return Some((Need::Missing, missing));
            }
        }
        let presumed = coverage.presumed();
        if !presumed.is_empty() && self.schedule.is_check_due(due) {
            return Some((Need::Check, presumed.clone()));
        }
        if let Some((until, _)) = self.withheld.filter(|(_, retry)| cx.uptime < *retry) {
            history.remove_before(until);
        }
        (!history.is_empty()).then_some((Need::History, history))
    }

    /// The request for the oldest of `minutes`, or for the newest if they are history. [`Self::finish`] must follow.
    pub fn ask(
        &mut self,
        cx: &Context,
        symbol: &Symbol,
        (need, minutes): (Need, MinuteSet),
        coverage: &mut Coverage,
        bars: &RecentBars,
    ) -> Option<Gap> {
        let limit = cx.settings.spec.query_minutes;
        let is_sparse = cx.settings.spec.is_sparse;
        let minutes =
            if need == Need::History { newest_history(cx, coverage, &minutes)? } else { minutes };
        let first = *minutes.spans().first()?;
        let is_search = need == Need::History && cx.settings.spec.is_search(first);
        let is_repeat = need == Need::Check || coverage.lacked().contains(first.start);
        let has_bar_before = bars.before(first.start, 1).any(|bar| bar.minute() + 1 == first.start);
        let span = match need {
            _ if is_search => first,
            Need::Missing | Need::History if !is_repeat => {
                Gap::first_span(&minutes, limit, is_sparse)?
            }
            Need::Missing | Need::History => Gap::second_span(&minutes, limit)?,
            // Without a bar before it, the oldest run is at the edge of every longer reply.
            Need::Check if coverage.lacked().contains(first.start) && !has_bar_before => {
                Gap::second_span(&first.into(), limit)?
            }
            Need::Check => Gap::second_span(&minutes.bounds()?.into(), limit)?,
        };
        // Long before the session, the symbol may not have been listed, and retries would hold up the present.
        let is_listed = need != Need::History;
        let around = bars.around(span, cx.settings.anomaly.reach()).copied();
        let mut gap = Gap {
            symbol: symbol.clone(),
            span,
            context: around.chain(bars.finals_in(span).map(|bar| bar.candle)).collect(),
            expects_bars: is_listed
                && !is_repeat
                && !is_sparse
                && span.len() >= MINUTES_THAT_EXPECT_BARS,
            witness: None,
        };
        if is_repeat {
            gap.add_margins(limit);

            let later = bars.finals_in(Span::new(span.end, Span::ALL_TIME.end)).next();
            let witness =
                later.map(|bar| bar.candle.minute()).or(coverage.bars_until().map(|end| end - 1));
            gap.witness = witness.map(Span::single);
        }
        coverage.ask(&minutes, span);
        self.in_flight = Some(gap.held());
        Some(gap)
    }

    /// Ends the request in flight. Gives the minutes that it may still confirm, and those of the bars held around it.
    pub fn finish(&mut self, coverage: &mut Coverage) -> (MinuteSet, MinuteSet) {
        let asked = coverage.take_asked();
        if asked.bounds().is_some_and(|span| coverage.presumed().contains(span.start)) {
            self.schedule.checked();
        }
        (asked, self.in_flight.take().unwrap_or_default())
    }

    fn note_withheld(&mut self, cx: &Context, asked: &MinuteSet, answer: &Answer) {
        let Some(asked) = asked.bounds().filter(|_| answer.withheld.is_some()) else { return };
        let until = if answer.answered.is_empty() { asked.end } else { answer.answered.start };
        if asked.start < until && until < cx.horizon.closed - WITHHELD_AGE_MINUTES {
            self.withheld = Some((until, cx.uptime + WITHHELD_WAIT));
        }
    }

    pub fn failed(&mut self, cx: &Context, coverage: &mut Coverage, failure: FetchFailure) {
        let (asked, _) = self.finish(coverage);
        match failure {
            FetchFailure::Passing => {
                self.schedule.defer(&asked, cx.uptime, cx.settings.retry_delay)
            }
            FetchFailure::Refused => self.schedule.defer(&asked, cx.uptime, REFUSED_WAIT),
            FetchFailure::UnknownSymbol => self.schedule.pause(cx.uptime + UNKNOWN_SYMBOL_PAUSE),
        }
    }

    /// Takes in what an answer says of the `asked` minutes that it has no good bar for, and puts off
    /// those that stay missing. Gives the quiet ones, and those that it lacks despite their trades.
    pub fn judge(
        &mut self,
        cx: &Context,
        coverage: &mut Coverage,
        (asked, held): &(MinuteSet, MinuteSet),
        answer: &Answer,
        oldest: Minute,
        is_silent: bool,
    ) -> (MinuteSet, MinuteSet) {
        self.note_withheld(cx, asked, answer);
        let sent: MinuteSet = answer.bars.iter().map(|bar| Span::single(bar.minute())).collect();
        // The venue has a bar for these minutes, whatever silence suggested.
        let disproved =
            sent.intersect(coverage.presumed()).union(&answer.rejected.intersect(asked));
        disproved.spans().iter().for_each(|span| coverage.doubt(*span));

        let is_sparse = cx.settings.spec.is_sparse;
        let absence = coverage.judge(asked, answer, held, is_sparse, self.has_stopped);
        let bars_until = coverage.bars_until().max(sent.bounds().map(|span| span.end));
        let after_bars = Span::new(bars_until.unwrap_or(Span::ALL_TIME.start), Span::ALL_TIME.end);
        // A halt goes on until a bar says otherwise, so its further minutes need no second reply.
        let is_halt = self.is_halted(is_silent) && !self.has_stopped;
        let unproven = if is_halt { &absence.lacked } else { &absence.unproven }.within(after_bars);
        if is_silent || bars_until.is_none() {
            coverage.presume_unproven(&unproven);
        }
        // An old page of a backlog says nothing of the minutes after it.
        let to_present = Span::new(after_bars.start.max(oldest), cx.horizon.due - HALTED_MINUTES);
        self.is_idle |= (!is_sparse || self.has_stopped)
            && coverage.missing(to_present).without(&unproven).is_empty()
            && !(unproven.is_empty() && absence.quiet.within(after_bars).is_empty());

        let rest = asked.without(&sent).without(&absence.quiet).without(coverage.presumed());
        // A search that has found a page has not failed for the other minutes.
        let has_found_page =
            !sent.is_empty() && asked.bounds().is_some_and(|span| cx.settings.spec.is_search(span));
        let rest = if has_found_page { rest.within(answer.answered) } else { rest };
        let rest = self.wait_until_final(cx, &rest);
        self.schedule.defer(&rest, cx.uptime, cx.settings.retry_delay);
        (absence.quiet, absence.lacked.intersect(coverage.traded()))
    }
}

/// The newest minutes of `history` that one request can ask for. Next to minutes that a reply has
/// lacked, as before a listing, that is as many as the venue lets one search.
fn newest_history(cx: &Context, coverage: &Coverage, history: &MinuteSet) -> Option<MinuteSet> {
    let spec = &cx.settings.spec;
    let run = *history.spans().last()?;
    let may_be_empty =
        coverage.lacked().contains(run.last()) || coverage.lacked().contains(run.end);
    if may_be_empty && spec.is_search(run) {
        return Some(run.intersect(Span::since(run.end - spec.search_minutes)).into());
    }
    Some(history.within(Span::since(run.end - spec.query_minutes)))
}

/// Every minute before this should be known: a later one has come, or, unless the symbol is halted, time has passed.
pub fn expected_until(coverage: &Coverage, horizon: Horizon, is_halted: bool) -> Minute {
    let due = (!is_halted).then_some(horizon.due);
    let ends = [coverage.bars_until(), coverage.doubted_until(horizon.closed), due];
    ends.into_iter().flatten().max().unwrap_or_default()
}
