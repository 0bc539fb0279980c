//! One feed's life: starting, standby and active.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::active::{ActiveFeed, Exit, Leadership};
use super::shared::Services;
use super::writer::note_database;
use crate::config::FeedConfig;
use crate::monitor::{FeedHealth, FeedStatus, Role};
use crate::store::StoreError;

const LEAD_INTERVAL: Duration = Duration::from_secs(1);

/// Runs until `stop` is cancelled. An error must end the process.
pub async fn run_feed(
    mut config: watch::Receiver<FeedConfig>,
    shared: Services,
    status: Arc<FeedStatus>,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let mut epoch = Instant::now();
    loop {
        let term = tokio::select! {
            led = lead(&mut config, &shared, &status, &mut epoch) => led?,
            () = keep_heartbeat(&status) => continue,
            () = stop.cancelled() => return Ok(()),
        };
        tracing::info!(venue = term.feed.venue.name, "active");
        status.health().role = Role::Active;
        match ActiveFeed::new(term, shared.clone(), status.clone(), epoch)?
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
        status.symbols().clear();
        status.stopped().clear();
    }
}

/// Waits for the database and for the feed's lease.
async fn lead(
    config: &mut watch::Receiver<FeedConfig>,
    shared: &Services,
    status: &FeedStatus,
    epoch: &mut Instant,
) -> Result<Leadership, StoreError> {
    loop {
        let feed = config.borrow_and_update().clone();
        let attempt = try_lead(shared, feed).await;
        match attempt {
            // Waiting does not fix a schema or a setting.
            Err(error @ StoreError::Setup(_)) if status.health().role == Role::Starting => {
                return Err(error);
            }
            Err(error) => note_database(status, Some(&error)),
            Ok(Some(term)) => {
                note_database(status, None);
                return Ok(term);
            }
            Ok(None) => {
                note_database(status, None);
                *epoch = Instant::now();
                if std::mem::replace(&mut status.health().role, Role::Standby) != Role::Standby {
                    tracing::info!("standby: another daemon runs this feed");
                }
            }
        }
        sleep(LEAD_INTERVAL).await;
    }
}

async fn try_lead(shared: &Services, feed: FeedConfig) -> Result<Option<Leadership>, StoreError> {
    shared.migrated.get_or_try_init(|| shared.store.migrate()).await?;
    let Some(lease) = shared.store.try_lead(&feed.lock_key).await? else { return Ok(None) };
    Ok(Some(Leadership { feed, lease, progress: shared.store.find_progress(None).await? }))
}

pub async fn keep_heartbeat(status: &FeedStatus) {
    loop {
        status.health().heartbeat = Some(std::time::Instant::now());
        sleep(LEAD_INTERVAL).await;
    }
}
