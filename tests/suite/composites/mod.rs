//! These tests cover composites, mostly through the built binary and two mock exchanges. They
//! compare the rows with the independent calculation in `support::composite`.
//!
//! `config` covers the `[[composites]]` table. `live` runs both members in one daemon, and
//! `sharing` spreads them over several daemons. `past` runs the history commands on the members.
//! `members` changes the members, and runs the composer inside the test on a real database.

mod config;
mod live;
mod members;
mod past;
mod sharing;

use serde_json::Value;
use vwapd::internal::mock::{Exchange, Market, MockBinance};
use vwapd::internal::store::StoredRow;
use vwapd_core::market::{Minute, Span};

use crate::support::composite::Expected;
use crate::support::database::{self, Database};
use crate::support::exchange::{Rig, time};
use crate::support::process::{Process, eventually};

const SYMBOL: &str = "BTCUSDT";
const COMPOSITE: &str = "BTC";

/// A composite of the rig's first symbol and the first of another exchange.
struct Pair {
    rig: Rig,
    other: Rig,
    /// The stored names.
    members: [String; 2],
}

impl Pair {
    async fn new(database: &Database, now: &str) -> Self {
        let other =
            Exchange::start(MockBinance::us(), Market::synthetic(2, [SYMBOL]), time(now)).await;
        Self::with(
            database,
            Rig::binance(&[SYMBOL], now).await,
            Rig::new(other.unwrap(), "binance-us", &[SYMBOL]),
        )
    }

    fn with(database: &Database, mut rig: Rig, mut other: Rig) -> Self {
        // The name needs escaping in JSON and SQL.
        other.extra_config = r#"symbol_prefix = "O'\"B:""#.into();
        rig.database_url = database.url.clone();
        other.database_url = database.url.clone();
        let members = [rig.symbols[0].clone(), format!("O'\"B:{}", other.symbols[0])];
        let mut pair = Self { rig, other, members };
        pair.configure("");
        pair
    }

    /// Gives the first rig both feeds, and the composite with these further keys.
    fn configure(&mut self, keys: &str) {
        let members = serde_json::json!([self.members[1], self.members[0]]);
        self.rig.extra_config = format!(
            "{}\n[[composites]]\nsymbol = '{COMPOSITE}'\nmembers = {members}\n{keys}",
            self.other_feed()
        );
    }

    fn other_feed(&self) -> String {
        let Rig { venue, symbols, ws_url, rest_url, extra_config, .. } = &self.other;
        format!(
            "[[feeds]]\nvenue = '{venue}'\nsymbols = {symbols:?}\nws_url = '{ws_url}'\nrest_url = '{rest_url}'\n{extra_config}"
        )
    }

    async fn start(&self) -> Process {
        let daemon = self.rig.start();
        self.rig.subscribed().await;
        self.other.subscribed().await;
        self.settled().await;
        daemon
    }

    async fn advance(&self, minutes: u64) {
        for _ in 0..minutes {
            tokio::join!(self.rig.exchange.advance(1), self.other.exchange.advance(1));
        }
    }

    /// Of the bars in `span` that each exchange has closed.
    fn expected(&self, span: Span) -> Expected {
        let bars = [&self.rig, &self.other].map(|rig| {
            let span = Span::new(span.start, span.end.min(rig.exchange.minute()));
            rig.exchange.market().candles(&rig.symbols[0], span).collect()
        });
        Expected::of(&bars).unwrap()
    }

    fn day(&self, days_ago: i64) -> Span {
        let start = Minute(((self.rig.exchange.minute() - 1).0 / 1440 - days_ago) * 1440);
        Span::new(start, start + 1440)
    }

    async fn rows(&self, day: Span) -> Result<Vec<StoredRow>, String> {
        database::open(&self.rig.database_url)
            .rows(&[COMPOSITE.into()], day)
            .await
            .map_err(|error| error.to_string())
    }

    /// Waits until the day's one row passes `check`.
    async fn row(&self, day: Span, check: impl Fn(&StoredRow) -> Result<(), String>) -> StoredRow {
        eventually(async || match &self.rows(day).await?[..] {
            [row] => check(row).map(|()| row.clone()),
            rows => Err(format!("the rows are {rows:?}")),
        })
        .await
    }

    /// Waits until the day's row holds every closed bar, and names just these members as missing.
    async fn settled_on(&self, day: Span, missing: &[&str]) -> StoredRow {
        let expected = self.expected(day);
        self.row(day, |row| {
            expected.check(row, &self.members.each_ref().map(String::as_str))?;
            lacks(row, missing)
        })
        .await
    }

    async fn settled(&self) -> StoredRow {
        self.settled_on(self.day(0), &[]).await
    }
}

fn lacks(row: &StoredRow, missing: &[&str]) -> Result<(), String> {
    let is_right =
        row.is_complete() == missing.is_empty() && row.metadata["missing"] == Value::from(missing);
    is_right.then_some(()).ok_or(format!("{row:?} should lack {missing:?}"))
}

async fn json(daemon: &Process, path: &str) -> Value {
    let (status, body) = daemon.get(path).await;
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}
