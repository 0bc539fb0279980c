//! Opens and runs the socket that is to replace an expiring one.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_tungstenite::tungstenite::{self, Message};
use vwapd_core::market::Symbol;
use vwapd_engine::StreamEvent;

use super::dial::{Socket, StreamEndpoint};
use super::hand_over::{HandOver, HandOverStep};
use super::open_socket::{FinalUntil, OpenSocket};
use super::state::{ConnectionState, End};

/// A sparse venue needs up to two minutes after the last subscription.
const LONGEST_OVERLAP: Duration = Duration::from_secs(300);

/// The next socket of a connection, from before it is dialled until it replaces the old socket.
pub struct Successor {
    endpoint: Arc<StreamEndpoint>,
    stage: SuccessorStage,
    symbols: BTreeSet<Symbol>,
    /// Whether the socket has finished its handshake and has asked for `symbols`.
    is_following: bool,
    hand_over: HandOver,
    deadline: Instant,
}

enum SuccessorStage {
    Dialling(BoxFuture<'static, Result<Socket, End>>),
    Open(Box<OpenSocket>),
    Failed(String),
}

/// What [`Successor::wait`] has waited for.
pub enum Wake {
    Dialled(Result<Box<Socket>, End>),
    Message(Option<tungstenite::Result<Message>>),
    Timer,
    Deadline,
}

impl Successor {
    /// Dials after `delay`, provided that [`Self::wait`] is polled.
    pub fn new(endpoint: Arc<StreamEndpoint>, symbols: BTreeSet<Symbol>, delay: Duration) -> Self {
        let dialler = endpoint.clone();
        let dial = async move {
            sleep(delay).await;
            dialler.dial().await
        };
        Self {
            hand_over: HandOver::new(endpoint.venue.spec().is_sparse),
            endpoint,
            stage: SuccessorStage::Dialling(dial.boxed()),
            symbols,
            is_following: false,
            deadline: Instant::now() + LONGEST_OVERLAP,
        }
    }

    /// Waits for something to pass to [`Self::handle`]. Cancelling the wait loses nothing.
    pub async fn wait(&mut self) -> Wake {
        let next = async {
            match &mut self.stage {
                SuccessorStage::Dialling(dial) => Wake::Dialled(dial.await.map(Box::new)),
                SuccessorStage::Open(open) => {
                    let wake_at = open.next_timer();
                    tokio::select! {
                        message = open.socket.next() => Wake::Message(message),
                        () = sleep_until(wake_at) => Wake::Timer,
                    }
                }
                SuccessorStage::Failed(_) => std::future::pending().await,
            }
        };
        tokio::select! {
            wake = next => wake,
            () = sleep_until(self.deadline) => Wake::Deadline,
        }
    }

    pub async fn handle(&mut self, wake: Wake) {
        match (wake, &mut self.stage) {
            (Wake::Dialled(Ok(socket)), _) => {
                let protocol = ConnectionState::new(self.endpoint.venue.conversation());
                self.stage = SuccessorStage::Open(Box::new(OpenSocket::new(*socket, protocol)));
            }
            (Wake::Dialled(Err(end)), _) => self.stage = SuccessorStage::Failed(end.reason),
            (Wake::Deadline, _) => {
                let reason = format!("it was not ready in {} s", LONGEST_OVERLAP.as_secs());
                self.stage = SuccessorStage::Failed(reason);
            }
            (Wake::Message(message), SuccessorStage::Open(open)) => open.read_all(message),
            (Wake::Timer, SuccessorStage::Open(open)) => {
                open.run_timers(self.endpoint.venue.spec()).await
            }
            (Wake::Message(_) | Wake::Timer, _) => {}
        }
        let SuccessorStage::Open(open) = &mut self.stage else { return };
        if open.protocol.state.is_ready && !self.is_following {
            self.is_following = true;
            open.protocol.follow(&self.symbols);
        }
        self.hand_over.hold_new(std::mem::take(&mut open.protocol.state.pending));
        // A successor that expires is renewed in its turn, after the switch.
        open.postpone_renewal();
        if let Some(end) = open.protocol.state.end.take() {
            self.stage = SuccessorStage::Failed(end.reason);
        }
    }

    pub fn follow(&mut self, symbols: &BTreeSet<Symbol>) {
        self.symbols.clone_from(symbols);
        if let SuccessorStage::Open(open) = &mut self.stage
            && self.is_following
        {
            open.protocol.follow(symbols);
        }
    }

    pub fn minute_closed(&mut self, closed: FinalUntil) {
        if let SuccessorStage::Open(open) = &mut self.stage {
            open.minute_closed(closed, self.endpoint.venue.spec());
        }
    }

    /// Takes note of events that the feed hears from the old socket.
    pub fn note_old(&mut self, heard: &[StreamEvent]) {
        self.hand_over.note_old(heard);
    }

    pub fn next_step(&mut self, old: &OpenSocket) -> HandOverStep {
        let new = match &self.stage {
            SuccessorStage::Failed(reason) => return HandOverStep::GiveUp(reason.clone()),
            SuccessorStage::Open(open) if self.is_following => Some(&open.protocol),
            SuccessorStage::Open(_) | SuccessorStage::Dialling(_) => None,
        };
        self.hand_over.next_step(&old.protocol, new, old.is_drained())
    }

    /// Returns the socket if it is open, with the events that the feed must hear of it pending.
    /// `old` is the state of the old socket, or `None` if the feed will hear that it has ended.
    pub fn into_socket(self, old: Option<&ConnectionState>) -> Option<OpenSocket> {
        let SuccessorStage::Open(mut open) = self.stage else { return None };
        open.protocol.state.pending = match old {
            Some(old) => self.hand_over.release_at_switch(old, &open.protocol),
            None => self.hand_over.release_after_loss(&open.protocol),
        };
        Some(*open)
    }
}
