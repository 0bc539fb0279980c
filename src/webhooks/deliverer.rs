//! Empties one webhook's queue while this daemon holds the webhook's lease.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use vwapd_core::market::{Symbol, Time};
use vwapd_engine::crossing::CrossingEvent;

use super::body::WebhookMessage;
use super::pace::{ChatPace, ChatTurn, spacing};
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
/// It works in *delivery rounds*. A round sends at most one message for each symbol, and the outcomes
/// are recorded before the next round sends anything. A symbol's events therefore keep their order,
/// and a crash repeats at most the last message of each symbol. A JSON message is one event. For a
/// chat service, a round is one message with many events.
pub struct Deliverer<'a> {
    sender: &'a Sender,
    pace: &'a ChatPace,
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
        pace: &'a ChatPace,
        store: &'a dyn Store,
        status: &'a Status,
        own: &'a WebhookStatus,
    ) -> Self {
        Self {
            sender,
            pace,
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
        if self.own.is_gone.load(Ordering::Relaxed) {
            self.own.failing.set(1);
        }
        if !self.may_send() {
            return Ok(false);
        }
        // A chat message is put together just before the request, to include the newest events.
        let mut chat = None;
        if let Some(spacing) = spacing(self.sender.config.format) {
            let Some(turn) = stop.run_until_cancelled(self.wait_for_turn()).await else {
                return Ok(false);
            };
            chat = Some((turn?, spacing));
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
        for (event, expires_at) in queued {
            if self.has_expired(&event, expires_at) {
                self.own.expired.inc();
                self.expired.push(event);
            } else {
                events.push(event);
            }
        }
        match chat {
            Some((turn, spacing)) => self.send_together(&events, turn, spacing).await,
            None => self.send_each(events, stop).await,
        }
        self.record().await.map(|()| true)
    }

    /// Waits for this webhook's turn at its URL, and goes on trimming the queue meanwhile.
    async fn wait_for_turn(&mut self) -> Result<ChatTurn, StoreError> {
        let mut turn = std::pin::pin!(self.pace.turn());
        loop {
            match timeout(TRIM_INTERVAL, &mut turn).await {
                Ok(turn) => return Ok(turn),
                Err(_) => self.trim().await?,
            }
        }
    }

    /// Returns whether the event is too old to send, by the host's clock or by the market's clock.
    /// The market's clock is known only if this daemon runs the symbol.
    fn has_expired(&self, event: &CrossingEvent, expires_at: Time) -> bool {
        let market_time = self.status.market_time_of(&event.symbol);
        net::host_time().seconds() > expires_at.seconds()
            || market_time > Some(self.own.watch.expiry(event.crossing.minute))
    }

    /// Sends each symbol's first event, several at a time. No further request starts after [`ROUND`],
    /// during a pause of the receiver, or after `stop`. The unsent events stay queued.
    async fn send_each(&mut self, mut events: Vec<CrossingEvent>, stop: &CancellationToken) {
        let sender = self.sender;
        let started = Instant::now();
        let mut seen = FxHashSet::default();
        events.retain(|event| seen.insert(event.symbol.clone()));
        // Send the held symbols' events last, so that they do not delay the other events.
        events.sort_by_key(|event| self.held.get(&event.symbol).map(|retry| retry.at));
        let mut messages =
            events.into_iter().map(|it| WebhookMessage::new(sender.config.format, it, &[]));
        let mut requests = FuturesUnordered::new();
        loop {
            let room = (if self.is_down() { 1 } else { REQUESTS_IN_FLIGHT })
                .saturating_sub(requests.len());
            if started.elapsed() < ROUND && self.may_send() && !stop.is_cancelled() {
                let send = |message| async move { (sender.send(&message).await, message) };
                requests.extend(messages.by_ref().take(room).map(send));
            }
            match requests.next().await {
                Some((outcome, message)) => self.note_outcome(message, outcome),
                None => return,
            };
        }
    }

    /// Sends one chat message with as many of the events as fit, and leaves the service a rest.
    async fn send_together(
        &mut self,
        events: &[CrossingEvent],
        mut turn: ChatTurn,
        spacing: Duration,
    ) {
        let Some((first, later)) = events.split_first() else { return };
        // A held symbol was in a message that the service refused. Each such symbol is tried alone, so
        // that one bad event holds up no other symbol.
        let is_held = |event: &CrossingEvent| self.held.contains_key(&event.symbol);
        let may_join = |event: &&CrossingEvent| {
            event.symbol == first.symbol || !is_held(first) && !is_held(event)
        };
        let later = Vec::from_iter(later.iter().filter(may_join).cloned());
        let message = WebhookMessage::new(self.sender.config.format, first.clone(), &later);
        // The rest holds even if this task is stopped during the request.
        turn.rest_for(spacing);
        let outcome = self.sender.send(&message).await;
        let pause = self.note_outcome(message, outcome);
        turn.rest_for(spacing.max(pause.unwrap_or_default()));
    }

    fn may_send(&self) -> bool {
        self.receiver.is_due() && !self.own.is_gone.load(Ordering::Relaxed)
    }

    /// Takes in a request's outcome, and returns the pause that the receiver has asked for.
    fn note_outcome(
        &mut self,
        message: WebhookMessage,
        outcome: Result<Option<Duration>, SendError>,
    ) -> Option<Duration> {
        let pause = outcome.as_ref().map_or_else(|error| error.pause, |pause| *pause);
        if let Some(pause) = pause {
            tracing::info!(
                "the receiver asks for a pause; sending it nothing for {:.1} s",
                pause.as_secs_f64()
            );
            self.receiver.at = self.receiver.at.max(Instant::now() + pause);
        }
        match outcome {
            Ok(_) => self.succeeded(message.events),
            Err(error) => self.failed(&message.events, &error),
        }
        pause
    }

    fn succeeded(&mut self, events: Vec<CrossingEvent>) {
        for event in &events {
            self.held.remove(&event.symbol);
        }
        self.receiver.delays.reset();
        if std::mem::take(&mut self.failures_in_a_row) > 0 {
            tracing::info!("the receiver takes events again");
        }
        self.own.failing.set(0);
        self.own.delivered.inc_by(events.len() as u64);
        self.delivered.extend(events);
    }

    fn failed(&mut self, events: &[CrossingEvent], error: &SendError) {
        if error.is_gone && !self.own.is_gone.swap(true, Ordering::Relaxed) {
            tracing::error!(%error, "the webhook no longer exists; sending it nothing until a reload");
        } else if self.failures_in_a_row == 0 {
            let symbol = events.first().map(|event| &*event.symbol);
            tracing::warn!(%error, symbol, "cannot deliver an event; trying again");
        }
        self.failures_in_a_row += 1;
        self.own.failing.set(1);
        self.own.failures.inc();
        // A chat message holds many symbols. The symbols keep their place in the queue, unless
        // the message is at fault.
        if self.sender.config.format != WebhookFormat::Json && !error.blames_message {
            if error.pause.is_none() {
                self.receiver.postpone();
            }
            return;
        }
        for symbol in FxHashSet::from_iter(events.iter().map(|event| &event.symbol)) {
            self.held.entry(symbol.clone()).or_default().postpone();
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
