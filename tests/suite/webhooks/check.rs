//! The config, `check --send-test` and the signature.

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::json;
use vwapd::internal::config::Config;

use super::receiver::{Receiver, Reply, TOKEN};
use super::{MIDNIGHT, receives, rig, table};
use crate::support::process::Process;

const SECRET: &str = "whsec_bWFkZS11cCBrZXkgZm9yIHRoZSB0ZXN0cyEhISEhISE=";

#[test]
fn a_bad_table_names_its_key_and_never_the_url() {
    let url = format!("url = 'http://127.0.0.1:1/{TOKEN}'");
    for (keys, message) in [
        (String::new(), "webhooks[0].url: expected either url or url_file"),
        (format!("url = 'ftp://127.0.0.1/{TOKEN}'"), "webhooks[0].url: expected https://"),
        (format!("url_file = 'http://127.0.0.1:1/{TOKEN}'"), "webhooks[0].url_file: cannot read"),
        (format!("{url}\nsecret_file = 'whsec_a/{TOKEN}'"), "webhooks[0].secret_file: cannot read"),
        (format!("{url}\nlevels = ['vwap_upper_3sd']"), "expected one of vwap_lower_2sd,"),
        (format!("{url}\nlevels = []"), "at least one level"),
        (format!("{url}\nindicator = 'rolling_vwap_6'"), "rolling_vwap_5"),
        (format!("{url}\nindicator = 'vwap_a b'"), "a saved anchor is vwap_NAME"),
        (
            format!("{url}\nindicator = 'vwap_low'\nlevels = ['previous_vwap']"),
            "webhooks[0].levels",
        ),
        (format!("{url}\nindicator = 'vwap_upper_2sd'"), "belongs in levels"),
        (format!("{url}\ndirection = 'above'"), "both, up, down"),
        (format!("{url}\nmax_age = '5'"), "webhooks[0].max_age"),
        (format!("{url}\nformat = 'xml'"), "json, slack, discord"),
        (format!("{url}\nname = 'a'\n[[webhooks]]\n{url}\nname = 'a'"), "webhooks[1].name"),
    ] {
        let error = Config::from_toml(&format!("[[webhooks]]\n{keys}")).unwrap_err().0;
        assert!(error.contains(message) && !error.contains(TOKEN), "{error}");
    }
}

#[tokio::test]
async fn a_misspelt_symbol_gets_a_warning() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    let symbols = "symbols = ['btcusdt', 'BTCUSTD', 'x:ethusdt', 'ETHUSDT:X', 'all:btc', 'Y*']\n";
    rig.extra_config = table(&receiver, symbols)
        + "[[feeds]]\nvenue = 'bybit'\nsymbols = ['*USDT']\nsymbol_prefix = 'X:'\n\
           ws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'\n\
           [[composites]]\nsymbol = 'ALL:BTC'\nmembers = ['BTCUSDT', 'X:BTCUSDT']";
    let mut check = Process::spawn(&mut rig.command("check"));
    assert!(check.exit().await.success(), "{}", check.log());
    let log = check.log();
    let warning =
        |name| format!("warning: webhook-1: no feed or composite has the symbol {name:?}");
    assert_eq!(
        Vec::from_iter(log.lines().filter(|line| line.starts_with("warning"))),
        ["BTCUSTD", "ETHUSDT:X"].map(warning)
    );
}

#[tokio::test]
async fn a_short_signing_key_and_an_anchor_that_no_feed_has_get_warnings() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    for (name, key) in [("short", "A".repeat(31)), ("enough", "A".repeat(32))] {
        std::fs::write(rig.folder.path().join(name), format!("whsec_{key}")).unwrap();
    }
    rig.extra_config = table(&receiver, "secret_file = 'short'")
        + &table(&receiver, "secret_file = 'enough'\nindicator = 'vwap_wek'");
    let log = crate::history::succeed(&rig, "check", "").await;
    let warnings = Vec::from_iter(log.lines().filter(|line| line.starts_with("warning")));
    assert_eq!(warnings.len(), 2, "{log}");
    assert!(warnings[0].contains("webhook-1: the signing key") && warnings[0].ends_with("has 23"));
    assert!(warnings[1].contains("webhook-2: no feed has the indicator vwap_wek"), "{log}");
}

#[tokio::test]
async fn send_test_tries_every_receiver_in_its_format() {
    let mut rig = rig().await;
    let slack = Receiver::start().await;
    let discord = Receiver::start().await;
    std::fs::write(rig.folder.path().join("url"), format!("{}\n", discord.url)).unwrap();
    rig.extra_config = table(&slack, "format = 'slack'")
        + "[[webhooks]]\nurl_file = 'url'\nformat = 'discord'\nname = 'chat'";
    slack.script().next.push_back(Reply::Status(404));
    for (code, line) in
        [(1, "webhook-1: FAILED: the receiver answered 404"), (0, "webhook-1: the test event is")]
    {
        let mut check = Process::spawn(rig.command("check").arg("--send-test"));
        assert_eq!(check.exit().await.code(), Some(code));
        let log = check.log();
        assert!(log.contains(line) && log.contains("chat: the test event is delivered"), "{log}");
        assert!(!log.contains(TOKEN));
    }
    assert!(slack.accepted()[0]["text"].as_str().unwrap().starts_with("VWAPD-TEST crossed above"));
    assert_eq!(discord.accepted()[0]["allowed_mentions"], json!({ "parse": [] }));
}

#[tokio::test]
#[ignore = "needs TEST_PYTHON"]
async fn the_standard_webhooks_package_for_python_verifies_the_signature() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    std::fs::write(rig.folder.path().join("secret"), SECRET).unwrap();
    rig.extra_config = table(&receiver, "secret_file = 'secret'");
    let _daemon = rig.start_and_settle().await;
    receives(&rig, &receiver, MIDNIGHT + 35).await;

    let post = &receiver.posts()[0];
    let headers = post.headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap()));
    let headers = json!(BTreeMap::from_iter(headers)).to_string();
    let verifies = |body: &str| {
        let script = "import json, sys, standardwebhooks\n\
            standardwebhooks.Webhook(sys.argv[1]).verify(sys.argv[2], json.loads(sys.argv[3]))";
        let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
        python.args(["-c", script, SECRET, body, &headers]).output().unwrap().status.success()
    };
    assert!(verifies(&post.body));
    assert!(!verifies(&post.body.replace("USDT", "USDC")));
}
