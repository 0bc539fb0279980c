//! The traps of each REST API and of symbols' spellings, on made-up replies.

use vwapd::Time;
use vwapd::internal::venue::{RestError, VENUES};

use super::dialects::KEY;
use super::transcript::{decode, describe, query, venue, venue_on};
use crate::support::exchange::time;

#[test]
fn failures_are_told_apart_whatever_their_status() {
    for (name, status, body, kind) in [
        ("bybit", 200, r#"{"retCode":10006,"retMsg":"slow down"}"#, "RateLimited"),
        ("bybit", 200, r#"{"retCode":10009,"retMsg":"no","result":{}}"#, "RegionBlocked"),
        ("bybit", 200, r#"{"retCode":10016,"retMsg":"oops","result":null}"#, "Unavailable"),
        (
            "bybit",
            200,
            r#"{"retCode":10001,"retMsg":"params error: Symbol Is Invalid"}"#,
            "UnknownSymbol",
        ),
        ("bybit", 200, r#"{"retCode":10001,"retMsg":"Invalid period!"}"#, "Refused"),
        ("bybit", 403, "<html>too frequent</html>", "RateLimited"),
        ("bybit", 403, "<html>blocked from your country</html>", "RegionBlocked"),
        ("okx", 200, r#"{"code":"50011","msg":"slow down"}"#, "RateLimited"),
        ("okx", 429, r#"{"code":"50013","msg":"busy"}"#, "RateLimited"),
        ("okx", 400, r#"{"code":"50004","msg":"timeout"}"#, "Unavailable"),
        ("okx", 400, r#"{"code":"51000","msg":"bad bar"}"#, "Refused"),
        (
            "kraken",
            200,
            r#"{"error":["EService: Throttled: 1700000000"],"result":null}"#,
            "RateLimited",
        ),
        ("kraken", 200, r#"{"error":["EService:Busy"],"result":{}}"#, "Unavailable"),
        ("coinbase", 404, "<html>a proxy's page</html>", "Refused"),
        ("hyperliquid", 500, "null", "Unavailable"),
        ("hyperliquid", 429, "null", "RateLimited"),
        ("gate", 400, r#"{"label":"INVALID_CURRENCY_PAIR","message":"no"}"#, "UnknownSymbol"),
        ("gate", 400, r#"{"label":"INVALID_PARAM_VALUE","message":"too long ago"}"#, "Refused"),
        ("gate", 400, r#"{"label":"TOO_BUSY"}"#, "Unavailable"),
        ("gate", 200, r#"[["60","15","3","4","1","2","5","maybe"]]"#, "Malformed"),
        ("alpaca", 400, r#"{"message":"invalid symbol: 1A"}"#, "UnknownSymbol"),
        ("alpaca", 403, r#"{"message":"no recent SIP data"}"#, "Refused"),
        ("massive", 403, r#"{"status":"NOT_AUTHORIZED","message":"upgrade"}"#, "OutsidePlan"),
        ("massive", 200, r#"{"status":"ERROR","error":"oops"}"#, "Unavailable"),
        (
            "massive",
            200,
            r#"{"status":"OK","next_url":"http://127.0.0.1//127.0.0.2/x"}"#,
            "Malformed",
        ),
    ] {
        let error = decode(name, &query("A", Time::default(), 1), status, body).unwrap_err();
        assert!(format!("{error:?}").starts_with(kind), "{name} {body}: {error:?}");
    }
}

#[test]
fn no_venue_takes_a_strange_reply_for_a_span_without_trades() {
    for entry in VENUES {
        for (status, body) in [(200, ""), (200, "{}"), (200, "null"), (200, "<html>"), (502, "[]")]
        {
            let outcome = decode(entry.name, &query("A", Time::default(), 1), status, body);
            assert!(outcome.is_err(), "{} {status} {body}", entry.name);
        }
    }
}

#[test]
fn a_key_that_an_excerpt_would_cut_in_two_is_hidden_too() {
    for name in ["alpaca", "massive"] {
        let body = "x".repeat(190) + KEY;
        let error = decode(name, &query("A", Time::default(), 1), 401, &body).unwrap_err();
        assert!(matches!(error, RestError::Refused(cause) if !cause.contains(&KEY[..5])));
    }
}

#[test]
fn symbols_are_spelled_as_the_venue_does_or_refused_by_name() {
    for (name, given, expected) in [
        ("kraken", "xbt/usd", Ok("BTC/USD")),
        ("kraken", "XDG/XBT", Ok("DOGE/BTC")),
        ("kraken", "AIXBT/USD", Ok("AIXBT/USD")),
        ("kraken", "AAPLx/usd", Ok("AAPLx/USD")),
        ("kraken", "avax/usd", Ok("AVAX/USD")),
        ("hyperliquid", "kPEPE", Ok("kPEPE")),
        ("hyperliquid", "kas", Ok("KAS")),
        ("hyperliquid", "k*", Ok("k*")),
        ("hyperliquid", "xyz:TSLA", Err("main exchange")),
        ("gate", "btc_usdt", Ok("BTC_USDT")),
        ("massive", "KIMpL", Ok("KIMpL")),
        ("massive", "brk.b", Ok("BRK.B")),
        ("massive", "A,T.*", Err("only letters")),
        ("alpaca", "..", Err("only letters")),
        ("bybit", "btcusd", Ok("BTCUSD")),
        ("bybit-linear", "BTCUSDT-21FEB25", Ok("BTCUSDT-21FEB25")),
        ("bybit-linear", "BTCUSD", Err("inverse")),
        ("bybit-linear", "ETHUSDH26", Err("inverse")),
        ("binance-usdm", "BTCUSD_PERP", Err("inverse")),
    ] {
        match (venue(name).spell(given), expected) {
            (Ok(spelled), Ok(expected)) => assert_eq!(spelled, expected),
            (Err(reason), Err(expected)) => assert!(reason.contains(expected), "{reason}"),
            (outcome, _) => panic!("{name} {given}: {outcome:?}"),
        }
    }
}

#[test]
fn a_symbol_stays_text_in_every_url() {
    for entry in VENUES {
        let request =
            venue(entry.name).candles_request(&query("A/é&b=#", Time::default(), 1), None);
        let is_text = match &request.body {
            Some(json) => json.contains(r#""A/é&b=#""#) && !request.path.contains('A'),
            None => request.path.contains("A%2F%C3%A9%26b%3D%23"),
        };
        assert!(is_text, "{request:?}");
    }
}

#[test]
fn alpaca_backfills_from_the_feed_that_it_streams() {
    for (data_feed, path, rest_feed, delay) in [
        (None, "/v2/iex", "&feed=iex&", 0),
        (Some("sip"), "/v2/sip", "&feed=sip&", 0),
        (Some("delayed_sip"), "/v2/delayed_sip", "&feed=sip&", 900),
    ] {
        let alpaca = venue_on("alpaca", data_feed);
        assert_eq!((&*alpaca.spec().ws_path, alpaca.spec().delay.as_secs()), (path, delay));
        assert!(
            alpaca.candles_request(&query("A", Time::default(), 1), None).path.contains(rest_feed)
        );
    }
}

#[test]
fn coinbase_never_repeats_a_url_since_replies_are_cached() {
    let mut query = query("A-B", time("2025-01-01T00:00:00Z"), 5);
    let first = venue("coinbase").candles_request(&query, None);
    query.attempt += 1;
    assert_ne!(venue("coinbase").candles_request(&query, None), first);
}

#[test]
fn kraken_refuses_candles_that_have_moved_past_the_span() {
    let row = |minute| format!(r#"[{},"2","4","1","3","2","5",1]"#, minute * 60);
    let rows = (30..=750).map(row).collect::<Vec<_>>().join(",");
    let body = format!(r#"{{"error":[],"result":{{"AB":[{rows}],"last":44940}}}}"#);
    let outcome = decode("kraken", &query("A/B", Time::default(), 700), 200, &body);
    assert!(matches!(outcome, Err(RestError::Unavailable(_))));
}

#[test]
fn a_reply_with_a_row_for_every_minute_vouches_for_the_rows_without_volume() {
    let start = time("2025-01-01T00:00:00Z");
    let query = query("A", start, 3);
    let seconds = |minute: &i64| start.seconds() + 60 * minute;
    let kraken = |minutes: &[i64]| {
        let row = |minute| format!(r#"[{},"2","2","2","2","0.0","0",0]"#, seconds(minute));
        let rows = Vec::from_iter(minutes.iter().map(row)).join(",");
        let body = format!(r#"{{"error":[],"result":{{"A":[{rows}],"last":0}}}}"#);
        decode("kraken", &query, 200, &body).unwrap()
    };
    let hyperliquid = |minutes: &[i64]| {
        let numbers = r#""o":"2","h":"2","l":"2","c":"2","v":"0.0","n":0"#;
        let row = |minute| format!(r#"{{"t":{}000,"s":"A","i":"1m",{numbers}}}"#, seconds(minute));
        let rows = Vec::from_iter(minutes.iter().map(row)).join(",");
        decode("hyperliquid", &query, 200, &format!("[{rows}]")).unwrap()
    };
    for page in [kraken(&[0, 1, 2, 3]), hyperliquid(&[0, 1, 2])] {
        assert_eq!((page.items, page.covered), (vec![], Some(query.span)));
    }
    for minutes in [&[][..], &[1, 2, 3], &[0, 2, 3], &[0, 0, 1]] {
        assert_eq!([kraken(minutes).covered, hyperliquid(minutes).covered], [None; 2]);
    }
    // Kraken's last row is the open bar.
    assert_eq!(kraken(&[0, 1, 2]).covered, None);
}

#[test]
fn kraken_joins_a_minute_whose_trades_fill_several_pages() {
    let mut query = query("A/B", time("2025-01-01T00:00:00Z"), 1);
    query.now = time("2025-01-03T00:00:00Z");
    let page = |count, price| {
        let trades =
            vec![format!(r#"["{price}","0.0001",1735689601.5,"b","m","",1]"#); count].join(",");
        let body =
            format!(r#"{{"error":[],"result":{{"AB":[{trades}],"last":"1735689601500000000"}}}}"#);
        decode("kraken", &query, 200, &body).unwrap()
    };
    let full = page(1000, 20);
    let rest = page(2, 10);
    assert_eq!((full.next.as_deref(), rest.next.as_deref()), (Some("1735689601500000000"), None));
    let bars = venue("kraken").join_pages(&query, [full.items, rest.items].concat());
    assert_eq!(Vec::from_iter(bars.iter().map(describe)), ["00:00 20 20 10 10 0.1002 2.00"]);
}

#[test]
fn binance_futures_charge_by_the_size_of_the_request() {
    let weight = |minutes| {
        venue("binance-usdm").candles_request(&query("A", Time::default(), minutes), None).weight
    };
    assert_eq!([1, 100, 101, 500, 501, 1000].map(weight), [1, 1, 2, 2, 5, 5]);
}

#[test]
fn gate_has_quote_volume_first_and_close_before_open() {
    let body =
        r#"[["60","15","3","4","1","2","5","true"],["120","15","3","4","1","2","5","false"]]"#;
    let page = decode("gate", &query("A_B", Time::default(), 3), 200, body).unwrap();
    assert_eq!(Vec::from_iter(page.items.iter().map(describe)), ["00:01 2 4 1 3 5 15.00"]);
}

#[test]
fn krakens_vwap_may_be_less_than_a_tick_off_but_no_more() {
    let bar = vwapd::Candle::new(Time::default(), 500.7, 500.8, 500.7, 500.8, 4.0);
    let is_same = |name, vwap: f64| {
        venue(name)
            .spec()
            .is_same_bar(&bar.with_quote_volume(500.7 * 4.0), &bar.with_quote_volume(vwap * 4.0))
    };
    assert!(is_same("kraken", 500.79) && !is_same("kraken", 500.81) && !is_same("binance", 500.79));
}
