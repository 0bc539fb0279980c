//! Loading books from the store: many at a time, and a slice of time at a time.

use std::sync::Arc;

use super::Engine;
use super::tracker::Phase;
use crate::market::{Candle, Minute, Source, Span, Symbol};

/// Bars in one read, which bounds the memory that a restart takes.
const BARS_PER_READ: i64 = 600_000;

/// Something to read from the store, once all earlier output has been written.
#[derive(Clone, Debug)]
pub struct Read {
    /// Stored names.
    pub symbols: Arc<[Symbol]>,
    /// The bars and quiet minutes of this span, or with `None`, where each symbol resumes.
    pub span: Option<Span>,
    /// Each symbol's book and its generation.
    tickets: Arc<[(usize, u32)]>,
    is_last: bool,
}

impl Read {
    /// Whether the next read continues this one's load.
    pub const fn has_sequel(&self) -> bool {
        self.span.is_some() && !self.is_last
    }
}

/// A read's result, by index of symbol.
#[derive(Debug, Default)]
pub struct ReadResult {
    pub resume: Vec<Option<Minute>>,
    pub bars: Vec<(usize, Candle, Source)>,
    pub quiet: Vec<(usize, Span)>,
}

/// The part of a load that has not been handed out.
#[derive(Debug)]
pub(super) struct Load {
    /// Each book's first minute and ticket, earliest first.
    trackers: Vec<(Minute, (usize, u32))>,
    rest: Span,
}

impl Engine {
    /// The next read. Only one may be under way, but the next may be started before its result is handed in.
    pub fn next_read(&mut self) -> Option<Read> {
        self.horizon?;
        let (tickets, span, is_last): (Vec<_>, _, _) = match self.load.take() {
            Some(Load { trackers, rest }) => {
                let minutes = (BARS_PER_READ / trackers.len().max(1) as i64).max(5);
                let span = Span::new(rest.start, rest.end.min(rest.start + minutes));
                let is_last = span.end >= rest.end;
                let begun = trackers.iter().take_while(|(origin, _)| is_last || *origin < span.end);
                let tickets = begun.map(|(_, ticket)| *ticket).collect();
                self.load =
                    (!is_last).then_some(Load { trackers, rest: Span::new(span.end, rest.end) });
                (tickets, Some(span), is_last)
            }
            None => {
                let tickets = std::iter::from_fn(|| self.unloaded.pop()).filter_map(|id| {
                    let tracker = self
                        .trackers
                        .get_mut(id)
                        .filter(|tracker| tracker.phase == Phase::Unloaded)?;
                    tracker.phase = Phase::Loading;
                    Some((id, tracker.generation))
                });
                (
                    Some(tickets.collect::<Vec<_>>()).filter(|tickets| !tickets.is_empty())?,
                    None,
                    false,
                )
            }
        };
        let name = |&(id, _): &(usize, u32)| {
            self.trackers.get(id).map_or_else(|| "".into(), |tracker| tracker.stored_name.clone())
        };
        Some(Read {
            symbols: tickets.iter().map(name).collect(),
            span,
            tickets: tickets.into(),
            is_last,
        })
    }

    pub fn recall(&mut self, read: &Read, recalled: ReadResult) {
        let Some(span) = read.span else { return self.plan_load(read, &recalled.resume) };
        let ticket = |index: usize| read.tickets.get(index).copied();
        for (index, span) in recalled.quiet {
            if let Some(tracker) = ticket(index).and_then(|ticket| self.trackers.loading(ticket)) {
                tracker.recall_quiet(span);
            }
        }
        for (index, candle, source) in recalled.bars {
            if let Some(tracker) = ticket(index).and_then(|ticket| self.trackers.loading(ticket)) {
                tracker.recall_bar(candle, source);
            }
        }
        for &ticket in read.tickets.iter() {
            if self.trackers.loading(ticket).is_some() {
                self.with_tracker(ticket.0, |tracker, cx| {
                    tracker.recalled(cx, (!read.is_last).then_some(span.end))
                });
            }
        }
    }

    fn plan_load(&mut self, read: &Read, stored: &[Option<Minute>]) {
        let (Some(horizon), Some(started)) = (self.horizon, self.started) else { return };
        let mut trackers = vec![];
        for (index, &ticket) in read.tickets.iter().enumerate() {
            if self.trackers.loading(ticket).is_some() {
                // A symbol added to a running feed starts with the session in which it is added.
                let first =
                    if self.trackers.is_original(ticket.0) { started } else { horizon.closed };
                let stored = stored.get(index).copied().flatten();
                let origin = self
                    .with_tracker(ticket.0, |tracker, cx| tracker.begin_load(cx, first, stored));
                trackers.extend(origin.map(|origin| (origin, ticket)));
            }
        }
        self.trackers.close_originals();
        trackers.sort_unstable();
        let rest = trackers.first().map(|&(origin, _)| Span::new(origin, horizon.closed + 2));
        self.load = rest.map(|rest| Load { trackers, rest });
    }
}
