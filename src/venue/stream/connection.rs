//! Runs one connection: a series of websockets that the feed hears one at a time.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::Stall;

use super::dial::{Socket, StreamEndpoint};
use super::hand_over::HandOverStep;
use super::open_socket::{FinalUntil, OpenSocket};
use super::state::{ConnectionState, Decoded, End, quote};
use super::successor::{Successor, Wake};
use crate::net::Delays;
use crate::venue::Closing;

/// Only a connection that lives this long resets the delays.
const HEALTHY_AFTER: Duration = Duration::from_secs(60);
/// A frame this far into a missed minute shows that the connection was sending then.
const SIGN_OF_LIFE: Duration = Duration::from_secs(30);
const MINUTES_BETWEEN_RENEWALS: i64 = 10;

/// What a connection tells its feed.
#[derive(Debug)]
pub struct ConnectionReport {
    pub connection: usize,
    pub event: ConnectionEvent,
}

#[derive(Debug)]
pub enum ConnectionEvent {
    /// The handshake is done.
    Up,
    Frames(Decoded),
    /// REST had bars that were not sent, so the subscription or the connection is being renewed.
    Stalled,
    Down {
        reason: String,
        retry_in: Duration,
    },
    /// It has no symbols left.
    Idle,
}

pub struct StreamConnection {
    pub id: usize,
    pub endpoint: Arc<StreamEndpoint>,
    pub symbols: watch::Receiver<BTreeSet<Symbol>>,
    pub closed: watch::Receiver<FinalUntil>,
    pub stalls: mpsc::Receiver<Stall>,
    pub reports: mpsc::Sender<ConnectionReport>,
}

/// Spaces out the reconnects that stalls cause, in case the venue never streams some symbol.
struct StallBrake {
    delays: Delays,
    until: Instant,
}

/// The waits before a connection's next socket.
struct Backoff {
    usual: Delays,
    slow: Delays,
}

impl Backoff {
    fn new() -> Self {
        let first = Duration::from_millis(fastrand::u64(250..750));
        Self {
            usual: Delays::new(first, Duration::from_secs(30)),
            slow: Delays::new(Duration::from_secs(10), Duration::from_secs(300)),
        }
    }

    /// Returns the wait after a socket that ends or expires at this age.
    fn next_delay(&mut self, closing: Closing, age: Duration) -> Duration {
        if age >= HEALTHY_AFTER {
            self.usual.reset();
            self.slow.reset();
        }
        match closing {
            Closing::Renew if age >= HEALTHY_AFTER => Duration::ZERO,
            Closing::Renew | Closing::Retry => self.usual.next_delay(),
            Closing::Denied => self.slow.next_delay(),
        }
    }
}

/// Why the connection no longer needs a socket.
enum Outcome {
    /// No symbols are left.
    Idle,
    /// The successor is ready to take over.
    Replaced,
    Ended(End),
}

impl StreamConnection {
    /// Returns only when the feed has gone.
    pub async fn run(mut self) {
        let mut backoff = Backoff::new();
        let stall_delays = Delays::new(Duration::from_secs(5), Duration::from_secs(1800));
        let mut brake = StallBrake { delays: stall_delays, until: Instant::now() };

        while self.symbols.wait_for(|symbols| !symbols.is_empty()).await.is_ok() {
            // The last symbols stay readable after the feed has gone.
            if self.symbols.has_changed().is_err() {
                return;
            }
            let (end, age) = match self.endpoint.dial().await {
                Ok(socket) => self.run_sockets(socket, &mut backoff, &mut brake).await,
                Err(end) => (Some(end), Duration::ZERO),
            };
            let Some(End { closing, reason }) = end else {
                self.report(ConnectionEvent::Idle).await;
                continue;
            };
            let retry_in = backoff.next_delay(closing, age);
            self.report_down(&reason, retry_in).await;
            sleep(retry_in).await;
        }
    }

    /// Runs a socket and its successors, until a socket ends without an open successor. Returns
    /// that socket's end, or `None` if no symbols are left, and its age.
    async fn run_sockets(
        &mut self,
        socket: Socket,
        backoff: &mut Backoff,
        brake: &mut StallBrake,
    ) -> (Option<End>, Duration) {
        let protocol = ConnectionState::new(self.endpoint.venue.conversation());
        let mut open = OpenSocket::new(socket, protocol);
        open.protocol.state.keeps_traffic = self.endpoint.keeps_traffic;
        let mut is_up = false;
        loop {
            let mut successor = None;
            let outcome = self.converse(&mut open, is_up, &mut successor, backoff, brake).await;
            let age = open.age();
            is_up = matches!(outcome, Outcome::Replaced);
            let next = successor.and_then(|next| next.into_socket(is_up.then_some(&open.protocol)));
            open.close().await;
            open = match (outcome, next) {
                (Outcome::Replaced, Some(next)) => {
                    tracing::info!(connection = self.id, "switched to a new connection");
                    next
                }
                (Outcome::Ended(end), Some(next)) => {
                    self.report_down(&end.reason, Duration::ZERO).await;
                    next
                }
                (Outcome::Ended(end), None) => return (Some(end), age),
                (Outcome::Idle | Outcome::Replaced, _) => return (None, age),
            };
        }
    }

    /// Runs one socket for as long as it is needed, and starts its successor when it expires.
    /// `is_up` says whether the feed already takes the connection to be up.
    async fn converse(
        &mut self,
        open: &mut OpenSocket,
        mut is_up: bool,
        successor: &mut Option<Successor>,
        backoff: &mut Backoff,
        brake: &mut StallBrake,
    ) -> Outcome {
        let endpoint = self.endpoint.clone();
        let spec = endpoint.venue.spec();
        // A record of traffic is replayed as the frames of one socket.
        let may_overlap = !spec.has_one_connection && !endpoint.keeps_traffic;
        let mut renewed = HashMap::new();
        while self.stalls.try_recv().is_ok() {}

        loop {
            if open.protocol.state.is_ready && !is_up {
                is_up = true;
                open.protocol.follow(&self.symbols.borrow());
                self.report(ConnectionEvent::Up).await;
            }
            if let Some(successor) = successor {
                successor.note_old(&open.protocol.state.pending.heard);
            }
            self.report_pending(&mut open.protocol).await;
            if may_overlap && is_up {
                open.postpone_renewal();
            }
            if let Some(end) = open.protocol.state.end.take() {
                return Outcome::Ended(end);
            }
            if let Some(expiry) = open.expiry.as_deref().filter(|_| is_up) {
                let next = successor.get_or_insert_with(|| {
                    let delay = backoff.next_delay(Closing::Renew, open.age());
                    Successor::new(endpoint.clone(), self.symbols.borrow().clone(), delay)
                });
                match next.next_step(open) {
                    HandOverStep::Wait => {}
                    HandOverStep::Drain => open.drain(),
                    HandOverStep::Switch => return Outcome::Replaced,
                    HandOverStep::GiveUp(cause) => {
                        *successor = None;
                        let reason = format!("{expiry}; a second connection failed: {cause}");
                        return Outcome::Ended(End::new(Closing::Renew, reason));
                    }
                }
            }

            let wake_at = open.next_timer();
            tokio::select! {
                message = open.socket.next() => open.read_all(message),
                () = sleep_until(wake_at) => open.run_timers(spec).await,
                Some(wake) = wait_for(successor) => {
                    if let Some(successor) = successor {
                        successor.handle(wake).await;
                    }
                }
                changed = self.symbols.changed(), if is_up => {
                    let symbols = self.symbols.borrow_and_update();
                    if changed.is_err() || symbols.is_empty() {
                        return Outcome::Idle;
                    }
                    open.protocol.follow(&symbols);
                    if let Some(successor) = successor {
                        successor.follow(&symbols);
                    }
                }
                Ok(()) = self.closed.changed() => {
                    let closed = *self.closed.borrow_and_update();
                    open.minute_closed(closed, spec);
                    if let Some(successor) = successor {
                        successor.minute_closed(closed);
                    }
                }
                Some(stall) = self.stalls.recv() => {
                    if renew_stalled(&mut open.protocol, &stall, &mut renewed, brake) {
                        self.report(ConnectionEvent::Stalled).await;
                    }
                }
            }
        }
    }

    async fn report_pending(&self, protocol: &mut ConnectionState) {
        if protocol.state.pending.is_empty() {
            return;
        }
        let mut pending = std::mem::take(&mut protocol.state.pending);
        let reasons = pending.refused.iter_mut().map(|(_, reason)| reason);
        for text in reasons.chain(&mut pending.warning) {
            *text = quote(text, &self.endpoint.credentials);
        }
        self.report(ConnectionEvent::Frames(pending)).await;
    }

    async fn report_down(&self, reason: &str, retry_in: Duration) {
        let reason =
            format!("{}: {}", self.endpoint.url, quote(reason, &self.endpoint.credentials));
        self.report(ConnectionEvent::Down { reason, retry_in }).await;
    }

    async fn report(&self, event: ConnectionEvent) {
        // Without a feed, this task is about to be aborted.
        let _ = self.reports.send(ConnectionReport { connection: self.id, event }).await;
    }
}

/// Returns `None` at once if there is no successor.
async fn wait_for(successor: &mut Option<Successor>) -> Option<Wake> {
    Some(successor.as_mut()?.wait().await)
}

/// Renews one symbol while the others flow, and otherwise the connection. Says whether it did either.
fn renew_stalled(
    protocol: &mut ConnectionState,
    stall: &Stall,
    renewed: &mut HashMap<Symbol, Minute>,
    brake: &mut StallBrake,
) -> bool {
    let others_flow = protocol.state.newest_bar >= Some(stall.minute);
    if !stall.is_repeated
        && (others_flow || protocol.state.last_stamp > stall.minute.start() + SIGN_OF_LIFE)
    {
        return false;
    }
    if others_flow {
        let is_due = renewed
            .get(&stall.symbol)
            .is_none_or(|last| stall.minute - *last >= MINUTES_BETWEEN_RENEWALS);
        if is_due {
            renewed.insert(stall.symbol.clone(), stall.minute);
        }
        return is_due && protocol.resubscribe(&stall.symbol);
    }
    let now = Instant::now();
    if now < brake.until {
        return false;
    }
    if now > brake.until + Duration::from_secs(3600) {
        brake.delays.reset();
    }
    brake.until = now + brake.delays.next_delay();
    protocol.state.end =
        Some(End::retry(format!("it sends no bars of {}, although REST has them", stall.symbol)));
    true
}
