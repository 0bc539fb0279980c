//! What a bad config is told.

use vwapd::internal::config::{Config, Shard};

use super::config::{KEYS, with};

const FEED: &str = "[[feeds]]\nvenue = 'binance'\nsymbols = ['BTCUSDT']\n";

fn error(text: &str, variables: &[(&str, &str)]) -> String {
    Config::from_toml_and_variables(text, variables, Shard::WHOLE).expect_err(text).0
}

#[track_caller]
fn assert_says(error: &str, expected: &str) {
    assert!(error.contains(expected), "{error:?} lacks {expected:?}");
}

#[test]
fn a_wrong_value_is_named_with_its_key_and_what_is_allowed() {
    let cases = [
        ("retry.count = 11", "retry.count = 11: expected a whole number from 0 to 10"),
        ("retry.count = 1.5", "retry.count = 1.5: expected a whole number"),
        ("retry.delay = 5", "retry.delay = 5: expected a duration with a unit, from 1s to 30s"),
        ("retry.delay = '31s'", "retry.delay = \"31s\": expected"),
        ("anomaly.threshold_factor = 99", "= 99: expected a number from 100 to 10000"),
        ("anomaly.threshold_factor = nan", "= NaN: expected a number"),
        ("anomaly.min_candles_for_median = 21", "= 21: expected a whole number from 3 to 20"),
        ("vwap.rolling = [5, 0]", "vwap.rolling = 0: expected a number of bars from 1"),
        ("vwap.bands = 'weigthed'", "running, weighted (did you mean weighted?)"),
        ("vwap.extra_bands = [-1]", "vwap.extra_bands = -1: expected a multiplier above 0"),
        ("vwap.anchors = ['week', 'week=month']", "two anchors are named week"),
        ("vwap.price = ['close']", "vwap.price: expected a single value"),
        ("http.listen = 9714", "http.listen = 9714: expected IP:PORT"),
        ("log.level = 'inof'", "log.level = \"inof\": expected one of off, error"),
        ("http = 1", "http: expected a section"),
        ("[feeds]\nvenue = 'okx'", "double brackets"),
        ("feeds = []", "at least one [[feeds]]"),
        ("[[feeds]]\nsymbols = ['A']", "feeds[0].venue: missing; expected one of binance"),
        ("[[feeds]]\nvenue = 'krakn'", "did you mean kraken?"),
        ("[[feeds]]\nvenue = 'okx'", "feeds[0].symbols: expected at least one"),
        ("[[feeds]]\nvenue = 'okx'\nsymbols = ['A,B']", "without spaces or commas"),
        ("[[feeds]]\nvenue = 'alpaca'\nsymbols = ['A']", "the variable APCA_API_KEY_ID"),
        ("\n[http", "line 2"),
    ];
    for (text, expected) in cases {
        assert_says(&error(text, &[]), expected);
    }
    let feed_cases = [
        ("timezone = 'Chicago'", "did you mean America/Chicago?"),
        ("session_start = '5pm'", "feeds[0].session_start = \"5pm\": expected a time of day"),
        ("ws_url = 'wss://127.0.0.1/ws'", "without a path"),
        ("rest_url = 'ws://127.0.0.1'", "expected https://HOST:PORT"),
        ("data_feed = 'sip'", "binance has no such setting"),
        ("source = 'mine'", "binance has no such setting"),
        ("history = '1d'", "binance has no such setting"),
    ];
    for (key, expected) in feed_cases {
        assert_says(&error(&format!("{FEED}{key}"), &[]), expected);
    }
    let alpaca = "feeds = [{ venue = 'alpaca', symbols = ['A'], data_feed = 'otc' }]";
    assert_says(&error(alpaca, KEYS), "expected one of iex, sip");
}

#[test]
fn a_custom_feed_needs_its_addresses_and_a_name_of_its_own() {
    let stream = "ws_url = 'ws://127.0.0.1:1'";
    let both = format!("{stream}\nrest_url = 'http://127.0.0.1:1'");
    for (keys, expected) in [
        (both.clone(), "feeds[0].source: missing"),
        ("source = 'mine'".into(), "feeds[0].ws_url: missing"),
        (format!("source = 'mine'\n{stream}"), "feeds[0].rest_url: missing"),
        (format!("source = 'Binance'\n{both}"), "not a built-in venue's"),
        (format!("source = 'file'\n{both}"), "not a built-in venue's"),
        (format!("source = 'composite'\n{both}"), "not a built-in venue's"),
        (format!("source = 'my broker'\n{both}"), "1 to 64 letters"),
        (format!("source = 'mine'\nhistory = '30'\n{both}"), "or \"none\""),
        (format!("source = 'mine'\nsecret_file = 'x'\n{both}"), "custom has no such setting"),
    ] {
        let text = format!("[[feeds]]\nvenue = 'custom'\nsymbols = ['A']\n{keys}");
        assert_says(&error(&text, &[]), expected);
    }
}

#[test]
fn an_unknown_key_gets_a_near_match() {
    assert_says(&error("[databse]", &[]), "unknown key databse (did you mean database?)");
    let singular = "[[feeds]]\nvenue = 'okx'\nsymbol = ['A']";
    assert_says(&error(singular, &[]), "unknown key feeds[0].symbol (did you mean symbols?)");
}

#[test]
fn a_bad_variable_is_named() {
    for name in ["VWAPD_RETRY__COUNT", "VWAPD_RETRY__CUONT", "VWAPD_RETYR__COUNT"] {
        assert_says(&error("", &[(name, "many")]), &format!("(from {name})"));
    }
    assert_says(&error("", &[("VWAPD_FEEDS__99999999999__VENUE", "okx")]), "without gaps");
    assert_says(&error("", &[("DATABASE_URL", "mysql://db")]), "DATABASE_URL: expected postgres");
}

#[test]
fn no_error_holds_a_secret() {
    let texts = [
        "database.url = 'mysql://u:hunter2@db'".into(),
        "database.url = 'postgres://u:hunter2/x@db'".into(),
        "database.url = 'host=db port=x password=hunter2'".into(),
        "database.url = \"postgres://u:hunter2@db".into(),
        "database.url = postgres://u:hunter2@db".into(),
        "database = 'postgres://u:hunter2@db'".into(),
        "database.password = 'hunter2'".into(),
        "database.password_file = 'hunter2'".into(),
        "database.url_file = 'postgres://u:hunter2@db'".into(),
        format!("{FEED}ws_url = 'wss://u:hunter2@127.0.0.1'"),
        format!("{FEED}rest_url = 'https://127.0.0.1?apiKey=hunter2'"),
    ];
    for text in texts {
        let error = error(&text, &[]);
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn two_feeds_may_not_share_a_name() {
    let second = |keys| format!("{FEED}[[feeds]]\nvenue = 'bybit'\n{keys}");
    for keys in [
        "symbols = ['btcusdt']",
        "symbols = ['*USDT']",
        "symbols = ['USDT']\nsymbol_prefix = 'BTC'",
    ] {
        assert_says(&error(&second(keys), &[]), "would share a stored name");
    }
    for keys in ["symbols = ['*USDC']", "symbols = ['*']\nsymbol_prefix = 'BYBIT:'"] {
        assert_eq!(with(&second(keys), &[]).feeds.len(), 2);
    }
    let twins = format!("{FEED}name = 'a'\n{FEED}name = 'a'");
    assert_says(&error(&twins, &[]), "feeds[1].name = \"a\": expected a name that no other");
}

#[test]
fn retention_covers_anchors_and_catching_up() {
    let text = |days, anchors| {
        format!("database.candle_retention = '{days}d'\nvwap.anchors = [{anchors}]")
    };
    assert_says(&error(&text(4, ""), &[]), "at least 5d");
    assert_says(&error(&text(35, "'month'"), &[]), "at least 36d");
    assert_says(&error(&text(900, "'ipo=2025-01-01T00:00Z'"), &[]), "every bar from its start");
    assert!(with(&text(36, "'month'"), &[]).database.candle_retention.is_some());
}
