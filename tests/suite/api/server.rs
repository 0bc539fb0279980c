//! The real server on loopback, over a real store and a status that the test fills.

use std::sync::Arc;
use std::time::Instant;

use serde_json::Value;
use tokio::net::TcpListener;
use tokio_util::sync::{CancellationToken, DropGuard};
use vwapd::internal::config::HttpConfig;
use vwapd::internal::http;
use vwapd::internal::monitor::{FeedHealth, FeedStatus, Role, Status};
use vwapd::internal::record_stream::{StreamSources, door_and_hub};
use vwapd::internal::store::Store;
use vwapd::{Candle, Time};
use vwapd_core::indicator::{Calculator, Row, VwapSettings};
use vwapd_core::market::{Source, Symbol};
use vwapd_engine::batch::{Batch, StoredBar};

use crate::support::database::{Database, Kind};
use crate::support::exchange::time;
use crate::support::process::{PATIENCE, http_get};

pub struct Server {
    pub address: std::net::SocketAddr,
    pub status: Arc<Status>,
    pub feed: Arc<FeedStatus>,
    pub store: Arc<dyn Store>,
    stop: Option<DropGuard>,
    pub database: Database,
}

impl Server {
    pub async fn start(vwap: &VwapSettings) -> Self {
        Self::start_with(vwap, |_| {}).await
    }

    pub async fn start_with(vwap: &VwapSettings, adjust: impl FnOnce(&mut HttpConfig)) -> Self {
        Self::start_on(Kind::Sqlite, vwap, adjust).await
    }

    pub async fn start_on(
        kind: Kind,
        vwap: &VwapSettings,
        adjust: impl FnOnce(&mut HttpConfig),
    ) -> Self {
        let database = Database::new(kind).await;
        let store = database.store().await;
        let status = Arc::new(Status::default());
        let feed = healthy_feed("main", vwap);
        status.add(feed.clone());

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let mut config = HttpConfig {
            listen: address,
            max_connections: 64,
            timeout: PATIENCE,
            symbol_metrics: false,
            token: None,
        };
        adjust(&mut config);
        let stop = CancellationToken::new();
        let (stream, serve_stream) = door_and_hub(StreamSources {
            store: store.clone(),
            status: status.clone(),
            live: Arc::default(),
        });
        tokio::spawn(serve_stream);
        let sources = http::DataSources {
            stream,
            status: status.clone(),
            store: store.clone(),
            live: Arc::default(),
            webhooks: Arc::default(),
        };
        tokio::spawn(http::serve(listener, config, sources, stop.clone()));
        Self { address, status, feed, store, stop: Some(stop.drop_guard()), database }
    }

    pub fn stop(&mut self) {
        self.stop = None;
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub async fn get(&self, path: &str) -> (u16, String) {
        http_get(&self.url(path)).await
    }

    /// The answer of `/api/v1/PATH`, which must be a success.
    pub async fn api(&self, path: &str) -> Value {
        let (status, body) = self.get(&format!("/api/v1/{path}")).await;
        assert_eq!(status, 200, "{path}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    /// Stores a symbol's bars and their rows, and then updates the status, as a feed does.
    pub async fn commit(&self, symbol: &str, candles: &[Candle]) {
        let rows = self.rows(symbol, candles);
        let bar = |&candle| StoredBar { symbol: symbol.into(), candle, source: Source::Rest };
        let bars = candles.iter().map(bar).collect();
        let batch = Batch { rows: rows.clone(), bars, ..Batch::default() };
        self.store.write(&batch, None).await.unwrap();
        self.show(rows);
    }

    /// Puts rows in the feed's status and announces them.
    pub fn show(&self, rows: Vec<Row>) {
        let mut symbols = self.feed.symbols();
        for own in rows.chunk_by(|a, b| a.symbol == b.symbol) {
            symbols.entry(own[0].symbol.clone()).or_default().rows = own.to_vec();
        }
        // Fails only when nobody listens.
        let _ = self.status.commits.send(Arc::new(rows));
    }

    /// The rows as of the last of these bars.
    pub fn rows(&self, symbol: &str, candles: &[Candle]) -> Vec<Row> {
        let vwap = &self.feed.vwap;
        let symbol = Symbol::from(symbol);
        let mut calculator = Calculator::new(vwap.clone());
        candles.iter().for_each(|candle| calculator.push(candle, Source::Rest));
        let session = calculator.session().unwrap();
        let values = vwap.indicators(&self.feed.venue).into_iter().zip(calculator.values());
        values
            .filter_map(|(kind, value)| Some(Row::new(&symbol, &kind, session, value?, true)))
            .collect()
    }

    /// The rows of symbols S00000, S00001 and so on, each priced above the one before.
    pub fn crowd(&self, count: u32) -> Vec<Row> {
        let of_symbol = |index: u32| {
            let bar = (f64::from(index + 1), 1.0);
            self.rows(&format!("S{index:05}"), &bars("2025-03-03T00:00Z", &[bar]))
        };
        (0..count).flat_map(of_symbol).collect()
    }
}

pub fn healthy_feed(name: &str, vwap: &VwapSettings) -> Arc<FeedStatus> {
    let feed = FeedStatus::new(name, "binance", vwap).unwrap();
    *feed.health() = FeedHealth {
        role: Role::Active,
        connections_wanted: 1,
        connections_up: 1,
        symbols: 2,
        ..FeedHealth::default()
    };
    Arc::new(feed)
}

/// A heartbeat that is this many seconds old.
pub fn heartbeat(age: u64) -> Option<Instant> {
    Some(Instant::now() - std::time::Duration::from_secs(age))
}

/// Flat bars of these prices and volumes, one a minute from `start`.
pub fn bars(start: &str, values: &[(f64, f64)]) -> Vec<Candle> {
    let bar = |(index, &(price, volume)): (i64, &(f64, f64))| {
        let time = Time::from_seconds(time(start).seconds() + 60 * index);
        Candle::new(time, price, price, price, price, volume)
    };
    (0..).zip(values).map(bar).collect()
}

/// The value at `pointer` in each element of `list`, as a JSON array.
pub fn column(list: &Value, pointer: &str) -> Value {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item.pointer(pointer).cloned().unwrap_or_default()).collect()
}
