//! `/api/v1/vwap`, `/api/v1/series?from=` and `vwapd_between`.

use std::time::Duration;

use serde_json::{Value, json};
use vwapd::internal::net::host_time;
use vwapd::internal::query::load_each;
use vwapd::{BandMethod, Candle, CumulativeVwap, Price, Time};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::{Doubt, is_complete, span_between};
use vwapd_engine::batch::Batch;

use super::server::{Server, bars, column};
use crate::support::data::assert_close;
use crate::support::database::Kind;
use crate::support::exchange::time;
use crate::support::process::{Process, eventually};
use crate::venues::cast;

const STEPS: [(f64, f64); 4] = [(10.0, 1.0), (20.0, 3.0), (30.0, 1.0), (40.0, 2.0)];

fn totals(reply: &Value) -> Value {
    json!([reply["vwap"], reply["volume"], reply["bars"], reply["complete"]])
}

#[tokio::test]
async fn a_span_holds_the_bars_that_open_and_close_in_it() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T23:58Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-04T00:03:30Z"));
    let all = json!([25.714285714285715, 7.0, 4, true]);
    for (query, right) in [
        ("from=2025-03-03T23:58Z&to=2025-03-04T00:02Z", all.clone()),
        ("from=2025-03-03T23:57:01Z&to=2025-03-04T01:01:59+01:00", json!([20.0, 5.0, 3, true])),
        ("from=2025-03-03T23:58:00.001Z&to=2025-03-04T00:00Z", json!([20.0, 3.0, 1, true])),
        ("from=2025-03-03T23:58:10Z&to=2025-03-03T23:58:50Z", json!([null, 0.0, 0, true])),
        ("from=2025-03-03T23:57Z&to=2025-03-04T00:00Z", json!([17.5, 4.0, 2, false])),
        // The bar of 00:02 may be on its way. Only a span that names its minute lacks it.
        ("from=2025-03-03T23:58Z", all.clone()),
        ("from=2025-03-03T23:58Z&to=2026-01-01T00:00Z", all),
        ("from=2025-03-04T00:01Z&to=2025-03-04T00:03Z", json!([40.0, 2.0, 1, false])),
    ] {
        assert_eq!(totals(&server.api(&format!("vwap?symbol=A&{query}")).await), right, "{query}");
    }
    server.feed.health().market_time = Some(time("2025-03-04T00:09:30Z"));
    let late = server.api("vwap?symbol=A&from=2025-03-03T23:58Z").await;
    assert_eq!((&late["complete"], &late["missing_minutes"]), (&json!(false), &json!(5)));
}

#[tokio::test]
async fn wrong_and_overlong_spans_are_refused_with_the_cause() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &STEPS)).await;
    server.feed.health().market_time = Some(time("2025-03-03T00:04Z"));
    server.api("vwap?symbol=A&from=2022-03-03T00:04Z").await;
    for (query, cause) in [
        ("vwap?symbol=A", "from"),
        ("vwap?symbol=A&from=2025-03-03", "RFC 3339"),
        ("vwap?symbol=A&from=2022-03-03T00:03Z", "1096 days"),
        ("series?symbol=B&from=1970-01-01T00:00Z&to=2199-01-01T00:00Z", "1096 days"),
        ("vwap?symbol=A&from=2025-03-03T00:02Z&to=2025-03-03T00:01Z", "before from"),
        ("vwap?symbol=A&from=2025-03-03T00:00Z&price=open", "typical"),
        ("series?symbol=A&to=2025-03-03T00:00Z", "needs from"),
        ("series?symbol=A&from=2025-03-03T00:00Z&date=2025-03-03", "no date"),
        ("series?symbol=A&interval=90s", "whole minutes"),
        ("series?symbol=A&interval=0m", "whole minutes"),
    ] {
        let (status, body) = server.get(&format!("/api/v1/{query}")).await;
        assert!(status == 400 && body.contains(cause), "{query}: {body}");
    }
    assert_eq!(server.get("/api/v1/vwap?symbol=B&from=2025-03-03T00:00Z").await.0, 404);
}

/// Runs of bars over three weeks. Most of the minutes between them are quiet.
struct History {
    all: Span,
    bars: Vec<Candle>,
    missing: Vec<Minute>,
}

impl History {
    async fn store(server: &Server, rng: &mut fastrand::Rng) -> Self {
        let start = Minute::containing(time("2025-02-20T00:00Z"));
        let all = Span::new(start, start + 21 * 1440);
        let mut bars = vec![];
        let mut missing = vec![];
        let mut batch = Batch::default();
        let mut minute = start;
        let mut price = 100.0;
        while minute < all.end {
            let gap = Span::new(minute + rng.i64(1..40), all.end.min(minute + rng.i64(40..700)));
            for minute in Span::new(minute, gap.start.min(all.end)).minutes() {
                price += rng.f64() - 0.5;
                let volume = if rng.u8(..8) == 0 { 0.0 } else { 100.0 * rng.f64() };
                let close = price + rng.f64();
                let mut bar = Candle::new(minute.start(), price, price + 1.0, price, close, volume);
                bar.quote_volume = rng.bool().then(|| volume * (price + rng.f64()));
                bars.push(bar);
            }
            // The mark reaches over a bar, which overrules it.
            let mut quiet = Span::new(gap.start - 1, gap.end);
            if rng.u8(..12) == 0 {
                missing.push(gap.last());
                match rng.bool() {
                    true => quiet.end = gap.last(),
                    false => batch.traded.push(("A".into(), Span::single(gap.last()))),
                }
            }
            batch.quiet.push(("A".into(), quiet));
            minute = gap.end;
        }
        server.store.write(&batch, None).await.unwrap();
        server.commit("A", &bars).await;
        Self { all, bars, missing }
    }

    fn random_span(&self, rng: &mut fastrand::Rng) -> (Time, Time) {
        let start = self.all.start.start().millis();
        let end = self.all.end.start().millis();
        let near_hole = self.missing[rng.usize(..self.missing.len())].start().millis();
        let edge =
            if rng.bool() { rng.i64(start..end) } else { near_hole + 30_000 * rng.i64(-1..4) };
        let length = 1 << rng.u32(14..32);
        let other = (edge + rng.i64(-length..length)).clamp(start, end);
        (Time::from_millis(edge.min(other)), Time::from_millis(edge.max(other)))
    }

    fn value(&self, (from, to): (Time, Time), bands: BandMethod, price: Price) -> Value {
        let holds = |minute: Minute| minute.start() >= from && minute.end() <= to;
        let bars: Vec<Candle> = self.bars.iter().copied().filter(|it| holds(it.minute())).collect();
        let value = CumulativeVwap::new(bands).with_price(price).batch(&bars).pop().flatten();
        json!({
            "vwap": value.map(|it| it.vwap),
            "sigma": value.map(|it| it.sigma),
            "vwap_upper_1sd": value.map(|it| it.upper(1.0)),
            "vwap_upper_2sd": value.map(|it| it.upper(2.0)),
            "vwap_lower_1sd": value.map(|it| it.lower(1.0)),
            "vwap_lower_2sd": value.map(|it| it.lower(2.0)),
            "volume": bars.iter().fold(0.0, |sum, bar| sum + bar.volume),
            "bars": bars.len(),
            "complete": !self.missing.iter().any(|&minute| holds(minute)),
        })
    }
}

async fn random_spans_agree_with_the_core(kind: Kind) {
    let server = Server::start_on(kind, &VwapSettings::default(), |_| {}).await;
    let mut rng = fastrand::Rng::with_seed(7);
    let mut history = History::store(&server, &mut rng).await;
    // A stored bar that is not valid is missing, although its minute is marked as quiet too.
    let is_before_gap = |pair: &[Candle]| pair[1].minute() > pair[0].minute() + 1;
    let spoilt = history.bars.remove(history.bars.windows(2).position(is_before_gap).unwrap());
    let stamp = match kind {
        Kind::Sqlite => format!("SELECT time FROM vwapd_candles WHERE close = {:?}", spoilt.close),
        _ => format!("'{}'", spoilt.time),
    };
    server
        .database
        .query(&format!("UPDATE vwapd_candles SET low = -1 WHERE time = ({stamp})"))
        .await;
    history.missing.push(spoilt.minute());

    let mut verdicts = [0; 2];
    for round in 0..80 {
        let around_spoilt = (spoilt.time, (spoilt.minute() + 5).start());
        let (from, to) = if round == 0 { around_spoilt } else { history.random_span(&mut rng) };
        let bands = BandMethod::ALL[round % 2];
        let price = Price::ALL[round % 3];
        let right = history.value((from, to), bands, price);
        verdicts[usize::from(right["complete"] == true)] += 1;
        let bands = bands.name();
        let price = price.name();
        let query = format!("vwap?symbol=A&from={from}&to={to}&bands={bands}&price={price}");
        let reply = server.api(&query).await;
        let mut sql = reply.clone();
        if kind != Kind::Sqlite {
            let call = format!("'A', '{from}', '{to}', bands => '{bands}', price => '{price}'");
            let select = format!("SELECT to_json(s) FROM vwapd_between({call}) s");
            sql = serde_json::from_str(&server.database.value(&select).await).unwrap();
        }
        for (key, right) in right.as_object().unwrap() {
            assert_eq!(&reply[key], right, "{key} of {query}");
            match right.as_f64() {
                Some(right) => assert_close(sql[key].as_f64().unwrap(), right, &query),
                None => assert_eq!(&sql[key], right, "{key} in SQL, of {query}"),
            }
        }
    }
    assert!(verdicts.iter().all(|&count| count >= 15), "{verdicts:?}");
}

#[tokio::test]
async fn random_spans_with_holes_agree_with_the_core_in_sqlite() {
    random_spans_agree_with_the_core(Kind::Sqlite).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn random_spans_with_holes_agree_with_the_core_in_timescale() {
    random_spans_agree_with_the_core(Kind::Timescale).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn vwapd_between_follows_the_rule_for_complete_in_timescale() {
    let server = Server::start_on(Kind::Timescale, &VwapSettings::default(), |_| {}).await;
    let mut rng = fastrand::Rng::with_seed(11);
    let history = History::store(&server, &mut rng).await;
    let stored = load_each(&*server.store, &["A".into()], history.all).await.unwrap().remove(0);

    // Each hole is missed by a minute on either side, and just touched on either side.
    let mut spans = vec![];
    for &hole in history.missing.iter().take(10) {
        for (start, end) in [(-3, 0), (-3, 1), (0, 0), (0, 1), (0, 4), (1, 4)] {
            spans.push(Span::new(hole + start, hole + end).intersect(history.all));
        }
    }
    for _ in 0..60 {
        let (from, to) = history.random_span(&mut rng);
        spans.push(span_between(from, to));
    }

    let mut verdicts = [0; 2];
    for span in spans {
        let rule = is_complete(stored.known(), Doubt::None, span, span.end);
        let call = format!("vwapd_between('A', '{}', '{}')", span.start, span.end);
        let sql = server.database.value(&format!("SELECT complete::text FROM {call}")).await;
        assert_eq!(sql, rule.to_string(), "{call}");
        verdicts[usize::from(rule)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count >= 30), "{verdicts:?}");
}

#[tokio::test]
async fn an_anchored_series_crosses_sessions_and_thinning_keeps_its_points() {
    let server = Server::start(&VwapSettings::default()).await;
    let history = History::store(&server, &mut fastrand::Rng::with_seed(3)).await;
    let from = (history.all.start + 2).start();
    let to = history.all.end.start();
    let query = format!("symbol=A&from={from}&to={to}");
    let series = server.api(&format!("series?{query}")).await;
    let points = series["points"].as_array().unwrap();
    let minute = |point: &Value| Minute::containing(time(point["time"].as_str().unwrap()));
    assert_eq!(series["bars"], points.len());
    for point in points.iter().step_by(97).chain(points.last()) {
        let right = history.value((from, minute(point).end()), BandMethod::Running, Price::Typical);
        for key in ["vwap", "vwap_lower_2sd", "complete"] {
            assert_eq!(point[key], right[key], "{point}");
        }
    }
    let holes: Vec<_> = history.missing.iter().map(ToString::to_string).collect();
    assert_eq!(column(&series["missing"], "/start"), json!(holes));

    for (interval, minutes) in [("5m", 5), ("4h", 240), ("10d", 14_400)] {
        let intervals = points.chunk_by(|a, b| minute(a).0 / minutes == minute(b).0 / minutes);
        let lasts: Vec<_> = intervals.map(<[Value]>::last).collect();
        let thinned = server.api(&format!("series?{query}&interval={interval}")).await;
        assert_eq!(thinned["points"], json!(lasts), "{interval}");
    }
}

#[tokio::test]
async fn a_session_names_the_closing_value_of_the_one_before() {
    let server = Server::start(&VwapSettings::default()).await;
    server.commit("A", &bars("2025-02-28T12:00Z", &STEPS[..2])).await;
    server.commit("A", &bars("2025-03-03T00:00Z", &STEPS)).await;
    let series = server.api("series?symbol=A&interval=3m").await;
    let sigma = 4.6875_f64.sqrt();
    let previous = json!({
        "date": "2025-02-28", "vwap": 17.5, "complete": true,
        "vwap_lower_1sd": 17.5 - sigma, "vwap_upper_1sd": 17.5 + sigma,
        "vwap_lower_2sd": 17.5 - 2.0 * sigma, "vwap_upper_2sd": 17.5 + 2.0 * sigma,
    });
    assert_eq!(series["previous"], previous);
    let weighted = server.api("series?symbol=A&bands=weighted").await;
    assert_eq!(weighted["previous"]["vwap_upper_1sd"], json!(null));
    assert_eq!(column(&series["points"], "/close"), json!([30.0, 40.0]));
    for query in ["date=2025-02-28", "timezone=Asia/Tokyo", "price=close"] {
        assert_eq!(server.api(&format!("series?symbol=A&{query}")).await["previous"], json!(null));
    }
}

#[test]
fn spans_agree_with_rows_on_a_sparse_venue_from_leader_and_standby() {
    cast::for_each(["alpaca"], async |venue| {
        // A standby goes by the host's clock, so its span reaches from this day to today.
        let from = Minute((Minute::containing(host_time()).0 / 1440 - 1) * 1440).start();
        let rig = cast::synthetic_rig(venue, from + Duration::from_secs(650)).await;
        let silence = Span::new(rig.exchange.minute() + 2, rig.exchange.minute() + 5);
        rig.exchange.market().remove("SPY", silence);
        let leader = rig.start_and_settle().await;
        let standby = rig.start();
        rig.exchange.advance(8).await;
        let rows = rig.settled().await;
        let row = rows.iter().find(|row| row.symbol == "SPY" && row.indicator == "vwap").unwrap();
        let to = Minute::containing(row.time).end();
        let agrees = async |daemon: &Process, to: &str| {
            let path = format!("/api/v1/vwap?symbol=SPY&from={from}{to}");
            let reply: Value = serde_json::from_str(&daemon.get(&path).await.1).unwrap();
            let is_same = reply["vwap"] == row.values[0] && reply["bars"] == row.bars_in_day;
            if is_same && reply["complete"] == true { Ok(()) } else { Err(reply) }
        };
        for daemon in [&leader, &standby] {
            for to in [String::new(), format!("&to={to}")] {
                eventually(async || agrees(daemon, &to).await).await;
            }
        }
    });
}
