//! This file runs the binary on one case, and samples the rows that it stores.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use tokio::process::{Child, Command};
use tokio::task::JoinSet;
use tokio::time::{Interval, MissedTickBehavior};
use vwapd::internal::daemon::open_store;
use vwapd::internal::mock::Exchange;
use vwapd::internal::net::Secret;
use vwapd::internal::store::Store;
use vwapd_core::market::{Minute, Span, Symbol};

use super::case::Case;
use super::live::{LiveVenue, run_clock};
use super::tally::Tally;
use crate::dialects::{KEY, SECRET};
use crate::measure::VWAPD;
use crate::rows::Row;

/// The age of the session when the daemon starts.
const SESSION_AGE: Duration = Duration::from_secs(2 * 3600 + 25);
/// The minutes of trading before the session, which rolling windows reach into.
const MINUTES_BEFORE_SESSION: i64 = 120;
/// The time within which the daemon must subscribe and fetch the history.
const START_LIMIT: Duration = Duration::from_secs(30 * 60);
/// The interval is not a whole second, so that the samples do not keep step with the stream.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(970);

pub struct Outcome {
    pub tally: Tally,
    /// The time from the daemon's start until its history was fetched.
    pub history_time: Duration,
    /// The rate of REST requests after the history was fetched.
    pub requests_per_minute: f64,
}

/// Starts a daemon on an empty database, waits for its history, and then samples it for `length`.
pub async fn measure(case: &Case, length: Duration) -> anyhow::Result<Outcome> {
    let now = case.session_start().start() + SESSION_AGE;
    let end = Minute::containing(now + START_LIMIT + length) + 2;
    let market = case.market(Span::new(case.session_start() - MINUTES_BEFORE_SESSION, end));
    let tally = Tally::new(case, market.clone());
    let exchange = Arc::new(Exchange::start(LiveVenue::new(case.venue), market, now).await?);
    // Dropping the set stops the clock.
    let mut clock = JoinSet::new();
    let clocks_exchange = exchange.clone();
    clock.spawn(async move { run_clock(&clocks_exchange).await });

    let directory = tempfile::tempdir()?;
    let url = format!("sqlite://{}/vwapd.db", directory.path().display());
    let mut interval = tokio::time::interval(SAMPLE_INTERVAL);
    interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut feed = Feed {
        daemon: spawn(case, &exchange, &url, directory.path())?,
        store: open_store(&Secret::new(&url))?,
        symbols: case.symbols(),
        exchange,
        interval,
        tally,
    };

    let started = Instant::now();
    tokio::select! {
        fetched = feed.until_history_is_stored(case.session_start()) => fetched?,
        () = tokio::time::sleep(START_LIMIT) => anyhow::bail!("the history was not fetched"),
    }
    let fetched = Instant::now();
    while fetched.elapsed() < length {
        let rows = feed.sample().await?;
        feed.tally.count(&rows, feed.exchange.now());
    }
    let requests = feed.exchange.requests().iter().filter(|request| request.at >= fetched).count();
    Ok(Outcome {
        tally: feed.tally,
        history_time: fetched - started,
        requests_per_minute: 60.0 * requests as f64 / length.as_secs_f64(),
    })
}

/// Starts the binary with the venue's default settings and request budget.
fn spawn(case: &Case, exchange: &Exchange, url: &str, directory: &Path) -> anyhow::Result<Child> {
    let config = directory.join("vwapd.toml");
    let source = if case.venue == "custom" { "source = 'bridge'" } else { "" };
    let text = format!(
        "database.url = '{url}'\nhttp.listen = '127.0.0.1:0'\nlog.level = 'warn'\n\
         [[feeds]]\nvenue = '{}'\nsymbols = {:?}\nws_url = '{}'\nrest_url = '{}'\n{source}",
        case.venue,
        case.symbols(),
        exchange.ws_url(),
        exchange.rest_url(),
    );
    std::fs::write(&config, text)?;
    let keys =
        [("APCA_API_KEY_ID", KEY), ("APCA_API_SECRET_KEY", SECRET), ("MASSIVE_API_KEY", KEY)];
    let mut command = Command::new(VWAPD);
    command.env_clear().envs(keys).args(["run", "--config"]).arg(config);
    Ok(command.kill_on_drop(true).spawn()?)
}

/// A running daemon between its exchange and its database.
struct Feed {
    daemon: Child,
    exchange: Arc<Exchange>,
    store: Arc<dyn Store>,
    symbols: Vec<Symbol>,
    interval: Interval,
    tally: Tally,
}

impl Feed {
    /// Waits until the database has every bar that the stream could not supply: the bars from the
    /// session's start up to and including the minute of the last subscription.
    ///
    /// The wait does not depend on whether rows are complete, or on minutes without a bar.
    async fn until_history_is_stored(&mut self, session_start: Minute) -> anyhow::Result<()> {
        while self.subscription_count() < self.symbols.len() {
            self.pause().await?;
        }
        let history = Span::new(session_start, self.exchange.minute() + 1);
        for symbol in self.symbols.clone() {
            let wanted = self.exchange.market().candles(&symbol, history).count();
            while self.stored_bar_count(&symbol, history).await? < wanted {
                self.sample().await?;
            }
        }
        Ok(())
    }

    fn subscription_count(&self) -> usize {
        self.exchange.subscriptions().iter().map(|symbols| symbols.len()).sum()
    }

    async fn stored_bar_count(&self, symbol: &Symbol, span: Span) -> anyhow::Result<usize> {
        let mut count = 0;
        self.store.scan_bars(std::slice::from_ref(symbol), span, &mut |_, _, _| count += 1).await?;
        Ok(count)
    }

    /// Waits for the next sample, reads the stored rows, and checks the complete values.
    async fn sample(&mut self) -> anyhow::Result<Vec<Row>> {
        self.pause().await?;
        let stored = self.store.rows(&self.symbols, self.tally.session()).await?;
        let rows = Vec::from_iter(stored.into_iter().map(Row::from));
        self.tally.check_values(&rows);
        Ok(rows)
    }

    async fn pause(&mut self) -> anyhow::Result<()> {
        self.interval.tick().await;
        ensure!(self.daemon.try_wait()?.is_none(), "the daemon has ended");
        Ok(())
    }
}
