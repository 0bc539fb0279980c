//! A running release gives way to this build. `tests/upgrade.sh` supplies its binary.

use std::process::Command;

use super::*;
use crate::support::database::{Database, Kind};
use crate::support::process::Process;

#[tokio::test]
#[ignore = "needs TEST_RELEASED and both servers"]
async fn a_standby_takes_over_from_released_and_changes_no_bit() {
    for kind in [Kind::Sqlite, Kind::Postgres, Kind::Timescale] {
        upgrade(Database::new(kind).await).await;
    }
}

async fn upgrade(database: Database) {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-03T23:50:10Z").await;
    rig.database_url.clone_from(&database.url);
    let mut released = Command::new(std::env::var("TEST_RELEASED").unwrap());
    released.env_clear().args(["run", "--config"]).arg(rig.write_config());
    let mut old = Process::spawn(&mut released);
    rig.subscribed().await;
    rig.advance_and_settle(70).await;

    // The standby migrates the database under the leader, which goes on.
    let mut new = rig.start();
    new.logs("standby").await;
    rig.advance_and_settle(3).await;
    let numbers = async || {
        let all = "SELECT symbol, indicator_type, calculation_timestamp, value_data ->> 'vwap', \
            value_data ->> 'vwap_upper_2sd', value_data ->> 'vwap_lower_1sd' FROM daily_indicators ORDER BY 1, 2, 3";
        let bars = database.query("SELECT * FROM vwapd_candles ORDER BY symbol, time").await;
        (database.query(all).await, bars)
    };
    let before = numbers().await;
    assert_eq!(before.0.len(), 8);
    assert!(old.terminate().await.success());
    new.metric_reaches("vwapd_rows_written_total", 4.0).await;
    assert!(numbers().await == before);

    rig.subscribed().await;
    rig.advance_and_settle(3).await;
    let verified =
        Process::spawn(rig.command("verify").args(["--date", "2025-03-03"])).exit().await;
    assert!(verified.success());
    new.kill();
    let _again = rig.start_and_settle().await;
    rig.advance_and_settle(2).await;
    assert!(!Process::spawn(&mut released).exit().await.success());
}
