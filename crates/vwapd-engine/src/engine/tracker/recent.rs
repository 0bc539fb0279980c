//! One symbol's bars: the recent ones as they came, and the older ones *folded*: added to the totals and let go.
//!
//! A bar in order costs O(1). A late or corrected one replays the recent bars. Memory does not
//! grow with the session, and a change to a folded minute means rebuilding from the store.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::Answer;

use super::context::Context;

/// Bars stay open to a cheap correction for this many minutes. Vendors revise for up to 15.
const RECENT_MINUTES: i64 = 30;
/// Room for those, and for the bars that are not due yet. Doubling would waste a third of a daemon's memory.
const USUAL_BARS: usize = RECENT_MINUTES as usize + 4;
/// Bars kept behind a gap. Beyond this they are folded, and filling the gap costs a rebuild.
const MAX_RECENT_BARS: usize = 360;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceivedBar {
    pub candle: Candle,
    pub source: Source,
    pub is_provisional: bool,
}

impl From<(Candle, Source)> for ReceivedBar {
    fn from((candle, source): (Candle, Source)) -> Self {
        Self { candle, source, is_provisional: false }
    }
}

#[derive(Debug)]
pub struct RecentBars {
    /// Every bar before `folded_until`.
    folded: Calculator,
    folded_until: Minute,
    /// The last folded bars, as neighbours for the anomaly check.
    last_folded: VecDeque<Candle>,
    recent: VecDeque<ReceivedBar>,
    /// Every bar, unless `needs_replay`.
    head: Calculator,
    /// The totals at the last bar of each session before the head's, oldest first.
    closings: Vec<Calculator>,
    needs_replay: bool,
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
            needs_replay: true,
        }
    }

    /// Starts after the bars before `until`, of which `last_folded` are the newest.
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

    /// The minute before which bars must be folded to leave at most `count` recent ones.
    fn minute_leaving(&self, count: usize) -> Minute {
        let excess = self.recent.len().checked_sub(count + 1);
        excess.map_or(self.folded_until, |last| self.recent[last].candle.minute() + 1)
    }

    pub fn final_bar(&self, minute: Minute) -> Option<Candle> {
        self.finals_in(Span::single(minute)).next().map(|bar| bar.candle)
    }

    /// Whether a provisional bar from the stream has more volume than this one of the same minute.
    pub fn has_streamed_more_than(&self, candle: &Candle) -> bool {
        self.recent.get(self.index(candle.minute())).is_some_and(|held| {
            (held.is_provisional, held.source, held.candle.time)
                == (true, Source::Websocket, candle.time)
                && held.candle.volume > candle.volume
        })
    }

    /// Volume only grows, so a REST bar with less than was streamed is unfinished.
    pub fn reject_short_bars<'a>(&self, answer: &'a Answer) -> Cow<'a, Answer> {
        let mut checked = Cow::Borrowed(answer);
        for short in answer.bars.iter().filter(|bar| self.has_streamed_more_than(bar)) {
            checked.to_mut().bars.retain(|bar| bar.time != short.time);
            checked.to_mut().rejected.insert(Span::single(short.minute()));
        }
        checked
    }

    /// The final bars in `span` that are not folded.
    pub fn finals_in(&self, span: Span) -> impl Iterator<Item = &ReceivedBar> {
        let bars = self.recent.range(self.index(span.start)..);
        bars.take_while(move |bar| bar.candle.minute() < span.end).filter(|bar| !bar.is_provisional)
    }

    /// Up to `count` bars before `minute`, nearest first.
    pub fn before(&self, minute: Minute, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let recent = self.recent.range(..self.index(minute)).rev().map(|bar| &bar.candle);
        let folded = self.last_folded.iter().rev().filter(move |candle| candle.minute() < minute);
        recent.chain(folded).take(count)
    }

    /// Up to `count` bars on either side of `span`.
    pub fn around(&self, span: Span, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let after =
            if span.end < self.folded_until { self.recent.len() } else { self.index(span.end) };
        self.before(span.start, count)
            .chain(self.recent.range(after..).take(count).map(|bar| &bar.candle))
    }

    /// Adds a bar that is not before `folded_until`, and gives the one that it replaces.
    pub fn put(&mut self, bar: ReceivedBar) -> Option<Candle> {
        let mut replaced = None;
        let index = self.index(bar.candle.minute());
        match self.recent.get_mut(index) {
            None => {
                self.recent.reserve_exact(USUAL_BARS.saturating_sub(self.recent.len()));
                self.recent.push_back(bar);
                if !self.needs_replay {
                    add_bar(&mut self.head, &mut self.closings, &bar);
                }
                return None;
            }
            Some(slot) if slot.candle.time == bar.candle.time => {
                replaced = Some(std::mem::replace(slot, bar).candle)
            }
            Some(_) => self.recent.insert(index, bar),
        }
        self.needs_replay = true;
        replaced
    }

    pub fn remove_provisional(&mut self, minutes: &MinuteSet) {
        let before = self.recent.len();
        self.recent.retain(|bar| !(bar.is_provisional && minutes.contains(bar.candle.minute())));
        self.needs_replay |= self.recent.len() != before;
    }

    /// Folds the bars before `limit` that are no longer recent, and any beyond the most that are kept.
    /// `each` gets the totals after every one.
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

    /// The totals of each session that has a bar and starts at or after `from`, oldest first.
    pub fn sessions(&mut self, from: Minute) -> impl Iterator<Item = &Calculator> {
        let start =
            |calculator: &Calculator| calculator.session().map(|session| session.span().start);
        if std::mem::take(&mut self.needs_replay) {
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

    /// Whether the longest rolling window lacks bars in the first session from `from` on.
    /// Before that session's first bar, it may lack one.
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
