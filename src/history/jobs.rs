//! Backfill and verify, for one symbol.

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::vwap::Session;

use super::fetch::{FetchOutcome, Fetcher, Scope};
use super::plan::HistoryPlan;
use super::reconcile::{RowCounts, RowFindings};
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;
use super::unfinished::mark_unfinished_before;
use crate::config::FeedConfig;
use crate::store::{Lease, Store};
use crate::venue::rest::{CandleApi, unfinished_minute};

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
    /// Some session has kept a stored definition that differs from the config.
    pub is_overruled: bool,
}

impl JobOutcome {
    fn new(fetched: &FetchOutcome, error: Option<anyhow::Error>, findings: RowFindings) -> Self {
        Self {
            bars: fetched.bars,
            rows: findings.counts,
            lines: findings.lines,
            out_of_reach: fetched.out_of_reach,
            failure: error.map(|error| format!("{error:#}")).or_else(|| fetched.failure()),
            is_overruled: false,
        }
    }
}

impl VenueHistory<'_> {
    /// The first minute that is not final at the venue.
    pub fn now(&self) -> Minute {
        unfinished_minute(&self.api.settings().spec, self.api.now())
    }

    pub(super) fn target(&self, symbol: &Symbol) -> SymbolStore<'_> {
        let Self { feed, store, lease, .. } = *self;
        SymbolStore {
            store,
            lease,
            vwap: feed.vwap.clone().into(),
            origin: feed.origin(),
            symbol: feed.stored_name(symbol),
        }
    }

    fn fetcher<'a>(
        &'a self,
        target: &'a SymbolStore,
        plan: &'a HistoryPlan,
        symbol: &'a Symbol,
        commits: bool,
    ) -> Fetcher<'a> {
        let api = self.api;
        let has_stopped = (self.has_stopped)(symbol);
        let now = self.now();
        Fetcher {
            api,
            target,
            plan,
            symbol,
            has_stopped,
            commits,
            now,
            fetched: FetchOutcome::default(),
            newest_bar: None,
        }
    }

    /// Fetches what the store lacks for the dates of these whole sessions of the feed, and writes their rows.
    /// `advance` is told of the minutes dealt with.
    pub async fn backfill(
        &self,
        symbol: &Symbol,
        asked: Span,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<JobOutcome> {
        let target = self.target(symbol);
        let mut plan = target.plan(asked).await?;
        let date = |minute: Minute| self.feed.vwap.calendar.session_at(minute.start()).date;
        let start = plan.session_on(date(asked.start)).span().start;
        let end = match asked.end < self.now() {
            true => plan.session_on(date(asked.last())).span().end,
            false => plan.session_at(self.now() - 1).span().end,
        };
        let sessions = Span::new(start, end);
        plan.fill_and_extend(sessions, self.now());
        target.save(&mut plan).await?;
        let mut fetcher = self.fetcher(&target, &plan, symbol, true);
        // A composite needs the minutes of the feed's sessions, and the stored sessions may have other times.
        let wanted = sessions.hull(asked);
        let (changed_from, error) =
            gather(&mut fetcher, sessions, wanted, Scope::Missing, advance).await;
        // Whatever did arrive gets its rows.
        let changes = &fetcher.fetched.changes;
        let replay = Replay {
            plan: &plan,
            sessions,
            changed_from,
            changes,
            now: fetcher.now,
            mode: Mode::Write,
        };
        let findings = replay.run(&target).await?;
        mark_unfinished_before(&target, sessions.start).await?;
        Ok(JobOutcome {
            is_overruled: plan.overrules(sessions),
            ..JobOutcome::new(&fetcher.fetched, error, findings)
        })
    }

    /// Fetches the session with this one's date again, and compares its stored rows with what they should be.
    pub async fn verify(
        &self,
        symbol: &Symbol,
        session: Session,
        repairs: bool,
    ) -> Result<JobOutcome> {
        let target = self.target(symbol);
        let mut plan = target.plan(session.span()).await?;
        let sessions = plan.session_on(session.date).span();
        plan.fill(sessions);
        if repairs {
            target.save(&mut plan).await?;
        }
        let mut fetcher = self.fetcher(&target, &plan, symbol, false);
        let (changed_from, error) =
            gather(&mut fetcher, sessions, sessions, Scope::Everything, &|_| ()).await;
        let changes = &fetcher.fetched.changes;
        let mode = Mode::Compare { follows_dependents: repairs };
        let replay = Replay {
            plan: &plan,
            sessions,
            changed_from: sessions.start,
            changes,
            now: fetcher.now,
            mode,
        };
        let mut findings = replay.run(&target).await?;
        for name in plan.reserved_in(Span::single(sessions.last())) {
            findings.counts.unchecked += 1;
            findings.lines.push(format!("{} {} vwap_{name}: cannot be checked, as the config's anchor does not give its value", target.symbol, session.date));
        }
        if repairs && (findings.counts.different > 0 || changes.bounds().is_some()) {
            target.commit(&plan, changes).await?;
            Replay { changed_from, mode: Mode::Write, ..replay }.run(&target).await?;
        }
        Ok(JobOutcome::new(&fetcher.fetched, error, findings))
    }
}

/// Fetches the sessions, the earlier minutes that their rows need, and the minutes of `wanted` that
/// are in no session. Gives the oldest minute whose bar may have changed, and the error that stopped the fetch.
async fn gather(
    fetcher: &mut Fetcher<'_>,
    sessions: Span,
    wanted: Span,
    scope: Scope,
    advance: &(dyn Fn(i64) + Sync),
) -> (Minute, Option<anyhow::Error>) {
    let plan = fetcher.plan;
    let mut oldest = sessions.start;
    for part in plan.definitions.parts(sessions) {
        // Where session times have changed, a neighbour's session reaches into these, and is left out.
        let calendar = &part.definition.vwap().calendar;
        let own =
            Span::new(part.span.start, part.span.end.min(calendar.session_start(sessions.end)));
        if own.is_empty() || own.end <= sessions.start {
            continue;
        }
        let vwap = plan.settings(&part.definition, &[]);
        let (part_oldest, error) = gather_part(fetcher, &vwap, own, scope, advance).await;
        oldest = oldest.min(part_oldest);
        if error.is_some() {
            return (oldest, error);
        }
    }
    // Between two definitions with other session times, some minutes may be in no session. Anchors and composites still need them.
    for gap in plan.definitions.gaps(wanted).spans() {
        oldest = oldest.min(gap.start);
        if let Err(error) = fetcher.fetch(*gap, scope, advance).await {
            return (oldest, Some(error));
        }
    }
    (oldest, None)
}

/// The same for sessions of one definition.
async fn gather_part(
    fetcher: &mut Fetcher<'_>,
    vwap: &VwapSettings,
    sessions: Span,
    scope: Scope,
    advance: &(dyn Fn(i64) + Sync),
) -> (Minute, Option<anyhow::Error>) {
    let start = sessions.start;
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
            oldest = oldest.min(earlier.start);
            looked_back = lookback;
            fetcher.fetch(earlier, Scope::Missing, &|_| ()).await?;
        }
        anyhow::Ok(())
    };
    let error = work.await.err();
    (oldest, error)
}
