//! `[[composites]]`.

use vwapd::internal::config::{Config, composites_lock_key};
use vwapd::{BandMethod, Price};

fn read(second_feed: &str, composite: &str) -> Result<Config, String> {
    let urls = "ws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'";
    let text = format!(
        "vwap.bands = 'weighted'\n[[feeds]]\nvenue = 'binance'\nsymbols = ['*USDT']\n{urls}\n\
         [[feeds]]\nvenue = 'bybit'\nsymbols = ['BTCUSDT']\nsymbol_prefix = 'BYBIT:'\n{urls}\n{second_feed}\n\
         [[composites]]\n{composite}"
    );
    Config::from_toml(&text).map_err(|error| error.0)
}

const GOOD: &str = "symbol = 'BTC'\nmembers = ['BTCUSDT', 'BYBIT:BTCUSDT']";

#[test]
fn it_takes_its_settings_from_its_members_in_any_order() {
    let feed = "price = 'close'\nextra_bands = [3]";
    let config = read(feed, GOOD).unwrap();
    let composite = &config.composites[0];
    assert_eq!(
        Vec::from_iter(composite.members.iter().map(|it| it.price)),
        [Price::Typical, Price::Close]
    );
    assert_eq!(
        (composite.vwap.bands, &composite.vwap.extra_bands[..]),
        (BandMethod::Weighted, &[3.0][..])
    );
    assert_eq!(
        read(feed, "symbol = 'BTC'\nmembers = ['BYBIT:BTCUSDT', 'BTCUSDT']").unwrap(),
        config
    );
    assert_eq!(
        read("bands = 'running'", GOOD).unwrap().composites[0].vwap.bands,
        BandMethod::Running
    );

    let others = read("", "symbol = 'BTC'\nmembers = ['BTCUSDT', 'ETHUSDT']").unwrap();
    assert_eq!(composites_lock_key(&others.composites), composites_lock_key(&config.composites));
}

#[test]
fn a_wrong_one_is_refused_with_its_cause() {
    let members = |list: &str| format!("symbol = 'BTC'\nmembers = [{list}]");
    for (feed, composite, cause) in [
        ("timezone = 'Asia/Tokyo'", GOOD.into(), "have different sessions"),
        ("session_start = '17:00'", GOOD.into(), "have different sessions"),
        ("calendar = 'weekdays'", GOOD.into(), "have different sessions"),
        ("name = 'composites'", GOOD.into(), "the name composites is taken"),
        ("", members("'BTCUSDT', 'BYBIT:ETHUSDT'"), "members = \"BYBIT:ETHUSDT\": no feed lists"),
        ("", members("'BTCUSDT', 'BTC'"), "no feed lists"),
        ("", members("'BTCUSDT', '*USDT'"), "without * ?"),
        ("", members("'BTCUSDT', 'BTCUSDT'"), "listed twice"),
        ("", members("'BTCUSDT'"), "expected 2 to 64"),
        ("", "members = ['BTCUSDT', 'ETHUSDT']".into(), "composites[0].symbol: missing"),
        (
            "",
            GOOD.replace("'BTC'", "'BYBIT:BTCUSDT'"),
            "feed bybit may store a symbol of this name",
        ),
        ("", GOOD.replace("'BTC'", "'ALLUSDT'"), "feed binance may store a symbol of this name"),
        (
            "",
            format!("{GOOD}\n[[composites]]\n{GOOD}"),
            "composites[1].symbol = \"BTC\": another composite",
        ),
        ("", format!("{GOOD}\nmember = 'A'"), "unknown key composites[0].member"),
    ] {
        let error = read(feed, &composite).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
