//! `vwapd_latest.previous_vwap` against the `previous_vwap` of an export.

use vwapd_core::market::Span;

use crate::export::export;
use crate::history::{market_bars, minute, span, succeed, write_file};
use crate::support::database::{Database, on_every_database};
use crate::support::exchange::{Rig, time};
use crate::support::process::eventually;

on_every_database!(
    the_view_has_the_previous_vwap_of_an_export,
    a_day_of_23_hours_has_its_previous_vwap
);

/// Returns the view's value, which all rows of a symbol share, after checking it against the export.
async fn previous_vwap(rig: &Rig, database: &Database, symbol: &str) -> Option<f64> {
    let records = export(rig, &format!("--from 2025-03-05 --symbol {symbol}")).await;
    let exported = records.last().unwrap()["previous_vwap"].as_f64();
    let condition = exported.map_or("IS NULL".into(), |value| format!("= {value:?}"));
    let count = format!("SELECT count(*) FROM vwapd_latest WHERE symbol = '{symbol}'");
    let agreeing = database.value(&format!("{count} AND previous_vwap {condition}")).await;
    assert!(
        agreeing != "0" && agreeing == database.value(&count).await,
        "{symbol} has not {exported:?}"
    );
    exported
}

async fn the_view_has_the_previous_vwap_of_an_export(database: Database) {
    let symbols = ["BTCUSDT", "ETHUSDT", "EARLYCLOSE", "DAYOFF"];
    let mut rig = Rig::binance(&symbols, "2025-03-05T00:20:30Z").await;
    rig.database_url.clone_from(&database.url);
    rig.exchange.market().remove("EARLYCLOSE", span("04T21:07", "05T00:03"));
    rig.exchange.market().remove("DAYOFF", Span::new(minute("03T23:30"), minute("05T00:00")));
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    // The gap is in the previous session, or is a whole session, or is that session's end.
    for (symbol, gap) in [
        ("GAP", span("04T10:00", "04T10:01")),
        ("LOST", span("04T00:00", "05T00:00")),
        ("CUT", span("04T23:59", "05T00:00")),
    ] {
        let mut bars = market_bars(&rig, span("03T00:00", "05T00:10"));
        bars.retain(|bar| !gap.contains(bar.minute()));
        write_file(&rig, &bars);
        succeed(&rig, "import", &format!("bars.csv --symbol {symbol}")).await;
        assert_eq!(previous_vwap(&rig, &database, symbol).await, None, "{symbol}");
    }
    for symbol in symbols {
        assert!(previous_vwap(&rig, &database, symbol).await.is_some(), "{symbol}");
    }

    rig.extra_config =
        "[[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'EARLYCLOSE']".into();
    let daemon = rig.start();
    let query = "SELECT 1 FROM vwapd_latest WHERE symbol = 'BOTH' AND previous_vwap > 0 AND session_date = '2025-03-05'";
    eventually(async || database.query(query).await.pop().ok_or("the composite has none")).await;
    assert!(previous_vwap(&rig, &database, "BOTH").await.is_some());

    // An export calculates the previous session anew with today's members and price. The rows cannot.
    let with_value =
        "SELECT DISTINCT symbol FROM vwapd_latest WHERE previous_vwap > 0 AND symbol LIKE 'B%'";
    let only = async |symbols: &[&str]| {
        eventually(async || {
            let found = database.query(with_value).await.concat();
            (found == symbols).then_some(()).ok_or(format!("{found:?} have a value"))
        })
        .await;
    };
    rig.extra_config = rig.extra_config.replace("EARLYCLOSE", "ETHUSDT");
    rig.write_config();
    daemon.signal("HUP");
    only(&["BTCUSDT"]).await;
    drop(daemon);
    rig.env.push(("VWAPD_VWAP__PRICE", "close".into()));
    let _daemon = rig.start();
    only(&[]).await;
}

/// New York's clocks went forward on 9 March 2025.
async fn a_day_of_23_hours_has_its_previous_vwap(database: Database) {
    let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-09T12:00:30Z").await;
    rig.database_url.clone_from(&database.url);
    rig.recipe.timezone = "America/New_York";
    for now in ["2025-03-09T12:00:30Z", "2025-03-10T12:00:30Z"] {
        rig.exchange.skip_to(time(now));
        succeed(&rig, "backfill", "--from 2025-03-08").await;
        assert!(previous_vwap(&rig, &database, "BTCUSDT").await.is_some(), "{now}");
    }
}
