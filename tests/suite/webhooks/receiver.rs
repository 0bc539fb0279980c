//! A receiver on loopback that can be told to misbehave.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// In the URL, where no log or page may show it.
pub const TOKEN: &str = "t0ken-of-the-receiver";

#[derive(Clone, Default)]
pub enum Reply {
    #[default]
    Accept,
    Status(u16),
    Header(u16, &'static str, String),
    /// A status with these headers and this body.
    Whole(u16, Vec<(&'static str, &'static str)>, &'static str),
    Hang,
}

#[derive(Clone, Debug)]
pub struct Post {
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: String,
    pub json: Value,
    pub at: Instant,
    pub is_accepted: bool,
}

#[derive(Default)]
pub struct Script {
    /// One for each request, then `usual`.
    pub next: VecDeque<Reply>,
    pub usual: Reply,
    /// A request with an event of this symbol always gets 400.
    pub refused_symbol: Option<&'static str>,
    pub posts: Vec<Post>,
}

pub struct Receiver {
    pub url: String,
    script: Arc<Mutex<Script>>,
    _server: JoinSet<std::io::Result<()>>,
}

impl Receiver {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook/{TOKEN}", listener.local_addr().unwrap());
        let script = Arc::<Mutex<Script>>::default();
        let routes = Router::new().fallback(answer).with_state(script.clone());
        Self {
            url,
            script,
            _server: JoinSet::from_iter([axum::serve(listener, routes).into_future()]),
        }
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    pub fn posts(&self) -> Vec<Post> {
        self.script().posts.clone()
    }

    pub fn accepted(&self) -> Vec<Value> {
        self.posts().into_iter().filter(|post| post.is_accepted).map(|post| post.json).collect()
    }
}

async fn answer(
    State(script): State<Arc<Mutex<Script>>>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let reply = {
        let mut script = script.lock().unwrap();
        let json = serde_json::from_str::<Value>(&body).unwrap_or_default();
        let reply = match script.refused_symbol.is_some_and(|symbol| body.contains(symbol)) {
            true => Reply::Status(400),
            false => script.next.pop_front().unwrap_or(script.usual.clone()),
        };
        let is_accepted = matches!(reply, Reply::Accept | Reply::Whole(200, ..));
        script.posts.push(Post { uri, headers, body, json, at: Instant::now(), is_accepted });
        reply
    };
    let status = |code| StatusCode::from_u16(code).unwrap();
    match reply {
        Reply::Accept => StatusCode::NO_CONTENT.into_response(),
        Reply::Status(code) => (status(code), format!("no route for {TOKEN}")).into_response(),
        Reply::Header(code, name, value) => (status(code), [(name, value)]).into_response(),
        Reply::Whole(code, headers, body) => {
            (status(code), axum::response::AppendHeaders(headers), body).into_response()
        }
        Reply::Hang => std::future::pending().await,
    }
}
