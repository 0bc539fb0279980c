//! One look at a feed's stream, for `check --connect`.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::{ConnectionEvent, StreamPool, WILDCARD};
use crate::config::FeedConfig;
use crate::engine::StreamEvent;
use crate::market::{Symbol, Time};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Probe {
    pub subscribed: Vec<Symbol>,
    /// With the venue's reasons.
    pub refused: BTreeMap<String, String>,
    /// The last stamp on a frame, if any carried one.
    pub venue_time: Option<Time>,
}

/// Subscribes to as many of `symbols` as one connection takes, and waits for the venue's answers.
pub async fn probe(
    feed: &FeedConfig,
    symbols: &[Symbol],
    limit: Duration,
) -> Result<Probe, String> {
    let venue = (feed.venue.build)(&feed.options);
    let symbols = &symbols[..symbols.len().min(venue.spec().symbols_per_connection)];
    let (mut pool, mut probe, deadline) =
        (StreamPool::new(feed, venue), Probe::default(), Instant::now() + limit);
    pool.follow(symbols.iter().cloned().collect());

    let mut warning = None;
    while probe.subscribed.len() + probe.refused.len() < symbols.len() {
        match timeout_at(deadline, pool.next_report())
            .await
            .ok()
            .flatten()
            .map(|report| report.event)
        {
            Some(ConnectionEvent::Frames(frames)) => {
                probe.refused.extend(
                    frames.refused.into_iter().map(|(symbol, reason)| (symbol.to_string(), reason)),
                );
                warning = frames.warning.or(warning);
                for heard in frames.heard {
                    match heard {
                        StreamEvent::Subscribed(symbol) => {
                            probe.subscribed.push(symbol.unwrap_or(WILDCARD.into()))
                        }
                        StreamEvent::Clock(time) => probe.venue_time = Some(time),
                        _ => {}
                    }
                }
            }
            Some(ConnectionEvent::Down { reason, .. }) => return Err(reason),
            Some(_) => {}
            None if probe.subscribed.is_empty() && probe.refused.is_empty() => {
                return Err(warning
                    .unwrap_or(format!("no subscription was confirmed in {} s", limit.as_secs())));
            }
            None => break,
        }
    }
    Ok(probe)
}
