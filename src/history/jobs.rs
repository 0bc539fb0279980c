//! Backfill and verify, for one symbol.

use anyhow::Result;

use super::fetch::{Fetched, Fetcher, Scope};
use super::replay::{Findings, Mode, Replay, RowCounts};
use super::symbol_store::SymbolStore;
use super::unfinished::mark_unfinished_before;
use crate::config::FeedConfig;
use crate::market::{Minute, Span, Symbol};
use crate::rest::{CandleApi, unfinished_minute};
use crate::store::{Lease, Store};
use crate::vwap::Session;

/// A feed's past, as its venue and the store have it. Symbols are in the venue's spelling.
#[derive(Clone, Copy)]
pub struct VenueHistory<'a> {
    pub feed: &'a FeedConfig,
    pub api: &'a dyn CandleApi,
    pub store: &'a dyn Store,
    pub lease: Option<&'a dyn Lease>,
    /// Whether the venue no longer lists a symbol as trading.
    pub has_stopped: &'a (dyn Fn(&str) -> bool + Sync),
}

#[derive(Debug, Default)]
pub struct JobOutcome {
    /// Bars that were missing, wrong or withdrawn.
    pub bars: usize,
    pub rows: RowCounts,
    /// Verify's line on each row that is not the same.
    pub lines: Vec<String>,
    /// Minutes older than the venue's history.
    pub out_of_reach: i64,
    /// Why some minutes within the venue's reach are still not known.
    pub failure: Option<String>,
}

impl JobOutcome {
    fn new(fetched: &Fetched, error: Option<anyhow::Error>, findings: Findings) -> Self {
        Self {
            bars: fetched.bars,
            rows: findings.counts,
            lines: findings.lines,
            out_of_reach: fetched.out_of_reach,
            failure: error.map(|error| format!("{error:#}")).or_else(|| fetched.failure()),
        }
    }
}

impl VenueHistory<'_> {
    /// The first minute that is not final at the venue.
    pub fn now(&self) -> Minute {
        unfinished_minute(&self.api.settings().spec, self.api.now())
    }

    pub(super) async fn target(&self, symbol: &Symbol) -> Result<SymbolStore<'_>> {
        let Self { feed, store, lease, .. } = *self;
        let (vwap, origin, symbol) =
            (feed.vwap.clone().into(), feed.origin(), feed.stored_name(symbol));
        SymbolStore { store, lease, vwap, origin, symbol }.open().await
    }

    fn fetcher<'a>(
        &'a self,
        target: &'a SymbolStore,
        symbol: &'a Symbol,
        commits: bool,
    ) -> Fetcher<'a> {
        let (api, has_stopped, now) = (self.api, (self.has_stopped)(symbol), self.now());
        Fetcher {
            api,
            target,
            symbol,
            has_stopped,
            commits,
            now,
            fetched: Fetched::default(),
            newest_bar: None,
        }
    }

    /// Fetches what the store lacks for these whole sessions, and writes their rows.
    /// `advance` is told of the minutes dealt with.
    pub async fn backfill(
        &self,
        symbol: &Symbol,
        sessions: Span,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<JobOutcome> {
        let target = self.target(symbol).await?;
        let mut fetcher = self.fetcher(&target, symbol, true);
        let (changed_from, error) = gather(&mut fetcher, sessions, Scope::Missing, advance).await;
        // Whatever did arrive gets its rows.
        let (changes, now) = (&fetcher.fetched.changes, fetcher.now);
        let replay = Replay { sessions, changed_from, changes, now, mode: Mode::Write };
        let findings = replay.run(&target).await?;
        mark_unfinished_before(&target, sessions.start).await?;
        Ok(JobOutcome::new(&fetcher.fetched, error, findings))
    }

    /// Fetches a session again and compares its stored rows with what they should be.
    pub async fn verify(
        &self,
        symbol: &Symbol,
        session: Session,
        repairs: bool,
    ) -> Result<JobOutcome> {
        let (target, sessions) = (self.target(symbol).await?, session.span());
        let mut fetcher = self.fetcher(&target, symbol, false);
        let (changed_from, error) =
            gather(&mut fetcher, sessions, Scope::Everything, &|_| ()).await;
        let (changes, now) = (&fetcher.fetched.changes, fetcher.now);
        let mode = Mode::Compare { follows_dependents: repairs };
        let replay = Replay { sessions, changed_from: sessions.start, changes, now, mode };
        let findings = replay.run(&target).await?;
        if repairs && (findings.counts.different > 0 || changes.bounds().is_some()) {
            target.commit(changes, now).await?;
            Replay { changed_from, mode: Mode::Write, ..replay }.run(&target).await?;
        }
        Ok(JobOutcome::new(&fetcher.fetched, error, findings))
    }
}

/// Fetches the sessions, and the earlier minutes that their rows need. Gives the oldest minute
/// that it may have changed, and the error that stopped it.
async fn gather(
    fetcher: &mut Fetcher<'_>,
    sessions: Span,
    scope: Scope,
    advance: &(dyn Fn(i64) + Sync),
) -> (Minute, Option<anyhow::Error>) {
    let (vwap, start) = (&fetcher.target.vwap, sessions.start);
    let mut oldest = vwap.oldest_needed(start, 0);
    let work = async {
        fetcher.fetch(Span::new(oldest, start), Scope::Missing, &|_| ()).await?;
        fetcher.fetch(sessions, scope, advance).await?;

        // A closing row needs bars from before its session only if the session has too few.
        let first_end = vwap.calendar.session_at(start.start()).span().end;
        let is_dense = !fetcher.api.settings().spec.is_sparse;
        let mut looked_back = 0;
        for lookback in vwap.warm_up_lookbacks() {
            let seen = fetcher.loader().load(Span::new(start - looked_back, first_end)).await?;
            let bars = seen.all_bars().len();
            let is_rowless = bars == 0 && (is_dense || sessions.end <= first_end);
            if is_rowless || bars >= vwap.longest_window() {
                break;
            }
            let earlier = Span::new(start - lookback, oldest);
            (oldest, looked_back) = (oldest.min(earlier.start), lookback);
            fetcher.fetch(earlier, Scope::Missing, &|_| ()).await?;
        }
        anyhow::Ok(())
    };
    let error = work.await.err();
    (oldest, error)
}
