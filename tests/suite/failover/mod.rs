//! These tests run several daemons of the built binary against a mock exchange and one database.
//!
//! They check that a standby takes over from a leader that is killed or frozen, and that a deposed
//! leader writes nothing more. They also check that shards and different feeds can share a
//! database. All the tests are in this file.

use std::time::Instant;

use crate::support::database::{Database, Kind, on_every_database};
use crate::support::exchange::Rig;
use crate::support::process::{Process, until};
use crate::support::rows;

const SYMBOLS: [&str; 3] = ["BTCUSDT", "ETHUSDT", "SOLUSDT"];
const START: &str = "2025-03-03T00:20:05Z";

async fn rig(database: &Database, symbols: &[impl AsRef<str>]) -> Rig {
    Rig { database_url: database.url.clone(), ..Rig::binance(symbols, START).await }
}

/// Each daemon has an exchange of its own with the same market, so that it shows who connects.
struct Pair {
    rigs: [Rig; 2],
    leader: Process,
    standby: Process,
}

impl Pair {
    async fn start(database: &Database) -> Self {
        let rigs = [rig(database, &SYMBOLS).await, rig(database, &SYMBOLS).await];
        let leader = rigs[0].start_and_settle().await;
        let standby = rigs[1].start();
        standby.logs("standby").await;
        let pair = Self { rigs, leader, standby };
        pair.advance(3).await;
        pair.rigs[0].settled().await;
        let unused = &pair.rigs[1].exchange;
        assert!(unused.handshakes().is_empty() && unused.requests().is_empty());
        assert_eq!(pair.standby.metric("vwapd_active").await, 0.0);
        pair
    }

    async fn advance(&self, minutes: u64) {
        for rig in &self.rigs {
            rig.exchange.advance(minutes).await;
        }
    }

    /// Minutes pass without a leader; then the standby fills the gap and streams on.
    async fn standby_takes_over(&self) {
        let started = Instant::now();
        self.advance(7).await;
        self.rigs[1].subscribed().await;
        println!("the standby streams after {:.1?}", started.elapsed());
        self.rigs[1].settled().await;
        self.advance(2).await;
        self.rigs[1].settled().await;
    }
}

on_every_database!(the_standby_takes_over_from_a_killed_leader);

async fn the_standby_takes_over_from_a_killed_leader(database: Database) {
    let mut pair = Pair::start(&database).await;
    pair.leader.kill();
    pair.standby_takes_over().await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_frozen_leader_is_deposed_and_writes_nothing_more_to_timescale() {
    let database = Database::new(Kind::Timescale).await;
    let mut pair = Pair::start(&database).await;
    pair.leader.signal("STOP");
    pair.standby_takes_over().await;

    // It wakes to frames of minutes that it has not written. Any write would make new row versions.
    let versions = "SELECT xmin::text FROM daily_indicators UNION ALL \
        SELECT xmin::text FROM vwapd_candles ORDER BY 1";
    let before = database.query(versions).await;
    pair.leader.signal("CONT");
    pair.leader.logs("standby").await;
    until("the old leader to hang up", || pair.rigs[0].exchange.subscriptions().is_empty()).await;
    assert_eq!(database.query(versions).await, before);

    assert!(pair.standby.terminate().await.success());
    pair.advance(4).await;
    pair.rigs[0].settled().await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn three_shards_write_the_rows_of_one_daemon_to_timescale() {
    let symbols = vwapd::internal::mock::symbol_names(12);
    let database = Database::new(Kind::Timescale).await;
    let sharded = rig(&database, &symbols).await;
    let whole = Rig::binance(&symbols, START).await;
    let mut commands = ["0/3", "1/3", "2/3"].map(|shard| (sharded.command("run"), shard));
    let _shards =
        commands.each_mut().map(|(run, shard)| Process::spawn(run.args(["--shard", shard])));
    let _daemon = whole.start();

    let mut results = vec![];
    for rig in [&sharded, &whole] {
        rig.subscribed().await;
        rig.settled().await;
        rig.exchange.advance(5).await;
        let without_source = |row| rows::Row { source: String::new(), ..row };
        results.push(Vec::from_iter(rig.settled().await.into_iter().map(without_source)));
    }
    assert_eq!(results[0], results[1]);
    let shares = Vec::from_iter(sharded.exchange.subscriptions().iter().map(|share| share.len()));
    assert_eq!((shares.len(), shares.iter().sum()), (3, symbols.len()), "{shares:?}");
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn different_feeds_share_one_timescale_database() {
    let database = Database::new(Kind::Timescale).await;
    let first = rig(&database, &SYMBOLS[..1]).await;
    let second = rig(&database, &SYMBOLS[1..]).await;
    let _daemons = tokio::join!(first.start_and_settle(), second.start_and_settle());
    tokio::join!(first.advance_and_settle(30), second.advance_and_settle(40));
    first.settled().await;
}
