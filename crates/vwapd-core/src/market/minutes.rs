//! Runs and sets of minutes.

use std::fmt;

use super::Minute;

/// The minutes from `start` up to, but not including, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: Minute,
    pub end: Minute,
}

impl Span {
    /// From 1900 to 2200: every minute that a request may name.
    pub const ALL_TIME: Self = Self::new(Minute(-36_816_480), Minute(120_968_640));

    pub const fn new(start: Minute, end: Minute) -> Self {
        Self { start, end }
    }

    pub fn single(minute: Minute) -> Self {
        Self::new(minute, minute + 1)
    }

    pub fn last(self) -> Minute {
        self.end - 1
    }

    pub fn len(self) -> i64 {
        (self.end - self.start).max(0)
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn contains(self, minute: Minute) -> bool {
        self.start <= minute && minute < self.end
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.intersect(other).is_empty()
    }

    /// The shortest span that holds both.
    #[must_use]
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    /// Every minute from this one on.
    pub const fn since(start: Minute) -> Self {
        Self::new(start, Self::ALL_TIME.end)
    }

    pub fn intersect(self, other: Self) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    pub fn minutes(self) -> impl DoubleEndedIterator<Item = Minute> {
        (self.start.0..self.end.0).map(Minute)
    }

    /// Consecutive pieces of at most `minutes` each, oldest first.
    pub fn chunks(self, minutes: i64) -> impl Iterator<Item = Self> {
        let step = minutes.max(1);
        (0..)
            .map(move |index| self.start + index * step)
            .take_while(move |start| *start < self.end)
            .map(move |start| Self::new(start, self.end.min(start + step)))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", self.start, self.end.start())
    }
}

/// A set of minutes, kept as sorted runs that do not touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MinuteSet(Vec<Span>);

impl MinuteSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn spans(&self) -> &[Span] {
        &self.0
    }

    /// From the first minute in the set to the last.
    pub fn bounds(&self) -> Option<Span> {
        Some(Span::new(self.0.first()?.start, self.0.last()?.end))
    }

    pub fn contains(&self, minute: Minute) -> bool {
        self.first_absent_from(minute) != minute
    }

    /// The first minute at or after `minute` that is not in the set.
    pub fn first_absent_from(&self, minute: Minute) -> Minute {
        match self.0.get(self.0.partition_point(|run| run.end <= minute)) {
            Some(run) if run.start <= minute => run.end,
            _ => minute,
        }
    }

    pub fn insert(&mut self, span: Span) {
        if span.is_empty() {
            return;
        }
        if let Some(last) = self.0.last_mut().filter(|last| last.end == span.start) {
            last.end = span.end;
            return;
        }
        let from = self.0.partition_point(|run| run.end < span.start);
        let to = self.0.partition_point(|run| run.start <= span.end);
        let merged = self.0[from..to]
            .iter()
            .fold(span, |all, run| Span::new(all.start.min(run.start), all.end.max(run.end)));
        self.0.splice(from..to, [merged]);
    }

    pub fn remove(&mut self, span: Span) {
        let from = self.0.partition_point(|run| run.end <= span.start);
        let to = self.0.partition_point(|run| run.start < span.end);
        if span.is_empty() || from >= to {
            return;
        }
        let before = Span::new(self.0[from].start, span.start);
        let after = Span::new(span.end, self.0[to - 1].end);
        let kept = [before, after].into_iter().filter(|run| !run.is_empty());
        self.0.splice(from..to, kept);
    }

    pub fn remove_before(&mut self, minute: Minute) {
        if let Some(first) = self.0.first() {
            self.remove(Span::new(first.start, minute));
        }
    }

    pub fn insert_all(&mut self, other: &Self) {
        other.0.iter().for_each(|span| self.insert(*span));
    }

    pub fn remove_all(&mut self, other: &Self) {
        other.0.iter().for_each(|span| self.remove(*span));
    }

    /// How many minutes it holds.
    pub fn count(&self) -> i64 {
        self.0.iter().map(|run| run.len()).sum()
    }

    /// Returns how many of the minutes lie in `span`.
    #[inline]
    pub fn count_within(&self, span: Span) -> u32 {
        let count: i64 = self.spans().iter().map(|run| run.intersect(span).len()).sum();
        u32::try_from(count).unwrap_or(u32::MAX)
    }

    pub fn minutes(&self) -> impl Iterator<Item = Minute> {
        self.0.iter().flat_map(|run| run.minutes())
    }

    /// The part of the set that lies in `span`.
    pub fn within(&self, span: Span) -> Self {
        Self(self.runs_within(span).collect())
    }

    fn runs_within(&self, span: Span) -> impl Iterator<Item = Span> {
        let later = &self.0[self.0.partition_point(|run| run.end <= span.start)..];
        later.iter().map(move |run| run.intersect(span)).take_while(|run| !run.is_empty())
    }

    #[must_use]
    pub fn intersect(&self, other: &Self) -> Self {
        Self(self.0.iter().flat_map(|run| other.runs_within(*run)).collect())
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let mut all = self.clone();
        all.insert_all(other);
        all
    }

    #[must_use]
    pub fn without(&self, other: &Self) -> Self {
        let mut rest = self.clone();
        other.runs_within(self.bounds().unwrap_or_default()).for_each(|run| rest.remove(run));
        rest
    }
}

impl From<Span> for MinuteSet {
    fn from(span: Span) -> Self {
        Self::from_iter([span])
    }
}

impl FromIterator<Span> for MinuteSet {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut set = Self::default();
        spans.into_iter().for_each(|span| set.insert(span));
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn behaves_like_a_set_of_single_minutes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut set = MinuteSet::default();
        let mut model = BTreeSet::new();
        for _ in 0..5000 {
            let start = Minute(rng.i64(0..60));
            let span = Span::new(start, start + rng.i64(-1..6));
            if rng.bool() {
                set.insert(span);
                model.extend(span.minutes());
            } else {
                set.remove(span);
                model.retain(|minute| !span.contains(*minute));
            }
            let held: BTreeSet<_> = set.spans().iter().flat_map(|run| run.minutes()).collect();
            assert_eq!(held, model);
            assert!(set.spans().windows(2).all(|pair| pair[0].end < pair[1].start));
            assert_eq!(set.contains(start), model.contains(&start));
            let other = MinuteSet::from_iter([span, Span::new(start + 9, start + 20)]);
            let (inside, outside): (Vec<&Minute>, Vec<_>) =
                model.iter().partition(|minute| other.contains(**minute));
            assert!(set.intersect(&other).minutes().eq(inside.into_iter().copied()));
            assert!(set.without(&other).minutes().eq(outside.into_iter().copied()));
        }
    }

    #[test]
    fn chunks_cover_a_span_once() {
        let lengths: Vec<_> = Span::new(Minute(3), Minute(10)).chunks(3).map(Span::len).collect();
        assert_eq!(lengths, [3, 3, 1]);
    }
}
