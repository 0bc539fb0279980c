//! Runs a leader's audit of its closed sessions and checkpoints, and tracks how far each symbol has
//! been audited.

use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::future::join_all;
use prometheus::IntCounter;
use rustc_hash::FxHashMap;
use vwapd_core::market::{Minute, Symbol, Time};

use super::checkpoint::repair_checkpoint;
use super::jobs::VenueHistory;

/// The wait after a symbol's audit first fails. It doubles with each further failure, up to
/// [`LONGEST_WAIT`].
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// The time between reads of a new symbol's progress, until the daemon has written that progress.
const LOOK_INTERVAL: Duration = Duration::from_secs(3);

/// Audits the symbols of one feed.
///
/// The *audit* is the verify with repair that a leader runs on each session once the session has
/// been closed for `audit_after`. It is needed because venues revise bars without notice. The audit
/// also compares the symbol's checkpoint with a rebuild.
///
/// The auditor works on only as many symbols at a time as can share a request, which leaves most of
/// the rate limit to the live feed.
pub struct Auditor {
    /// Counts the sessions and checkpoints that the audit has corrected.
    repairs: IntCounter,
    /// The state of each symbol whose progress has been read, by stored name.
    symbols: FxHashMap<Symbol, AuditState>,
    /// The uptime at which the progress of new symbols is next read.
    next_look: Duration,
}

#[derive(Clone, Copy)]
struct AuditState {
    /// The sessions that end at or before this minute need no further audit.
    audited_until: Minute,
    /// If the last audit failed, the uptime of that failure and the time to wait from then.
    failure: Option<(Duration, Duration)>,
}

impl Auditor {
    pub fn new(repairs: IntCounter) -> Self {
        Self { repairs, symbols: FxHashMap::default(), next_look: Duration::ZERO }
    }

    /// Audits each session of `symbols` that has been closed for `audit_after` at the market time
    /// `now` and has not been audited yet. `symbols` are stored names.
    ///
    /// A failure of one symbol's audit is logged, and the symbol is retried in a later round. An
    /// error is returned only if the symbols' progress cannot be read.
    pub async fn round(
        &mut self,
        history: VenueHistory<'_>,
        symbols: &[Symbol],
        now: Time,
        uptime: Duration,
    ) -> Result<()> {
        let feed = history.feed;
        let calendar = &history.feed.vwap.calendar;
        let Some(after) = feed.audit_after else { return Ok(()) };
        if uptime >= self.next_look {
            self.meet_new_symbols(history, symbols, Minute::containing(now)).await?;
            self.next_look = uptime + LOOK_INTERVAL;
        }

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
                audits.push(audit(
                    history,
                    symbol,
                    &mut state.audited_until,
                    due_until,
                    &self.repairs,
                ));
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

    /// Reads how far each new symbol has been audited. The store starts that record at the first
    /// session that is written for the symbol. A symbol that has no progress yet, or that belongs
    /// to another origin, is skipped until the next call.
    async fn meet_new_symbols(
        &mut self,
        VenueHistory { feed, store, .. }: VenueHistory<'_>,
        symbols: &[Symbol],
        now: Minute,
    ) -> Result<()> {
        let new: Vec<Symbol> =
            symbols.iter().filter(|it| !self.symbols.contains_key(*it)).cloned().collect();
        if new.is_empty() {
            return Ok(());
        }
        let origin = feed.origin();
        let latest = feed.vwap.calendar.session_start(now);
        for (symbol, progress) in new.iter().zip(store.progress(&new).await?) {
            // Ignore a record that lies in the future, because a wrong clock wrote it.
            let recorded = progress.audited_until.filter(|until| *until <= now);
            let Some(audited_until) = recorded.or(progress.resume_from) else { continue };
            if origin.may_join(progress.origin.as_ref()) {
                let state = AuditState { audited_until: audited_until.min(latest), failure: None };
                self.symbols.insert(symbol.clone(), state);
            }
        }
        Ok(())
    }
}

/// Audits one symbol's checkpoint, and then its sessions from `audited_until` up to `end`.
///
/// If the venue does not settle every minute of a session, the later sessions are still audited.
/// However, `audited_until` and its stored record stop before that session, and an error is
/// returned.
async fn audit(
    history: VenueHistory<'_>,
    stored_name: &Symbol,
    audited_until: &mut Minute,
    end: Minute,
    repairs: &IntCounter,
) -> Result<()> {
    let VenueHistory { feed, store, api, .. } = history;
    let symbol = stored_name.strip_prefix(&feed.symbol_prefix).unwrap_or(stored_name).into();
    let settings = feed.engine_settings(&api.settings().spec).digest;
    if repair_checkpoint(&history.target(&symbol), &settings).await? {
        repairs.inc();
        tracing::warn!(
            symbol = &**stored_name,
            "the checkpoint differed from a rebuild, and is void"
        );
    }
    let mut next = *audited_until;
    let mut failure = None;
    while next < end {
        let session = feed.vwap.calendar.session_at(next.start());
        let outcome = history.verify(&symbol, session, true).await?;
        if outcome.rows.different > 0 {
            repairs.inc();
            let symbol = &**stored_name;
            let found = outcome.lines.join(" | ");
            let count = outcome.rows.different;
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
