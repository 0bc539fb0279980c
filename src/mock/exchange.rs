//! The handle by which a demo, test or benchmark drives the exchange.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::Ordering;
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::Message;
use vwapd_core::market::{Candle, Minute, Symbol, Time};

use super::connection::MockConnection;
use super::dialect::{MockProtocol, Peer, Subscriber};
use super::faults::Faults;
use super::market::Market;
use super::server;
use super::view::View;
use super::world::{Logged, World};
use crate::tasks::lock;

/// How long after its end, by the exchange's clock, a minute's final bars are sent.
const FINAL_LAG: Duration = Duration::from_millis(20);
/// Real time between two rounds of open bars while playing.
const PLAY_TICK: Duration = Duration::from_secs(1);
/// A running exchange. Its clock stands still until it is moved; dropping it closes every socket.
pub struct Exchange {
    world: Arc<World>,
    address: SocketAddr,
}

/// Frames that were rendered first and then written together.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    pub frames: usize,
    /// Just before the first frame was written.
    pub started: Instant,
    /// When the operating system had taken the last.
    pub finished: Instant,
}

impl Exchange {
    /// Listens on a free port of loopback, with the clock at `now`.
    pub async fn start(dialect: impl MockProtocol, market: Market, now: Time) -> io::Result<Self> {
        Self::serve(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?, dialect, market, now)
    }

    pub fn serve(
        listener: TcpListener,
        dialect: impl MockProtocol,
        market: Market,
        now: Time,
    ) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let world = Arc::new(World::new(Box::new(dialect), market, now));
        let accepting = server::accept(listener, world.clone());
        tokio::spawn(world.stop.clone().run_until_cancelled_owned(accepting));
        Ok(Self { world, address })
    }

    pub const fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn ws_url(&self) -> String {
        format!("ws://{}", self.address)
    }

    pub fn rest_url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn now(&self) -> Time {
        self.world.now()
    }

    /// The minute that is open.
    pub fn minute(&self) -> Minute {
        Minute::containing(self.now())
    }

    /// A change shows on REST at once. To stream a correction as well, [`Self::push`] it.
    pub fn market(&self) -> MutexGuard<'_, Market> {
        lock(&self.world.market)
    }

    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        lock(&self.world.faults)
    }

    /// Ends the open minute and streams its final bars.
    pub async fn close_minute(&self) -> Burst {
        let minute = self.minute();
        self.world.move_clock(minute.end() + FINAL_LAG);
        let unfinished = self.faults().unfinished_symbols.clone();
        self.stream_each(|peer, symbol, view, client| {
            let candle = view.market.candle(symbol, minute);
            if let Some(candle) = candle.filter(|_| !unfinished.contains(symbol)) {
                peer.final_bar(symbol, &candle, view, client);
            }
        })
        .await
    }

    /// Closes each minute that ends by `time`, then streams the open bars as of `time`.
    pub async fn advance_to(&self, time: Time) -> Burst {
        while self.minute().end() <= time {
            self.close_minute().await;
        }
        self.world.move_clock(time);
        let open_bars = self.stream_each(|peer, symbol, view, client| {
            if let Some(candle) = view.open_bar(symbol) {
                peer.open_bar(symbol, &candle, view, client);
            }
        });
        let burst = open_bars.await;
        self.broadcast(|_, _, view, client| client.release_pong(view.now)).await;
        burst
    }

    /// Moves on by whole minutes, to the same second.
    pub async fn advance(&self, minutes: u64) -> Burst {
        self.advance_to(self.now() + Duration::from_secs(60 * minutes)).await
    }

    /// Moves the clock without streaming anything.
    pub fn skip_to(&self, time: Time) {
        self.world.move_clock(time);
    }

    /// Runs the clock at `speed` times real time, which must be positive, until `end` if there is one.
    pub async fn play(&self, speed: f64, end: Option<Time>) {
        let mut due = tokio::time::Instant::now();
        while end.is_none_or(|end| self.now() < end) {
            let next = (self.now() + PLAY_TICK.mul_f64(speed)).min(self.minute().end() + FINAL_LAG);
            let next = end.map_or(next, |end| next.min(end));
            due += next.since(self.now()).div_f64(speed);
            tokio::time::sleep_until(due).await;
            self.advance_to(next).await;
        }
    }

    /// Streams any bar as final, without changing the market: a duplicate, a late bar or a correction.
    pub async fn push(&self, symbol: &str, candle: Candle) -> Burst {
        self.broadcast(|connection, peer, view, client| {
            if connection.streams_bars() && client.follows(symbol) {
                peer.final_bar(symbol, &candle, view, client);
                peer.tick(view, client);
            }
        })
        .await
    }

    /// Sends any frame on every connection.
    pub async fn send_raw(&self, frame: impl Into<Message>) -> Burst {
        let frame = frame.into();
        self.broadcast(|_, _, _, client| client.outbox.push(frame.clone())).await
    }

    pub async fn announce_shutdown(&self) -> Burst {
        self.broadcast(|_, peer, view, client| peer.announce_shutdown(view, client)).await
    }

    /// Cuts the present connections without a closing handshake.
    pub fn drop_connections(&self) {
        lock(&self.world.connections).iter().for_each(|connection| connection.dropped.cancel());
    }

    /// Cuts only the connection that was opened first, without a closing handshake.
    pub fn drop_oldest_connection(&self) {
        if let Some(connection) = self.live_connections().first() {
            connection.dropped.cancel();
        }
    }

    /// Leaves the present connections half open: nothing is read or written on them again.
    pub fn freeze_connections(&self) {
        lock(&self.world.connections).iter().for_each(|connection| connection.frozen.cancel());
    }

    /// The present connections go on answering pings and messages, but stream no more bars.
    pub fn mute_connections(&self) {
        for connection in self.live_connections() {
            connection.is_muted.store(true, Ordering::Relaxed);
        }
    }

    /// What each connection that would be sent bars is subscribed to.
    pub fn subscriptions(&self) -> Vec<BTreeSet<Symbol>> {
        let mut all = Vec::new();
        for connection in self.live_connections().iter().filter(|each| each.streams_bars()) {
            connection.render(|_, client| all.push(client.subscriptions.clone()));
        }
        all
    }

    /// The REST requests so far, oldest first.
    pub fn requests(&self) -> Vec<Logged> {
        self.logged(false)
    }

    /// The attempts to open a websocket so far, oldest first.
    pub fn handshakes(&self) -> Vec<Logged> {
        self.logged(true)
    }

    /// The text messages from clients so far, oldest first.
    pub fn messages(&self) -> Vec<String> {
        lock(&self.world.messages).iter().cloned().collect()
    }

    fn logged(&self, is_handshake: bool) -> Vec<Logged> {
        let is_wanted =
            |entry: &&Logged| entry.request.header("sec-websocket-key").is_some() == is_handshake;
        lock(&self.world.requests).iter().filter(is_wanted).cloned().collect()
    }

    fn live_connections(&self) -> Vec<Arc<MockConnection>> {
        lock(&self.world.connections).iter().filter(|each| each.is_live()).cloned().collect()
    }

    /// Lets each peer act on each symbol that it streams, and then tick.
    async fn stream_each(
        &self,
        act: impl Fn(&mut dyn Peer, &Symbol, &View, &mut Subscriber),
    ) -> Burst {
        let silent = self.faults().silent_symbols.clone();
        self.broadcast(|connection, peer, view, client| {
            let symbols: Vec<Symbol> = if !connection.streams_bars() {
                Vec::new()
            } else if client.subscriptions.contains("*") {
                view.market.symbols().cloned().collect()
            } else {
                client.subscriptions.iter().cloned().collect()
            };
            for symbol in symbols.iter().filter(|symbol| !silent.contains(*symbol)) {
                act(peer, symbol, view, client);
            }
            peer.tick(view, client);
        })
        .await
    }

    async fn broadcast(
        &self,
        act: impl Fn(&MockConnection, &mut dyn Peer, &View, &mut Subscriber),
    ) -> Burst {
        let connections = self.live_connections();
        let render = |connection: &Arc<MockConnection>| {
            let act =
                |view: &View| connection.render(|peer, client| act(connection, peer, view, client));
            self.world.look(None, act)
        };
        let batches: Vec<Vec<Message>> = connections.iter().map(render).collect();

        let frames = batches.iter().map(Vec::len).sum();
        let started = Instant::now();
        let sends = connections.iter().zip(batches);
        let reports: Vec<_> = sends.map(|(connection, batch)| connection.send(batch)).collect();
        let mut finished = started;
        for report in reports {
            finished = finished.max(report.await.unwrap_or(started));
        }
        Burst { frames, started, finished }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.world.stop.cancel();
    }
}
