//! An open socket, its protocol state and their timers.

use std::time::Duration;

use futures_util::{FutureExt, SinkExt, StreamExt};
use tokio::time::{Instant, timeout};
use tokio_tungstenite::tungstenite::{self, Message};
use vwapd_core::market::{Minute, Time};

use super::dial::Socket;
use super::state::{ConnectionState, End};
use crate::net;
use crate::venue::{Closing, VenueSpec};

const PING_INTERVAL: Duration = Duration::from_secs(10);
/// Two pings without any answer mean a half-open socket.
const SILENCE_LIMIT: Duration = Duration::from_secs(25);
/// For a handshake, a confirmation or a send.
const REPLY_LIMIT: Duration = Duration::from_secs(10);
const FRAMES_PER_REPORT: usize = 1024;
/// No further frame is added to a report with this many events, since one frame can hold many.
const EVENTS_PER_REPORT: usize = 16_384;
const CLOSE_LIMIT: Duration = Duration::from_millis(200);
const DRAIN_PAYLOAD: &[u8] = b"drain";

/// The first minute that is not final yet, and the venue's time when it became the first.
pub type FinalUntil = Option<(Minute, Time)>;

/// The state of a ping whose answer shows that everything sent before it has been read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum DrainPing {
    Unwanted,
    Due,
    Sent,
    Answered,
}

pub struct OpenSocket {
    pub socket: Socket,
    pub protocol: ConnectionState,
    /// Why the socket must be renewed, while it is kept open until its successor is ready.
    pub expiry: Option<String>,
    opened: Instant,
    /// The venue's time when the first minute closed on this socket.
    first_closed_at: Option<Time>,
    drain: DrainPing,
    last_heard: Instant,
    next_ping: Instant,
    next_send: Instant,
    /// When the venue should have answered all that has been sent.
    replies_due: Option<Instant>,
    /// The minutes that are over, whose silence counts once a ping has been answered, and whether that ping has been sent.
    settling: Option<(Minute, Time, bool)>,
}

impl OpenSocket {
    pub fn new(socket: Socket, protocol: ConnectionState) -> Self {
        let now = Instant::now();
        Self {
            socket,
            protocol,
            expiry: None,
            opened: now,
            first_closed_at: None,
            drain: DrainPing::Unwanted,
            last_heard: now,
            next_ping: now + PING_INTERVAL,
            next_send: now,
            replies_due: Some(now + REPLY_LIMIT),
            settling: None,
        }
    }

    pub fn age(&self) -> Duration {
        self.opened.elapsed()
    }

    /// If the socket is about to end only in order to be renewed, keeps it open and sets `expiry`.
    pub fn postpone_renewal(&mut self) {
        if let Some(end) = self.protocol.state.end.take_if(|end| end.closing == Closing::Renew) {
            self.expiry.get_or_insert(end.reason);
        }
    }

    /// Asks for a ping, after whose answer [`Self::is_drained`] is true.
    pub const fn drain(&mut self) {
        self.drain = DrainPing::Due;
    }

    pub fn is_drained(&self) -> bool {
        self.drain == DrainPing::Answered
    }

    /// Sends a closing handshake, which frees an account's one connection sooner.
    pub async fn close(mut self) {
        let _ = timeout(CLOSE_LIMIT, self.socket.close(None)).await;
    }

    /// Handles a message and those that are already waiting behind it.
    pub fn read_all(&mut self, first: Option<tungstenite::Result<Message>>) {
        self.last_heard = Instant::now();
        self.read(first);
        for _ in 1..FRAMES_PER_REPORT {
            let state = &self.protocol.state;
            if state.end.is_some() || state.pending.heard.len() >= EVENTS_PER_REPORT {
                break;
            }
            match self.socket.next().now_or_never() {
                Some(message) => self.read(message),
                None => break,
            }
        }
    }

    fn read(&mut self, message: Option<tungstenite::Result<Message>>) {
        let reason = match message {
            Some(Ok(Message::Text(text))) => return self.protocol.on_frame(&text),
            Some(Ok(Message::Binary(bytes))) => {
                return match std::str::from_utf8(&bytes) {
                    Ok(text) => self.protocol.on_frame(text),
                    Err(_) => self.protocol.on_garbage("it is not text"),
                };
            }
            Some(Ok(Message::Pong(payload))) if payload == DRAIN_PAYLOAD => {
                if self.drain == DrainPing::Sent {
                    self.drain = DrainPing::Answered;
                }
                return;
            }
            Some(Ok(Message::Pong(payload))) => {
                let answered = net::time_of_ping(&payload);
                let answers = |(_, sent, _): &mut (Minute, Time, bool)| answered == Some(*sent);
                if let Some((until, now, _)) = self.settling.take_if(answers) {
                    self.protocol.settle(until, now);
                }
                return;
            }
            Some(Ok(Message::Ping(_) | Message::Frame(_))) => return,
            Some(Ok(Message::Close(Some(frame)))) => {
                format!("closed by the venue: {} {}", frame.code, frame.reason)
            }
            Some(Ok(Message::Close(None))) | None => "closed by the venue".into(),
            Some(Err(tungstenite::Error::Capacity(error))) => {
                self.protocol.on_garbage("it is too large");
                format!("a frame is larger than {} MiB: {error}", super::MAX_FRAME_BYTES >> 20)
            }
            Some(Err(error)) => net::describe(&error),
        };
        self.protocol.state.end.get_or_insert(End::retry(reason));
    }

    pub fn minute_closed(&mut self, closed: FinalUntil, spec: &VenueSpec) {
        // The monotonic clock may stand still while the host sleeps, so the venue's counts too.
        let age_at_venue =
            closed.map(|(_, now)| now.since(*self.first_closed_at.get_or_insert(now)));
        let age = self.age().max(age_at_venue.unwrap_or_default());
        // Just after a minute's bars, a reconnect misses the least.
        if spec.lifetime.is_some_and(|lifetime| age >= lifetime) {
            self.protocol.state.end =
                Some(End::new(Closing::Renew, "renewed before the venue cuts it"));
        }
        // A pong comes after everything sent before it, so no bar can still be on its way.
        if let Some((until, now)) = closed.filter(|_| spec.infers_silence()) {
            self.settling = Some((until, now, false));
        }
    }

    pub fn next_timer(&self) -> Instant {
        let has_message =
            !self.protocol.state.outgoing.is_empty() || matches!(self.settling, Some((.., false)));
        let has_message = has_message || self.drain == DrainPing::Due;
        let send = if has_message { self.next_send } else { self.next_ping.max(self.next_send) };
        let replies = self.replies_due.filter(|_| !has_message).unwrap_or(send);
        send.min(replies).min(self.last_heard + SILENCE_LIMIT)
    }

    pub async fn run_timers(&mut self, spec: &VenueSpec) {
        let now = Instant::now();
        if now >= self.last_heard + SILENCE_LIMIT {
            self.protocol.state.end =
                Some(End::retry(format!("silent for {} s", SILENCE_LIMIT.as_secs())));
            return;
        }
        if self.protocol.state.outgoing.is_empty()
            && self.replies_due.take_if(|due| now >= *due).is_some()
        {
            if !self.protocol.state.is_ready {
                self.protocol.state.end = Some(End::retry("the handshake was not answered"));
            } else if self.protocol.awaits_confirmation() {
                self.protocol.chase_confirmations();
            }
        }
        if let Some(message) =
            (now >= self.next_send).then(|| self.next_message(now, spec)).flatten()
        {
            self.next_send = now + spec.send_interval;
            match timeout(REPLY_LIMIT, self.socket.send(message)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => self.protocol.state.end = Some(End::retry(net::describe(&error))),
                Err(_) => {
                    self.protocol.state.end = Some(End::retry("the venue has stopped reading"))
                }
            }
        }
    }

    fn next_message(&mut self, now: Instant, spec: &VenueSpec) -> Option<Message> {
        if now >= self.next_ping {
            self.next_ping = now + PING_INTERVAL;
            return Some(spec.ping.map_or(Message::Ping(Default::default()), Message::text));
        }
        if let Some((_, time, is_sent @ false)) = &mut self.settling {
            *is_sent = true;
            return Some(Message::Ping(net::ping_payload(*time).into()));
        }
        if self.drain == DrainPing::Due {
            self.drain = DrainPing::Sent;
            return Some(Message::Ping(DRAIN_PAYLOAD.into()));
        }
        let message = self.protocol.state.outgoing.pop_front()?;
        self.replies_due = Some(now + REPLY_LIMIT);
        Some(Message::text(message))
    }
}
