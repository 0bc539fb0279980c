//! Minutes to ask a venue for, and what came of asking.

use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};

/// More separate runs than this are asked for in one request, with the known minutes between them.
const MAX_SEPARATE_RUNS: usize = 3;
/// A second request reaches at most this many minutes to either side, for bars that are held.
const MARGIN_MINUTES: i64 = 30;
/// Of a second request, this many minutes are kept free for its margins.
const MARGIN_ROOM: i64 = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    /// In the venue's spelling.
    pub symbol: Symbol,
    pub span: Span,
    /// Final bars that are held in and next to the span, against which a reply is checked.
    pub context: Vec<Candle>,
    /// An empty reply is more likely a fault than the truth, so it is retried.
    pub expects_bars: bool,
    /// Minutes that should have a bar. They are asked for too if the reply is empty,
    /// to tell a venue without bars from one that fails to serve them.
    pub witness: Option<Span>,
}

impl Gap {
    /// The span of the first request for `minutes`, of at most `limit` minutes. With `joins_runs`,
    /// or for many runs, it includes the minutes between them.
    pub fn first_span(minutes: &MinuteSet, limit: i64, joins_runs: bool) -> Option<Span> {
        let start = minutes.bounds()?.start;
        let minutes = minutes.within(Span::new(start, start + limit));
        let joins_runs = joins_runs || minutes.spans().len() > MAX_SEPARATE_RUNS;
        if joins_runs { minutes.bounds() } else { minutes.spans().first().copied() }
    }

    /// The same for minutes that a reply has lacked before: it leaves room for [`Self::add_margins`].
    pub fn second_span(minutes: &MinuteSet, limit: i64) -> Option<Span> {
        Self::first_span(minutes, (limit - MARGIN_ROOM).max(1), false)
    }

    /// Widens the span to bars of the context, within `limit` minutes in all. A reply that has those bars
    /// shows that it covers what lies between them. A span without bars is widened on both sides or not
    /// at all, since only an empty reply can vouch for an open end.
    pub fn add_margins(&mut self, limit: i64) {
        let room = ((limit - self.span.len()) / 2).clamp(0, MARGIN_MINUTES);
        let near = self.held().within(Span::new(self.span.start - room, self.span.end + room));
        let Some(bars) = near.bounds() else { return };
        let encloses = bars.start < self.span.start && bars.end > self.span.end;
        if encloses || !near.within(self.span).is_empty() {
            self.span = Span::new(bars.start.min(self.span.start), bars.end.max(self.span.end));
        }
    }

    /// The minutes of the context.
    pub fn held(&self) -> MinuteSet {
        self.context.iter().map(|bar| Span::single(bar.minute())).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    /// Final and valid, oldest first.
    pub bars: Vec<Candle>,
    /// The minutes of those bars whose prices are anomalous, but which the venue stands by.
    pub outliers: MinuteSet,
    /// Later bars, which the venue may still change.
    pub provisional: Vec<Candle>,
    /// The part of the gap that was final and within reach. The reply says nothing of the rest.
    pub answered: Span,
    /// Why `answered` is less than that: the account's plan withholds the rest.
    pub withheld: Option<&'static str>,
    /// Minutes whose bar was invalid or anomalous.
    pub rejected: MinuteSet,
    /// The venue's history starts here.
    pub reaches_back_to: Option<Minute>,
    /// The bars of this minute and later ones may yet appear.
    pub recent_from: Minute,
    pub extent: ReplyExtent,
    pub witness: Witness,
}

impl Answer {
    /// The bars of these minutes, each with its source.
    pub fn bars_in(&self, minutes: &MinuteSet) -> impl Iterator<Item = (Candle, Source)> {
        let bars = self.bars.iter().filter(|bar| minutes.contains(bar.minute()));
        bars.map(|&bar| match self.outliers.contains(bar.minute()) {
            true => (bar, Source::Outlier),
            false => (bar, Source::Rest),
        })
    }
}

/// What a reply shows of the range that it covers, beyond its first and last bar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyExtent {
    Unstated,
    /// It says itself that no more of the range follows.
    Whole,
    /// It has bars from outside the range, so it answers some other question.
    OutOfRange,
}

/// What came of asking for [`Gap::witness`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Witness {
    NotAsked,
    Absent,
    /// The venue served a bar for this minute.
    Served(Minute),
}
