//! HTTP on the exchange's one port: REST requests and websocket handshakes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use jiff::fmt::rfc2822::DateTimePrinter;
use tokio::net::TcpListener;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::faults::RestFault;
use super::http::{HttpReply, HttpRequest};
use super::socket::serve;
use super::world::World;
use crate::tasks::lock;

const AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);
const MAX_BODY_BYTES: usize = 64 << 10;

pub(super) async fn accept(listener: TcpListener, world: Arc<World>) {
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(AFTER_FAILED_ACCEPT).await;
            continue;
        };
        // Only latency depends on it.
        let _ = socket.set_nodelay(true);
        let stop = world.stop.clone();
        let world = world.clone();
        let service = service_fn(move |request| answer(request, world.clone()));
        let http = hyper::server::conn::http1::Builder::new();
        let serving = http.serve_connection(TokioIo::new(socket), service).with_upgrades();
        tokio::spawn(stop.run_until_cancelled_owned(serving));
    }
}

async fn answer(raw: Request<Incoming>, world: Arc<World>) -> io::Result<Response<String>> {
    let target = raw.uri().path_and_query().map_or("/", |target| target.as_str()).to_owned();
    let (head, body) = raw.into_parts();
    let body = axum::body::to_bytes(axum::body::Body::new(body), MAX_BODY_BYTES).await;
    let body = String::from_utf8_lossy(&body.map_err(io::Error::other)?).into_owned();
    let body = (head.method == Method::POST).then_some(body);
    let request = HttpRequest { target, headers: head.headers.clone(), body };
    world.log_request(&request);
    // Read first, so that a reply never claims a later time than its bars were taken at.
    let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&world.now().to_jiff());
    let reply = match request.header("sec-websocket-key") {
        Some(key) => upgrade(Request::from_parts(head, ()), &request, key, world),
        None => rest(&request, &world).await?,
    };
    let mut response =
        Response::builder().status(reply.status).header("content-type", "application/json");
    if reply.headers.iter().all(|(name, _)| *name != "date") {
        response = response.header("date", date.map_err(io::Error::other)?);
    }
    let headers = reply.headers.into_iter();
    let response = headers.fold(response, |response, (name, value)| response.header(name, value));
    response.body(reply.body).map_err(io::Error::other)
}

async fn rest(request: &HttpRequest, world: &World) -> io::Result<HttpReply> {
    let fault = lock(&world.faults).take_rest_fault(request);
    let honest = || world.look(fault.as_ref(), |view| world.dialect.rest(request, view));
    match &fault {
        Some(RestFault::Reply(reply)) => Ok(reply.clone()),
        Some(RestFault::Hang) => std::future::pending().await,
        Some(RestFault::Reset) => Err(io::ErrorKind::ConnectionReset.into()),
        Some(RestFault::Truncated) => {
            let mut reply = honest();
            reply.body.truncate(reply.body.floor_char_boundary(reply.body.len() / 2));
            Ok(reply)
        }
        // The other faults change what the dialect sees of the market.
        _ => Ok(honest()),
    }
}

fn upgrade(raw: Request<()>, request: &HttpRequest, key: &str, world: Arc<World>) -> HttpReply {
    if let Some(refusal) = lock(&world.faults).refuse_handshakes.clone() {
        return refusal;
    }
    let peer = match world.look(None, |view| world.dialect.connect(request, view)) {
        Ok(peer) => peer,
        Err(refusal) => return refusal,
    };
    tokio::spawn(async move {
        let Ok(socket) = hyper::upgrade::on(raw).await else { return };
        if !lock(&world.faults).drop_on_connect {
            let socket = WebSocketStream::from_raw_socket(TokioIo::new(socket), Role::Server, None);
            serve(socket.await, peer, &world).await;
        }
    });
    HttpReply::new(101, "")
        .with_header("connection", "Upgrade")
        .with_header("upgrade", "websocket")
        .with_header("sec-websocket-accept", derive_accept_key(key.as_bytes()))
}
