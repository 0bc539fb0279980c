//! `http.token_file`.

use vwapd::internal::net::Secret;
use vwapd_core::indicator::VwapSettings;

use super::browser::{Browser, browser_turn};
use super::server::{Server, bars};
use crate::history::succeed;
use crate::stream::client::http_client;
use crate::support::exchange::Rig;
use crate::support::process::Process;

const TOKEN: &str = "made-up-t0ken-for-the-tests";

async fn rig_with_token_file(text: &str) -> Rig {
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-05T00:20:30Z").await;
    std::fs::write(rig.folder.path().join("token"), text).unwrap();
    rig.env.push(("VWAPD_HTTP__TOKEN_FILE", "token".into()));
    rig
}

#[tokio::test]
async fn every_route_but_the_probes_needs_the_token() {
    let mut rig = rig_with_token_file(&format!("\u{feff}{TOKEN}\r\n")).await;
    rig.env.push(("VWAPD_LOG__LEVEL", "debug".into()));
    let daemon = rig.start_and_settle().await;
    let url = daemon.url().await;
    let get = async |path: &str, authorization: &str| {
        let mut request = http_client().get(format!("{url}{path}"));
        if !authorization.is_empty() {
            request = request.header("authorization", authorization);
        }
        request.send().await.unwrap()
    };
    let right = format!("bearer {TOKEN}");
    let document = get("/api/v1/openapi.json", &right).await.text().await.unwrap();
    let document: serde_json::Value = document.parse().unwrap();
    let paths = document["paths"].as_object().unwrap().keys();
    let guarded =
        Vec::from_iter(paths.filter(|path| !["/healthz", "/readyz"].contains(&path.as_str())));
    assert!(guarded.len() >= 10);
    for path in guarded {
        let longer = format!("Bearer {TOKEN}x");
        let basic = format!("Basic {TOKEN}");
        for wrong in ["", "Bearer", "Bearer made-up", &longer, &basic, TOKEN] {
            let reply = get(path, wrong).await;
            assert_eq!(reply.status(), 401, "{path} with {wrong:?}");
            assert!(reply.headers()["www-authenticate"].as_bytes().starts_with(b"Bearer"));
        }
        assert!([200, 400].contains(&get(path, &right).await.status().as_u16()), "{path}");
    }
    for path in ["/healthz", "/", "/assets/main.js"] {
        assert_eq!(get(path, "").await.status(), 200, "{path}");
    }
    assert_ne!(get("/readyz", "").await.status(), 401);
    assert!(!daemon.log().contains(TOKEN));
}

#[tokio::test]
async fn a_bad_token_file_stops_the_start_without_showing_the_token() {
    for (text, cause) in [("\n", "empty"), ("two words", "without spaces"), ("a\nb", "one line")] {
        let rig = rig_with_token_file(text).await;
        let mut daemon = Process::spawn(&mut rig.command("run"));
        assert_eq!(daemon.exit().await.code(), Some(78));
        let log = daemon.log();
        assert!(
            log.contains("http.token_file") && log.contains(cause) && !log.contains("two words"),
            "{log}"
        );
    }
}

#[tokio::test]
async fn check_warns_of_an_open_api_beyond_loopback() {
    for (address, has_token, warns) in [
        ("0.0.0.0:1", false, true),
        ("[::]:1", false, true),
        ("0.0.0.0:1", true, false),
        ("[::1]:1", false, false),
    ] {
        let mut rig = rig_with_token_file(TOKEN).await;
        rig.env.retain(|_| has_token);
        rig.env.push(("VWAPD_HTTP__LISTEN", address.into()));
        let log = succeed(&rig, "check", "").await;
        assert_eq!(log.contains("warning: http.listen is beyond loopback"), warns, "{log}");
    }
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn chromium_asks_for_the_token_once() {
    let _turn = browser_turn().await;
    let with_token =
        |config: &mut vwapd::internal::config::HttpConfig| config.token = Some(Secret::new(TOKEN));
    let server = Server::start_with(&VwapSettings::default(), with_token).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &[(1.0, 1.0)])).await;
    let mut browser = Browser::open(&server.url("/")).await;
    for (token, question) in
        [("wrong", "$('#login-wrong').hidden"), (TOKEN, "!$('#login-wrong').hidden")]
    {
        browser
            .until(&format!("!$('#login').hidden && {question} && $('#rows').rows.length === 0"))
            .await;
        browser.type_into("#token", token).await;
        browser.click("#send-token").await;
    }
    let is_live =
        "$('#rows').rows.length === 1 && $('#link').textContent === 'Live' && $('#login').hidden";
    browser.until(is_live).await;

    browser.value("(window.isOld = true, location.reload())").await;
    browser.until(&format!("!window.isOld && {is_live}")).await;
}
