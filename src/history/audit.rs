//! The check of each session that has closed, since venues revise bars without notice, and of the checkpoints.

use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::future::join_all;
use rustc_hash::{FxHashMap, FxHashSet};

use super::checkpoint::repair_checkpoint;
use super::jobs::VenueHistory;
use crate::market::{Minute, Source, Span, Symbol, Time};
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, StoredRow};

/// The wait after a failure, which doubles up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// Audits one request's worth of symbols at a time, which leaves most of the rate limit to the live feed.
#[derive(Default)]
pub struct Auditor {
    /// By stored name.
    symbols: FxHashMap<Symbol, AuditState>,
}

#[derive(Clone, Copy)]
struct AuditState {
    audited_until: Minute,
    /// The uptime at the last failure, and how long to wait from then.
    failure: Option<(Duration, Duration)>,
}

impl Auditor {
    /// Audits the sessions of these stored symbols that have been closed for `audit_after` at the market's time `now`.
    pub async fn round(
        &mut self,
        history: VenueHistory<'_>,
        symbols: &[Symbol],
        now: Time,
        uptime: Duration,
    ) -> Result<()> {
        let (feed, calendar) = (history.feed, &history.feed.vwap.calendar);
        let Some(after) = feed.audit_after else { return Ok(()) };
        self.meet_new_symbols(history, symbols, calendar.session_start(Minute::containing(now)))
            .await?;

        let due_until = calendar.session_start(Minute::containing(now - after));
        let oldest = calendar.sessions_before(due_until, feed.catch_up_days.max(1));
        let is_due = |state: &AuditState| {
            state.audited_until < due_until
                && state.failure.is_none_or(|(at, wait)| uptime >= at + wait)
        };
        let state_of = |symbol: &Symbol| {
            Some((symbol.clone(), self.symbols.get(symbol).copied().filter(is_due)?))
        };
        let mut due: Vec<(Symbol, AuditState)> = symbols.iter().filter_map(state_of).collect();
        for group in due.chunks_mut(history.api.settings().spec.symbols_at_once(1)) {
            let mut audits = Vec::new();
            for (symbol, state) in &mut *group {
                state.audited_until = state.audited_until.max(oldest);
                audits.push(audit(history, symbol, &mut state.audited_until, due_until));
            }
            for (outcome, (symbol, state)) in join_all(audits).await.into_iter().zip(group) {
                state.failure = outcome.err().map(|error| {
                    let wait =
                        state.failure.map_or(FIRST_WAIT, |(_, wait)| (wait * 2).min(LONGEST_WAIT));
                    tracing::warn!(
                        symbol = &**symbol,
                        "the audit is put off for {wait:?}: {error:#}"
                    );
                    (uptime, wait)
                });
                self.symbols.insert(symbol.clone(), *state);
            }
        }
        Ok(())
    }

    /// A symbol that was never audited starts with the first session that the daemon writes for it.
    async fn meet_new_symbols(
        &mut self,
        VenueHistory { feed, store, .. }: VenueHistory<'_>,
        symbols: &[Symbol],
        session_start: Minute,
    ) -> Result<()> {
        let new: Vec<Symbol> =
            symbols.iter().filter(|it| !self.symbols.contains_key(*it)).cloned().collect();
        if new.is_empty() {
            return Ok(());
        }
        let progress = store.progress(&new).await?;
        // The daemon may have finished a session between its start and this first look.
        let previous = feed.vwap.calendar.sessions_before(session_start, 1);
        let is_streamed = |row: &StoredRow| row.metadata["source"] == Source::Websocket.name();
        let mut streamed = FxHashSet::default();
        for symbols in new.chunks(SYMBOLS_PER_READ_OF_ROWS) {
            let rows = store.rows(symbols, Span::new(previous, session_start)).await?;
            streamed.extend(rows.into_iter().filter(is_streamed).map(|row| row.symbol));
        }

        let (mut states, origin) = (vec![], feed.origin());
        let mut unmarked = FxHashMap::<Minute, Vec<Symbol>>::default();
        for (symbol, progress) in new.iter().zip(progress) {
            if !origin.may_join(progress.origin.as_ref()) {
                continue;
            }
            let audited_until = progress.audited_until.unwrap_or_else(|| {
                let latest = if streamed.contains(symbol) { previous } else { session_start };
                let first = progress.resume_from.map_or(latest, |from| from.min(latest));
                unmarked.entry(first).or_default().push(symbol.clone());
                first
            });
            states.push((symbol.clone(), AuditState { audited_until, failure: None }));
        }
        for (first, symbols) in unmarked {
            store.mark_audited(&symbols, first).await?;
        }
        self.symbols.extend(states);
        Ok(())
    }
}

/// Goes on past a session that the venue does not answer for, but records progress only up to it.
async fn audit(
    history: VenueHistory<'_>,
    stored_name: &Symbol,
    audited_until: &mut Minute,
    end: Minute,
) -> Result<()> {
    let VenueHistory { feed, store, api, .. } = history;
    let symbol = stored_name.strip_prefix(&feed.symbol_prefix).unwrap_or(stored_name).into();
    let settings = feed.engine_settings(&api.settings().spec).digest;
    if repair_checkpoint(&history.target(&symbol).await?, &settings).await? {
        api.settings().counters.audit_repairs.inc();
        tracing::warn!(
            symbol = &**stored_name,
            "the checkpoint differed from a rebuild, and is void"
        );
    }
    let (mut next, mut failure) = (*audited_until, None);
    while next < end {
        let session = feed.vwap.calendar.session_at(next.start());
        let outcome = history.verify(&symbol, session, true).await?;
        if outcome.rows.different > 0 {
            api.settings().counters.audit_repairs.inc();
            let (symbol, found, count) =
                (&**stored_name, outcome.lines.join(" | "), outcome.rows.different);
            tracing::warn!(symbol, found, "the audit of {} corrected {count} rows", session.date);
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
