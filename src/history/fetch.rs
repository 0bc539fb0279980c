//! Asks a venue about one symbol's minutes, and decides what its replies change.

use anyhow::Result;

use super::bars::{BarChanges, StoredBars, count_minutes};
use super::symbol_store::SymbolStore;
use crate::engine::{Answer, Gap};
use crate::market::{Minute, MinuteSet, Source, Span, Symbol, Time};
use crate::net;
use crate::rest::{FetchError, RestClient};

/// Stored bars this near a query are the context of its anomaly check.
const CONTEXT_MINUTES: i64 = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Minutes that have neither a bar nor the venue's word that there was none.
    Unknown,
    Everything,
}

/// What a venue did not settle.
#[derive(Debug, Default)]
pub struct Shortfall {
    /// Minutes older than the venue's history.
    pub out_of_reach: i64,
    /// Minutes with a bad bar, or in a reply that was empty where bars should be.
    pub doubtful: MinuteSet,
    /// What was wrong with the first bad bar.
    pub fault: Option<String>,
}

pub struct Fetcher<'a> {
    rest: &'a RestClient,
    symbol_store: &'a SymbolStore<'a>,
    /// In the venue's spelling.
    symbol: Symbol,
    /// Minutes of empty replies from a venue that has a bar for every minute. They count as
    /// quiet once it has sent a later bar: the symbol was not listed yet, or the venue was halted.
    unconfirmed: MinuteSet,
    newest_bar: Option<Minute>,
    pub shortfall: Shortfall,
}

fn venue_time(rest: &RestClient) -> Time {
    rest.venue_time().unwrap_or_else(net::host_time)
}

/// The first minute whose bar is not final yet.
pub fn unfinished_minute(rest: &RestClient) -> Minute {
    let spec = rest.venue().spec();
    Minute::containing(venue_time(rest) - spec.delay - spec.settles_after)
}

impl<'a> Fetcher<'a> {
    pub fn new(rest: &'a RestClient, symbol_store: &'a SymbolStore<'a>, symbol: Symbol) -> Self {
        Self {
            rest,
            symbol_store,
            symbol,
            unconfirmed: MinuteSet::default(),
            newest_bar: None,
            shortfall: Shortfall::default(),
        }
    }

    /// Pieces that fit one query, with room for a neighbour on each side.
    pub fn pieces(&self, span: Span) -> impl Iterator<Item = Span> + use<> {
        span.chunks(self.rest.venue().spec().query_minutes - 2)
    }

    /// What the venue has to add to one of [`Self::pieces`]. Nothing is stored.
    pub async fn fetch(&mut self, piece: Span, scope: Scope) -> Result<BarChanges> {
        let mut changes = BarChanges::default();
        let piece = Span::new(piece.start, piece.end.min(unfinished_minute(self.rest)));
        if piece.is_empty() {
            return Ok(changes);
        }
        let held = self
            .symbol_store
            .held(Span::new(piece.start - CONTEXT_MINUTES, piece.end + CONTEXT_MINUTES))
            .await?;
        let mut wanted = MinuteSet::from(piece);
        if scope == Scope::Unknown {
            wanted.remove_all(&held.known);
        }
        let Some(bounds) = wanted.bounds() else { return Ok(changes) };
        let answer = self.ask(bounds, &held).await?;

        if let Some(reach) = answer.reaches_back_to {
            self.shortfall.out_of_reach +=
                count_minutes(&wanted.within(Span::new(piece.start, reach)));
        }
        let mut absent = wanted.within(answer.answered);
        for candle in answer.bars.iter().filter(|candle| wanted.contains(candle.minute())) {
            changes.offer(&held, *candle, Source::Rest);
            absent.remove(Span::single(candle.minute()));
        }
        absent.remove_all(&answer.rejected);
        self.shortfall.doubtful.insert_all(&answer.rejected.within(bounds));
        // The newest bars may yet appear.
        let spec = self.rest.venue().spec();
        let settled = Minute::containing(answer.at - spec.delay - spec.absent_after);
        let absent = absent.within(Span::new(piece.start, settled));

        // Only a reply with bars on both sides of a stored one shows that it was withdrawn.
        let ends = answer.bars.first().zip(answer.bars.last());
        for minute in held.bars.keys().copied().filter(|minute| absent.contains(*minute)) {
            if ends.is_some_and(|(first, last)| first.minute() < minute && minute < last.minute()) {
                changes.withdraw(minute);
            } else {
                self.shortfall.doubtful.insert(Span::single(minute));
            }
        }
        let holds_bars = held.candles(bounds).next().is_some();
        if ends.is_some() || spec.is_sparse && !holds_bars {
            changes.confirm_quiet(&held, absent);
        } else {
            let mut unknown = absent;
            unknown.remove_all(&held.known);
            self.shortfall.doubtful.insert_all(&unknown);
            if !holds_bars {
                self.unconfirmed.insert_all(&unknown);
            }
        }
        self.newest_bar = self.newest_bar.max(answer.bars.last().map(|bar| bar.minute()));
        if let Some((newest, pending)) = self.newest_bar.zip(self.unconfirmed.bounds()) {
            let confirmed = self.unconfirmed.within(Span::new(pending.start, newest));
            self.unconfirmed.remove_all(&confirmed);
            self.shortfall.doubtful.remove_all(&confirmed);
            changes.quiet.insert_all(&confirmed);
        }
        Ok(changes)
    }

    /// Asks twice before believing that bars are absent where some were expected.
    async fn ask(&mut self, bounds: Span, held: &StoredBars) -> Result<Answer> {
        // A stored neighbour in the query tells a real gap from a reply that is wrongly empty.
        let margin = |minute: Minute| i64::from(held.bars.contains_key(&minute));
        let span =
            Span::new(bounds.start - margin(bounds.start - 1), bounds.end + margin(bounds.end));
        let is_dense = !self.rest.venue().spec().is_sparse;
        let expects_bars = is_dense && held.candles(span).next().is_some();
        let context = held.bars.iter().filter(|(minute, _)| !bounds.contains(**minute));
        let context = context.map(|(_, (candle, _))| *candle).collect();
        let gap = Gap { symbol: self.symbol.clone(), span, context, expects_bars };

        let answer = self.ask_once(&gap).await?;
        let has =
            |minute: Minute| answer.bars.binary_search_by_key(&minute, |bar| bar.minute()).is_ok();
        let lacks_stored =
            held.candles(bounds.intersect(answer.answered)).any(|(bar, _)| !has(bar.minute()));
        let was_retried = answer.asks > 1 || !answer.rejected.is_empty();
        if was_retried || !(lacks_stored || is_dense && answer.bars.is_empty()) {
            return Ok(answer);
        }
        let again = self.ask_once(&gap).await?;
        Ok(if again.bars.len() >= answer.bars.len() { again } else { answer })
    }

    async fn ask_once(&mut self, gap: &Gap) -> Result<Answer> {
        match self.rest.fill(gap, venue_time(self.rest)).await {
            Err(FetchError::BadBars { fault, answer }) => {
                self.shortfall.fault.get_or_insert(fault);
                Ok(*answer)
            }
            answer => Ok(answer?),
        }
    }
}
