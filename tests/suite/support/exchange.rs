//! The built binary, configured for a mock exchange and a database.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;
use vwapd::Time;
use vwapd::internal::mock::{Exchange, Market, MockBinance};
use vwapd_core::market::{Minute, Span};

use super::process::{Process, eventually, until, vwapd};
use super::rows::{self, Recipe, Row};

/// From RFC 3339.
pub fn time(text: &str) -> Time {
    Time::from_millis(text.parse::<jiff::Timestamp>().unwrap().as_millisecond())
}

/// Change the public fields before [`Rig::start`]; they are read afresh at each start.
pub struct Rig {
    pub exchange: Exchange,
    pub venue: &'static str,
    /// As the config and the stored rows spell them.
    pub symbols: Vec<String>,
    pub ws_url: String,
    pub rest_url: String,
    /// A fresh SQLite file, unless it is replaced.
    pub database_url: String,
    pub recipe: Recipe,
    /// TOML appended to the config: more keys of the feed, then any more tables.
    pub extra_config: String,
    pub env: Vec<(&'static str, String)>,
    /// Rows are expected from the session of this minute on.
    pub first_minute: Minute,
    pub folder: TempDir,
}

impl Rig {
    pub fn new(exchange: Exchange, venue: &'static str, symbols: &[impl AsRef<str>]) -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            venue,
            symbols: symbols.iter().map(|symbol| symbol.as_ref().to_owned()).collect(),
            ws_url: exchange.ws_url(),
            rest_url: exchange.rest_url(),
            database_url: format!("sqlite://{}", folder.path().join("vwapd.db").display()),
            recipe: Recipe::default(),
            extra_config: String::new(),
            env: Vec::new(),
            first_minute: exchange.minute(),
            exchange,
            folder,
        }
    }

    /// Binance spot on a synthetic market, with its clock at `now` (RFC 3339).
    pub async fn binance(symbols: &[impl AsRef<str>], now: &str) -> Self {
        let exchange =
            Exchange::start(MockBinance::spot(), Market::synthetic(1, symbols), time(now));
        Self::new(exchange.await.unwrap(), "binance", symbols)
    }

    /// Writes the config file as the fields now stand.
    pub fn write_config(&self) -> PathBuf {
        let Self { database_url, venue, symbols, ws_url, rest_url, extra_config, .. } = self;
        let Recipe { timezone, bands, rolling } = &self.recipe;
        let symbols = serde_json::json!(symbols);
        let source = if *venue == "custom" { "source = 'mybroker'" } else { "" };
        let config = format!(
            r#"
            database.url = "{database_url}"
            http.listen = "127.0.0.1:0"
            retry.delay = "1s"
            vwap = {{ bands = "{bands}", rolling = [{rolling}] }}

            [[feeds]]
            venue = "{venue}"
            {source}
            symbols = {symbols}
            timezone = "{timezone}"
            ws_url = "{ws_url}"
            rest_url = "{rest_url}"
            {extra_config}
            "#
        );
        let path = self.folder.path().join("vwapd.toml");
        std::fs::write(&path, config).unwrap();
        path
    }

    /// A subcommand with this rig's config and environment.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = vwapd();
        command.args([subcommand, "--config"]).arg(self.write_config());
        command.envs(self.env.iter().cloned()).current_dir(&self.folder);
        command
    }

    pub fn start(&self) -> Process {
        Process::spawn(&mut self.command("run"))
    }

    /// Starts the daemon, and waits until it streams and its rows are right.
    pub async fn start_and_settle(&self) -> Process {
        let daemon = self.start();
        self.subscribed().await;
        self.settled().await;
        daemon
    }

    /// Waits until every symbol is on a connection that works.
    pub async fn subscribed(&self) {
        until("every symbol to be subscribed", || {
            let connections = self.exchange.subscriptions();
            let is_on = |name: &str| connections.iter().any(|symbols| symbols.contains(name));
            is_on("*") || self.symbols.iter().all(|symbol| is_on(symbol))
        })
        .await;
    }

    /// Plays some minutes, and waits until the rows are right.
    pub async fn advance_and_settle(&self, minutes: u64) {
        self.exchange.advance(minutes).await;
        self.settled().await;
    }

    /// Waits until the stored rows are exactly the expected ones, and complete.
    pub async fn settled(&self) -> Vec<Row> {
        let mut minute = self.exchange.minute();
        let mut expected = self.expected();
        eventually(async || {
            if minute != self.exchange.minute() {
                minute = self.exchange.minute();
                expected = self.expected();
            }
            let stored = rows::read(&self.database_url, &self.symbols).await?;
            rows::compare(&stored, &expected)?;
            (minute == self.exchange.minute()).then_some(stored).ok_or("the clock moved".to_owned())
        })
        .await
    }

    /// The rows that the market's bars so far make, calculated from scratch.
    pub fn expected(&self) -> Vec<Row> {
        let of_symbol = |symbol: &String| self.expected_before(symbol, self.exchange.minute());
        self.symbols.iter().flat_map(of_symbol).collect()
    }

    /// One symbol's rows from its bars before `end`.
    pub fn expected_before(&self, symbol: &str, end: Minute) -> Vec<Row> {
        let start = Minute::containing(self.recipe.day_start(self.first_minute.start()));
        let market = self.exchange.market();
        let earlier = market.candles(symbol, Span::new(start - 7 * 1440, start));
        let mut bars: Vec<_> = earlier.rev().take(self.recipe.rolling).collect();
        bars.reverse();
        bars.extend(market.candles(symbol, Span::new(start, end)));
        self.recipe.rows(symbol, &bars, start.start())
    }

    pub async fn stored(&self) -> Vec<Row> {
        eventually(async || rows::read(&self.database_url, &self.symbols).await).await
    }

    /// Waits until the symbol's newest `vwap` row satisfies `holds`.
    pub async fn newest_row(&self, symbol: &str, holds: impl Fn(&Row) -> bool) -> Row {
        eventually(async || {
            let stored = rows::read(&self.database_url, &[symbol]).await?;
            let newest = stored.into_iter().rfind(|row| row.indicator == "vwap");
            newest.clone().filter(&holds).ok_or(format!("the newest row is {newest:?}"))
        })
        .await
    }
}
