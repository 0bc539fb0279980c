//! Backfill and verify, for one symbol.

use anyhow::Result;

use super::bars::{BarChanges, count_minutes};
use super::fetch::{Fetcher, Scope, unfinished_minute};
use super::replay::{Findings, Replay, RowCounts};
use super::symbol_store::SymbolStore;
use crate::config::FeedConfig;
use crate::market::{Minute, Span, Symbol};
use crate::rest::RestClient;
use crate::store::{Lease, Store};
use crate::vwap::Session;

/// A feed's past, as its venue and the store have it. Symbols are in the venue's spelling.
pub struct VenueHistory<'a> {
    pub feed: &'a FeedConfig,
    pub rest: &'a RestClient,
    pub store: &'a dyn Store,
    pub lease: Option<&'a dyn Lease>,
}

#[derive(Debug, Default)]
pub struct Outcome {
    /// Bars that were missing, wrong or withdrawn.
    pub bars: usize,
    pub rows: RowCounts,
    /// Verify's line on each row that is not the same.
    pub lines: Vec<String>,
    /// Minutes older than the venue's history.
    pub out_of_reach: i64,
    /// Why some minutes within the venue's reach are still not settled.
    pub failure: Option<String>,
}

/// Either stores each change as it comes, or gathers them all.
struct Gatherer<'a> {
    history: &'a VenueHistory<'a>,
    symbol_store: &'a SymbolStore<'a>,
    fetcher: Fetcher<'a>,
    commits: bool,
    changes: BarChanges,
    bars: usize,
}

impl VenueHistory<'_> {
    /// The first minute that is not final at the venue.
    pub fn now(&self) -> Minute {
        unfinished_minute(self.rest)
    }

    pub fn stored_name(&self, symbol: &str) -> Symbol {
        format!("{}{symbol}", self.feed.symbol_prefix).into()
    }

    fn symbol_store(&self, symbol: &Symbol) -> SymbolStore<'_> {
        let Self { feed, store, lease, .. } = *self;
        SymbolStore {
            store,
            lease,
            vwap: &feed.vwap,
            venue: feed.venue.name,
            symbol: self.stored_name(symbol),
        }
    }

    /// Fetches what the store lacks for these whole sessions, and writes their rows.
    /// `advance` is told of the minutes dealt with.
    pub async fn backfill(
        &self,
        symbol: &Symbol,
        sessions: Span,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<Outcome> {
        let symbol_store = self.symbol_store(symbol);
        let mut gatherer = Gatherer::new(self, &symbol_store, symbol, true);
        let fetched = gatherer.sessions(sessions, Scope::Unknown, advance).await;
        // What did arrive gets its rows, which say that they are incomplete.
        let changed_from = *fetched.as_ref().unwrap_or(&sessions.start);
        let changes = &BarChanges::default();
        let replay = Replay {
            sessions,
            changed_from,
            changes,
            now: self.now(),
            writes: true,
            compares: false,
        };
        let findings = replay.run(&symbol_store).await?;
        let mut outcome = gatherer.outcome(findings);
        outcome.failure = fetched.err().map(|error| format!("{error:#}")).or(outcome.failure);
        Ok(outcome)
    }

    /// Fetches a session again and compares its stored rows with what they should be.
    pub async fn verify(
        &self,
        symbol: &Symbol,
        session: Session,
        repairs: bool,
    ) -> Result<Outcome> {
        let symbol_store = self.symbol_store(symbol);
        let mut gatherer = Gatherer::new(self, &symbol_store, symbol, false);
        let span = session.span();
        gatherer.sessions(span, Scope::Everything, &|_| ()).await?;
        let (changes, now) = (&gatherer.changes, self.now());
        if repairs {
            symbol_store.commit(changes, now).await?;
        }
        let replay = Replay {
            sessions: span,
            changed_from: span.start,
            changes,
            now,
            writes: repairs,
            compares: true,
        };
        let findings = replay.run(&symbol_store).await?;
        Ok(gatherer.outcome(findings))
    }
}

impl<'a> Gatherer<'a> {
    fn new(
        history: &'a VenueHistory<'a>,
        symbol_store: &'a SymbolStore<'a>,
        symbol: &Symbol,
        commits: bool,
    ) -> Self {
        let fetcher = Fetcher::new(history.rest, symbol_store, symbol.clone());
        Self { history, symbol_store, fetcher, commits, changes: BarChanges::default(), bars: 0 }
    }

    /// Gathers the sessions, and the earlier minutes that their rows need. Gives the oldest of those.
    async fn sessions(
        &mut self,
        sessions: Span,
        scope: Scope,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<Minute> {
        let (vwap, start) = (self.symbol_store.vwap, sessions.start);
        let mut origin = vwap.origin(start, 0);
        self.span(Span::new(origin, start), Scope::Unknown, &|_| ()).await?;
        self.span(sessions, scope, advance).await?;

        // A closing row needs bars from before its session only if the session has too few.
        let first_end = vwap.calendar.session_at(start.start()).span().end;
        let is_dense = !self.history.rest.venue().spec().is_sparse;
        let mut looked_back = 0;
        for lookback in vwap.warm_up_lookbacks() {
            let seen = Span::new(start - looked_back, first_end);
            let mut held = self.symbol_store.held(seen).await?;
            held.apply(&self.changes, seen);
            let is_rowless = held.bars.is_empty() && (is_dense || sessions.end <= first_end);
            if is_rowless || held.bars.len() >= vwap.longest_window() {
                break;
            }
            self.span(Span::new(start - lookback, origin), Scope::Unknown, &|_| ()).await?;
            (origin, looked_back) = (origin.min(start - lookback), lookback);
        }
        Ok(origin)
    }

    async fn span(
        &mut self,
        span: Span,
        scope: Scope,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<()> {
        for piece in self.fetcher.pieces(span) {
            let changes = self.fetcher.fetch(piece, scope).await?;
            self.bars += changes.bars.len() + changes.withdrawn.len();
            if self.commits {
                self.symbol_store.commit(&changes, self.history.now()).await?;
            } else {
                self.changes.append(changes);
            }
            advance(piece.len());
        }
        Ok(())
    }

    fn outcome(self, findings: Findings) -> Outcome {
        let shortfall = self.fetcher.shortfall;
        let failure = shortfall.doubtful.bounds().map(|bounds| {
            let cause = shortfall.fault.as_deref().unwrap_or("the venue sent no bars");
            format!(
                "{} minutes from {bounds} are not settled: {cause}",
                count_minutes(&shortfall.doubtful)
            )
        });
        let Findings { counts: rows, lines } = findings;
        Outcome { bars: self.bars, rows, lines, out_of_reach: shortfall.out_of_reach, failure }
    }
}
