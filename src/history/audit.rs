//! The daemon's own check of each session that has closed, since venues revise bars without notice.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::time::{Instant, sleep};

use super::VenueHistory;
use crate::config::FeedConfig;
use crate::market::{Minute, Source, Span, Symbol};
use crate::monitor::FeedStatus;
use crate::rest::RestClient;
use crate::store::{Lease, Store, StoredRow};

const POLL: Duration = Duration::from_secs(1);
/// The wait after a failure, which doubles up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// Audits one symbol at a time, which leaves most of the rate limit to the live feed. Never returns.
pub async fn audit_closed_sessions(
    feed: FeedConfig,
    rest: RestClient,
    store: Arc<dyn Store>,
    status: Arc<FeedStatus>,
    lease: Arc<dyn Lease>,
) {
    let Some(after) = feed.audit_after else { return std::future::pending().await };
    let history = VenueHistory { feed: &feed, rest: &rest, store: &*store, lease: Some(&*lease) };
    let mut auditor = Auditor { history, status: &status, after, symbols: FxHashMap::default() };
    let mut wait = POLL;
    loop {
        sleep(wait).await;
        wait = match auditor.round().await {
            Ok(()) => POLL,
            Err(error) => {
                tracing::warn!("cannot read the audit's progress: {error:#}");
                (wait * 2).min(FIRST_WAIT)
            }
        };
    }
}

struct Auditor<'a> {
    history: VenueHistory<'a>,
    status: &'a FeedStatus,
    after: Duration,
    symbols: FxHashMap<Symbol, Standing>,
}

#[derive(Clone, Copy)]
struct Standing {
    audited_until: Minute,
    /// When the last attempt failed, and how long to wait from then.
    failure: Option<(Instant, Duration)>,
}

impl Auditor<'_> {
    async fn round(&mut self) -> Result<()> {
        let Some(now) = self.status.health().market_time else { return Ok(()) };
        let feed = self.history.feed;
        let calendar = &feed.vwap.calendar;
        self.meet_new_symbols(calendar.session_start(Minute::containing(now))).await?;

        let due_until = calendar.session_start(Minute::containing(now - self.after));
        let earlier = |start: Minute, _| calendar.session_start(start - 1);
        let oldest = (0..feed.catch_up_days.max(1)).fold(due_until, earlier);
        let is_due = |(_, standing): &(&Symbol, &Standing)| {
            standing.audited_until < due_until
                && standing.failure.is_none_or(|(at, wait)| at.elapsed() >= wait)
        };
        let due: Vec<_> = self
            .symbols
            .iter()
            .filter(is_due)
            .map(|(s, standing)| (s.clone(), *standing))
            .collect();
        for (symbol, mut standing) in due {
            if !self.status.symbols().contains_key(&symbol) {
                self.symbols.remove(&symbol);
                continue;
            }
            standing.audited_until = standing.audited_until.max(oldest);
            standing.failure =
                match self.audit(&symbol, &mut standing.audited_until, due_until).await {
                    Ok(()) => None,
                    Err(error) => {
                        let wait = standing
                            .failure
                            .map_or(FIRST_WAIT, |(_, wait)| (wait * 2).min(LONGEST_WAIT));
                        tracing::warn!(
                            symbol = &*symbol,
                            "the audit is put off for {wait:?}: {error:#}"
                        );
                        Some((Instant::now(), wait))
                    }
                };
            self.symbols.insert(symbol, standing);
        }
        Ok(())
    }

    /// A symbol that was never audited starts with the first session that the daemon writes for it.
    async fn meet_new_symbols(&mut self, session_start: Minute) -> Result<()> {
        let is_new = |symbol: &&Symbol| !self.symbols.contains_key(*symbol);
        let new: Vec<Symbol> = self.status.symbols().keys().filter(is_new).cloned().collect();
        if new.is_empty() {
            return Ok(());
        }
        let store = self.history.store;
        let progress = store.progress(&new).await?;
        // The daemon may have finished a session between its start and this first look.
        let previous = self.history.feed.vwap.calendar.session_start(session_start - 1);
        let rows = store.rows(&new, Span::new(previous, session_start)).await?;
        let is_streamed = |row: &StoredRow| row.metadata["source"] == Source::Websocket.name();
        let streamed: FxHashSet<_> =
            rows.into_iter().filter(is_streamed).map(|row| row.symbol).collect();

        let mut standings = vec![];
        let mut unmarked = FxHashMap::<Minute, Vec<Symbol>>::default();
        for (symbol, progress) in new.iter().zip(progress) {
            let audited_until = progress.audited_until.unwrap_or_else(|| {
                let latest = if streamed.contains(symbol) { previous } else { session_start };
                let first = progress.resume_from.map_or(latest, |from| from.min(latest));
                unmarked.entry(first).or_default().push(symbol.clone());
                first
            });
            standings.push((symbol.clone(), Standing { audited_until, failure: None }));
        }
        for (first, symbols) in unmarked {
            store.mark_audited(&symbols, first).await?;
        }
        self.symbols.extend(standings);
        Ok(())
    }

    /// Goes on past a session that cannot be settled, but records progress only up to it.
    async fn audit(
        &self,
        stored_name: &Symbol,
        audited_until: &mut Minute,
        end: Minute,
    ) -> Result<()> {
        let VenueHistory { feed, store, .. } = self.history;
        let symbol = stored_name.strip_prefix(&feed.symbol_prefix).unwrap_or(stored_name).into();
        let (mut next, mut failure) = (*audited_until, None);
        while next < end {
            let session = feed.vwap.calendar.session_at(next.start());
            let outcome = self.history.verify(&symbol, session, true).await?;
            if outcome.rows.different > 0 {
                self.status.counters.audit_repairs.inc();
            }
            if outcome.rows.different + outcome.rows.surplus > 0 {
                let (symbol, found) = (&**stored_name, outcome.lines.join(" | "));
                tracing::warn!(
                    symbol,
                    found,
                    "the audit of {} mended {} rows",
                    session.date,
                    outcome.rows.different
                );
            }
            next = session.span().end;
            failure = failure.or(outcome.failure);
            if failure.is_none() {
                store.mark_audited(std::slice::from_ref(stored_name), next).await?;
                *audited_until = next;
            }
        }
        failure.map_or(Ok(()), |failure| bail!(failure))
    }
}
