//! This file takes the clients' requests, and runs a hub for as long as the stream is in use.

use tokio::sync::{Semaphore, mpsc};

use super::admission::admit;
use super::hub::{Arrival, Hub};
use super::queue::{EventReader, event_queue};
use super::request::{StreamRefusal, StreamRequest};
use super::sources::StreamSources;

/// The most requests whose checks read the database at one time.
const ADMISSIONS_AT_ONCE: usize = 2;

/// The way in to the stream.
pub struct StreamDoor {
    daemon: StreamSources,
    admissions: Semaphore,
    arrivals: mpsc::Sender<Arrival>,
}

/// Returns the door, and the task that serves the clients who come through it. The task does no
/// work until the first client comes, and never ends.
pub fn door_and_hub(daemon: StreamSources) -> (StreamDoor, impl Future<Output = ()>) {
    let (sender, mut arrivals) = mpsc::channel(ADMISSIONS_AT_ONCE);
    let door = StreamDoor {
        daemon: daemon.clone(),
        admissions: Semaphore::new(ADMISSIONS_AT_ONCE),
        arrivals: sender,
    };
    let serve = async move {
        while let Some(first) = arrivals.recv().await {
            Hub::new(daemon.clone()).serve(first, &mut arrivals).await;
        }
        // The door has gone with the HTTP server, whose end the daemon notices by itself.
        std::future::pending().await
    };
    (door, serve)
}

impl StreamDoor {
    /// Checks a request, and returns the client's events.
    pub async fn open(&self, request: StreamRequest) -> Result<EventReader, StreamRefusal> {
        let admitted = admit(&self.daemon, &self.admissions, request).await?;
        let (queue, reader) = event_queue();
        let stopping = |_| StreamRefusal::Unavailable("the daemon is stopping".into());
        self.arrivals.send((admitted, queue)).await.map_err(stopping)?;
        Ok(reader)
    }
}
