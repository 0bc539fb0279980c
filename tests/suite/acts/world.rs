//! Exchanges, a database, a receiver and the daemon, and what the checks remember of them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tempfile::TempDir;
use vwapd::Candle;
use vwapd::internal::store::{Store, StoredRow};
use vwapd_core::market::{Minute, Span, Symbol};

use super::checks::Memory;
use super::events::EventMemory;
use super::market::{Feed, Truth, Venue};
use super::settings::{COMPOSITE, Settings};
use super::stream::Subscriber;
use crate::daemon::relay::Relay;
use crate::support::database::{Database, Kind};
use crate::support::process::{PATIENCE, Process, until, vwapd};
use crate::venues::dialects::KEY;
use crate::webhooks::receiver::Receiver;

pub struct World {
    pub daemon: Option<Process>,
    pub rng: Rng,
    pub feeds: Vec<Feed>,
    pub truth: Truth,
    /// The daemon's. A change counts from the next start or reload.
    pub settings: Settings,
    /// Each symbol's saved anchor `low`.
    pub saved: BTreeMap<&'static str, Minute>,
    /// The overridden minutes, each with the bar that the venue has for it.
    pub overrides: BTreeMap<(&'static str, Minute), Option<Candle>>,
    pub receiver: Receiver,
    pub is_receiver_down: bool,
    pub is_rest_down: bool,
    /// Between the daemon and a database server.
    pub relay: Option<Relay>,
    /// The truth when the replica was frozen.
    pub replica_truth: Truth,
    pub store: Arc<dyn Store>,
    pub database: Database,
    pub memory: Memory,
    pub events: EventMemory,
    pub subscriber: Option<Subscriber>,
    /// How long a check waits for the daemon.
    pub patience: Duration,
    pub client: reqwest::Client,
    folder: TempDir,
}

impl World {
    /// The clocks stand at second 40 of the minute `now`, by when the bars before it are overdue. No daemon runs yet.
    pub async fn new(kind: Kind, seed: u64, venues: &[Venue], now: Minute) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut truth = Truth::new();
        let mut feeds = vec![];
        for &venue in venues {
            feeds.push(
                Feed::start(venue, now.start() + Duration::from_secs(40), &mut rng, &mut truth)
                    .await,
            );
        }
        let database = Database::new(kind).await;
        let store = database.store().await;
        database.query("CREATE TABLE published AS SELECT * FROM daily_indicators").await;
        let relay = match kind {
            Kind::Sqlite => None,
            _ => Some(Relay::in_front_of(&database.url).await),
        };
        Self {
            daemon: None,
            settings: Settings::default(),
            saved: BTreeMap::new(),
            overrides: BTreeMap::new(),
            receiver: Receiver::start().await,
            is_receiver_down: false,
            is_rest_down: false,
            replica_truth: Truth::new(),
            store,
            memory: Memory::default(),
            events: EventMemory::default(),
            subscriber: None,
            patience: PATIENCE,
            client: vwapd::internal::net::http_client()
                .unwrap()
                .no_proxy()
                .timeout(PATIENCE)
                .build()
                .unwrap(),
            folder: TempDir::new().unwrap(),
            rng,
            feeds,
            truth,
            relay,
            database,
        }
    }

    pub fn symbols(&self) -> Vec<&'static str> {
        self.truth.keys().copied().collect()
    }

    pub fn feed_of(&self, symbol: &str) -> &Feed {
        self.feeds.iter().find(|feed| feed.venue.symbols().contains(&symbol)).unwrap()
    }

    /// The open minute by the exchanges' clocks.
    pub fn now(&self) -> Minute {
        self.feeds[0].exchange.minute()
    }

    /// The first minute that the venue of some of these symbols does not have yet.
    pub fn minute_of(&self, symbols: &[impl AsRef<str>]) -> Minute {
        symbols.iter().map(|symbol| self.feed_of(symbol.as_ref()).minute()).min().unwrap()
    }

    pub async fn rows(&self) -> Vec<StoredRow> {
        let symbols: Vec<Symbol> =
            self.symbols().into_iter().chain([COMPOSITE]).map(Symbol::from).collect();
        self.store.rows(&symbols, Span::ALL_TIME).await.unwrap()
    }

    /// Changes a bar at the venue, without telling anyone.
    pub fn set_bar(&mut self, symbol: &'static str, bar: Candle) {
        if bar.minute() < self.now() {
            self.memory.note_correction(self.truth.clone());
        }
        self.events.truth_changed();
        match self.overrides.get_mut(&(symbol, bar.minute())) {
            Some(behind) => *behind = Some(bar),
            None => drop(self.truth.get_mut(symbol).unwrap().insert(bar.minute(), bar)),
        }
        self.feed_of(symbol).exchange.market().set(symbol, bar);
    }

    /// Leaves minutes that nobody has seen yet without a bar.
    pub fn remove_bars(&mut self, symbol: &'static str, span: Span) {
        self.events.truth_changed();
        self.truth.get_mut(symbol).unwrap().retain(|minute, _| !span.contains(*minute));
        self.feed_of(symbol).exchange.market().remove(symbol, span);
    }

    pub async fn advance(&self, minutes: i64) {
        for _ in 0..minutes {
            for feed in &self.feeds {
                feed.exchange.advance(1).await;
            }
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes the daemon's config.
    pub fn write_config(&self) -> PathBuf {
        let url = self.relay.as_ref().map_or(&self.database.url, |relay| &relay.url);
        let path = self.path("daemon.toml");
        std::fs::write(&path, self.settings.toml(&self.feeds, url, &self.receiver.url)).unwrap();
        path
    }

    /// The binary with these words, which are split at spaces, and a config of these settings.
    pub fn command(&self, settings: &Settings, words: &str) -> Command {
        let path = self.path("command.toml");
        std::fs::write(&path, settings.toml(&self.feeds, &self.database.url, &self.receiver.url))
            .unwrap();
        self.program(words, path)
    }

    fn program(&self, words: &str, config: PathBuf) -> Command {
        let mut command = vwapd();
        command.args(words.split_whitespace()).arg("--config").arg(config);
        command.env("MASSIVE_API_KEY", KEY).current_dir(&self.folder);
        command
    }

    /// Runs a command that must succeed, and gives its output.
    pub async fn run(&self, settings: &Settings, words: &str) -> String {
        let mut process = Process::spawn(&mut self.command(settings, words));
        assert!(process.exit().await.success(), "vwapd {words} failed: {}", process.log());
        process.log()
    }

    pub fn spawn_daemon(&self) -> Process {
        Process::spawn(&mut self.program("run", self.write_config()))
    }

    pub fn daemon(&self) -> &Process {
        self.daemon.as_ref().unwrap()
    }

    /// How often a feed of the daemon has begun to lead.
    pub fn terms(&self) -> usize {
        self.daemon().log().matches(" active venue=").count()
    }

    /// Waits until that has happened so often, and every symbol is streamed.
    pub async fn streams(&self, terms: usize) {
        self.redirect_subscriber().await;
        until("the feeds to stream", || {
            self.terms() >= terms && self.feeds.iter().all(Feed::is_subscribed)
        })
        .await;
    }

    pub async fn get(&self, path: &str) -> Result<serde_json::Value, String> {
        let url = format!("{}{path}", self.daemon().url().await);
        let response = self.client.get(url).send().await.map_err(|error| error.to_string())?;
        let status = response.status();
        let body = response.text().await.map_err(|error| error.to_string())?;
        match status.is_success() {
            true => Ok(serde_json::from_str(&body).unwrap()),
            false => Err(format!("{path} gives {status}: {body}")),
        }
    }
}
