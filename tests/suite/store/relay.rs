//! A loopback relay in front of a database server, which can stall or cut its connections.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Open,
    /// Connections stay up, and nothing passes: not even that one side has closed.
    Stalled,
    /// Stalls when the data of a COPY begins.
    StallsInCopy,
    /// Connections that are stalled stay so, and new ones work.
    Rerouted,
    Cut,
}

pub struct Relay {
    pub url: String,
    pub flow: watch::Sender<Flow>,
    task: JoinHandle<()>,
}

impl Relay {
    pub async fn new(database_url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = url::Url::parse(database_url).unwrap();
        let server = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        url.query_pairs_mut().append_pair("sslmode", "disable");
        let flow = watch::Sender::new(Flow::Open);
        let shared = flow.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(serve(client, server.clone(), shared.clone()));
            }
        });
        Self { url: url.into(), flow, task }
    }

    pub fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve(mut client: TcpStream, server: String, flow: watch::Sender<Flow>) {
    let mut server = TcpStream::connect(server).await.unwrap();
    let (from_client, to_client) = client.split();
    let (from_server, to_server) = server.split();
    let mut changes = flow.subscribe();
    tokio::select! {
        biased;
        _ = changes.wait_for(|flow| *flow == Flow::Cut) => {}
        () = pass(from_client, to_server, &flow) => {}
        () = pass(from_server, to_client, &flow) => {}
    }
}

async fn pass(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, flow: &watch::Sender<Flow>) {
    let mut buffer = vec![0; 65_536];
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        let bytes = &buffer[..length];
        if *flow.borrow() == Flow::StallsInCopy && bytes.windows(6).any(|word| word == b"PGCOPY") {
            flow.send_replace(Flow::Stalled);
        }
        if *flow.borrow() == Flow::Stalled {
            let _ = flow.subscribe().wait_for(|flow| *flow == Flow::Open).await;
        }
        if bytes.is_empty() || to.write_all(bytes).await.is_err() {
            return;
        }
    }
}
