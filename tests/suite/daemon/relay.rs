//! A TCP relay that can be cut, closed or stalled: the network between the daemon and its database.

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    Open,
    /// Connections are cut, and new ones closed at once.
    Down,
    /// Connections are accepted and kept, but no byte passes on them ever again.
    Hung,
}

pub struct Relay {
    /// The database's URL, by way of the relay.
    pub url: String,
    path: watch::Sender<Path>,
    _task: JoinSet<()>,
}

impl Relay {
    pub async fn in_front_of(database_url: &str) -> Self {
        let mut url = url::Url::parse(database_url).unwrap();
        let target = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();

        let (path, watcher) = watch::channel(Path::Open);
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(carry(client, target.clone(), watcher.clone()));
            }
        });
        Self { url: url.into(), path, _task: task }
    }

    pub fn set(&self, path: Path) {
        self.path.send_replace(path);
    }
}

async fn carry(mut client: TcpStream, target: String, mut path: watch::Receiver<Path>) {
    let copy = async {
        let mut server = TcpStream::connect(target).await?;
        server.set_nodelay(true)?;
        client.set_nodelay(true)?;
        tokio::io::copy_bidirectional(&mut client, &mut server).await
    };
    let is_hung = tokio::select! {
        biased;
        changed = path.wait_for(|path| *path != Path::Open) => changed.is_ok_and(|path| *path == Path::Hung),
        _ = copy => false,
    };
    if is_hung {
        // Until the client gives up.
        let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
    }
}
