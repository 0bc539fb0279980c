//! A database that is down, restarting, hung or read-only.

use sqlx::{Connection, SqliteConnection};
use vwapd_core::market::Symbol;

use super::relay::{Path, Relay};
use super::*;
use crate::support::database::{self, Database, Kind};
use crate::support::process::{Process, eventually};

/// Keeps every other writer out of an SQLite file, until it is released.
pub struct WriteLock(SqliteConnection);

impl WriteLock {
    pub async fn take(url: &str) -> Self {
        let mut connection = SqliteConnection::connect(url).await.unwrap();
        sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut connection).await.unwrap();
        Self(connection)
    }

    pub async fn release(self) {
        self.0.close().await.unwrap();
    }
}

/// Starts the daemon on the relay's URL, while the rig reads the database directly.
pub fn start_behind(relay: &Relay, rig: &Rig) -> Process {
    Process::spawn(rig.command("run").env("VWAPD_DATABASE__URL", &relay.url))
}

/// Ends the other sessions too, as the setting reaches only new ones.
pub async fn set_read_only(database: &Database, is_read_only: bool) {
    let sql = format!(
        "SET transaction_read_only = off;
         DO $$ BEGIN EXECUTE format(
             'ALTER DATABASE %I SET default_transaction_read_only = {is_read_only}',
             current_database());
         END $$"
    );
    database.query(&sql).await;
    if is_read_only {
        end_sessions(database).await;
    }
}

/// As a server does when it restarts.
pub async fn end_sessions(database: &Database) {
    let sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
               WHERE datname = current_database() AND pid <> pg_backend_pid()
                 AND backend_type = 'client backend'";
    database.query(sql).await;
}

/// Every bar since the rig's start is stored once, as the venue has it.
pub async fn assert_candles_stored(rig: &Rig) {
    let symbols: Vec<Symbol> = rig.symbols.iter().map(|symbol| symbol.as_str().into()).collect();
    let span = Span::new(rig.first_minute, rig.exchange.minute());
    let mut stored = vec![Vec::new(); symbols.len()];
    let mut keep = |index: usize, candle: Candle, _| stored[index].push(candle);
    database::open(&rig.database_url).scan_bars(&symbols, span, &mut keep).await.unwrap();
    for (symbol, mut bars) in symbols.iter().zip(stored) {
        bars.sort_by_key(|bar| bar.time);
        let truth: Vec<_> = rig.exchange.market().candles(symbol, span).collect();
        assert_eq!(bars.iter().zip(&truth).find(|(a, b)| a != b), None, "{symbol}");
        assert_eq!(bars.len(), truth.len(), "{symbol}");
    }
}

/// Half an hour before midnight, so that an hour's outage spans two sessions.
async fn on_timescale() -> (Database, Relay, Rig) {
    let database = Database::new(Kind::Timescale).await;
    let relay = Relay::in_front_of(&database.url).await;
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-03T23:30:10Z").await;
    rig.database_url = database.url.clone();
    (database, relay, rig)
}

/// An hour of bars is read from the socket although none can be written.
async fn play_an_hour(rig: &Rig, daemon: &Process) {
    for minutes in 1..=60 {
        rig.exchange.advance(1).await;
        daemon.metric_reaches(r#"outcome="new""#, f64::from(2 * minutes)).await;
    }
    daemon.metric_reaches("vwapd_write_errors_total", 1.0).await;
    assert!(rig.stored().await.iter().all(|row| row.time < rig.first_minute.start()));
    assert_eq!(daemon.get("/healthz").await.0, 200);
}

#[test]
#[ignore = "needs TEST_DATABASE_URL"]
fn timescale_down_or_hung_for_an_hour_loses_nothing() {
    on_own_threads([Path::Down, Path::Hung], outage);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_down_at_the_start_is_waited_for() {
    let (_database, relay, rig) = on_timescale().await;
    relay.set(Path::Down);
    let daemon = start_behind(&relay, &rig);
    daemon.metric_reaches(r#"part="database""#, 1.0).await;
    assert_eq!(daemon.get("/readyz").await.0, 503);
    rig.exchange.advance(5).await;

    relay.set(Path::Open);
    rig.settled().await;
    assert_candles_stored(&rig).await;
}

async fn outage(path: Path) {
    let (_database, relay, rig) = on_timescale().await;
    let daemon = start_behind(&relay, &rig);
    tokio::join!(rig.subscribed(), rig.settled());
    relay.set(path);
    play_an_hour(&rig, &daemon).await;

    relay.set(Path::Open);
    rig.settled().await;
    assert_candles_stored(&rig).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_ending_every_session_loses_nothing() {
    let (database, _, rig) = on_timescale().await;
    let _daemon = rig.start_and_settle().await;
    for _ in 0..3 {
        rig.exchange.advance(1).await;
        end_sessions(&database).await;
        rig.advance_and_settle(1).await;
    }
    assert_candles_stored(&rig).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_read_only_for_an_hour_loses_nothing_and_keeps_few_rows_waiting() {
    let (database, _, rig) = on_timescale().await;
    let daemon = rig.start_and_settle().await;
    set_read_only(&database, true).await;
    play_an_hour(&rig, &daemon).await;
    daemon.logs("read-only").await;
    // Of the 240 rows made, only each session's last wait beside the 120 bars.
    eventually(async || {
        let backlog = daemon.metric("vwapd_write_backlog").await;
        (128.0..140.0).contains(&backlog).then_some(()).ok_or(format!("the backlog is {backlog}"))
    })
    .await;

    set_read_only(&database, false).await;
    rig.settled().await;
    assert_candles_stored(&rig).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn timescale_refusing_one_row_does_not_block_the_others() {
    let (database, _, mut rig) = on_timescale().await;
    let daemon = rig.start_and_settle().await;
    let refuse = "ALTER TABLE daily_indicators ADD CONSTRAINT no_eth
                  CHECK (symbol <> 'ETHUSDT' OR calculation_timestamp < '2025-03-03 23:30Z')";
    database.query(refuse).await;
    rig.symbols = vec![BTC.into()];
    rig.advance_and_settle(2).await;
    daemon.metric_reaches("vwapd_writes_refused_total", 1.0).await;

    database.query("ALTER TABLE daily_indicators DROP CONSTRAINT no_eth").await;
    rig.symbols.push(ETH.into());
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn a_locked_sqlite_file_gets_every_row_and_candle_afterwards() {
    let rig = two_symbols().await;
    let daemon = rig.start_and_settle().await;
    let lock = WriteLock::take(&rig.database_url).await;
    rig.exchange.advance(600).await;
    daemon.metric_reaches(r#"outcome="new""#, 1200.0).await;

    lock.release().await;
    rig.settled().await;
    assert_candles_stored(&rig).await;
}
