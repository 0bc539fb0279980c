//! Spaces the requests to a chat service. The webhooks that post to one URL share its pace.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{Instant, sleep_until};

use crate::config::WebhookFormat;

/// Returns the least time from one reply of a chat service to the next request. Slack allows a
/// message a second, and a Discord channel takes about 30 a minute.
pub const fn spacing(format: WebhookFormat) -> Option<Duration> {
    match format {
        WebhookFormat::Json => None,
        WebhookFormat::Slack => Some(Duration::from_secs(1)),
        WebhookFormat::Discord => Some(Duration::from_secs(2)),
    }
}

/// The instant from which a URL may get its next request.
#[derive(Clone)]
pub struct ChatPace(Arc<Mutex<Instant>>);

/// The right to make the next request. Dropping it passes the right on.
pub struct ChatTurn(OwnedMutexGuard<Instant>);

impl ChatPace {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    /// Waits until the URL may get a request. The webhooks get their turns in the order of asking.
    pub async fn turn(&self) -> ChatTurn {
        let free_at = self.0.clone().lock_owned().await;
        sleep_until(*free_at).await;
        ChatTurn(free_at)
    }
}

impl ChatTurn {
    /// Allows no further request for this long.
    pub fn rest_for(&mut self, pause: Duration) {
        *self.0 = Instant::now() + pause;
    }
}
