//! Holds one symbol's recent bars, and the totals of all its bars.
//!
//! A bar that arrives in order costs O(1). A late or corrected bar makes the totals be recalculated
//! from the recent bars. Memory does not grow with the length of the session.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::Answer;

use super::context::Context;

/// The number of minutes for which a bar stays unfolded, so that correcting it is cheap. Vendors
/// send corrections for up to 15 minutes.
const RECENT_MINUTES: i64 = 30;
/// The capacity to reserve: the recent bars plus the bars that are not yet due. Letting the buffer
/// double would waste a third of a daemon's memory.
const USUAL_BARS: usize = RECENT_MINUTES as usize + 4;
/// The most bars that are kept one by one while an earlier minute is missing. Beyond this number,
/// the oldest bars are folded into the totals (see [`RecentBars`]), and filling the missing minute
/// then needs a load from the store.
const MAX_RECENT_BARS: usize = 360;

/// A bar with its source, as a tracker receives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceivedBar {
    pub candle: Candle,
    pub source: Source,
    /// Whether the bar may still change. A provisional bar counts in the values, but is not stored
    /// and does not confirm its minute.
    pub is_provisional: bool,
}

impl From<(Candle, Source)> for ReceivedBar {
    fn from((candle, source): (Candle, Source)) -> Self {
        Self { candle, source, is_provisional: false }
    }
}

/// One symbol's bars. The recent bars are kept individually, and the older bars are *folded*: added
/// to running totals and then dropped from memory. A folded bar cannot be taken out of the totals,
/// so a change to a folded minute needs a rebuild from the store.
#[derive(Debug)]
pub struct RecentBars {
    /// The totals of all bars before `folded_until`.
    folded: Calculator,
    folded_until: Minute,
    /// The newest folded bars, which the anomaly check needs as neighbours.
    last_folded: VecDeque<Candle>,
    /// The bars from `folded_until` on, oldest first.
    recent: VecDeque<ReceivedBar>,
    /// The totals of all bars, folded and recent. They are stale while `needs_recalculation` is set.
    head: Calculator,
    /// The totals at the last bar of each session before the session of `head`, oldest first.
    closings: Vec<Calculator>,
    /// Whether `head` must be recalculated from `folded` and `recent`.
    needs_recalculation: bool,
}

impl RecentBars {
    pub fn new(vwap: &Arc<VwapSettings>, oldest: Minute) -> Self {
        Self {
            folded: Calculator::new(vwap.clone()),
            folded_until: oldest,
            last_folded: VecDeque::new(),
            recent: VecDeque::new(),
            head: Calculator::new(vwap.clone()),
            closings: vec![],
            needs_recalculation: true,
        }
    }

    /// Starts from a checkpoint. `totals` includes the bars before `until`, and `last_folded` holds
    /// the newest of those bars.
    pub fn restore(&mut self, totals: Calculator, last_folded: Vec<Candle>, until: Minute) {
        self.folded = totals;
        self.last_folded = last_folded.into();
        self.folded_until = until;
    }

    pub fn last_folded(&self) -> Vec<Candle> {
        self.last_folded.iter().copied().collect()
    }

    pub const fn folded(&self) -> &Calculator {
        &self.folded
    }

    pub const fn folded_until(&self) -> Minute {
        self.folded_until
    }

    /// Returns the minute before which bars must be folded to leave at most `count` recent bars.
    fn minute_leaving(&self, count: usize) -> Minute {
        let excess = self.recent.len().checked_sub(count + 1);
        excess.map_or(self.folded_until, |last| self.recent[last].candle.minute() + 1)
    }

    pub fn final_bar(&self, minute: Minute) -> Option<Candle> {
        self.finals_in(Span::single(minute)).next().map(|bar| bar.candle)
    }

    /// Returns whether a provisional streamed bar for the minute of `candle` has more volume than
    /// `candle`.
    pub fn has_streamed_more_than(&self, candle: &Candle) -> bool {
        self.recent.get(self.index(candle.minute())).is_some_and(|held| {
            (held.is_provisional, held.source, held.candle.time)
                == (true, Source::Websocket, candle.time)
                && held.candle.volume > candle.volume
        })
    }

    /// Returns `answer` with every bar rejected that has less volume than the provisional streamed
    /// bar of its minute. Volume only grows, so such a REST bar is unfinished.
    pub fn reject_short_bars<'a>(&self, answer: &'a Answer) -> Cow<'a, Answer> {
        let mut checked = Cow::Borrowed(answer);
        for short in answer.bars.iter().filter(|bar| self.has_streamed_more_than(bar)) {
            checked.to_mut().bars.retain(|bar| bar.time != short.time);
            checked.to_mut().rejected.insert(Span::single(short.minute()));
        }
        checked
    }

    /// Returns the final bars in `span` that are not folded.
    pub fn finals_in(&self, span: Span) -> impl Iterator<Item = &ReceivedBar> {
        let bars = self.recent.range(self.index(span.start)..);
        bars.take_while(move |bar| bar.candle.minute() < span.end).filter(|bar| !bar.is_provisional)
    }

    /// Returns up to `count` bars before `minute`, nearest first.
    pub fn before(&self, minute: Minute, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let recent = self.recent.range(..self.index(minute)).rev().map(|bar| &bar.candle);
        let folded = self.last_folded.iter().rev().filter(move |candle| candle.minute() < minute);
        recent.chain(folded).take(count)
    }

    /// Returns up to `count` bars on each side of `span`.
    pub fn around(&self, span: Span, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let after =
            if span.end < self.folded_until { self.recent.len() } else { self.index(span.end) };
        self.before(span.start, count)
            .chain(self.recent.range(after..).take(count).map(|bar| &bar.candle))
    }

    /// Adds a bar, which must not lie before `folded_until`. Returns the bar that it replaces, if
    /// any.
    pub fn put(&mut self, bar: ReceivedBar) -> Option<Candle> {
        let mut replaced = None;
        let index = self.index(bar.candle.minute());
        match self.recent.get_mut(index) {
            None => {
                self.recent.reserve_exact(USUAL_BARS.saturating_sub(self.recent.len()));
                self.recent.push_back(bar);
                if !self.needs_recalculation {
                    add_bar(&mut self.head, &mut self.closings, &bar);
                }
                return None;
            }
            Some(slot) if slot.candle.time == bar.candle.time => {
                replaced = Some(std::mem::replace(slot, bar).candle)
            }
            Some(_) => self.recent.insert(index, bar),
        }
        self.needs_recalculation = true;
        replaced
    }

    pub fn remove_provisional(&mut self, minutes: &MinuteSet) {
        let before = self.recent.len();
        self.recent.retain(|bar| !(bar.is_provisional && minutes.contains(bar.candle.minute())));
        self.needs_recalculation |= self.recent.len() != before;
    }

    /// Folds the bars before `limit` that are older than `RECENT_MINUTES`, and any bars in excess
    /// of `MAX_RECENT_BARS`. Calls `each` with the folded totals after every bar.
    pub fn fold(
        &mut self,
        cx: &mut Context,
        limit: Minute,
        mut each: impl FnMut(&mut Context, &Calculator),
    ) {
        let until =
            limit.min(cx.horizon.due - RECENT_MINUTES).max(self.minute_leaving(MAX_RECENT_BARS));
        while let Some(bar) = self.recent.pop_front_if(|bar| bar.candle.minute() < until) {
            add_bar(&mut self.folded, &mut self.closings, &bar);
            each(cx, &self.folded);
            if self.last_folded.len() >= cx.settings.anomaly.reach() {
                self.last_folded.pop_front();
            }
            self.last_folded.push_back(bar.candle);
        }
        self.folded_until = self.folded_until.max(until);
        if self.recent.len() < USUAL_BARS - 1 {
            self.recent.shrink_to(USUAL_BARS);
        }
    }

    /// Returns the totals of each session that has a bar and starts at or after `from`, oldest
    /// first.
    pub fn sessions(&mut self, from: Minute) -> impl Iterator<Item = &Calculator> {
        let start =
            |calculator: &Calculator| calculator.session().map(|session| session.span().start);
        if std::mem::take(&mut self.needs_recalculation) {
            self.head = self.folded.clone();
            self.closings.retain(|closing| start(closing) < start(&self.folded));
            self.recent.iter().for_each(|bar| add_bar(&mut self.head, &mut self.closings, bar));
        }
        self.closings.retain(|closing| start(closing) >= Some(from));
        self.closings
            .iter()
            .chain([&self.head])
            .filter(move |calculator| start(calculator) >= Some(from))
    }

    /// Returns whether the longest rolling window lacks bars in the first session from `from` on.
    /// If no such session has a bar yet, the window may lack one bar, which the first bar will
    /// supply.
    pub fn is_cold(&mut self, from: Minute) -> bool {
        let has_session = self.sessions(from).next().is_some();
        self.closings.first().unwrap_or(&self.head).bars_to_warm() > usize::from(!has_session)
    }

    fn index(&self, minute: Minute) -> usize {
        match self.recent.back() {
            Some(last) if last.candle.time >= minute.start() => {
                self.recent.partition_point(|bar| bar.candle.time < minute.start())
            }
            _ => self.recent.len(),
        }
    }
}

/// Adds `bar` to `calculator`. If the bar starts a new session, the totals of the previous session
/// are first saved in `closings`.
fn add_bar(calculator: &mut Calculator, closings: &mut Vec<Calculator>, bar: &ReceivedBar) {
    if calculator.ends_session(bar.candle.time) {
        let date = |calculator: &Calculator| calculator.session().map(|session| session.date);
        match closings.binary_search_by_key(&date(calculator), date) {
            Ok(index) => closings[index] = calculator.clone(),
            Err(index) => closings.insert(index, calculator.clone()),
        }
    }
    calculator.push(&bar.candle, bar.source);
}
