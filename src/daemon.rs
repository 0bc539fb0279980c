//! This module starts the daemon's tasks, passes reloaded configs to them and stops them.
//!
//! It is the place where the features are wired together: it builds the services that they share,
//! and lists their hooks in [`WRITE_HOOKS`]. Signals, systemd and the loading of the config are
//! left to the caller, which steers the daemon through [`Controls`]. If a task fails, [`run`]
//! returns an error, so that the daemon never runs on with a part missing.
//!
//! 1. [`run`] opens the store. It starts the HTTP server, the housekeeping tasks (retention, chunk
//!    maintenance, composites, presumed minutes and the stream of records), the webhooks and a
//!    task for each feed.
//! 2. On a reload, it sends each task its part of the new config. A feed keeps running if only its
//!    symbols changed, and is restarted if its settings changed. No feed starts while another is
//!    still stopping.
//! 3. On a stop, it waits for the feeds to finish their writes, and then for the webhooks. The
//!    housekeeping tasks are aborted when it returns.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, bail};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::composites::{MemberHook, PresumedMinutesJob, keep_composites};
use crate::config::{Config, FeedConfig, SymbolList};
use crate::feed::{Services, run_feed};
use crate::history::{ChunkJob, RetentionConfig, RetentionJob};
use crate::http::{self, DataSources};
use crate::monitor::{FeedStatus, Status};
use crate::net::Secret;
use crate::record_stream::{StreamSources, door_and_hub};
use crate::store::{self, CheckpointHook, Leases, Store, StoreError, WriteHooks};
use crate::tasks::run_periodically;
use crate::webhooks::{EventHook, WebhookRegistry, Webhooks};

/// The hooks of all features that take part in a write to the store, in the order in which they
/// run.
pub const WRITE_HOOKS: WriteHooks = &[&EventHook, &CheckpointHook, &MemberHook];

/// Opens the store with all [`WRITE_HOOKS`]. The daemon and the commands open it through this
/// function, so that no writer can omit a hook.
pub fn open_store(url: &Secret) -> Result<Arc<dyn Store>, StoreError> {
    store::open(url, WRITE_HOOKS)
}

/// The handles through which the caller of [`run`] reaches, watches and steers the daemon.
pub struct Controls {
    /// The bound socket on which the daemon serves HTTP.
    pub listener: TcpListener,
    /// The state that the daemon keeps up to date, and that the caller may read.
    pub status: Arc<Status>,
    /// The token that the caller cancels to stop the daemon.
    pub stop: CancellationToken,
    /// Reloaded configs. The daemon applies their feeds, webhooks, composites, retention and
    /// compression, and ignores their other settings.
    pub reloads: mpsc::Receiver<Config>,
}

/// Runs the daemon until `stop` is cancelled and everything that can be written has been written.
/// Returns an error as soon as one of its tasks fails.
pub async fn run(config: Config, controls: Controls) -> anyhow::Result<()> {
    let Controls { listener, status, stop, mut reloads } = controls;
    let store = open_store(&config.database.url)?;
    let registry = Arc::new(WebhookRegistry::default());
    let services = Services {
        store: store.clone(),
        leases: Arc::new(Leases::new(store.clone())),
        status: status.clone(),
        live: Arc::default(),
        crossings: registry.clone(),
    };

    // A reload reaches the housekeeping tasks through these channels.
    let retention = watch::Sender::new(RetentionConfig::of(&config));
    let compress_after = watch::Sender::new(config.database.compress_after);
    let composites = watch::Sender::new(config.composites);

    let (stream, serve_stream) = door_and_hub(StreamSources {
        store: store.clone(),
        status: status.clone(),
        live: services.live.clone(),
    });
    let sources = DataSources {
        stream,
        status: status.clone(),
        store: store.clone(),
        live: services.live.clone(),
        webhooks: registry.clone(),
    };
    let mut http = JoinSet::from_iter([http::serve(listener, config.http, sources, stop.clone())]);

    let retention_job = RetentionJob::new(store.clone(), status.clone(), retention.subscribe());
    let chunk_job = ChunkJob::new(store, status, compress_after.subscribe());
    let mut housekeeping = JoinSet::new();
    housekeeping.spawn(serve_stream);
    housekeeping.spawn(run_periodically(retention_job));
    housekeeping.spawn(run_periodically(chunk_job));
    housekeeping.spawn(keep_composites(services.clone(), composites.subscribe()));
    housekeeping.spawn(run_periodically(PresumedMinutesJob(services.clone())));

    let mut webhooks = Webhooks::new(services.clone(), registry, stop.clone());
    webhooks.reconcile(config.webhooks)?;
    let mut feeds = RunningFeeds {
        services,
        stop: stop.clone(),
        wanted: config.feeds,
        running: BTreeMap::new(),
        tasks: JoinSet::new(),
    };
    loop {
        feeds.reconcile()?;
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            Some(ended) = feeds.tasks.join_next() => feeds.ended(ended)?,
            Some(ended) = webhooks.next_ended() => ended?,
            Some(ended) = http.join_next() => {
                ended.context("the HTTP server died")??;
                bail!("the HTTP server stopped");
            }
            _ = housekeeping.join_next() => bail!("a housekeeping task died"),
            Some(config) = reloads.recv() => {
                retention.send_replace(RetentionConfig::of(&config));
                compress_after.send_replace(config.database.compress_after);
                composites.send_replace(config.composites);
                feeds.wanted = config.feeds;
                webhooks.reconcile(config.webhooks)?;
            }
        }
    }
    while let Some(ended) = feeds.tasks.join_next().await {
        feeds.ended(ended)?;
    }
    while let Some(ended) = webhooks.next_ended().await {
        ended?;
    }
    Ok(())
}

/// The name of a feed whose task has ended, and the task's result.
type Ended = (String, anyhow::Result<()>);

/// Keeps the feeds' tasks in line with the newest config.
struct RunningFeeds {
    services: Services,
    /// The daemon's stop token. Each feed gets a child of it.
    stop: CancellationToken,
    /// The feeds of the newest config.
    wanted: Vec<FeedConfig>,
    /// The config channel and the stop token of each feed whose task has not ended, by feed name.
    running: BTreeMap<String, (watch::Sender<FeedConfig>, CancellationToken)>,
    tasks: JoinSet<Ended>,
}

impl RunningFeeds {
    /// Updates, stops and starts feeds so that the running feeds match `wanted`.
    ///
    /// A running feed whose settings are unchanged receives its new list of symbols. Any other
    /// running feed is told to stop. New feeds start only when no feed is stopping, so the caller
    /// must call this again after a feed has ended.
    fn reconcile(&mut self) -> anyhow::Result<()> {
        for (config, stop) in self.running.values() {
            let wanted = self.wanted.iter().find(|feed| feed.has_same_settings(&config.borrow()));
            match wanted {
                Some(feed) => drop(
                    config.send_if_modified(|old| std::mem::replace(old, feed.clone()) != *feed),
                ),
                None => stop.cancel(),
            }
        }
        // A new feed may take over the symbols of a stopping feed, so it must wait until that feed
        // has made its last writes.
        if self.running.values().any(|(_, stop)| stop.is_cancelled()) {
            return Ok(());
        }
        for feed in &self.wanted {
            if !self.running.contains_key(&feed.name) {
                let name = feed.name.clone();
                let stop = self.stop.child_token();
                let status = Arc::new(FeedStatus::new(&name, feed.venue_name(), &feed.vwap)?);
                self.services.status.add(status.clone());
                let config = watch::Sender::new(feed.clone());
                let run = run_feed(config.subscribe(), self.services.clone(), status, stop.clone());
                let span = tracing::error_span!("feed", name);
                self.running.insert(name.clone(), (config, stop));
                self.tasks.spawn(async move { (name, run.await) }.instrument(span));
            }
        }
        for status in self.services.status.feeds() {
            let feed = self.wanted.iter().find(|feed| feed.name == status.name);
            *status.listed() = feed.map(SymbolList::of);
        }
        Ok(())
    }

    /// Removes a feed whose task has ended. Returns an error if the feed failed or panicked.
    fn ended(&mut self, ended: Result<Ended, tokio::task::JoinError>) -> anyhow::Result<()> {
        let (name, result) = ended.context("a feed died")?;
        self.running.remove(&name);
        self.services.status.remove(&name);
        result.with_context(|| format!("feed {name}"))
    }
}
