//! This file holds a feed's outer loop, which waits for the lease and then runs the active feed.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Services;
use super::active::{ActiveFeed, Exit, Leadership};
use crate::config::FeedConfig;
use crate::monitor::{FeedHealth, FeedStatus, Role};
use crate::store::{Attempt, Candidate, Store, StoreError};

/// Runs a feed until `stop` is cancelled. The feed goes back to waiting for its lease whenever it
/// stops leading. If this function returns an error, the caller must end the process.
pub async fn run_feed(
    mut config: watch::Receiver<FeedConfig>,
    services: Services,
    status: Arc<FeedStatus>,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let mut epoch = Instant::now();
    loop {
        let tried = config.borrow().clone();
        let waiting = WaitingFeed {
            config: &mut config,
            tried,
            store: &*services.store,
            status: &status,
            epoch: &mut epoch,
        };
        let leadership = tokio::select! {
            led = services.leases.lead(waiting) => led?,
            () = status.keep_heartbeat() => continue,
            () = stop.cancelled() => return Ok(()),
        };
        tracing::info!(venue = leadership.feed.venue_name(), "active");
        status.health().role = Role::Active;
        match ActiveFeed::new(leadership, services.clone(), status.clone(), epoch)?
            .run(&mut config, &stop)
            .await?
        {
            Exit::Stopped => return Ok(()),
            Exit::Replaced => tracing::warn!("another daemon has taken over"),
            Exit::Overflowed => {
                tracing::error!(
                    "the database has been away too long; what was not written is fetched again when it is back"
                );
            }
        }
        *status.health() = FeedHealth::default();
        status.clear_symbols();
    }
}

/// A feed while it waits for the database and for its lease.
struct WaitingFeed<'a> {
    config: &'a mut watch::Receiver<FeedConfig>,
    /// The config whose lease key was tried last.
    tried: FeedConfig,
    store: &'a dyn Store,
    status: &'a FeedStatus,
    /// The last instant at which another daemon was seen to lead, or else the feed's start. A
    /// symbol without stored progress starts with the session that was running at this instant.
    epoch: &'a mut Instant,
}

#[async_trait]
impl Candidate for WaitingFeed<'_> {
    type Outcome = Result<Leadership, StoreError>;

    fn wanted_key(&mut self) -> ControlFlow<Self::Outcome, String> {
        self.tried = self.config.borrow_and_update().clone();
        ControlFlow::Continue(self.tried.lock_key.clone())
    }

    async fn consider(&mut self, attempt: Attempt) -> ControlFlow<Self::Outcome> {
        match attempt {
            Attempt::Won(lease) => match self.store.find_progress(None).await {
                Ok(progress) => {
                    self.status.note_database(None);
                    ControlFlow::Break(Ok(Leadership { feed: self.tried.clone(), lease, progress }))
                }
                Err(error) => self.note_failure(error),
            },
            Attempt::HeldElsewhere => {
                self.status.note_database(None);
                *self.epoch = Instant::now();
                let before = std::mem::replace(&mut self.status.health().role, Role::Standby);
                if before != Role::Standby {
                    tracing::info!("standby: another daemon runs this feed");
                }
                ControlFlow::Continue(())
            }
            Attempt::Failed(error) => self.note_failure(error),
        }
    }
}

impl WaitingFeed<'_> {
    /// Shows a failure in the feed's status and continues the wait. If the feed is still starting
    /// and the schema or a setting is at fault, ends the wait instead, because waiting fixes
    /// neither.
    fn note_failure(&self, error: StoreError) -> ControlFlow<Result<Leadership, StoreError>> {
        let is_starting = self.status.health().role == Role::Starting;
        if is_starting && matches!(error, StoreError::Setup(_)) {
            return ControlFlow::Break(Err(error));
        }
        self.status.note_database(Some(&error));
        ControlFlow::Continue(())
    }
}
