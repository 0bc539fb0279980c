//! The task that reads and writes one websocket.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::mpsc;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{Bytes, Error, Message};
use vwapd_core::market::Minute;

use super::connection::{FrameBatch, MockConnection};
use super::dialect::{Peer, Subscriber};
use super::view::View;
use super::world::World;
use crate::net::time_of_ping;
use crate::tasks::lock;

/// A client that does not take its frames for this long is dropped, as venues do.
const SLOW_CLIENT: Duration = Duration::from_secs(30);

pub(super) async fn serve<S: AsyncRead + AsyncWrite + Unpin>(
    mut socket: WebSocketStream<S>,
    peer: Box<dyn Peer>,
    world: &World,
) {
    let (connection, queue) = MockConnection::new(peer, world.stop.child_token());
    let connection = Arc::new(connection);
    respond(&connection, world, |peer, view, client| peer.greet(view, client));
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
    mut queue: mpsc::Receiver<FrameBatch>,
    connection: &MockConnection,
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
                        respond(connection, world, |peer, view, client| peer.receive(&text, view, client));
                    }
                }
                Some(Message::Ping(payload)) => {
                    if hold_early_ping(payload, connection, world) {
                        // An empty pong replaces the answer that the websocket library has queued.
                        socket.send(Message::Pong(Bytes::new())).await?;
                    }
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

/// Holds back the answer to a ping from a minute that the clock has yet to reach, and
/// returns whether the answer was held.
///
/// The daemon's clock runs on while this clock stands still, so the daemon can ping from the
/// exchange's future. An answer would vouch for frames that the exchange has not sent yet.
fn hold_early_ping(payload: Bytes, connection: &MockConnection, world: &World) -> bool {
    let mut is_early = false;
    respond(connection, world, |_, view, client| {
        let sent_in = time_of_ping(&payload).map(Minute::containing);
        if let Some(minute) = sent_in.filter(|minute| minute.start() > view.now) {
            client.held_pong = Some((minute, Message::Pong(payload)));
            is_early = true;
        }
    });
    is_early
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

fn respond(
    connection: &MockConnection,
    world: &World,
    act: impl FnOnce(&mut dyn Peer, &View, &mut Subscriber),
) {
    let frames = world.look(None, |view| connection.render(|peer, client| act(peer, view, client)));
    drop(connection.send(frames));
}
