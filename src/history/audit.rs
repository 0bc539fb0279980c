//! The check of each session that has closed, since venues revise bars without notice, and of the checkpoints.

use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::future::join_all;
use prometheus::IntCounter;
use rustc_hash::FxHashMap;
use vwapd_core::market::{Minute, Symbol, Time};

use super::checkpoint::repair_checkpoint;
use super::jobs::VenueHistory;

/// The wait after a failure, which doubles up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// How often the progress of a symbol is looked for until the daemon has written it.
const LOOK_INTERVAL: Duration = Duration::from_secs(3);

/// Audits one request's worth of symbols at a time, which leaves most of the rate limit to the live feed.
pub struct Auditor {
    /// Counts the sessions and checkpoints that the audit has corrected.
    repairs: IntCounter,
    /// By stored name.
    symbols: FxHashMap<Symbol, AuditState>,
    /// The uptime from which new symbols are looked for again.
    next_look: Duration,
}

#[derive(Clone, Copy)]
struct AuditState {
    audited_until: Minute,
    /// The uptime at the last failure, and how long to wait from then.
    failure: Option<(Duration, Duration)>,
}

impl Auditor {
    pub fn new(repairs: IntCounter) -> Self {
        Self { repairs, symbols: FxHashMap::default(), next_look: Duration::ZERO }
    }

    /// Audits the sessions of these stored symbols that have been closed for `audit_after` at the market's time `now`.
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

    /// Reads how far each new symbol has been audited. The store starts that record with the
    /// first session that is written for the symbol.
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
            // A record that lies in the future was written by a wrong clock.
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

/// Goes on past a session that the venue does not answer for, but records progress only up to it.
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
