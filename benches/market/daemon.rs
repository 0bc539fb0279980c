//! The release binary between the mock exchange and a database.

use std::net::TcpListener;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use sqlx::postgres::PgListener;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use vwapd::internal::mock::{Exchange, Market, MockBinance, symbol_names};
use vwapd_core::market::{Minute, Span, Time};

use crate::database::Database;
use crate::dialects::Bridge;
use crate::measure::{VWAPD, megabytes};

const PATIENCE: Duration = Duration::from_secs(180);

pub struct Daemon {
    pub exchange: Exchange,
    pub database: Database,
    pub symbols: usize,
    source: Source,
    composites: usize,
    commits: PgListener,
    binary: String,
    config: tempfile::NamedTempFile,
    /// Rows that each symbol has in a session.
    indicators: usize,
    pub address: String,
    child: Child,
}

/// How long a burst took to be committed.
pub struct Latency {
    /// When the first frame was sent.
    pub started: Instant,
    pub from_first_frame: Duration,
    pub from_last_frame: Duration,
    /// From the first frame until the composites' rows are committed too, if there are any.
    pub with_composites: Option<Duration>,
}

/// The protocol that the mock exchange speaks.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Binance,
    Bridge,
}

impl Source {
    async fn start(self, market: Market, now: Time) -> std::io::Result<Exchange> {
        let binance =
            MockBinance::spot().with_weight_per_minute(u32::MAX).with_messages_of_any_size();
        match self {
            Self::Binance => Exchange::start(binance, market, now).await,
            Self::Bridge => Exchange::start(Bridge::default(), market, now).await,
        }
    }

    /// Returns the lines of a feed's config that choose this source.
    const fn config(self) -> &'static str {
        match self {
            Self::Binance => "venue = 'binance'",
            Self::Bridge => "venue = 'custom'\nsource = 'bridge'",
        }
    }

    const fn feed_name(self) -> &'static str {
        match self {
            Self::Binance => "binance",
            Self::Bridge => "bridge",
        }
    }
}

/// The source of a daemon's one feed, and what the daemon has beyond that feed.
pub struct Setup {
    pub source: Source,
    pub binary: String,
    pub database: &'static str,
    /// More tables of TOML.
    pub config: String,
    /// How many composites those define.
    pub composites: usize,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            source: Source::Binance,
            binary: VWAPD.into(),
            database: "daemon",
            config: String::new(),
            composites: 0,
        }
    }
}

impl Daemon {
    /// Starts during `minute`, and waits until every symbol is streamed and current.
    pub async fn start(symbols: usize, minute: Minute) -> anyhow::Result<Self> {
        Self::start_with(symbols, minute, Setup::default()).await
    }

    pub async fn start_with(symbols: usize, minute: Minute, setup: Setup) -> anyhow::Result<Self> {
        let market = Market::synthetic(1, symbol_names(symbols));
        let now = minute.start() + Duration::from_secs(25);
        let exchange = setup.source.start(market, now).await?;
        let database = Database::fresh_for(setup.database, &setup.binary).await?;
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let config = tempfile::Builder::new().suffix(".toml").tempfile()?;
        let text = format!(
            "database.url = '{}'\nhttp.listen = '{address}'\nlog.level = 'warn'\nvwap.audit_after = 'off'\n\
             [[feeds]]\n{}\nsymbols = ['*']\nws_url = '{}'\nrest_url = '{}'\nrate_limit = 1000000\n{}",
            database.url,
            setup.source.config(),
            exchange.ws_url(),
            exchange.rest_url(),
            setup.config,
        );
        std::fs::write(&config, text)?;
        let commits = PgListener::connect(&database.url).await?;
        let child = spawn(&setup.binary, &config)?;
        let mut daemon = Self {
            exchange,
            database,
            symbols,
            source: setup.source,
            composites: setup.composites,
            commits,
            binary: setup.binary,
            config,
            indicators: 2,
            address,
            child,
        };
        daemon.until_streaming().await?;
        daemon.until_current().await?;
        daemon.commits.listen("vwapd_rows").await?;
        Ok(daemon)
    }

    /// Stores a made-up bar for each minute of the first `count` symbols, near the exchange's price
    /// and in the order in which a daemon would have.
    pub async fn add_bars(&mut self, count: usize, span: Span) -> anyhow::Result<()> {
        let symbols = &symbol_names(self.symbols)[..count];
        let price = |name: &String| Some(self.exchange.market().candle(name, span.end)?.close);
        let prices = Vec::from_iter(symbols.iter().map(|name| price(name).unwrap_or(100.0)));
        let insert = "INSERT INTO vwapd_candles (time, symbol, open, high, low, close, volume, source, known_at) \
            SELECT time, symbol, p, p * (1.01 + random() / 100), p * (0.99 - random() / 100), \
                p * (0.995 + random() / 100), 1000 * random(), 'rest_1min', time + interval '61 s' \
            FROM (SELECT to_timestamp(minute * 60) AS time, unnest($3) AS symbol, unnest($4) AS p \
                FROM generate_series($1, $2) minute) bars";
        for day in span.chunks(1440) {
            let insert = sqlx::query(insert).bind(day.start.0).bind(day.last().0);
            insert.bind(symbols).bind(&prices).execute(&mut self.database.connection).await?;
        }
        Ok(())
    }

    pub async fn kill(&mut self) -> anyhow::Result<()> {
        self.child.kill()?;
        self.child.wait()?;
        Ok(self.commits.unlisten_all().await?)
    }

    /// For the next start: the feed's one anchor.
    pub fn set_anchor(&mut self, anchor: &str) -> anyhow::Result<()> {
        let text = std::fs::read_to_string(&self.config)?;
        let lines = Vec::from_iter(text.lines().filter(|line| !line.starts_with("anchors")));
        self.indicators = 3;
        Ok(std::fs::write(&self.config, format!("{}\nanchors = ['{anchor}']", lines.join("\n")))?)
    }

    /// The time from a new start until every row is written again and complete.
    pub async fn start_again(&mut self) -> anyhow::Result<Duration> {
        let started = Instant::now();
        self.child = spawn(&self.binary, &self.config)?;
        self.until_current().await?;
        let elapsed = started.elapsed();
        self.until_streaming().await?;
        self.commits.listen("vwapd_rows").await?;
        Ok(elapsed)
    }

    /// Closes a minute and waits for the rows of every symbol.
    pub async fn burst(&mut self) -> anyhow::Result<Latency> {
        let minute = self.exchange.minute().to_string();
        let mut rows = 0;
        let burst = self.exchange.close_minute().await;
        let mut until = async |wanted: usize| {
            while rows < wanted as u64 {
                let commit = tokio::time::timeout(PATIENCE, self.commits.recv()).await??;
                let commit: serde_json::Value = serde_json::from_str(commit.payload())?;
                rows +=
                    commit["rows"].as_u64().filter(|_| commit["newest"] == *minute).unwrap_or(0);
            }
            anyhow::Ok(Instant::now())
        };
        let written = until(self.indicators * self.symbols).await?;
        let composed = until(self.indicators * self.symbols + self.composites).await?;
        Ok(Latency {
            started: burst.started,
            from_first_frame: written - burst.started,
            from_last_frame: written - burst.finished,
            with_composites: (self.composites > 0).then(|| composed - burst.started),
        })
    }

    /// Fails unless the rows of every symbol are complete and hold the last closed minute.
    pub async fn check_rows(&mut self) -> anyhow::Result<()> {
        let query = format!(
            "SELECT count(*) FROM daily_indicators WHERE calculation_timestamp = '{}' AND (metadata->>'complete')::bool",
            self.exchange.minute() - 1
        );
        let rows = self.database.number(&query).await?;
        ensure!(
            rows == (self.indicators * self.symbols + self.composites) as i64,
            "{rows} rows are current"
        );
        Ok(())
    }

    pub fn memory(&self, field: &str) -> f64 {
        megabytes(self.child.id(), field).unwrap_or(f64::NAN)
    }

    pub async fn until_current(&mut self) -> anyhow::Result<()> {
        let started = Instant::now();
        loop {
            let metrics = self.metrics().await.unwrap_or_default();
            let value = |name: &str| {
                let series = format!("vwapd_{name}{{feed=\"{}\"", self.source.feed_name());
                let line = metrics.lines().find(|line| line.starts_with(&series))?;
                line.rsplit(' ').next()?.parse::<usize>().ok()
            };
            let is_idle = [value("incomplete_symbols"), value("write_backlog")] == [Some(0); 2];
            if is_idle
                && value("rows_written_total") >= Some(self.indicators * self.symbols)
                && self.check_rows().await.is_ok()
            {
                return Ok(());
            }
            self.pause(started).await?;
        }
    }

    pub async fn until_streaming(&mut self) -> anyhow::Result<()> {
        let started = Instant::now();
        while self.exchange.subscriptions().iter().map(|symbols| symbols.len()).sum::<usize>()
            < self.symbols
        {
            for _ in 0..10 {
                self.pause(started).await?;
            }
        }
        Ok(())
    }

    /// The exchange's clock stands still, which the daemon has to be told. A bridge has no message
    /// for that, so its daemon learns the time from REST alone.
    async fn pause(&mut self, started: Instant) -> anyhow::Result<()> {
        ensure!(
            started.elapsed() < PATIENCE && self.child.try_wait()?.is_none(),
            "the daemon did not catch up"
        );
        if self.source == Source::Binance {
            let stamp = format!(r#"{{"e":"time","E":{}}}"#, self.exchange.now().millis());
            self.exchange.send_raw(stamp).await;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(())
    }

    async fn metrics(&self) -> std::io::Result<String> {
        let mut socket = tokio::net::TcpStream::connect(&self.address).await?;
        let mut text = String::new();
        socket
            .write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            .await?;
        socket.read_to_string(&mut text).await?;
        Ok(text)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn spawn(binary: &str, config: &tempfile::NamedTempFile) -> anyhow::Result<Child> {
    Command::new(binary)
        .env_clear()
        .arg("run")
        .arg("--config")
        .arg(config.path())
        .spawn()
        .context(binary.to_owned())
}
