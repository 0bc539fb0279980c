//! Retention where daemons share a database.

use super::*;
use crate::support::process::eventually;

const ENTRIES: &str = "SELECT CAST(count(*) AS text) FROM vwapd_retention";
const WITH_OLD_BARS: &str =
    "SELECT symbol FROM vwapd_candles WHERE time < '2025-03-10' GROUP BY 1 ORDER BY 1";
const WEEK: &str = "7d";

async fn wait_for(rig: &Rig, query: &str, expected: &[&str]) {
    eventually(async || {
        let found = database::query(&rig.database_url, query)
            .await
            .map_err(|error| error.to_string())?
            .concat();
        (found == expected).then_some(()).ok_or(format!("{query} gives {found:?}"))
    })
    .await;
}

/// Two symbols with bars of long ago, and a running daemon that keeps them for ever.
async fn keeper() -> (Rig, Process) {
    let mut rig = Rig::binance(&[SYMBOL, "ETHUSDT", "SOLUSDT"], "2025-03-20T00:20:30Z").await;
    rig.symbols.truncate(2);
    succeed(&rig, "backfill", "--from 2025-03-03 --to 2025-03-03").await;
    let keeper = rig.start();
    wait_for(&rig, ENTRIES, &["1"]).await;
    rig.env.push(("VWAPD_DATABASE__CANDLE_RETENTION", WEEK.into()));
    (rig, keeper)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_that_takes_over_keeps_the_bars_of_a_leader_that_may_come_back() {
    let (rig, mut leader) = keeper().await;
    let standby = rig.start();
    wait_for(&rig, ENTRIES, &["2"]).await;
    assert!(leader.terminate().await.success());
    standby.logs("another daemon keeps").await;
    wait_for(&rig, WITH_OLD_BARS, &[SYMBOL, "ETHUSDT"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_of_symbols_leaves_the_entry_of_a_daemon_that_is_down() {
    let (mut rig, mut keeper) = keeper().await;
    rig.symbols.remove(0);
    let mut other = rig.start();
    wait_for(&rig, ENTRIES, &["2"]).await;
    other.logs("another daemon keeps").await;
    assert!(keeper.terminate().await.success() && other.terminate().await.success());
    rig.symbols.push("SOLUSDT".into());
    rig.start().logs("another daemon keeps").await;
    wait_for(&rig, WITH_OLD_BARS, &[SYMBOL, "ETHUSDT"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn retention_takes_only_the_bars_that_no_daemon_keeps() {
    let names = [SYMBOL, "ETHUSDT", "SOLUSDT"];
    let mut rig = Rig::binance(&names, "2025-03-20T00:20:30Z").await;
    succeed(&rig, "backfill", "--from 2025-03-03 --to 2025-03-03").await;
    write_file(&rig, &market_bars(&rig, span("03T00:00", "03T01:00")));
    rig.symbols = vec![SYMBOL.into(), "SOLUSDT".into()];
    succeed(&rig, "import", "bars.csv --symbol OLDUSDT").await;
    let keeper = rig.start();
    keeper.logs("active").await;
    wait_for(&rig, ENTRIES, &["1"]).await;

    rig.symbols = vec!["ETH*".into(), "SOLUSDT".into(), "OLD*".into()];
    rig.env.push(("VWAPD_DATABASE__CANDLE_RETENTION", WEEK.into()));
    let daemon = rig.start();
    daemon.logs("another daemon keeps").await;
    wait_for(&rig, WITH_OLD_BARS, &[SYMBOL, "OLDUSDT", "SOLUSDT"]).await;
}
