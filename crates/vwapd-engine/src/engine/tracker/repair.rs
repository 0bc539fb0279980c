//! Chooses the minutes to request from REST, and interprets the minutes that an answer has no bar
//! for.

use std::time::Duration;

use vwapd_core::market::{Candle, Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{Answer, Gap};

use super::context::Context;
use super::coverage::Coverage;
use super::extent::Extent;
use super::recent::RecentBars;
use super::schedule::Schedule;
use crate::engine::settings::Horizon;

/// The interval, in minutes, at which REST is asked about a halted symbol.
const HALTED_MINUTES: i64 = 5;
/// The minimum length of a request that sets [`Gap::expects_bars`], which makes the REST client
/// retry an empty reply. Shorter requests are rescheduled by the tracker instead, so that a venue's
/// maintenance does not tie up the client's request slots.
const MINUTES_THAT_EXPECT_BARS: i64 = 60;
/// The wait before minutes are requested again after [`FetchFailure::Refused`].
const REFUSED_WAIT: Duration = Duration::from_secs(60);
/// The pause in a symbol's requests after [`FetchFailure::UnknownSymbol`].
const UNKNOWN_SYMBOL_PAUSE: Duration = Duration::from_secs(15 * 60);
/// The interval at which history that the account's data plan withholds is requested again, in case
/// the plan has changed.
const WITHHELD_WAIT: Duration = Duration::from_secs(3600);
/// The age from which withheld minutes wait for `WITHHELD_WAIT`. Younger minutes may be withheld
/// only because they are too recent.
const WITHHELD_AGE_MINUTES: i64 = 3 * 1440;
/// The allowance for a reply's time, which has only whole seconds.
const REPLY_TIME_GRAIN: Duration = Duration::from_secs(1);

/// The reason for a REST request, which decides its priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// The minutes are missing, and rows of the unfinished sessions are incomplete without them.
    Missing,
    /// The minutes are older, and only anchors and long windows need them. The newest of them are
    /// requested first.
    History,
    /// The minutes are presumed quiet or have an unchecked bar, and it is time to check them.
    Check,
}

/// The reason why a REST request produced no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchFailure {
    /// The failure may be temporary. The minutes are requested again with a growing delay.
    Passing,
    /// The venue has refused the request. The minutes are requested again after a minute.
    Refused,
    /// The venue has said to slow down. The minutes are requested again on the same schedule as
    /// after a `Passing` failure.
    RateLimited,
    /// The venue does not know the symbol. Its requests pause for 15 minutes, or until the stream
    /// sends a bar for it.
    UnknownSymbol,
}

/// The state of one symbol's REST requests. At most one request is in flight.
#[derive(Debug, Default)]
pub struct Repair {
    schedule: Schedule,
    /// While a request is in flight, the minutes of the bars that the tracker held in and around
    /// the requested span when it made the request.
    in_flight: Option<MinuteSet>,
    /// Whether the request in flight is a [`Need::Check`].
    is_checking: bool,
    /// Missing minutes that are not requested until their bars on REST have stopped changing.
    too_young: MinuteSet,
    /// Missing minutes that are not requested until a reply without their bars is evidence.
    too_recent: MinuteSet,
    /// Whether REST has shown that there is no bar between the newest bar and the present.
    is_idle: bool,
    /// Whether the venue's instrument list has stopped showing the symbol as trading.
    has_stopped: bool,
    /// The minute before which the data plan withholds history, and the uptime at which that
    /// history may be requested again.
    withheld: Option<(Minute, Duration)>,
}

impl Repair {
    /// Returns whether the passing of time alone can make a request necessary.
    pub fn is_waiting(&self, uptime: Duration) -> bool {
        self.schedule.is_waiting(uptime)
            || !self.too_young.is_empty()
            || !self.too_recent.is_empty()
    }

    /// Postpones those of `minutes` whose bars may still change on REST, and returns the others.
    pub fn wait_until_final(&mut self, cx: &Context, minutes: &MinuteSet) -> MinuteSet {
        let closed = cx.horizon.closed;
        let young =
            minutes.within(Span::new(closed - cx.settings.spec.provisional_minutes(), closed));
        self.too_young.insert_all(&young);
        minutes.without(&young)
    }

    /// Postpones those of `minutes` that `answer` came too early to prove quiet, and returns the
    /// others.
    ///
    /// On a sparse venue such a minute is most likely quiet, so an earlier retry would be wasted,
    /// and the growing delay would make the decisive request late. A minute that shows a sign of a
    /// bar is not postponed, and neither is any minute where the wait would be long.
    fn wait_until_provable(
        &mut self,
        cx: &Context,
        coverage: &Coverage,
        answer: &Answer,
        minutes: &MinuteSet,
    ) -> MinuteSet {
        let spec = &cx.settings.spec;
        if !spec.is_sparse || spec.lagging_minutes() > 0 {
            return minutes.clone();
        }
        let too_early = Span::since(answer.recent_from.max(provable_until(cx)));
        let mut recent = minutes.within(answer.answered).within(too_early);
        for may_have_bar in [coverage.traded(), coverage.doubted(), &answer.rejected] {
            recent.remove_all(may_have_bar);
        }
        self.too_recent.insert_all(&recent);
        minutes.without(&recent)
    }

    /// Returns the missing minutes that are not requested yet, because REST could not settle them.
    pub fn postponed(&self) -> MinuteSet {
        self.too_young.union(&self.too_recent)
    }

    /// Returns the uptime of the next request that waits for a delay. Returns `None` while a request
    /// is in flight.
    pub fn next_try(&self, uptime: Duration) -> Option<Duration> {
        self.schedule.next_try(uptime).filter(|_| self.in_flight.is_none())
    }

    /// Returns whether requests are paused because REST has reported the symbol as unknown.
    pub fn is_unknown(&self, uptime: Duration) -> bool {
        self.schedule.is_paused(uptime)
    }

    /// Returns whether the symbol is *halted*, so that no bar after its newest bar is overdue.
    ///
    /// A symbol is halted if REST has shown no recent bars and there is evidence that this is still
    /// true: either the subscription is silent, or the venue does not list the symbol as trading.
    pub const fn is_halted(&self, is_silent: bool) -> bool {
        self.is_idle && (is_silent || self.has_stopped)
    }

    /// Records whether the symbol is trading. Returns true if trading has just stopped.
    pub const fn set_trading(&mut self, is_trading: bool) -> bool {
        !std::mem::replace(&mut self.has_stopped, !is_trading) && !is_trading
    }

    /// Ends the pause for an unknown symbol. A streamed bar shows that the venue knows the symbol,
    /// whatever REST reported.
    pub const fn streamed(&mut self) {
        self.schedule.pause(Duration::ZERO);
    }

    pub fn saw_newest_bar(&mut self, minute: Minute) {
        self.is_idle = false;
        self.schedule.saw_trades(minute);
    }

    /// Returns the minutes that most need a request, with the reason. Missing minutes come first,
    /// then a check of the presumed and unchecked minutes, then history. Returns `None` while a
    /// request is in flight or requests are paused.
    pub fn need(
        &mut self,
        cx: &Context,
        coverage: &Coverage,
        extent: &Extent,
        is_silent: bool,
    ) -> Option<(Need, MinuteSet)> {
        self.too_young.remove_before(cx.horizon.closed - cx.settings.spec.provisional_minutes());
        self.too_recent.remove_before(provable_until(cx));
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
            missing.remove_all(&self.too_recent);
            missing.remove_all(extent.unloaded());
            missing.remove_all(coverage.overridden());
            history = missing.within(extent.history(cx));
            missing.remove_all(&history);
            if missing.bounds().is_some_and(|span| span.start < expected) {
                return Some((Need::Missing, missing));
            }
        }
        let unchecked = coverage.unchecked();
        let awaits_check = !coverage.presumed().is_empty() || !unchecked.is_empty();
        if awaits_check && self.schedule.is_check_due(due, unchecked) {
            return Some((Need::Check, coverage.awaiting_check()));
        }
        if let Some((until, _)) = self.withheld.filter(|(_, retry)| cx.uptime < *retry) {
            history.remove_before(until);
        }
        (!history.is_empty()).then_some((Need::History, history))
    }

    /// Builds the request for the oldest of `minutes`, or for the newest if they are history. The
    /// caller must follow up with [`Self::finish`].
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
            // If no bar precedes the oldest run, that run lies at the edge of any longer reply,
            // where a missing bar proves nothing. So the run is requested by itself.
            Need::Check if coverage.lacked().contains(first.start) && !has_bar_before => {
                Gap::second_span(&first.into(), limit)?
            }
            Need::Check => Gap::second_span(&minutes.bounds()?.into(), limit)?,
        };
        // History may predate the symbol's listing, so an empty reply is plausible there. Retrying
        // it would delay the requests for recent minutes.
        let is_listed = need != Need::History;
        let around = bars.around(span, cx.settings.anomaly.reach()).copied();
        let held = around.chain(bars.finals_in(span).map(|bar| bar.candle));
        // The venue may have no bar where an override has one, so such a bar proves nothing of a reply.
        let overridden = coverage.overridden();
        let is_venues = |minute: &Minute| !overridden.contains(*minute);
        let mut gap = Gap {
            symbol: symbol.clone(),
            span,
            context: held.filter(|bar| is_venues(&bar.minute())).collect(),
            expects_bars: is_listed
                && !is_repeat
                && !is_sparse
                && span.len() >= MINUTES_THAT_EXPECT_BARS,
            witness: None,
            overridden: overridden.clone(),
        };
        // An empty reply proves nothing while REST may still lack a bar, but a reply with a bar on
        // either side does. Where that wait is long, the first request includes those bars too.
        let spec = &cx.settings.spec;
        let awaits_absence = is_sparse && span.end > cx.horizon.closed - spec.lagging_minutes();
        if is_repeat || awaits_absence {
            gap.add_margins(limit);
        } else if is_sparse && spec.marks_last_page && span.start >= provable_until(cx) - 1 {
            // The newest minutes are often quiet, and a second request would keep rows incomplete.
            gap.add_bar_before(limit);
        }
        if is_repeat {
            let later = bars.finals_in(Span::since(span.end)).map(|bar| bar.candle.minute());
            let newest = coverage.bars_until().map(|end| end - 1);
            let earlier = bars.before(span.end, usize::MAX).map(Candle::minute);
            gap.witness = later.chain(newest).chain(earlier).find(is_venues).map(Span::single);
        }
        coverage.ask(&minutes, span);
        self.in_flight = Some(gap.held());
        self.is_checking = need == Need::Check;
        Some(gap)
    }

    /// Ends the request in flight. Returns the minutes that its reply may still confirm, and the
    /// minutes of the bars that were held in and around the requested span.
    pub fn finish(&mut self, coverage: &mut Coverage) -> (MinuteSet, MinuteSet) {
        let asked = coverage.take_asked();
        // A request for missing minutes counts as a check only if the request includes the oldest
        // minute that awaits a check.
        let awaiting = coverage.awaiting_check().bounds();
        let replaces_check = awaiting.is_some_and(|span| asked.contains(span.start));
        if self.is_checking || replaces_check {
            self.schedule.checked();
        }
        (asked, self.in_flight.take().unwrap_or_default())
    }

    /// Postpones the requests for old history that the answer shows to be outside the data plan.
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
            FetchFailure::Passing | FetchFailure::RateLimited => {
                self.schedule.defer(&asked, cx.uptime, cx.settings.retry_delay)
            }
            FetchFailure::Refused => self.schedule.defer(&asked, cx.uptime, REFUSED_WAIT),
            FetchFailure::UnknownSymbol => self.schedule.pause(cx.uptime + UNKNOWN_SYMBOL_PAUSE),
        }
    }

    /// Interprets the `asked` minutes for which `answer` has no good bar, and schedules a retry for
    /// the minutes that stay missing.
    ///
    /// Returns two sets to store: the minutes that are proven quiet, and the minutes that the
    /// answer lacks although trades were seen in them.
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
        // The venue has a bar for these minutes, even if a bad one, so they are not quiet.
        let disproved =
            sent.intersect(coverage.presumed()).union(&answer.rejected.intersect(asked));
        disproved.spans().iter().for_each(|span| coverage.doubt(*span));

        let is_sparse = cx.settings.spec.is_sparse;
        let absence = coverage.judge(asked, answer, held, is_sparse, self.has_stopped);
        let bars_until = coverage.bars_until().max(sent.bounds().map(|span| span.end));
        let after_bars = Span::new(bars_until.unwrap_or(Span::ALL_TIME.start), Span::ALL_TIME.end);
        // A halt lasts until a bar ends it, so one reply is enough to make its further minutes
        // unproven.
        let is_halt = self.is_halted(is_silent) && !self.has_stopped;
        let unproven = if is_halt { &absence.lacked } else { &absence.unproven }.within(after_bars);
        if is_silent || bars_until.is_none() {
            coverage.presume_unproven(&unproven);
        }
        // The symbol is idle only if no minute up to the present is unaccounted for. An empty reply
        // for an old part of a backlog says nothing about the later minutes.
        let to_present = Span::new(after_bars.start.max(oldest), cx.horizon.due - HALTED_MINUTES);
        self.is_idle |= (!is_sparse || self.has_stopped)
            && coverage.missing(to_present).without(&unproven).is_empty()
            && !(unproven.is_empty() && absence.quiet.within(after_bars).is_empty());

        let rest = asked.without(&sent).without(&absence.quiet).without(coverage.presumed());
        // A search returns only one page. If it found bars, the minutes outside that page have not
        // failed, so they are not postponed.
        let has_found_page =
            !sent.is_empty() && asked.bounds().is_some_and(|span| cx.settings.spec.is_search(span));
        let rest = if has_found_page { rest.within(answer.answered) } else { rest };
        let rest = self.wait_until_final(cx, &rest);
        let rest = self.wait_until_provable(cx, coverage, answer, &rest);
        self.schedule.defer(&rest, cx.uptime, cx.settings.retry_delay);
        (absence.quiet, absence.lacked.intersect(coverage.traded()))
    }
}

/// Returns the minute before which a reply that lacks a bar is evidence of a quiet minute.
fn provable_until(cx: &Context) -> Minute {
    Minute::containing(cx.market_time - cx.settings.spec.absent_after - REPLY_TIME_GRAIN)
}

/// Returns the newest minutes of `history` that fit into one request.
///
/// If a reply has lacked the minutes at the end of the newest run, as happens before a symbol's
/// listing, the request becomes a search and covers as many minutes as the venue allows.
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

/// Returns the minute before which every minute is *expected*, meaning that it should be known.
///
/// The expected minutes reach to the newest bar and to the last doubted minute. Unless the symbol
/// is halted, they also include all due minutes.
pub fn expected_until(coverage: &Coverage, horizon: Horizon, is_halted: bool) -> Minute {
    let due = (!is_halted).then_some(horizon.due);
    let ends = [coverage.bars_until(), coverage.doubted_until(horizon.closed), due];
    ends.into_iter().flatten().max().unwrap_or_default()
}
