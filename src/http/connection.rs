//! Accepts connections up to a limit, and drops those that stall.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::Sleep;

use super::app::App;

/// Connections beyond the limit, each good for one probe, scrape or refusal. Without them, a crowd
/// of clients would fail the liveness probe and have a healthy daemon restarted.
const OVERFLOW_CONNECTIONS: usize = 16;
const OVERFLOW_HEADER_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_HEADER_BYTES: usize = 32 * 1024;
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// Never returns. Dropping it closes every connection.
pub async fn accept(listener: TcpListener, app: &App, everything: Router, overflow: Router) {
    let timeout = app.config.timeout;
    let regular = Arc::new(Semaphore::new(app.config.max_connections));
    let spare = Arc::new(Semaphore::new(OVERFLOW_CONNECTIONS));
    let mut connections = JoinSet::new();
    loop {
        app.connections.set(connections.len() as i64);
        let accepted = tokio::select! {
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept(),
                if regular.available_permits() + spare.available_permits() > 0 => accepted,
        };
        let socket = match accepted {
            Ok((socket, _)) => socket,
            Err(error) => {
                tracing::warn!(%error, "cannot accept an HTTP connection");
                tokio::time::sleep(ACCEPT_RETRY).await;
                continue;
            }
        };
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).max_header_size(MAX_HEADER_BYTES);
        let (place, routes) = if let Ok(place) = regular.clone().try_acquire_owned() {
            http.header_read_timeout(timeout);
            (place, everything.clone())
        } else if let Ok(place) = spare.clone().try_acquire_owned() {
            http.header_read_timeout(OVERFLOW_HEADER_TIMEOUT).keep_alive(false);
            (place, overflow.clone())
        } else {
            continue;
        };
        // Without it, events are merely later.
        let _ = socket.set_nodelay(true);
        let socket = TokioIo::new(WriteTimeout { socket, timeout, deadline: None });
        let connection = http.serve_connection(socket, TowerToHyperService::new(routes));
        connections.spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!(%error, "an HTTP connection ended");
            }
            drop(place);
        });
    }
}

/// A socket whose writes fail once the client has taken nothing for `timeout`, or has hung up.
struct WriteTimeout {
    socket: TcpStream,
    timeout: Duration,
    deadline: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for WriteTimeout {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for WriteTimeout {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write_vectored(cx, slices) {
            self.deadline = None;
            return Poll::Ready(written);
        }
        let timeout = self.timeout;
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
        ready!(deadline.as_mut().poll(cx));
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client stopped reading")))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // The server notices a hang-up only by reading, which it puts off while it holds bytes of a
        // further request. It does flush each time that its work on an answer has moved on.
        let readiness = self.socket.ready(Interest::READABLE).now_or_never();
        if matches!(readiness, Some(Ok(ready)) if ready.is_read_closed()) {
            return Poll::Ready(Err(io::Error::new(
                io::ErrorKind::ConnectionAborted,
                "the client has hung up",
            )));
        }
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
