//! Starts, reloads and stops the daemon's tasks, and fails if one of them does.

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
use crate::store::{self, CheckpointHook, Leases, Store, StoreError, WriteHooks};
use crate::tasks::run_periodically;
use crate::webhooks::{EventHook, WebhookRegistry, Webhooks};

/// The hook of every feature that has a part in a write, in the order in which they run.
pub const WRITE_HOOKS: WriteHooks = &[&EventHook, &CheckpointHook, &MemberHook];

/// Opens the store for the daemon or a command, with every hook, so that no writer can omit one.
pub fn open_store(url: &Secret) -> Result<Arc<dyn Store>, StoreError> {
    store::open(url, WRITE_HOOKS)
}

/// How the daemon is reached from outside.
pub struct Controls {
    pub listener: TcpListener,
    pub status: Arc<Status>,
    pub stop: CancellationToken,
    /// New configs, of which the feeds, the webhooks, the composites, the retention and the compression take effect.
    pub reloads: mpsc::Receiver<Config>,
}

/// Runs until `stop` is cancelled and all that can be written is written.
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

    // A reload reaches each task through one of these channels.
    let retention = watch::Sender::new(RetentionConfig::of(&config));
    let compress_after = watch::Sender::new(config.database.compress_after);
    let composites = watch::Sender::new(config.composites);

    let sources = DataSources {
        status: status.clone(),
        store: store.clone(),
        live: services.live.clone(),
        webhooks: registry.clone(),
    };
    let mut http = JoinSet::from_iter([http::serve(listener, config.http, sources, stop.clone())]);

    let retention_job = RetentionJob::new(store.clone(), status.clone(), retention.subscribe());
    let chunk_job = ChunkJob::new(store, status, compress_after.subscribe());
    let mut housekeeping = JoinSet::new();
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

type Ended = (String, anyhow::Result<()>);

struct RunningFeeds {
    services: Services,
    stop: CancellationToken,
    wanted: Vec<FeedConfig>,
    running: BTreeMap<String, (watch::Sender<FeedConfig>, CancellationToken)>,
    tasks: JoinSet<Ended>,
}

impl RunningFeeds {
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
        // A new feed may take over a stopping one's symbols, so it waits for the last writes.
        if self.running.values().any(|(_, stop)| stop.is_cancelled()) {
            return Ok(());
        }
        for feed in &self.wanted {
            if !self.running.contains_key(&feed.name) {
                let name = feed.name.clone();
                let stop = self.stop.child_token();
                let status = Arc::new(FeedStatus::new(&name, feed.venue.name, &feed.vwap)?);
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

    fn ended(&mut self, ended: Result<Ended, tokio::task::JoinError>) -> anyhow::Result<()> {
        let (name, result) = ended.context("a feed died")?;
        self.running.remove(&name);
        self.services.status.remove(&name);
        result.with_context(|| format!("feed {name}"))
    }
}
