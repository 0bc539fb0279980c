//! Runs the two jobs that fetch a symbol's bars from its venue: backfill and verify.

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::vwap::Session;
use vwapd_engine::batch::Cause;

use super::fetch::{FetchOutcome, Fetcher, Scope, Writing};
use super::plan::HistoryPlan;
use super::reconcile::{RowCounts, RowFindings};
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;
use super::unfinished::mark_unfinished_before;
use crate::config::FeedConfig;
use crate::store::{Lease, Store};
use crate::venue::rest::{CandleApi, unfinished_minute};

/// Access to a feed's past sessions, both at the venue and in the store. The methods take symbols
/// in the venue's spelling.
#[derive(Clone, Copy)]
pub struct VenueHistory<'a> {
    pub feed: &'a FeedConfig,
    pub api: &'a dyn CandleApi,
    pub store: &'a dyn Store,
    /// The lease under which a daemon writes. A command has none.
    pub lease: Option<&'a dyn Lease>,
    /// Returns whether the venue has stopped listing a symbol as trading.
    pub has_stopped: &'a (dyn Fn(&str) -> bool + Sync),
}

/// The result of a backfill or a verify of one symbol.
#[derive(Debug, Default)]
pub struct JobOutcome {
    /// The number of bars that were missing from the store, stored wrongly, or withdrawn by the
    /// venue.
    pub bars: usize,
    pub rows: RowCounts,
    /// One line of text for each row that a verify found different or could not check.
    pub lines: Vec<String>,
    /// The number of wanted minutes that are older than the history that the venue serves.
    pub out_of_reach: i64,
    /// The reason why some minutes are still not known, although the venue's history reaches them.
    pub failure: Option<String>,
    /// Whether a backfilled session has kept a stored definition that differs from the config. See
    /// `HistoryPlan::overrules`.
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
    /// Returns the first minute whose bar is not yet final at the venue.
    pub fn now(&self) -> Minute {
        unfinished_minute(&self.api.settings().spec, self.api.now())
    }

    /// Returns the store of `symbol`, with the feed's settings and origin.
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
        writing: Writing,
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
            writing,
            now,
            fetched: FetchOutcome::default(),
            newest_bar: None,
        }
    }

    /// Fetches the missing minutes of the sessions in `asked`, and writes the sessions' rows.
    ///
    /// `asked` consists of whole sessions of the feed's calendar. The job covers the sessions with
    /// the same dates, which may be stored with other session times. `advance` is called with the
    /// number of minutes that each step has processed.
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
        let mut fetcher = self.fetcher(&target, &plan, symbol, Writing::EachReply);
        // The stored sessions may have other times than the feed's sessions. A composite needs the
        // minutes of the feed's sessions, so both spans are wanted.
        let wanted = sessions.hull(asked);
        let (changed_from, error) =
            gather(&mut fetcher, sessions, wanted, Scope::Missing, advance).await;
        // Even if the fetch has failed, write the rows for the bars that did arrive.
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

    /// Fetches the session with the date of `session` again, and compares its stored rows with the
    /// rows that the venue's bars give.
    ///
    /// With `repairs`, the job then stores the venue's bars and the correct rows, including the
    /// rows of later sessions that depend on this session. Otherwise it changes nothing.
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
        let writing = if repairs { Writing::Afterwards } else { Writing::Never };
        let mut fetcher = self.fetcher(&target, &plan, symbol, writing);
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
        if repairs {
            target.commit(&plan, changes, Cause::Audit).await?;
        }
        if repairs && (findings.counts.different > 0 || changes.bounds().is_some()) {
            Replay { changed_from, mode: Mode::Write, ..replay }.run(&target).await?;
        }
        Ok(JobOutcome::new(&fetcher.fetched, error, findings))
    }
}

/// Fetches `sessions`, the earlier minutes that their rows need, and the minutes of `wanted` that
/// belong to no session.
///
/// Returns the oldest minute whose bar may have changed, and the error that stopped the fetch, if
/// any.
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
        // Where the session times have changed, a session of the neighbouring definition overlaps
        // `sessions`. The job is not about that session, so leave it out.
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
    // Between two definitions with different session times, some minutes may belong to no session.
    // Anchors and composites still need those minutes.
    for gap in plan.definitions.gaps(wanted).spans() {
        oldest = oldest.min(gap.start);
        if let Err(error) = fetcher.fetch(*gap, scope, advance).await {
            return (oldest, Some(error));
        }
    }
    (oldest, None)
}

/// Fetches `sessions`, which share one definition, and the earlier minutes that their anchors and
/// windows need. Returns the same pair as [`gather`].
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

        // A window's row holds its value at the end of the session. It needs bars from before the
        // session only if the session has too few bars to fill the window.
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
