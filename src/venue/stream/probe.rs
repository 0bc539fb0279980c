//! One look at a feed's stream, for `check --connect`.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use vwapd_core::market::{Symbol, Time};
use vwapd_engine::StreamEvent;

use super::{ConnectionEvent, Decoded, StreamPool, WILDCARD};
use crate::venue::VenueAccess;

/// The venue's answers to a subscription.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Probe {
    pub subscribed: Vec<Symbol>,
    /// With the venue's reasons.
    pub refused: BTreeMap<String, String>,
    /// The last stamp on a frame, if any carried one.
    pub venue_time: Option<Time>,
    asked: usize,
    warning: Option<String>,
}

impl Probe {
    /// Before any answer for so many symbols.
    pub fn of(asked: usize) -> Self {
        Self { asked, ..Self::default() }
    }

    pub fn note(&mut self, frames: &Decoded) {
        let refusals = frames.refused.iter();
        self.refused.extend(refusals.map(|(symbol, reason)| (symbol.to_string(), reason.clone())));
        self.warning = frames.warning.clone().or(self.warning.take());
        for heard in &frames.heard {
            match heard {
                StreamEvent::Subscribed(symbol) => {
                    self.subscribed.push(symbol.clone().unwrap_or(WILDCARD.into()));
                }
                StreamEvent::Clock(time) => self.venue_time = Some(*time),
                _ => {}
            }
        }
    }

    pub fn is_answered(&self) -> bool {
        self.subscribed.len() + self.refused.len() >= self.asked
    }

    /// Says why nothing is subscribed, if nothing is after the time allowed.
    pub fn check_confirmed(&self, allowed: Duration) -> Result<(), String> {
        match &self.warning {
            _ if !self.subscribed.is_empty() => Ok(()),
            _ if !self.refused.is_empty() => Err("every subscription was refused".into()),
            Some(warning) => Err(warning.clone()),
            None => Err(format!("no subscription was confirmed in {} s", allowed.as_secs())),
        }
    }

    /// The probe, unless the connection failed before the venue answered anything.
    pub fn or_failure(self, outcome: Result<(), String>) -> Result<Self, String> {
        match outcome {
            Err(cause) if self.subscribed.is_empty() && self.refused.is_empty() => Err(cause),
            _ => Ok(self),
        }
    }
}

/// Subscribes to as many of `symbols` as one connection takes, and waits for the venue's answers.
pub async fn probe(
    access: &VenueAccess,
    symbols: &[Symbol],
    limit: Duration,
) -> Result<Probe, String> {
    let venue = access.protocol();
    let symbols = &symbols[..symbols.len().min(venue.spec().symbols_per_connection)];
    let mut pool = StreamPool::new(access, venue);
    let mut probe = Probe::of(symbols.len());
    let deadline = Instant::now() + limit;
    pool.follow(symbols.iter().cloned().collect());
    while !probe.is_answered() {
        let Ok(Some(report)) = timeout_at(deadline, pool.next_report()).await else { break };
        match report.event {
            ConnectionEvent::Frames(frames) => probe.note(&frames),
            ConnectionEvent::Down { reason, .. } => return Err(reason),
            _ => {}
        }
    }
    let outcome = probe.check_confirmed(limit);
    probe.or_failure(outcome)
}
