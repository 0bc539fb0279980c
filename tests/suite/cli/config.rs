//! What a valid config means.

use std::time::Duration;

use vwapd::internal::config::{Config, Shard};
use vwapd::{BandMethod, Price};

pub const KEYS: &[(&str, &str)] = &[
    ("APCA_API_KEY_ID", "alpaca-id"),
    ("APCA_API_SECRET_KEY", "alpaca-secret"),
    ("MASSIVE_API_KEY", "massive-key"),
];
const REFERENCE: &str = include_str!("../../../config/vwapd.toml");

pub fn with(text: &str, variables: &[(&str, &str)]) -> Config {
    Config::from_toml_and_variables(text, variables, Shard::WHOLE).unwrap()
}

#[test]
fn no_config_is_two_binance_symbols_into_sqlite() {
    let config = with("", &[("HOME", "/home/u")]);
    let [feed] = &config.feeds[..] else { panic!("{config:?}") };
    assert_eq!((&*feed.name, &*feed.symbols.join(" ")), ("binance", "BTCUSDT ETHUSDT"));
    assert_eq!(config.http.listen.to_string(), "127.0.0.1:9714");
    assert!(config.database.is_default);
    assert_eq!(config.database.url.expose(), "sqlite:///home/u/.local/state/vwapd/vwapd.db");
    let url = |variables| with("", variables).database.url.expose().to_owned();
    assert_eq!(url(&[("HOME", "/h"), ("XDG_STATE_HOME", "/x")]), "sqlite:///x/vwapd/vwapd.db");
    assert_eq!(url(&[("HOME", "/h"), ("STATE_DIRECTORY", "/s:/t")]), "sqlite:///s/vwapd.db");
}

#[test]
fn the_reference_shows_the_real_defaults() {
    assert_eq!(with(REFERENCE, &[]), with("", &[]));
    let uncommented = |skipped: &[&str]| {
        let lines = REFERENCE.lines().map(|line| match line.strip_prefix("# ") {
            Some(key) if key.contains(" = ") && !skipped.iter().any(|s| key.starts_with(s)) => key,
            _ => line,
        });
        with(&Vec::from_iter(lines).join("\n"), &[])
    };
    assert_eq!(uncommented(&["url", "name", "ws_url", "rest_url", "rate_limit"]), with("", &[]));
    assert_eq!(uncommented(&[]).feeds[0].rate_limit, Some(1200));
}

#[test]
fn every_key_is_in_the_reference_and_the_manual() {
    let manual = include_str!("../../../docs/configuration.md");
    for section in ["[database]", "[http]", "[log]", "[vwap]", "[anomaly]", "[retry]", "[[feeds]]"]
    {
        let error = Config::from_toml(&format!("{section}\nzzz = 1")).unwrap_err().0;
        for key in error.split_once("expected one of ").unwrap().1.split(", ") {
            assert!(REFERENCE.contains(key) && manual.contains(&format!("`{key}`")), "{key}");
        }
    }
}

#[test]
fn the_examples_load() {
    let crypto = with(include_str!("../../../config/crypto.toml"), &[]);
    assert_eq!(crypto.feeds.len(), 5);
    assert_eq!(crypto.database.candle_retention, Some(Duration::from_hours(90 * 24)));
    let stocks = with(include_str!("../../../config/stocks.toml"), KEYS);
    let alpaca = &stocks.feeds[0];
    assert_eq!(alpaca.vwap.calendar.zone.iana_name(), Some("America/New_York"));
    assert_eq!(alpaca.options.credentials.secret.expose(), "alpaca-secret");
    assert_eq!(stocks.feeds[1].options.credentials.key.expose(), "massive-key");
    assert!(!format!("{stocks:?}").contains("alpaca-secret"));
}

#[test]
fn a_feed_overrides_the_vwap_section() {
    let text = r#"
        vwap = { bands = "Weighted", price = "close", rolling = [20, 5, 20], extra_bands = [3, 2, 2.5] }
        [[feeds]]
        venue = "BINANCE"
        symbols = ["A"]
        [[feeds]]
        venue = "binance"
        symbols = ["B"]
        price = "traded"
        rolling = []
        anchors = ["rth", "ipo=2025-03-14T13:30Z"]
        audit_after = "off"
        session_start = 17:00:00
    "#;
    let [first, second] = &with(text, &[]).feeds[..] else { panic!() };
    let indicators = |vwap: &vwapd_core::indicator::VwapSettings| {
        Vec::from_iter(vwap.indicators("").iter().map(|indicator| indicator.name.clone()))
    };
    assert_eq!(indicators(&first.vwap), ["vwap", "rolling_vwap_5", "rolling_vwap_20"]);
    assert_eq!(indicators(&second.vwap), ["vwap", "vwap_rth", "vwap_ipo"]);
    assert_eq!((first.vwap.price, second.vwap.price), (Price::Close, Price::Traded));
    assert_eq!(second.vwap.bands, BandMethod::Weighted);
    assert_eq!(second.vwap.extra_bands, [2.5, 3.0]);
    assert_eq!(second.vwap.calendar.start.hour(), 17);
    assert_eq!((first.audit_after, second.audit_after), (Some(Duration::from_mins(30)), None));
    assert_eq!((&*first.name, &*second.name), ("binance", "binance-2"));
}

#[test]
fn the_environment_alone_is_a_config() {
    let variables = [
        ("DATABASE_URL", "postgres://db/market"),
        ("VWAPD_VWAP__ROLLING", "3, 9"),
        ("VWAPD_HTTP__SYMBOL_METRICS", "true"),
        ("VWAPD_RETRY__COUNT", "0"),
        ("VWAPD_RETRY__DELAY", ""),
        ("VWAPD_FEEDS__0__VENUE", "okx"),
        ("VWAPD_FEEDS__0__SYMBOLS", "BTC-USDT,ETH-USDT"),
        ("VWAPD_FEEDS__1__VENUE", "kraken"),
        ("VWAPD_FEEDS__1__SYMBOLS", r#"["BTC/USD"]"#),
        ("VWAPD_PORT", "tcp://127.0.0.1:9714"),
        ("VWAPD_TEST_DATA", "/data"),
    ];
    let text = r#"
        database.url = "postgres://db/market"
        vwap.rolling = [3, 9]
        http.symbol_metrics = true
        retry.count = 0
        feeds = [
            { venue = "okx", symbols = ["BTC-USDT", "ETH-USDT"] },
            { venue = "kraken", symbols = ["BTC/USD"] },
        ]
    "#;
    assert_eq!(with("", &variables), with(text, &[]));
}

#[test]
fn more_than_ten_feeds_come_from_the_environment_in_order() {
    let pair = |n| {
        let key = |key| format!("VWAPD_FEEDS__{n}__{key}");
        [(key("VENUE"), "binance".to_owned()), (key("SYMBOLS"), format!("S{n}"))]
    };
    let variables = Vec::from_iter((0..12).flat_map(pair));
    let config = with("", &Vec::from_iter(variables.iter().map(|(k, v)| (&**k, &**v))));
    assert_eq!(config.feeds[11].symbols, ["S11"]);
}

#[test]
fn own_variables_beat_the_file_and_the_file_beats_database_url() {
    let text = "database.url = 'sqlite://file'\nfeeds = [{ venue = 'okx', symbols = ['A-B'] }]";
    assert_eq!(with(text, &[("DATABASE_URL", "mysql://x")]).database.url.expose(), "sqlite://file");
    let own = [("VWAPD_DATABASE__URL", "sqlite://own"), ("VWAPD_FEEDS__0__SYMBOLS", "C-D")];
    let config = with(text, &own);
    assert_eq!(config.database.url.expose(), "sqlite://own");
    assert_eq!((config.feeds[0].venue.name, &*config.feeds[0].symbols[0]), ("okx", "C-D"));
}

#[test]
fn the_lock_key_follows_the_name_or_else_the_symbols_and_always_the_shard() {
    let key = |keys: &str, index| {
        let text = format!("feeds = [{{ venue = 'binance', {keys} }}]");
        let config = Config::from_toml_and_variables(&text, &[], Shard { index, count: 2 });
        config.unwrap().feeds.remove(0).lock_key
    };
    // The published FNV-1a hash of "A".
    assert_eq!(key("symbols = ['a']", 0), "binance::af63fc4c860222ec@0/2");
    let plain = key("symbols = ['A', 'B']", 0);
    assert_eq!(plain, key("symbols = ['b', 'A']", 0));
    assert_ne!(plain, key("symbols = ['A', 'B']", 1));
    assert_ne!(plain, key("symbols = ['A', 'B'], symbol_prefix = 'X:'", 0));
    assert_eq!(key("symbols = ['A'], name = 'majors'", 1), "majors@1/2");
}
