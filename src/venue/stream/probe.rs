//! One look at a feed's stream, for `check --connect`.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use vwapd_core::market::{Symbol, Time};
use vwapd_engine::StreamEvent;

use super::{ConnectionEvent, Decoded, NOTHING_CONFIRMED, StreamPool, WILDCARD};
use crate::venue::VenueAccess;

/// How long a bridge is listened to after its last answer, in case its next frames have faults.
const BRIDGE_WAIT: Duration = Duration::from_secs(1);

/// The venue's answers to a subscription.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Probe {
    pub subscribed: Vec<Symbol>,
    /// With the venue's reasons.
    pub refused: BTreeMap<String, String>,
    /// The last stamp on a frame, if any carried one.
    pub venue_time: Option<Time>,
    /// The fault in the first frame that could not be read, or that had an invalid bar.
    pub fault: Option<String>,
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
        if frames.bad_frames > 0 && self.fault.is_none() {
            self.fault = frames.warning.clone();
        }
        for heard in &frames.heard {
            match heard {
                StreamEvent::Bar { symbol, candle, .. } if self.fault.is_none() => {
                    let describe = |error| format!("{symbol}'s bar of {}: {error}", candle.time);
                    self.fault = candle.validate_minute_bar().err().map(describe);
                }
                StreamEvent::Subscribed(symbol) => {
                    self.subscribed.push(symbol.clone().unwrap_or(WILDCARD.into()));
                }
                StreamEvent::Clock(time) => self.venue_time = Some(*time),
                _ => {}
            }
        }
    }

    pub fn is_answered(&self) -> bool {
        self.unanswered() == 0
    }

    /// Returns how many symbols the venue has neither confirmed nor refused.
    pub fn unanswered(&self) -> usize {
        self.asked.saturating_sub(self.subscribed.len() + self.refused.len())
    }

    /// Says why nothing is subscribed, if nothing is after the time allowed.
    pub fn check_confirmed(&self, allowed: Duration) -> Result<(), String> {
        match &self.warning {
            _ if !self.subscribed.is_empty() => Ok(()),
            _ if !self.refused.is_empty() => Err("every subscription was refused".into()),
            Some(warning) => Err(warning.clone()),
            None => Err(format!("{NOTHING_CONFIRMED} in {} s", allowed.as_secs())),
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
    let mut deadline = Instant::now() + limit;
    pool.follow(symbols.iter().cloned().collect());
    while let Ok(Some(report)) = timeout_at(deadline, pool.next_report()).await {
        match report.event {
            ConnectionEvent::Frames(frames) => probe.note(&frames),
            ConnectionEvent::Down { reason, .. } => return Err(probe.fault.unwrap_or(reason)),
            _ => {}
        }
        if probe.is_answered() {
            if !access.entry.is_bridge {
                break;
            }
            deadline = deadline.min(Instant::now() + BRIDGE_WAIT);
        }
        // A stream without a pause would otherwise outlast the deadline.
        if Instant::now() >= deadline {
            break;
        }
    }
    let outcome = probe.check_confirmed(limit);
    probe.or_failure(outcome)
}
