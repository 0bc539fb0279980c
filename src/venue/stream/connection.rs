//! One websocket, kept open for ever.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::Stall;

use super::dial::{Socket, StreamEndpoint};
use super::open_socket::{FinalUntil, OpenSocket};
use super::state::{ConnectionState, Decoded, End, quote};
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

impl StreamConnection {
    /// Returns only when the feed has gone.
    pub async fn run(mut self) {
        let mut delays =
            Delays::new(Duration::from_millis(fastrand::u64(250..750)), Duration::from_secs(30));
        let mut slow_delays = Delays::new(Duration::from_secs(10), Duration::from_secs(300));
        let stall_delays = Delays::new(Duration::from_secs(5), Duration::from_secs(1800));
        let mut brake = StallBrake { delays: stall_delays, until: Instant::now() };

        while self.symbols.wait_for(|symbols| !symbols.is_empty()).await.is_ok() {
            // The last symbols stay readable after the feed has gone.
            if self.symbols.has_changed().is_err() {
                return;
            }
            let (end, age) = match self.endpoint.dial().await {
                Ok(socket) => {
                    let opened = Instant::now();
                    (self.converse(socket, &mut brake).await, opened.elapsed())
                }
                Err(end) => (Some(end), Duration::ZERO),
            };
            let Some(End { closing, reason }) = end else {
                self.report(ConnectionEvent::Idle).await;
                continue;
            };
            if age >= HEALTHY_AFTER {
                delays.reset();
                slow_delays.reset();
            }
            let retry_in = match closing {
                Closing::Renew if age >= HEALTHY_AFTER => Duration::ZERO,
                Closing::Renew | Closing::Retry => delays.next_delay(),
                Closing::Denied => slow_delays.next_delay(),
            };
            let reason =
                format!("{}: {}", self.endpoint.url, quote(&reason, &self.endpoint.credentials));
            self.report(ConnectionEvent::Down { reason, retry_in }).await;
            sleep(retry_in).await;
        }
    }

    /// Runs one socket to its end, or with `None`, until nothing is wanted of it.
    async fn converse(&mut self, socket: Socket, brake: &mut StallBrake) -> Option<End> {
        let endpoint = self.endpoint.clone();
        let spec = endpoint.venue.spec();
        let mut open = OpenSocket::new(socket, ConnectionState::new(endpoint.venue.conversation()));
        open.protocol.state.keeps_traffic = endpoint.keeps_traffic;
        let mut is_up = false;
        let mut renewed = HashMap::new();
        while self.stalls.try_recv().is_ok() {}

        loop {
            if open.protocol.state.is_ready && !is_up {
                is_up = true;
                open.protocol.follow(&self.symbols.borrow_and_update());
                self.report(ConnectionEvent::Up).await;
            }
            if !open.protocol.state.pending.is_empty() {
                let mut pending = std::mem::take(&mut open.protocol.state.pending);
                let texts = pending
                    .refused
                    .iter_mut()
                    .map(|(_, reason)| reason)
                    .chain(&mut pending.warning);
                texts.for_each(|text| *text = quote(text, &endpoint.credentials));
                self.report(ConnectionEvent::Frames(pending)).await;
            }
            if let Some(end) = open.protocol.state.end.take() {
                // A closing handshake frees an account's one connection sooner.
                let _ = timeout(Duration::from_millis(200), open.socket.close(None)).await;
                return Some(end);
            }

            let wake_at = open.next_timer();
            tokio::select! {
                message = open.socket.next() => open.read_all(message),
                () = sleep_until(wake_at) => open.run_timers(spec).await,
                changed = self.symbols.changed(), if is_up => {
                    let symbols = self.symbols.borrow_and_update();
                    if changed.is_err() || symbols.is_empty() {
                        return None;
                    }
                    open.protocol.follow(&symbols);
                }
                Ok(()) = self.closed.changed() => {
                    let closed = *self.closed.borrow_and_update();
                    open.minute_closed(closed, spec);
                }
                Some(stall) = self.stalls.recv() => {
                    if renew_stalled(&mut open.protocol, &stall, &mut renewed, brake) {
                        self.report(ConnectionEvent::Stalled).await;
                    }
                }
            }
        }
    }

    async fn report(&self, event: ConnectionEvent) {
        // Without a feed, this task is about to be aborted.
        let _ = self.reports.send(ConnectionReport { connection: self.id, event }).await;
    }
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
