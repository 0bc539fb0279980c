//! One accepted websocket: its peer, and the frames that wait to be written to it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use tokio::sync::{mpsc, oneshot};
use tokio_tungstenite::tungstenite::Message;
use tokio_util::sync::CancellationToken;

use super::dialect::{Peer, Subscriber};
use crate::tasks::lock;

/// Batches of frames that may wait for a socket before its client counts as slow.
const BACKLOG: usize = 1024;

/// Frames, and where to report when the last was written.
pub(super) type FrameBatch = (Vec<Message>, oneshot::Sender<Instant>);

pub(super) struct MockConnection {
    state: Mutex<(Box<dyn Peer>, Subscriber)>,
    batches: mpsc::Sender<FrameBatch>,
    /// Answers messages and pings, but streams no bars.
    pub is_muted: AtomicBool,
    /// Ends the task without a closing handshake.
    pub dropped: CancellationToken,
    /// Keeps the socket open, but neither reads nor writes it.
    pub frozen: CancellationToken,
}

impl MockConnection {
    /// Also returns the queue of what is to be written.
    pub fn new(
        peer: Box<dyn Peer>,
        dropped: CancellationToken,
    ) -> (Self, mpsc::Receiver<FrameBatch>) {
        let (batches, queue) = mpsc::channel(BACKLOG);
        let state = Mutex::new((peer, Subscriber::default()));
        let is_muted = AtomicBool::new(false);
        let frozen = CancellationToken::new();
        (Self { state, batches, is_muted, dropped, frozen }, queue)
    }

    /// Lets the peer act, and returns the frames that it wants sent.
    pub fn render(&self, act: impl FnOnce(&mut dyn Peer, &mut Subscriber)) -> Vec<Message> {
        let (peer, client) = &mut *lock(&self.state);
        act(peer.as_mut(), client);
        std::mem::take(&mut client.outbox)
    }

    /// The receiver learns when the last frame was written, unless the connection ends first.
    pub fn send(&self, frames: Vec<Message>) -> oneshot::Receiver<Instant> {
        let (report, written) = oneshot::channel();
        if !frames.is_empty() && self.batches.try_send((frames, report)).is_err() {
            self.dropped.cancel();
        }
        written
    }

    pub fn is_live(&self) -> bool {
        !self.dropped.is_cancelled() && !self.frozen.is_cancelled()
    }

    pub fn streams_bars(&self) -> bool {
        self.is_live() && !self.is_muted.load(Ordering::Relaxed)
    }
}
