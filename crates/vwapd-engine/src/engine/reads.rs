//! Loading trackers from the store: many at a time, and a slice of time at a time.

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

/// Bars in one read, which bounds the memory that a restart takes.
const BARS_PER_READ: i64 = 600_000;

/// A tracker's number, and which of its loads a read belongs to.
type Ticket = (usize, u32);

/// Something to read from the store, once all earlier output has been written.
#[derive(Clone, Debug)]
pub struct StoreRead {
    /// Stored names.
    pub symbols: Arc<[Symbol]>,
    /// The bars and marked minutes of this span, or with `None`, each symbol's progress, definitions and checkpoint.
    pub span: Option<Span>,
    /// The load leaves out the sessions before this minute, even if they are unfinished.
    pub floor: Minute,
    tickets: Arc<[Ticket]>,
    is_last: bool,
}

impl StoreRead {
    /// Whether the next read continues this one's load.
    pub const fn has_sequel(&self) -> bool {
        self.span.is_some() && !self.is_last
    }
}

/// A read's result, by index of symbol.
#[derive(Debug, Default)]
pub struct ReadResult {
    pub progress: Vec<Progress>,
    pub definitions: Vec<Definitions>,
    pub checkpoints: Vec<Checkpoint>,
    pub bars: Vec<(usize, Candle, Source)>,
    pub marked: MarkedMinutes,
}

#[derive(Debug, Default)]
pub struct Loader {
    unloaded: IndexQueue,
    /// Each loading tracker's first minute and ticket, earliest first.
    plan: Vec<(Minute, Ticket)>,
    /// The part of the load that has not been handed out.
    rest: Span,
    /// How many trackers there were at the first load.
    first_count: Option<usize>,
}

impl Loader {
    pub fn push(&mut self, id: usize) {
        self.unloaded.push(id);
    }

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

    /// While only a few symbols have begun, a slice is longer.
    fn next_slice(&self) -> Span {
        let start = self.rest.start;
        let end_for = |symbols: usize| start + (BARS_PER_READ / symbols.max(1) as i64).max(5);
        let begun = self.plan.partition_point(|(first, _)| *first <= start);
        let next = self.plan.get(begun).map_or(self.rest.end, |(first, _)| *first);
        let end = end_for(begun).min(next).max(end_for(self.plan.len()));
        Span::new(start, end.min(self.rest.end))
    }

    /// Plans a load from the symbols' progress. Gives the symbols, in the venue's spelling, whose
    /// stored bars are of another origin.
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
            // A symbol added to a running feed starts with the session in which it is added.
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

/// Hands one slice of a load to its trackers.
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

/// The tracker, if it is still in the load that the ticket was given for.
fn loading<'a>(
    table: &'a mut SymbolTable,
    ticket: Option<&Ticket>,
) -> Option<&'a mut SymbolTracker> {
    let &(id, load) = ticket?;
    table.get_mut(id).filter(|tracker| tracker.is_in_load(load))
}
