//! A restart from saved totals, and from those that will not do.

use vwapd_engine::batch::Batch;
use vwapd_engine::checkpoint::Checkpoint;

use super::*;
use crate::support::checkpoint::{damage, forged};
use crate::support::database::{Database, on_every_database};
use crate::support::process::{Process, eventually};

on_every_database!(a_restart_reads_the_last_bars_only_and_gives_the_same_bits);

const LOADED: &str = "vwapd_bars_loaded_total";

async fn rig_at(database: &Database, now: &str) -> Rig {
    let mut rig = Rig::binance(&[BTC], now).await;
    rig.database_url.clone_from(&database.url);
    rig
}

/// Waits for one that ends less than 42 minutes ago.
async fn checkpoint(rig: &Rig) -> Checkpoint {
    let store = crate::support::database::open(&rig.database_url);
    eventually(async || {
        let stored = store.checkpoints(&[BTC.into()]).await.unwrap_or_default().pop();
        stored.filter(|it| it.span.end > rig.exchange.minute() - 42).ok_or("there is no checkpoint")
    })
    .await
}

async fn replace(database: &Database, checkpoint: Checkpoint) {
    let store = database.store().await;
    let revision = checkpoint.revision;
    let checkpoints = vec![Checkpoint { revision: 0, ..checkpoint }];
    store.write(&Batch { checkpoints, ..Batch::default() }, None).await.unwrap();
    database.query(&format!("UPDATE vwapd_checkpoints SET revision = {revision}")).await;
}

/// Starts a daemon and waits until it has written all rows again.
async fn restart(rig: &Rig, rows: usize) -> Process {
    let daemon = rig.start();
    daemon.metric_reaches("vwapd_rows_written_total", rows as f64).await;
    daemon
}

async fn a_restart_reads_the_last_bars_only_and_gives_the_same_bits(database: Database) {
    let mut rig = rig_at(&database, "2025-03-03T10:00:10Z").await;
    rig.extra_config = "anchors = ['month', 'rth']\nrolling = [5, 50, '3h']".into();
    let rows = async || {
        let all = "SELECT indicator_type, value_data, metadata FROM daily_indicators \
            WHERE CAST(metadata ->> 'complete' AS text) IN ('true', '1') ORDER BY 1";
        let rows = || async {
            Some(database.query(all).await).filter(|it| it.len() == 6).ok_or("not all rows")
        };
        eventually(rows).await
    };
    let mut daemon = restart(&rig, 6).await;
    rig.subscribed().await;
    rig.exchange.advance(20).await;
    rig.newest_row(BTC, |row| row.bars_in_day == 620).await;
    checkpoint(&rig).await;
    let before = rows().await;
    daemon.kill();

    for (change, bars) in [("", 30..42), ("DELETE FROM vwapd_checkpoints", 3500..3501)] {
        database.query(&format!("DELETE FROM daily_indicators; {change}")).await;
        let daemon = restart(&rig, 6).await;
        assert_eq!(rows().await, before);
        let loaded = daemon.metric(LOADED).await as i64;
        assert!(bars.contains(&loaded), "{loaded} bars were read");
    }
}

#[tokio::test]
async fn a_damaged_or_stale_checkpoint_only_costs_a_rebuild() {
    let database = Database::new(crate::support::database::Kind::Sqlite).await;
    let mut rig = rig_at(&database, "2025-03-03T05:00:10Z").await;
    let mut daemon = rig.start_and_settle().await;
    let good = checkpoint(&rig).await;
    daemon.kill();
    let rebuilds = async |rig: &Rig| {
        let daemon = restart(rig, 2).await;
        rig.settled().await;
        assert_eq!(daemon.metric(LOADED).await, 304.0);
    };
    for seed in 0..12 {
        let mut bad = good.clone();
        damage(&mut bad, &mut fastrand::Rng::with_seed(seed));
        replace(&database, bad).await;
        rebuilds(&rig).await;
    }
    for change in ["state = x'ff00'", "since_minute = 'x'", "until_minute = 9223372036854775807"] {
        database.query(&format!("UPDATE vwapd_checkpoints SET {change}")).await;
        rebuilds(&rig).await;
    }
    replace(&database, good).await;
    rig.recipe.bands = "weighted";
    rebuilds(&rig).await;
}

#[tokio::test]
async fn a_correction_before_the_checkpoint_counts_after_a_restart() {
    let rig = Rig::binance(&[BTC], "2025-03-03T05:00:10Z").await;
    let mut daemon = rig.start_and_settle().await;
    checkpoint(&rig).await;
    let revise = |age: i64| {
        let candle = revised(bar(&rig.exchange, BTC, rig.exchange.minute() - age));
        rig.exchange.market().set(BTC, candle);
        candle
    };
    rig.exchange.push(BTC, revise(100)).await;
    rig.settled().await;
    daemon.kill();

    revise(200);
    Process::spawn(rig.command("verify").args(["--date", "2025-03-03", "--repair"])).exit().await;
    let _daemon = restart(&rig, 2).await;
    rig.subscribed().await;
    rig.advance_and_settle(1).await;
}

#[tokio::test]
async fn the_audit_finds_a_checkpoint_that_differs_from_a_rebuild() {
    let database = Database::new(crate::support::database::Kind::Sqlite).await;
    let mut rig = rig_at(&database, "2025-03-03T23:58:10Z").await;
    rig.extra_config = "audit_after = '2h'".into();
    let mut daemon = rig.start_and_settle().await;
    rig.advance_and_settle(60).await;
    let good = checkpoint(&rig).await;
    daemon.kill();
    replace(&database, forged(good)).await;

    rig.extra_config = "audit_after = '5m'".into();
    let daemon = rig.start();
    daemon.logs("the checkpoint differed from a rebuild").await;
    rig.settled().await;
}
