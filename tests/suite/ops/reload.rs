//! SIGHUP.

use super::rig;
use crate::support::exchange::Rig;
use crate::support::process::until;

#[tokio::test]
async fn symbols_and_feeds_come_and_go_without_disturbing_the_rest() {
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT", "SOLUSDT"], "2025-03-03T00:20:05Z").await;
    rig.symbols = vec!["BTCUSDT".into(), "SOLUSDT".into()];
    let daemon = rig.start_and_settle().await;
    let mut other = Rig::binance(&["XRPUSDT"], "2025-03-03T00:20:05Z").await;
    other.database_url = rig.database_url.clone();

    rig.symbols = vec!["BTCUSDT".into(), "ETHUSDT".into()];
    rig.extra_config = format!(
        "[[feeds]]\nvenue = 'binance'\nsymbols = ['XRPUSDT']\nws_url = '{}'\nrest_url = '{}'",
        other.ws_url, other.rest_url
    );
    rig.write_config();
    daemon.signal("HUP");
    for rig in [&rig, &other] {
        rig.subscribed().await;
        rig.advance_and_settle(2).await;
    }
    until("SOLUSDT to go", || {
        rig.exchange.subscriptions().iter().all(|on| !on.contains("SOLUSDT"))
    })
    .await;

    rig.extra_config.clear();
    rig.write_config();
    daemon.signal("HUP");
    until("the second feed to go", || other.exchange.subscriptions().is_empty()).await;
    rig.advance_and_settle(2).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

#[tokio::test]
async fn a_bad_file_leaves_the_old_config_running_and_says_why() {
    let mut rig = rig().await;
    let daemon = rig.start_and_settle().await;
    rig.extra_config = "price = 'open'".into();
    let path = rig.write_config();
    daemon.signal("HUP");
    assert!(daemon.logs("the old config stays").await.contains("feeds[0].price = \"open\""));
    rig.advance_and_settle(2).await;

    rig.extra_config.clear();
    let text = std::fs::read_to_string(rig.write_config()).unwrap();
    std::fs::write(path, text.replace("\"binance\"", "\"bin")).unwrap();
    daemon.signal("HUP");
    daemon.logs("TOML parse error").await;
    rig.advance_and_settle(2).await;
    assert_eq!(rig.exchange.handshakes().len(), 1);
}

#[tokio::test]
async fn keys_that_need_a_restart_are_named_and_not_applied() {
    let mut rig = rig().await;
    let daemon = rig.start_and_settle().await;
    let running = std::mem::replace(&mut rig.database_url, "sqlite://other.db".into());
    rig.write_config();
    daemon.signal("HUP");
    assert!(daemon.logs("need a restart").await.ends_with(": database.url"));
    daemon.logs("reloaded").await;
    rig.database_url = running;
    rig.advance_and_settle(2).await;
}
