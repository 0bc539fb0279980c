//! Plans the store reads that load the trackers, and delivers the results to them.
//!
//! Many trackers load together. The first read fetches their progress, definitions and checkpoints.
//! The following reads fetch their bars, one slice of time after another.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use vwapd_core::market::{Candle, Minute, Source, Span, Symbol};
use vwapd_core::series::Origin;

use super::queue::IndexQueue;
use super::table::SymbolTable;
use super::tracker::{Context, SymbolTracker};
use crate::batch::{MarkedMinutes, Progress};
use crate::checkpoint::Checkpoint;
use crate::definition::Definitions;

/// The approximate maximum number of bars in one read, which bounds the memory that a restart
/// needs.
const BARS_PER_READ: i64 = 600_000;

/// A tracker's id and the number of its load. The number lets a tracker that has been unloaded in
/// the meantime ignore the results for its earlier load.
type Ticket = (usize, u32);

/// A read that the caller must run against the store.
///
/// A read without a `span` begins a load. The caller must commit all earlier output before running
/// it, so that the load sees everything that the engine has written.
#[derive(Clone, Debug)]
pub struct StoreRead {
    /// The stored names of the symbols to read.
    pub symbols: Arc<[Symbol]>,
    /// The span whose bars and marked minutes to read. With `None`, the caller reads each symbol's
    /// progress, definitions and checkpoint instead.
    pub span: Option<Span>,
    /// The engine's floor. The load skips the sessions before this minute, even if they are
    /// unfinished.
    pub floor: Minute,
    /// The ticket for each entry of `symbols`.
    tickets: Arc<[Ticket]>,
    /// Whether this read is the last slice of its load.
    is_last: bool,
}

impl StoreRead {
    /// Returns whether the next read is a further slice of the same load. That read does not depend
    /// on the result of this read.
    pub const fn has_sequel(&self) -> bool {
        self.span.is_some() && !self.is_last
    }
}

/// The result of a [`StoreRead`]. Each index refers to [`StoreRead::symbols`].
///
/// A read without a span fills `progress` and `definitions`, with one entry for each symbol in
/// order, and `checkpoints`. A read with a span fills `bars` and `marked`.
#[derive(Debug, Default)]
pub struct ReadResult {
    pub progress: Vec<Progress>,
    pub definitions: Vec<Definitions>,
    pub checkpoints: Vec<Checkpoint>,
    pub bars: Vec<(usize, Candle, Source)>,
    pub marked: MarkedMinutes,
}

/// The state of the load that is under way, and the trackers that wait for the next load.
#[derive(Debug, Default)]
pub struct Loader {
    unloaded: IndexQueue,
    /// For each loading tracker, the first minute that it needs and its ticket, earliest first.
    plan: Vec<(Minute, Ticket)>,
    /// The minutes of the load for which no read has been handed out yet.
    rest: Span,
    /// The number of trackers at the first load. A tracker whose id is not below it was added to
    /// the running feed.
    first_count: Option<usize>,
}

impl Loader {
    pub fn push(&mut self, id: usize) {
        self.unloaded.push(id);
    }

    /// Returns the next slice of the current load, or else begins a load of all waiting trackers.
    pub fn next_read(&mut self, table: &mut SymbolTable, floor: Minute) -> Option<StoreRead> {
        let (tickets, span): (Vec<Ticket>, _) = if self.plan.is_empty() {
            let ids = std::iter::from_fn(|| self.unloaded.pop());
            (ids.filter_map(|id| Some((id, table.get_mut(id)?.start_loading()?))).collect(), None)
        } else {
            let span = self.next_slice();
            self.rest.start = span.end;
            let has_begun = |(first, _): &&(Minute, _)| self.rest.is_empty() || *first < span.end;
            (
                self.plan.iter().take_while(has_begun).map(|(_, ticket)| *ticket).collect(),
                Some(span),
            )
        };
        let is_last = span.is_some() && self.rest.is_empty();
        if is_last {
            self.plan = vec![];
        }
        let name =
            |&(id, _): &Ticket| table.get(id).map_or("".into(), |it| it.stored_name().clone());
        let symbols = tickets.iter().map(name).collect();
        (!tickets.is_empty()).then(|| StoreRead {
            symbols,
            span,
            floor,
            tickets: tickets.into(),
            is_last,
        })
    }

    /// Returns the span of the next read. The span is longer while only a few symbols need bars
    /// from that far back.
    fn next_slice(&self) -> Span {
        let start = self.rest.start;
        let end_for = |symbols: usize| start + (BARS_PER_READ / symbols.max(1) as i64).max(5);
        let begun = self.plan.partition_point(|(first, _)| *first <= start);
        let next = self.plan.get(begun).map_or(self.rest.end, |(first, _)| *first);
        let end = end_for(begun).min(next).max(end_for(self.plan.len()));
        Span::new(start, end.min(self.rest.end))
    }

    /// Plans the slices of a load from the result of its first read. Returns the foreign symbols,
    /// in the venue's spelling, each with the origin of its stored bars.
    pub fn plan(
        &mut self,
        table: &mut SymbolTable,
        cx: &mut Context,
        started: Minute,
        read: &StoreRead,
        ReadResult { progress, definitions, checkpoints, .. }: ReadResult,
    ) -> Vec<(Symbol, Origin)> {
        let first_count = *self.first_count.get_or_insert(table.all_ids().len());
        let mut checkpoints: FxHashMap<_, _> =
            checkpoints.into_iter().map(|it| (it.symbol.clone(), it)).collect();
        let mut foreign = vec![];
        let mut definitions = definitions.into_iter();
        for (&ticket, progress) in read.tickets.iter().zip(progress) {
            let definitions = definitions.next().unwrap_or_default();
            let Some(tracker) = loading(table, Some(&ticket)) else { continue };
            if !cx.settings.origin.may_join(progress.origin.as_ref()) {
                foreign.extend(progress.origin.map(|origin| (tracker.symbol().clone(), origin)));
                continue;
            }
            // A symbol that is added to a running feed starts with the session in which it is
            // added.
            let first_session = if ticket.0 < first_count { started } else { cx.horizon.closed };
            let checkpoint = checkpoints.remove(tracker.stored_name());
            let first = tracker.begin_load(cx, first_session, &progress, definitions, checkpoint);
            self.plan.push((first, ticket));
        }
        self.plan.sort_unstable();
        let end = cx.horizon.closed + 2;
        self.rest = Span::new(self.plan.first().map_or(end, |(first, _)| *first), end);
        foreign
    }
}

/// Passes one slice of a load to its trackers.
pub fn deliver(
    table: &mut SymbolTable,
    cx: &mut Context,
    read: &StoreRead,
    span: Span,
    result: ReadResult,
) {
    let tickets = &read.tickets;
    cx.output.stats.loaded += result.bars.len() as u64;
    for (index, span) in result.marked.quiet {
        loading(table, tickets.get(index)).into_iter().for_each(|it| it.load_quiet(span));
    }
    for (index, span) in result.marked.traded {
        loading(table, tickets.get(index)).into_iter().for_each(|it| it.saw_trades(span));
    }
    for (index, candle, source) in result.bars {
        loading(table, tickets.get(index)).into_iter().for_each(|it| it.load_bar(candle, source));
    }
    for ticket in tickets.iter() {
        if let Some(tracker) = loading(table, Some(ticket)) {
            tracker.loaded_until(cx, (!read.is_last).then_some(span.end));
            table.change(ticket.0);
        }
    }
}

/// Returns the ticket's tracker, if that tracker is still in the load for which the ticket was
/// issued.
fn loading<'a>(
    table: &'a mut SymbolTable,
    ticket: Option<&Ticket>,
) -> Option<&'a mut SymbolTracker> {
    let &(id, load) = ticket?;
    table.get_mut(id).filter(|tracker| tracker.is_in_load(load))
}
