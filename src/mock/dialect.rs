//! The contract between the exchange and one venue's protocol. A dialect opens no socket.

use std::collections::BTreeSet;

use tokio_tungstenite::tungstenite::Message;
use vwapd_core::market::{Candle, Minute, Symbol, Time};

use super::http::{HttpReply, HttpRequest};
use super::view::View;

pub trait MockProtocol: Send + Sync + 'static {
    /// Accepts a websocket handshake, or refuses it with a reply.
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply>;

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply;
}

impl MockProtocol for Box<dyn MockProtocol> {
    fn connect(&self, request: &HttpRequest, view: &View) -> Result<Box<dyn Peer>, HttpReply> {
        (**self).connect(request, view)
    }

    fn rest(&self, request: &HttpRequest, view: &View) -> HttpReply {
        (**self).rest(request, view)
    }
}

/// The venue's side of one websocket connection. Protocol pings are answered for it.
pub trait Peer: Send {
    /// The connection has opened.
    fn greet(&mut self, _view: &View, _client: &mut Subscriber) {}

    /// A text message from the client.
    fn receive(&mut self, text: &str, view: &View, client: &mut Subscriber);

    /// A subscribed symbol's final bar: once when its minute ends, and again if a test pushes it.
    fn final_bar(&mut self, symbol: &str, candle: &Candle, view: &View, client: &mut Subscriber);

    /// A subscribed symbol's bar so far.
    fn open_bar(
        &mut self,
        _symbol: &str,
        _candle: &Candle,
        _view: &View,
        _client: &mut Subscriber,
    ) {
    }

    /// The clock has moved and any bars have been given: the moment for heartbeats and batches.
    fn tick(&mut self, _view: &View, _client: &mut Subscriber) {}

    /// The venue is about to go down.
    fn announce_shutdown(&mut self, _view: &View, client: &mut Subscriber) {
        client.close();
    }
}

/// The client of one websocket, as its peer sees it: what it subscribes to, and a way to send to it.
#[derive(Default)]
pub struct Subscriber {
    /// The symbols whose bars the peer is given, as the market spells them. `*` stands for all.
    pub subscriptions: BTreeSet<Symbol>,
    pub(super) outbox: Vec<Message>,
    /// The answer to a ping that came early, and the minute that the clock must reach first.
    pub(super) held_pong: Option<(Minute, Message)>,
}

impl Subscriber {
    pub fn send(&mut self, text: impl Into<String>) {
        self.outbox.push(Message::text(text.into()));
    }

    pub fn ping(&mut self) {
        self.outbox.push(Message::Ping(Vec::new().into()));
    }

    /// Closes in good order, after what has been sent so far.
    pub fn close(&mut self) {
        self.outbox.push(Message::Close(None));
    }

    /// Sends the held pong, if the clock has reached its minute.
    pub(super) fn release_pong(&mut self, now: Time) {
        if let Some((_, pong)) = self.held_pong.take_if(|(minute, _)| minute.start() <= now) {
            self.outbox.push(pong);
        }
    }

    pub(super) fn follows(&self, symbol: &str) -> bool {
        self.subscriptions.contains(symbol) || self.subscriptions.contains("*")
    }
}
