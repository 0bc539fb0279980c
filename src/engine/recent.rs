//! One symbol's bars: the recent ones singly, the older ones folded into a tally.
//!
//! A bar in order costs O(1). A late or corrected one replays the recent bars. Memory does not
//! grow with the session, and a change to a folded minute means rebuilding from the store.

use std::collections::VecDeque;
use std::sync::Arc;

use super::EngineSettings;
use crate::indicator::{Calculator, VwapSettings};
use crate::market::{Candle, Minute, Source, Span};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceivedBar {
    pub candle: Candle,
    pub source: Source,
    pub is_provisional: bool,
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
    /// The tally at the last bar of each session before the head's, oldest first.
    closings: Vec<Calculator>,
    needs_replay: bool,
}

impl RecentBars {
    pub fn new(vwap: &Arc<VwapSettings>, origin: Minute) -> Self {
        Self {
            folded: Calculator::new(vwap.clone()),
            folded_until: origin,
            last_folded: VecDeque::new(),
            recent: VecDeque::new(),
            head: Calculator::new(vwap.clone()),
            closings: vec![],
            needs_replay: true,
        }
    }

    pub const fn folded_until(&self) -> Minute {
        self.folded_until
    }

    /// The minute before which bars must be folded to leave at most `count` recent ones.
    pub fn minute_leaving(&self, count: usize) -> Minute {
        let excess = self.recent.len().checked_sub(count + 1);
        excess.map_or(self.folded_until, |last| self.recent[last].candle.minute() + 1)
    }

    pub fn get(&self, minute: Minute) -> Option<&ReceivedBar> {
        self.recent.get(self.index(minute)).filter(|bar| bar.candle.minute() == minute)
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

    /// Adds or replaces a bar that is not before `folded_until`.
    pub fn put(&mut self, bar: ReceivedBar) {
        let index = self.index(bar.candle.minute());
        match self.recent.get_mut(index) {
            None => {
                self.recent.push_back(bar);
                if !self.needs_replay {
                    add_bar(&mut self.head, &mut self.closings, &bar);
                }
                return;
            }
            Some(slot) if slot.candle.time == bar.candle.time => *slot = bar,
            Some(_) => self.recent.insert(index, bar),
        }
        self.needs_replay = true;
    }

    pub fn remove_provisional(&mut self, span: Span) {
        let before = self.recent.len();
        self.recent.retain(|bar| !(bar.is_provisional && span.contains(bar.candle.minute())));
        self.needs_replay |= self.recent.len() != before;
    }

    pub fn fold(&mut self, settings: &EngineSettings, until: Minute) {
        while let Some(bar) = self.recent.pop_front_if(|bar| bar.candle.minute() < until) {
            add_bar(&mut self.folded, &mut self.closings, &bar);
            if self.last_folded.len() >= settings.anomaly.reach() {
                self.last_folded.pop_front();
            }
            self.last_folded.push_back(bar.candle);
        }
        self.folded_until = self.folded_until.max(until);
        if self.recent.capacity() > 4 * self.recent.len().max(32) {
            self.recent.shrink_to(64);
        }
    }

    /// The tally of each session that has a bar and starts at or after `from`, oldest first.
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

    /// How many more bars the longest rolling window needs, as of the last call to `sessions`.
    pub fn bars_to_warm(&self) -> usize {
        self.closings.first().unwrap_or(&self.head).bars_to_warm()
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
