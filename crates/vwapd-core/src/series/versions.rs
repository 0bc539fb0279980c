//! This file holds every version that a symbol's bars have had, and gives the series that was
//! stored at any earlier moment.

use super::Series;
use crate::market::{Candle, Minute, MinuteSet, Source, Span, Time};

/// A *moment* in the life of a database: the time of a write. `None` stands for every write that
/// recorded no time, and comes before all others.
pub type Moment = Option<Time>;

/// A stored bar, and the moment at which its minute first got a bar.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KnownBar {
    pub candle: Candle,
    pub source: Source,
    pub known_at: Moment,
}

/// What a minute holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MinuteContent {
    Bar(Candle, Source),
    Quiet,
    /// The minute is quiet because of an operator's override.
    Dropped,
    Missing,
}

/// A change to a stored bar, or an override that was added or removed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BarRevision {
    pub minute: Minute,
    /// The bar before the change. Only an override can change a minute that has no bar.
    pub old: Option<KnownBar>,
    pub new: MinuteContent,
    pub changed_at: Time,
}

/// What a minute held from some moment on.
#[derive(Clone, Copy, Debug)]
struct Version {
    minute: Minute,
    since: Moment,
    content: MinuteContent,
}

/// A run of moments in which some minutes did not change.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Unchanged {
    since: Moment,
    /// The time of the next change, if there has been one.
    until: Option<Time>,
}

impl Unchanged {
    pub fn holds_at(self, moment: Moment) -> bool {
        self.since <= moment && self.until.is_none_or(|until| moment < Some(until))
    }
}

/// The versions of one symbol's bars over some span.
#[derive(Clone, Debug, Default)]
pub struct BarVersions {
    /// The versions, sorted by minute and then by moment.
    versions: Vec<Version>,
    /// The minutes that count as quiet while they have no version.
    quiet: MinuteSet,
}

impl BarVersions {
    /// Builds the versions from the `bars` that are stored now, and from their `revisions`. The
    /// revisions of one bar must come oldest first.
    ///
    /// `known` holds the minutes that are known now. Those of them that never had a bar are taken
    /// to have been quiet at every moment, and so are the `formerly_quiet` minutes that have got a
    /// bar since. The minute notes say where that was not so.
    pub fn new(
        bars: impl Iterator<Item = KnownBar>,
        revisions: &[BarRevision],
        known: &MinuteSet,
        formerly_quiet: &MinuteSet,
    ) -> Self {
        let first = |KnownBar { candle, source, known_at }| Version {
            minute: candle.minute(),
            since: known_at,
            content: MinuteContent::Bar(candle, source),
        };
        let later = |revision: &BarRevision| Version {
            minute: revision.minute,
            since: Some(revision.changed_at),
            content: revision.new,
        };
        // The bar that was first stored is the old bar of the first revision. Only if there is no
        // revision is it the bar that is stored now. The stable sort keeps that order.
        let firsts = revisions.iter().filter_map(|revision| revision.old).chain(bars).map(first);
        let mut versions = Vec::from_iter(firsts.chain(revisions.iter().map(later)));
        versions.sort_by_key(|version| (version.minute, version.since));
        versions.dedup_by_key(|version| (version.minute, version.since));
        let had_bars = versions.iter().map(|version| Span::single(version.minute)).collect();
        let quiet = known.without(&had_bars).union(&formerly_quiet.intersect(&had_bars));
        Self { versions, quiet }
    }

    /// Returns each minute in `span` that has had a bar, with the moment of its first bar.
    pub(super) fn arrivals(&self, span: Span) -> impl Iterator<Item = (Minute, Moment)> {
        let is_bar = |version: &&Version| matches!(version.content, MinuteContent::Bar(..));
        let first_bars = self.by_minute(span).filter_map(move |all| all.iter().find(is_bar));
        first_bars.map(|version| (version.minute, version.since))
    }

    /// Returns the series in `span` as it was stored at `moment`, and narrows `unchanged` to the
    /// moments at which the series was the same.
    pub(super) fn as_of(&self, moment: Moment, span: Span, unchanged: &mut Unchanged) -> Series {
        let mut bars = vec![];
        let mut quiet = self.quiet.within(span);
        let mut overridden = MinuteSet::default();
        for versions in self.by_minute(span) {
            let (earlier, later) =
                versions.split_at(versions.partition_point(|it| it.since <= moment));
            let next_change = later.first().and_then(|next| next.since);
            unchanged.until = unchanged.until.into_iter().chain(next_change).min();
            let Some(current) = earlier.last() else { continue };
            unchanged.since = unchanged.since.max(current.since);
            let minute = Span::single(current.minute);
            match current.content {
                MinuteContent::Bar(candle, source) => bars.push((candle, source)),
                MinuteContent::Quiet | MinuteContent::Dropped => quiet.insert(minute),
                MinuteContent::Missing => quiet.remove(minute),
            }
            if let MinuteContent::Bar(_, Source::Override) | MinuteContent::Dropped =
                current.content
            {
                overridden.insert(minute);
            }
        }
        let mut series = Series::new(bars, quiet, MinuteSet::default());
        series.mark_overridden(&overridden);
        series
    }

    fn by_minute(&self, span: Span) -> impl Iterator<Item = &[Version]> {
        let index = |minute| self.versions.partition_point(|version| version.minute < minute);
        let range = index(span.start)..index(span.end.max(span.start));
        self.versions[range].chunk_by(|a, b| a.minute == b.minute)
    }
}
