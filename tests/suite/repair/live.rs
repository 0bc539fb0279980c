//! The column `live`, by which a reader in SQL tells a current value from a stale value.

use super::*;
use crate::support::database::{Database, Kind, on_every_database};

on_every_database!(only_the_symbols_of_a_running_daemon_are_live);

/// Waits until exactly these symbols are live.
pub(super) async fn are_live(database: &Database, expected: &[&str]) {
    let mut sources = vec!["vwapd_latest"];
    sources.extend(
        (database.kind != Kind::Sqlite).then_some("vwapd_latest_of('BOTH', 'BTCUSDT', 'ETHUSDT')"),
    );
    for source in sources {
        let select = format!(
            "SELECT symbol FROM {source} WHERE live AND indicator_type = 'vwap' ORDER BY 1"
        );
        eventually(async || {
            let live = database.query(&select).await.concat();
            (live == expected).then_some(()).ok_or(format!("{live:?} are live in {source}"))
        })
        .await;
    }
}

async fn only_the_symbols_of_a_running_daemon_are_live(database: Database) {
    let mut rig =
        Rig { database_url: database.url.clone(), ..Rig::binance(&[BTC, ETH], MORNING).await };
    rig.extra_config = format!("[[composites]]\nsymbol = 'BOTH'\nmembers = ['{BTC}', '{ETH}']");
    let mut daemon = rig.start_and_settle().await;
    are_live(&database, &["BOTH", BTC, ETH]).await;
    let anchor = format!("anchor add --symbol {BTC} --since 2025-03-03 --name");
    assert!(!succeeds(&rig, &format!("{anchor} early")).await.contains("backfill"));

    // The daemon renews its word although no bar comes, and writes again what the database has lost.
    database.query("DELETE FROM vwapd_followed; UPDATE vwapd_followers SET renewals = 0").await;
    are_live(&database, &["BOTH", BTC, ETH]).await;
    assert!(daemon.terminate().await.success());
    assert_eq!(database.value("SELECT count(*) FROM vwapd_latest WHERE live").await, "0");
    assert!(
        succeeds(&rig, &format!("{anchor} late")).await.contains("vwapd backfill --symbol BTCUSDT")
    );

    rig.extra_config.clear();
    let mut daemon = rig.start();
    are_live(&database, &[BTC, ETH]).await;
    rig.symbols = vec!["*USDT".into(), "!ethusdt".into()];
    rig.write_config();
    daemon.signal("HUP");
    are_live(&database, &[BTC]).await;

    daemon.kill();
    for (seconds, count) in [(20, "1"), (31, "0")] {
        let heard = jiff::Timestamp::now() - std::time::Duration::from_secs(seconds);
        database.query(&format!("UPDATE vwapd_followers SET heard_at = '{heard:.3}'")).await;
        let select =
            "SELECT count(*) FROM vwapd_latest WHERE complete AND live AND indicator_type = 'vwap'";
        assert_eq!(database.value(select).await, count);
    }
}
