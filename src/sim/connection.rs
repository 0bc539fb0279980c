//! One accepted websocket: its peer, and the task that reads and writes its socket.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, oneshot};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_util::sync::CancellationToken;

use super::exchange::World;
use super::{Link, Peer, View};
use crate::monitor::lock;

/// A client that does not take its frames for this long is dropped, as venues do.
const SLOW_CLIENT: Duration = Duration::from_secs(30);
/// Batches of frames that may wait for a socket before its client counts as slow.
const BACKLOG: usize = 1024;

/// Frames, and where to report when the last was written.
type Batch = (Vec<Message>, oneshot::Sender<Instant>);

pub(super) struct Connection {
    state: Mutex<(Box<dyn Peer>, Link)>,
    batches: mpsc::Sender<Batch>,
    /// Answers messages and pings, but streams no bars.
    pub is_muted: AtomicBool,
    /// Ends the task without a closing handshake.
    pub dropped: CancellationToken,
    /// Keeps the socket open, but neither reads nor writes it.
    pub frozen: CancellationToken,
}

impl Connection {
    /// Lets the peer act, and returns the frames that it wants sent.
    pub fn render(&self, act: impl FnOnce(&mut dyn Peer, &mut Link)) -> Vec<Message> {
        let (peer, link) = &mut *lock(&self.state);
        act(peer.as_mut(), link);
        std::mem::take(&mut link.outbox)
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

    fn respond(&self, world: &World, act: impl FnOnce(&mut dyn Peer, &View, &mut Link)) {
        drop(self.send(world.look(None, |view| self.render(|peer, link| act(peer, view, link)))));
    }
}

pub(super) async fn serve<S: AsyncRead + AsyncWrite + Unpin>(
    mut socket: WebSocketStream<S>,
    peer: Box<dyn Peer>,
    world: &World,
) {
    let (batches, queue) = mpsc::channel(BACKLOG);
    let connection = Arc::new(Connection {
        state: Mutex::new((peer, Link::default())),
        batches,
        is_muted: AtomicBool::new(false),
        dropped: world.stop.child_token(),
        frozen: CancellationToken::new(),
    });
    connection.respond(world, |peer, view, link| peer.greet(view, link));
    lock(&world.connections).push(connection.clone());
    tokio::select! {
        biased;
        () = connection.dropped.cancelled() => {}
        () = connection.frozen.cancelled() => {}
        _ = converse(&mut socket, queue, &connection, world) => connection.dropped.cancel(),
    }
    connection.dropped.cancelled().await;
    lock(&world.connections).retain(|other| !Arc::ptr_eq(other, &connection));
}

async fn converse<S: AsyncRead + AsyncWrite + Unpin>(
    socket: &mut WebSocketStream<S>,
    mut queue: mpsc::Receiver<Batch>,
    connection: &Connection,
    world: &World,
) -> Result<(), Error> {
    loop {
        tokio::select! {
            Some((frames, report)) = queue.recv() => {
                let written = tokio::time::timeout(SLOW_CLIENT, write(socket, frames)).await;
                written.map_err(std::io::Error::from)??;
                // Not every sender waits for the report.
                let _ = report.send(Instant::now());
            }
            message = socket.next() => match message.transpose()? {
                Some(Message::Text(text)) => {
                    world.log_message(&text);
                    if !lock(&world.faults).ignore_messages {
                        connection.respond(world, |peer, view, link| peer.receive(&text, view, link));
                    }
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

async fn write<S: AsyncRead + AsyncWrite + Unpin>(
    socket: &mut WebSocketStream<S>,
    frames: Vec<Message>,
) -> Result<(), Error> {
    for frame in frames {
        let is_last = frame.is_close();
        socket.feed(frame).await?;
        if is_last {
            socket.flush().await?;
            return Err(Error::ConnectionClosed);
        }
    }
    socket.flush().await
}
