//! This file describes a request for a symbol's bars ([`Gap`]) and its checked result ([`Answer`]).

use std::fmt::Display;

use crate::market::{Candle, Minute, MinuteSet, Source, Span, Symbol, Time};

/// The most runs of minutes that are requested one at a time. If there are more runs, one request
/// covers them together with the known minutes between them.
const MAX_SEPARATE_RUNS: usize = 3;
/// The most minutes that [`Gap::add_margins`] adds on each side of a span to include held bars.
const MARGIN_MINUTES: i64 = 30;
/// The number of minutes of a request's limit that [`Gap::second_span`] keeps free for margins.
const MARGIN_ROOM: i64 = 8;

/// A *gap* is a span of one symbol's minutes that is requested from the venue's REST API in one
/// query, together with what is needed to check the reply.
///
/// The minutes are usually missing, but a gap may also include known minutes, either to join
/// several runs or to check them again.
#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    /// The symbol in the venue's spelling.
    pub symbol: Symbol,
    /// The minutes to request.
    pub span: Span,
    /// The final bars that the caller already holds in and next to the span. The reply is checked
    /// against them.
    pub context: Vec<Candle>,
    /// Whether an empty reply is more likely a fault than the truth, and should be retried.
    pub expects_bars: bool,
    /// The minutes to request as a [`Witness`] if the reply is empty. They should have a bar.
    pub witness: Option<Span>,
    /// The minutes that an operator has overridden. A bad bar there is left out, but is no reason to
    /// repeat the request. The context has no bar of these minutes.
    pub overridden: MinuteSet,
}

impl Gap {
    /// Returns the span for the first request of `minutes`, or `None` if the set is empty.
    ///
    /// The span starts at the oldest minute and is at most `limit` minutes long. It normally covers
    /// only the oldest run. If `joins_runs` is set or there are many runs, it covers all runs
    /// within the limit and the minutes between them.
    pub fn first_span(minutes: &MinuteSet, limit: i64, joins_runs: bool) -> Option<Span> {
        let start = minutes.bounds()?.start;
        let minutes = minutes.within(Span::new(start, start + limit));
        let joins_runs = joins_runs || minutes.spans().len() > MAX_SEPARATE_RUNS;
        if joins_runs { minutes.bounds() } else { minutes.spans().first().copied() }
    }

    /// Returns the span for a repeated request of `minutes`, which an earlier reply lacked. It is
    /// chosen as in [`Self::first_span`], but leaves room within `limit` for [`Self::add_margins`].
    pub fn second_span(minutes: &MinuteSet, limit: i64) -> Option<Span> {
        Self::first_span(minutes, (limit - MARGIN_ROOM).max(1), false)
    }

    /// Widens the span to include nearby bars of the context, up to `limit` minutes in all. A reply
    /// that contains those bars shows that it covers the minutes between them.
    ///
    /// A span that holds no bar is widened on both sides or not at all. With a bar on one side
    /// only, the reply would not be empty, and only an empty reply can prove that the minutes at an
    /// open end are quiet.
    pub fn add_margins(&mut self, limit: i64) {
        let room = ((limit - self.span.len()) / 2).clamp(0, MARGIN_MINUTES);
        let near = self.held().within(Span::new(self.span.start - room, self.span.end + room));
        let Some(bars) = near.bounds() else { return };
        let encloses = bars.start < self.span.start && bars.end > self.span.end;
        if encloses || !near.within(self.span).is_empty() {
            self.span = Span::new(bars.start.min(self.span.start), bars.end.max(self.span.end));
        }
    }

    /// Widens the span to include the last bar of the context before it, if that bar is near and
    /// `limit` allows. Where replies say that they are whole, one reply with a bar is enough to
    /// prove the other minutes quiet, whereas it takes two empty replies.
    pub fn add_bar_before(&mut self, limit: i64) {
        let room = (limit - self.span.len()).clamp(0, MARGIN_MINUTES);
        let near = self.held().within(Span::new(self.span.start - room, self.span.start));
        self.span.start = near.bounds().map_or(self.span.start, |bars| bars.last());
    }

    /// Returns the minutes of the bars in the context.
    pub fn held(&self) -> MinuteSet {
        self.context.iter().map(|bar| Span::single(bar.minute())).collect()
    }
}

/// The venue's reply to a [`Gap`], after its bars have been checked.
#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    /// The final and valid bars, oldest first.
    pub bars: Vec<Candle>,
    /// The minutes of the outliers among `bars`. An outlier has an anomalous price, but counts
    /// because the venue keeps sending it unchanged.
    pub outliers: MinuteSet,
    /// The bars after `answered`, which the venue may still change.
    pub provisional: Vec<Candle>,
    /// The part of the gap's span that was final, and within the reach of the venue's history and
    /// the account's plan. The reply proves nothing about the rest of the span.
    pub answered: Span,
    /// The explanation for the user, if `answered` was cut because the account's plan withholds
    /// some of the minutes.
    pub withheld: Option<&'static str>,
    /// The minutes whose bar was left out because it was invalid or anomalous.
    pub rejected: MinuteSet,
    /// What is wrong with the first few of those bars, except in overridden minutes.
    pub faults: Vec<BarFault>,
    /// The oldest minute that the venue serves, if its history is limited.
    pub reaches_back_to: Option<Minute>,
    /// The first minute that is so recent that its bar may still appear on REST.
    pub recent_from: Minute,
    pub extent: ReplyExtent,
    pub witness: Witness,
}

impl Answer {
    /// Returns the final bars that lie in `minutes`, each with its source.
    pub fn bars_in(&self, minutes: &MinuteSet) -> impl Iterator<Item = (Candle, Source)> {
        let bars = self.bars.iter().filter(|bar| minutes.contains(bar.minute()));
        bars.map(|&bar| match self.outliers.contains(bar.minute()) {
            true => (bar, Source::Outlier),
            false => (bar, Source::Rest),
        })
    }
}

/// The reason why a bar was left out.
#[derive(Clone, Debug, PartialEq)]
pub struct BarFault {
    /// The bar's minute. For a bar with an impossible time, it is every minute that may be meant.
    pub span: Span,
    /// Whether the bar is valid, and only its price is anomalous.
    pub is_anomaly: bool,
    /// The bar's time and what is wrong with the bar, as a message for the operator.
    pub text: String,
}

impl BarFault {
    pub fn new(span: Span, time: Time, is_anomaly: bool, cause: &dyn Display) -> Self {
        Self { span, is_anomaly, text: format!("the bar of {time}: {cause}") }
    }
}

/// What a reply shows about the range that it covers, beyond its first and last bar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyExtent {
    /// The reply does not say whether it covers the whole range, so it may have been cut short.
    Unstated,
    /// The reply states that no more of the range follows.
    Whole,
    /// The reply states that it holds every final bar of [`Answer::answered`].
    Stated,
    /// The reply has bars from outside the requested range, so the venue may have answered for a
    /// different range.
    OutOfRange,
}

/// The outcome of requesting [`Gap::witness`].
///
/// A *witness* is a bar that should exist, and that is requested after an empty reply. An empty
/// reply may mean that the minutes had no bars, or that the venue is failing to serve bars. If the
/// venue serves the witness, it is not failing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Witness {
    /// No witness was requested.
    NotAsked,
    /// The venue served no witness, or the gap's reply was different when it was requested again.
    Absent,
    /// The venue served a bar for this minute, and the gap's reply was still empty afterwards.
    Served(Minute),
}
