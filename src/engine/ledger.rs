//! One symbol's bars: the recent ones singly, the older ones folded into a tally.
//!
//! A bar in order costs O(1). A late or corrected one replays the recent bars. Memory does not
//! grow with the session, and a change to a folded minute means rebuilding from the store.

use std::collections::VecDeque;

use super::{Policy, Rules, Tally};
use crate::market::{Candle, Minute, Source, Span};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Held {
    pub candle: Candle,
    pub source: Source,
    pub is_provisional: bool,
}

#[derive(Debug)]
pub struct Ledger {
    /// Every bar before `folded_until`.
    folded: Tally,
    folded_until: Minute,
    /// The last folded bars, as neighbours for the anomaly check.
    last_folded: VecDeque<Candle>,
    recent: VecDeque<Held>,
    /// Every bar, unless `needs_replay`.
    head: Tally,
    /// The tally at the last bar of each session before the head's, oldest first.
    closings: Vec<Tally>,
    needs_replay: bool,
}

impl Ledger {
    pub fn new(rules: &Rules, origin: Minute) -> Self {
        Self {
            folded: Tally::new(rules),
            folded_until: origin,
            last_folded: VecDeque::new(),
            recent: VecDeque::new(),
            head: Tally::new(rules),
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

    pub fn get(&self, minute: Minute) -> Option<&Held> {
        self.recent.get(self.index(minute)).filter(|held| held.candle.minute() == minute)
    }

    /// Up to `count` bars before `minute`, nearest first.
    pub fn before(&self, minute: Minute, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let recent = self.recent.range(..self.index(minute)).rev().map(|held| &held.candle);
        let folded = self.last_folded.iter().rev().filter(move |candle| candle.minute() < minute);
        recent.chain(folded).take(count)
    }

    /// Up to `count` bars on either side of `span`.
    pub fn around(&self, span: Span, count: usize) -> impl Iterator<Item = &Candle> + Clone {
        let after =
            if span.end < self.folded_until { self.recent.len() } else { self.index(span.end) };
        self.before(span.start, count)
            .chain(self.recent.range(after..).take(count).map(|held| &held.candle))
    }

    /// Adds or replaces a bar that is not before `folded_until`.
    pub fn put(&mut self, rules: &Rules, held: Held) {
        let index = self.index(held.candle.minute());
        match self.recent.get_mut(index) {
            None => {
                self.recent.push_back(held);
                if !self.needs_replay {
                    count(rules, &mut self.head, &mut self.closings, &held);
                }
                return;
            }
            Some(slot) if slot.candle.time == held.candle.time => *slot = held,
            Some(_) => self.recent.insert(index, held),
        }
        self.needs_replay = true;
    }

    pub fn remove_provisional(&mut self, span: Span) {
        let before = self.recent.len();
        self.recent.retain(|held| !(held.is_provisional && span.contains(held.candle.minute())));
        self.needs_replay |= self.recent.len() != before;
    }

    pub fn fold(&mut self, policy: &Policy, until: Minute) {
        while let Some(held) = self.recent.pop_front_if(|held| held.candle.minute() < until) {
            count(&policy.rules, &mut self.folded, &mut self.closings, &held);
            if self.last_folded.len() >= policy.anomaly.reach() {
                self.last_folded.pop_front();
            }
            self.last_folded.push_back(held.candle);
        }
        self.folded_until = self.folded_until.max(until);
        if self.recent.capacity() > 4 * self.recent.len().max(32) {
            self.recent.shrink_to(64);
        }
    }

    /// The tally of each session that has a bar and starts at or after `from`, oldest first.
    pub fn sessions(&mut self, rules: &Rules, from: Minute) -> impl Iterator<Item = &Tally> {
        let start = |tally: &Tally| tally.session().map(|session| session.span().start);
        if std::mem::take(&mut self.needs_replay) {
            self.head = self.folded.clone();
            self.closings.retain(|closing| start(closing) < start(&self.folded));
            self.recent
                .iter()
                .for_each(|held| count(rules, &mut self.head, &mut self.closings, held));
        }
        self.closings.retain(|closing| start(closing) >= Some(from));
        self.closings.iter().chain([&self.head]).filter(move |tally| start(tally) >= Some(from))
    }

    /// How many more bars the longest rolling window needs, as of the last call to `sessions`.
    pub fn bars_to_warm(&self) -> usize {
        self.closings.first().unwrap_or(&self.head).bars_to_warm()
    }

    fn index(&self, minute: Minute) -> usize {
        match self.recent.back() {
            Some(last) if last.candle.time >= minute.start() => {
                self.recent.partition_point(|held| held.candle.time < minute.start())
            }
            _ => self.recent.len(),
        }
    }
}

fn count(rules: &Rules, tally: &mut Tally, closings: &mut Vec<Tally>, held: &Held) {
    if tally.ends_session(held.candle.time) {
        let date = |tally: &Tally| tally.session().map(|session| session.date);
        match closings.binary_search_by_key(&date(tally), date) {
            Ok(index) => closings[index] = tally.clone(),
            Err(index) => closings.insert(index, tally.clone()),
        }
    }
    tally.push(rules, &held.candle, held.source);
}
