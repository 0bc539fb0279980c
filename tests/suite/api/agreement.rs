//! The SQL function, the API and `calc` give the same series, and the right one.

use serde_json::Value;
use vwapd::BandMethod;
use vwapd_core::indicator::VwapSettings;

use super::server::Server;
use crate::support::data::{self, SETS, assert_close};
use crate::support::database::Kind;
use crate::support::exchange::time;
use crate::support::process::vwapd;

const LEVELS: [(&str, f64); 5] = [
    ("vwap", 0.0),
    ("vwap_upper_1sd", 1.0),
    ("vwap_upper_2sd", 2.0),
    ("vwap_lower_1sd", -1.0),
    ("vwap_lower_2sd", -2.0),
];

#[tokio::test]
#[ignore = "needs VWAPD_TEST_DATA and TEST_DATABASE_URL"]
async fn sql_api_and_calc_agree_on_real_data_in_timescale() {
    for (set, zone) in SETS {
        for bands in [BandMethod::Running, BandMethod::Weighted] {
            compare(set, zone, bands).await;
        }
    }
}

async fn compare(set: &str, zone: &str, bands: BandMethod) {
    let mut vwap = VwapSettings { bands, ..VwapSettings::default() };
    vwap.calendar.zone = jiff::tz::TimeZone::get(zone).unwrap();
    let server = Server::start_on(Kind::Timescale, &vwap, |_| {}).await;
    let candles = data::candles(set);
    let expected = data::expected(set);

    let mut api = vec![];
    let mut sql = vec![];
    for session in expected.chunk_by(|a, b| a.session == b.session) {
        let date = &session[0].session;
        server.commit("S", &candles[api.len()..][..session.len()]).await;
        let series = server.api(&format!("series?symbol=S&date={date}")).await;
        api.extend(series["points"].as_array().unwrap().iter().cloned());
        let query = format!("SELECT to_json(s) FROM vwapd_series('S', '{date}', '{zone}') s");
        let rows = server.database.query(&query).await.concat();
        sql.extend(rows.iter().map(|row| serde_json::from_str::<Value>(row).unwrap()));
    }
    let calc = calc(set, zone, bands);
    assert_eq!([api.len(), sql.len(), calc.len()], [expected.len(); 3], "{set}");

    for (index, right) in expected.iter().enumerate() {
        let api = &api[index];
        let sql = &sql[index];
        let calc = &calc[index];
        let is_running = bands == BandMethod::Running;
        let sigma = if is_running { right.sigma_running } else { right.sigma_weighted };
        for (name, point) in [("API", api), ("SQL", sql), ("calc", calc)] {
            let what = format!("{name}, {set}, {bands:?}, bar {index}");
            assert_eq!(time(point["time"].as_str().unwrap()).seconds(), right.time, "{what}");
            assert_eq!(point["position"].as_str(), right.position.as_deref(), "{what}");
            for (key, sigmas) in LEVELS {
                let level = right.vwap.zip(sigma).map(|(vwap, sigma)| vwap + sigmas * sigma);
                assert_same(&point[key], level, &what);
                assert_same(&point[key], api[key].as_f64(), &what);
            }
        }
        let rolling = &api["indicators"]["rolling_vwap_5"];
        if rolling["fallback"].is_null() {
            assert_same(&rolling["vwap"], right.rolling_vwap, set);
            assert_eq!(rolling["vwap"].as_f64(), calc["rolling_vwap"].as_f64(), "{set} {index}");
        }
    }
}

fn calc(set: &str, zone: &str, bands: BandMethod) -> Vec<Value> {
    let mut command = vwapd();
    command.arg("calc").arg(data::path(&format!("expected/{set}.candles.csv")));
    let output = command.args(["--timezone", zone, "--bands", bands.name()]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut reader = csv::Reader::from_reader(&output.stdout[..]);
    let keys = reader.headers().unwrap().clone();
    let cell = |text: &str| match text.parse::<f64>() {
        Ok(number) => Value::from(number),
        Err(_) => Value::from(Some(text).filter(|text| !text.is_empty())),
    };
    let point = |line: csv::StringRecord| keys.iter().zip(line.iter().map(cell)).collect();
    reader.records().map(Result::unwrap).map(point).collect()
}

#[track_caller]
fn assert_same(actual: &Value, expected: Option<f64>, what: &str) {
    match (actual.as_f64(), expected) {
        (Some(actual), Some(expected)) => assert_close(actual, expected, what),
        (actual, expected) => assert_eq!(actual, expected, "{what}"),
    }
}
