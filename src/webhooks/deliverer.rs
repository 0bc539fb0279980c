//! Empties one webhook's queue while this daemon holds the webhook's lease.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use vwapd_core::market::{Symbol, Time};
use vwapd_engine::crossing::CrossingEvent;

use super::queue::{DeliveryState, EventQueue};
use super::sender::{SendError, Sender};
use super::status::WebhookStatus;
use crate::config::WebhookFormat;
use crate::monitor::{RestoreWait, Status};
use crate::net::{self, Delays};
use crate::store::{Store, StoreError};

/// The most events that a queue keeps. Each trim drops the oldest events beyond this number.
const MAX_QUEUED: usize = 100_000;
const EVENTS_PER_READ: usize = 256;
const REQUESTS_IN_FLIGHT: usize = 8;
/// A round starts no request after this time, so that the outcomes are recorded regularly even if
/// the receiver is slow.
const ROUND: Duration = Duration::from_secs(1);
/// The receiver counts as *down* once this many requests in a row have failed and this many symbols
/// are held. A receiver that is down gets one request at a time, with growing waits.
const FAILURES_WHEN_DOWN: usize = 8;
/// How often an idle deliverer looks for other daemons' events and for retries that are due.
const POLL: Duration = Duration::from_millis(500);
/// How often expired and excess events are taken off the queue, and the backlog is counted.
const TRIM_INTERVAL: Duration = Duration::from_secs(5);

fn retry_delays() -> Delays {
    Delays::new(Duration::from_secs(1), Duration::from_secs(30))
}

/// The time of the next attempt, and the growing waits that follow further failures.
struct Retry {
    at: Instant,
    delays: Delays,
}

impl Default for Retry {
    fn default() -> Self {
        Self { at: Instant::now(), delays: retry_delays() }
    }
}

impl Retry {
    fn postpone(&mut self) {
        self.at = self.at.max(Instant::now() + self.delays.next_delay());
    }

    fn is_due(&self) -> bool {
        self.at <= Instant::now()
    }
}

/// The *deliverer* sends the events of one queue to the receiver, and retries after failures.
///
/// It works in *delivery rounds*. A round sends at most one event of each symbol, and the outcomes
/// are recorded before the next round sends anything. A symbol's events therefore keep their order,
/// and a crash repeats at most the last event of each symbol.
pub struct Deliverer<'a> {
    sender: &'a Sender,
    store: &'a dyn Store,
    queue: EventQueue<'a>,
    status: &'a Status,
    own: &'a WebhookStatus,
    /// The *held symbols*, whose last request failed. No event of a held symbol is sent until its
    /// retry is due, while the events of other symbols go on.
    held: FxHashMap<Symbol, Retry>,
    /// The pause of all requests, which applies after `Retry-After` and while the receiver is down.
    receiver: Retry,
    failures_in_a_row: usize,
    trimmed_at: Option<Instant>,
    /// Pauses delivery after a database failure. The feeds may yet queue again the events that a
    /// failover has lost, and those events belong ahead of the events that are in the queue.
    restore: RestoreWait,
    /// The delivered events that the database still lists as queued.
    delivered: Vec<CrossingEvent>,
    /// The expired events that the database still lists as queued.
    expired: Vec<CrossingEvent>,
}

impl<'a> Deliverer<'a> {
    pub fn new(
        sender: &'a Sender,
        store: &'a dyn Store,
        status: &'a Status,
        own: &'a WebhookStatus,
    ) -> Self {
        Self {
            sender,
            store,
            queue: EventQueue::of(store),
            // Wait for at most half of `max_age`, so that the other half is left for delivery.
            restore: RestoreWait::new(store.connection_losses()).at_most(own.watch.max_age / 2),
            status,
            own,
            held: FxHashMap::default(),
            receiver: Retry::default(),
            failures_in_a_row: 0,
            trimmed_at: None,
            delivered: vec![],
            expired: vec![],
        }
    }

    /// Runs rounds until `stop` is cancelled, and finishes the round under way before it returns.
    /// Each message on `queued` wakes an idle deliverer at once.
    pub async fn run(
        mut self,
        mut queued: broadcast::Receiver<Arc<Vec<CrossingEvent>>>,
        stop: &CancellationToken,
    ) {
        while !stop.is_cancelled() {
            self.status.writes.give_way().await;
            let wait = match self.round(stop).await {
                Ok(true) => continue,
                Ok(false) => timeout(POLL, queued.recv()),
                Err(error) => {
                    // The feeds report the database's outages.
                    tracing::debug!(%error, "cannot use the queue");
                    self.restore.note_failure(self.store.connection_losses());
                    stop.run_until_cancelled(sleep(POLL)).await;
                    continue;
                }
            };
            stop.run_until_cancelled(wait).await;
            queued = queued.resubscribe();
        }
    }

    /// Runs one delivery round. Returns whether the next round should start at once.
    async fn round(&mut self, stop: &CancellationToken) -> Result<bool, StoreError> {
        self.record().await?;
        self.trim().await?;
        if !self.receiver.is_due() {
            return Ok(false);
        }
        let waiting = self.held.iter().filter(|(_, retry)| !retry.is_due());
        let waiting = Vec::from_iter(waiting.map(|(symbol, _)| symbol.clone()));
        let queued = self.queue.queued(&self.own.watch.receiver, &waiting, EVENTS_PER_READ).await?;
        if queued.is_empty() {
            self.held.retain(|symbol, _| waiting.contains(symbol));
            return Ok(false);
        }
        if self.restore.must_wait(self.store.connection_losses(), self.status, |_| true) {
            return Ok(false);
        }
        let mut events = vec![];
        let mut seen = FxHashSet::default();
        for (event, expires_at) in queued {
            if self.has_expired(&event, expires_at) {
                self.own.expired.inc();
                self.expired.push(event);
            } else if seen.insert(event.symbol.clone()) {
                events.push(event);
            }
        }
        // Send the held symbols' events last, so that they do not delay the other events.
        events.sort_by_key(|event| self.held.get(&event.symbol).map(|retry| retry.at));
        self.send_all(events, stop).await;
        self.record().await.map(|()| true)
    }

    /// Returns whether the event is too old to send, by the host's clock or by the market's clock.
    /// The market's clock is known only if this daemon runs the symbol.
    fn has_expired(&self, event: &CrossingEvent, expires_at: Time) -> bool {
        let market_time = self.status.market_time_of(&event.symbol);
        net::host_time().seconds() > expires_at.seconds()
            || market_time > Some(self.own.watch.expiry(event.crossing.minute))
    }

    /// Sends the events in order, several at a time where the receiver allows that. No further
    /// request starts after [`ROUND`], during a pause of the receiver, or after `stop`. The unsent
    /// events stay queued.
    async fn send_all(&mut self, events: Vec<CrossingEvent>, stop: &CancellationToken) {
        let sender = self.sender;
        let started = Instant::now();
        let mut events = events.into_iter();
        let mut requests = FuturesUnordered::new();
        loop {
            // Chat services allow about one message a second.
            let is_single = sender.config.format != WebhookFormat::Json || self.is_down();
            let room =
                (if is_single { 1 } else { REQUESTS_IN_FLIGHT }).saturating_sub(requests.len());
            if started.elapsed() < ROUND && self.receiver.is_due() && !stop.is_cancelled() {
                let send = |event: CrossingEvent| async move { (sender.send(&event).await, event) };
                requests.extend(events.by_ref().take(room).map(send));
            }
            match requests.next().await {
                Some((Ok(()), event)) => self.succeeded(event),
                Some((Err(error), event)) => self.failed(event, &error),
                None => return,
            }
        }
    }

    fn succeeded(&mut self, event: CrossingEvent) {
        self.held.remove(&event.symbol);
        self.receiver.delays.reset();
        if std::mem::take(&mut self.failures_in_a_row) > 0 {
            tracing::info!("the receiver takes events again");
        }
        self.own.failing.set(0);
        self.own.delivered.inc();
        self.delivered.push(event);
    }

    fn failed(&mut self, event: CrossingEvent, error: &SendError) {
        if self.failures_in_a_row == 0 {
            tracing::warn!(%error, symbol = &*event.symbol, "cannot deliver an event; trying again");
        }
        self.failures_in_a_row += 1;
        self.own.failing.set(1);
        self.own.failures.inc();
        self.held.entry(event.symbol).or_default().postpone();
        if let Some(pause) = error.retry_after {
            self.receiver.at = self.receiver.at.max(Instant::now() + pause);
        }
        if self.is_down() && self.receiver.is_due() {
            self.receiver.postpone();
        }
    }

    /// Returns whether the receiver is down. Several symbols must be held, because one event that
    /// is refused again and again says nothing about the receiver.
    fn is_down(&self) -> bool {
        self.failures_in_a_row.min(self.held.len()) >= FAILURES_WHEN_DOWN
    }

    /// Takes the delivered and expired events off the queue in the database. After an error, the
    /// next call tries again.
    async fn record(&mut self) -> Result<(), StoreError> {
        if !self.expired.is_empty() {
            // An event must record the `max_age` under which it expired, so that a longer `max_age`
            // can return the event to the queue.
            self.queue.apply_max_age(&self.own.watch, net::host_time(), false).await?;
        }
        let receiver = &self.own.watch.receiver;
        for (events, state) in [
            (&mut self.delivered, DeliveryState::Delivered),
            (&mut self.expired, DeliveryState::Expired),
        ] {
            self.queue.settle(receiver, events, state).await?;
            events.clear();
        }
        Ok(())
    }

    /// Applies the present `max_age` to the queue and trims the queue, once in each
    /// [`TRIM_INTERVAL`]. The first trim also revives the expired events that are young enough for
    /// that `max_age`.
    async fn trim(&mut self) -> Result<(), StoreError> {
        if self.trimmed_at.is_some_and(|at| at.elapsed() < TRIM_INTERVAL) {
            return Ok(());
        }
        let is_first = self.trimmed_at.is_none();
        self.queue.apply_max_age(&self.own.watch, net::host_time(), is_first).await?;
        let trimmed =
            self.queue.trim(&self.own.watch.receiver, net::host_time(), MAX_QUEUED).await?;
        self.trimmed_at = Some(Instant::now());
        self.own.expired.inc_by(trimmed.expired);
        self.own.overflowed.inc_by(trimmed.overflowed);
        self.own.backlog.set(trimmed.left as i64);
        Ok(())
    }
}
