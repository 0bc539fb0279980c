//! `--as-seen` gives each record as a plain export gave it when the record was new.

use std::collections::BTreeMap;

use vwapd::internal::mock::{HttpReply, Market, RestFault};
use vwapd_core::market::Span;

use super::*;
use crate::history::{market_bars, minute, revise, span, write_file};
use crate::support::database::{self, Database, on_every_database};
use crate::support::process::eventually;
use crate::venues::cast;

on_every_database!(corrections_and_filled_gaps_change_no_record_as_seen);

/// The first record that an export has had for each symbol and time.
#[derive(Default)]
struct Published(BTreeMap<String, Json>);

impl Published {
    fn key(record: &Json) -> String {
        format!("{} {}", record["symbol"], record["time"])
    }

    /// Remembers the records that are new. Nothing may have changed since they were stored.
    async fn note(&mut self, rig: &Rig) {
        for record in export(rig, "--from 2025-03-04").await {
            self.0.entry(Self::key(&record)).or_insert(record);
        }
    }

    /// Checks an export as seen, and returns its records.
    async fn check(&self, rig: &Rig) -> Vec<Json> {
        let seen = export(rig, "--from 2025-03-04 --as-seen").await;
        assert_eq!(seen.len(), self.0.len());
        seen.iter().for_each(|record| assert_eq!(*record, self.0[&Self::key(record)]));
        seen
    }
}

fn break_rest(rig: &Rig) {
    rig.exchange.faults().spoil_rest("", usize::MAX, RestFault::Reply(HttpReply::new(503, "")));
}

/// Plays a minute, and waits until its bar is stored.
async fn next_bar(rig: &Rig, symbol: &str) {
    let minute = rig.exchange.minute();
    rig.exchange.advance(1).await;
    rig.newest_row(symbol, |row| row.time == minute.start()).await;
}

async fn lose_minute(rig: &Rig, symbol: &str) {
    rig.exchange.faults().silent_symbols.insert(symbol.into());
    rig.exchange.advance(1).await;
    rig.exchange.faults().silent_symbols.clear();
}

async fn corrections_and_filled_gaps_change_no_record_as_seen(database: Database) {
    let mut rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    rig.database_url.clone_from(&database.url);
    rig.extra_config = "anchors = ['long=2025-03-04T00:00Z']".into();
    rig.env.push(("VWAPD_VWAP__AUDIT_AFTER", "off".into()));
    let mut published = Published::default();
    let settled = async |rig: &Rig| {
        let last = (rig.exchange.minute() - 1).start();
        eventually(async || {
            let rows = rig.stored().await;
            let open = Vec::from_iter(rows.iter().filter(|row| row.time == last && row.complete));
            let expected = rig.expected().into_iter().rfind(|row| row.indicator == "vwap").unwrap();
            let is_right = |row: &&crate::support::rows::Row| {
                crate::support::rows::compare(&[(*row).clone()], std::slice::from_ref(&expected))
                    .is_ok()
            };
            (open.len() == 3 && open.iter().any(is_right))
                .then_some(())
                .ok_or("the rows are not settled")
        })
        .await;
    };
    succeed(&rig, "backfill", "--from 2025-03-04").await;
    let _daemon = rig.start();
    rig.subscribed().await;
    next_bar(&rig, BTC).await;
    published.note(&rig).await;

    // The stream corrects one bar twice.
    for _ in 0..2 {
        revise(&rig, minute("05T00:18"));
        let bar = rig.exchange.market().candle(BTC, minute("05T00:18")).unwrap();
        rig.exchange.push(BTC, bar).await;
        settled(&rig).await;
        next_bar(&rig, BTC).await;
        published.note(&rig).await;
    }

    // A gap stays open for two bars, and is then filled.
    break_rest(&rig);
    let gap = rig.exchange.minute();
    lose_minute(&rig, BTC).await;
    next_bar(&rig, BTC).await;
    next_bar(&rig, BTC).await;
    published.note(&rig).await;
    rig.exchange.faults().clear();
    settled(&rig).await;
    next_bar(&rig, BTC).await;
    published.note(&rig).await;

    // A repair corrects one bar of yesterday and withdraws another, and an import corrects a third.
    revise(&rig, minute("04T10:00"));
    rig.exchange.market().remove(BTC, Span::single(minute("04T11:00")));
    succeed(&rig, "verify", "--repair --date 2025-03-04").await;
    revise(&rig, minute("05T00:02"));
    write_file(&rig, &market_bars(&rig, span("05T00:02", "05T00:03")));
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT").await;
    settled(&rig).await;
    next_bar(&rig, BTC).await;
    published.note(&rig).await;

    let seen = published.check(&rig).await;
    let completeness = [0, 1, 2, 3].map(|after| record_at(&seen, gap + after)["complete"] == true);
    assert_eq!(completeness, [true, false, false, true]);
    assert!(
        record_at(&seen, gap)["known_at"].as_str() > record_at(&seen, gap + 2)["known_at"].as_str()
    );
    let now = export(&rig, "--from 2025-03-04").await;
    assert_eq!(now.len() + 1, seen.len());
    for key in ["vwap", "vwap_long", "previous_vwap"] {
        assert_ne!(record_at(&now, gap + 3)[key], record_at(&seen, gap + 3)[key], "{key}");
    }
    assert!(export(&rig, "--from 2025-03-05 --as-seen").await == seen[1440..]);
    let causes =
        database.query("SELECT cause FROM vwapd_revisions ORDER BY changed_at, time").await;
    assert_eq!(causes.concat(), ["stream", "stream", "audit", "audit", "import"]);
}

#[tokio::test]
async fn a_minute_that_was_missing_and_proved_quiet_stays_missing_as_seen() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    let _daemon = rig.start_and_settle().await;
    break_rest(&rig);
    let quiet = rig.exchange.minute();
    rig.exchange.market().remove(BTC, Span::single(quiet));
    rig.exchange.advance(1).await;
    next_bar(&rig, BTC).await;
    rig.exchange.faults().clear();
    rig.settled().await;
    rig.advance_and_settle(1).await;
    for (flags, expected) in [("", [true, true]), ("--as-seen", [false, true])] {
        let records = export(&rig, &format!("--from 2025-03-05 {flags}")).await;
        assert_eq!(
            [1, 2].map(|after| record_at(&records, quiet + after)["complete"] == true),
            expected
        );
    }
}

#[tokio::test]
async fn a_bar_that_was_in_doubt_makes_the_records_of_that_time_incomplete_as_seen() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    let _daemon = rig.start_and_settle().await;
    break_rest(&rig);
    let mut invalid = rig.exchange.market().candle(BTC, minute("05T00:10")).unwrap();
    invalid.low = invalid.high * 2.0;
    rig.exchange.push(BTC, invalid).await;
    next_bar(&rig, BTC).await;
    rig.exchange.faults().clear();
    rig.settled().await;
    rig.advance_and_settle(1).await;
    let seen = export(&rig, "--from 2025-03-05 --as-seen").await;
    assert_eq!([19, 20, 21].map(|index| seen[index]["complete"] == true), [true, false, true]);
    assert_eq!(seen[20]["rolling_vwap_5_complete"], true);
}

#[tokio::test]
async fn a_silent_minute_whose_bar_came_later_was_complete_as_seen() {
    let symbol = cast::symbols("massive")[0];
    let exchange =
        cast::exchange("massive", Market::synthetic(2, [symbol]), time("2025-03-05T15:00:50Z"));
    let mut rig = cast::rig(exchange.await, "massive", &[symbol]);
    rig.env.push(("VWAPD_VWAP__AUDIT_AFTER", "off".into()));
    let _daemon = rig.start_and_settle().await;
    rig.advance_and_settle(2).await;
    break_rest(&rig);
    let silent = rig.exchange.minute();
    lose_minute(&rig, symbol).await;
    next_bar(&rig, symbol).await;
    let live = export(&rig, "--from 2025-03-05").await.pop().unwrap();
    assert_eq!((minute_of(&live), &live["complete"]), (silent + 1, &true.into()));

    let late = rig.exchange.market().candle(symbol, silent).unwrap();
    rig.exchange.push(symbol, late).await;
    rig.settled().await;
    assert_ne!(export(&rig, "--from 2025-03-05").await.pop().unwrap()["vwap"], live["vwap"]);
    assert_eq!(export(&rig, "--from 2025-03-05 --as-seen").await.pop().unwrap(), live);
}

#[tokio::test]
async fn imported_bars_stay_incomplete_as_seen_after_a_backfill_has_settled_their_gaps() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:00:30Z").await;
    rig.exchange.market().remove(BTC, span("04T10:00", "04T10:05"));
    write_file(&rig, &market_bars(&rig, span("04T00:00", "05T00:00")));
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT").await;
    let mut published = Published::default();
    published.note(&rig).await;
    succeed(&rig, "backfill", "--from 2025-03-04").await;
    assert!(
        export(&rig, "--from 2025-03-04").await.iter().all(|record| record["complete"] == true)
    );
    assert_eq!(published.check(&rig).await.last().unwrap()["complete"], false);
}

#[tokio::test]
async fn a_composite_as_seen_lacks_a_members_late_bar_and_later_correction() {
    let mut rig = Rig::binance(&[BTC, ETH], "2025-03-05T00:20:30Z").await;
    rig.extra_config = "[[composites]]\nsymbol = 'BOTH'\nmembers = ['BTCUSDT', 'ETHUSDT']".into();
    let _daemon = rig.start_and_settle().await;
    let row_at = async |minute: Minute| {
        let row = rig.newest_row("BOTH", |row| row.time == minute.start()).await;
        (minute, row.values[0], row.complete)
    };
    rig.advance_and_settle(1).await;
    let mut rows = vec![row_at(minute("05T00:20")).await];

    break_rest(&rig);
    rig.exchange.faults().silent_symbols.insert(ETH.into());
    for _ in 0..4 {
        next_bar(&rig, BTC).await;
    }
    rows.push(row_at(minute("05T00:24")).await);
    for _ in 0..2 {
        next_bar(&rig, BTC).await;
    }
    rig.exchange.faults().clear();
    revise(&rig, minute("05T00:19"));
    let bar = rig.exchange.market().candle(BTC, minute("05T00:19")).unwrap();
    rig.exchange.push(BTC, bar).await;
    rig.advance_and_settle(1).await;

    let seen = export(&rig, "--from 2025-03-05 --symbol BOTH --as-seen").await;
    assert_eq!([rows[0].2, rows[1].2], [true, false]);
    for (minute, vwap, complete) in rows {
        let record = record_at(&seen, minute);
        assert_eq!((&record["vwap"], &record["complete"]), (&vwap.into(), &complete.into()));
    }
}

#[tokio::test]
async fn bars_without_a_known_at_are_named_once_and_take_no_later_correction() {
    let rig = backfilled("").await;
    database::query(
        &rig.database_url,
        "UPDATE vwapd_candles SET known_after_ms = NULL; DELETE FROM vwapd_minute_notes",
    )
    .await
    .unwrap();
    let (before, log) = export_with_log(&rig, "--from 2025-03-03").await;
    assert!(before.iter().all(|record| record["known_at"].is_null()) && !log.contains("not known"));
    revise(&rig, minute("04T10:00"));
    succeed(&rig, "verify", "--repair --date 2025-03-04").await;
    let (seen, log) = export_with_log(&rig, "--from 2025-03-03 --as-seen").await;
    assert_eq!(log.matches("what was seen is not known for 5800 records").count(), 1, "{log}");
    assert!(seen == before);
}

#[tokio::test]
async fn minutes_that_were_once_quiet_are_missing_after_a_part_of_them_is_forgotten() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:00:30Z").await;
    let bars = market_bars(&rig, span("04T00:00", "05T00:00"));
    write_file(&rig, &[&bars[..60], &bars[180..]].concat());
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT --assume-complete").await;
    write_file(&rig, &bars[60..180]);
    succeed(&rig, "import", "bars.csv --symbol BTCUSDT").await;
    let before = export(&rig, "--from 2025-03-04 --as-seen").await;
    assert!(before.iter().all(|record| record["complete"] == true));

    succeed(
        &rig,
        "forget",
        "--yes --symbol BTCUSDT --from 2025-03-04T01:30Z --to 2025-03-04T02:30Z",
    )
    .await;
    let after = export(&rig, "--from 2025-03-04 --as-seen").await;
    assert!(after[..90] == before[..90] && after[90..].iter().all(|it| it["complete"] == false));
    // The minutes after the forgotten part were still quiet when the bar of 03:00 was stored.
    assert_eq!(
        record_at(&after, minute("04T03:00"))["rolling_vwap_5"],
        before[180]["rolling_vwap_5"]
    );
}

#[tokio::test]
async fn an_interval_is_as_it_was_when_it_had_ended_even_if_its_last_minutes_came_later() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    let _daemon = rig.start_and_settle().await;
    rig.exchange.market().remove(BTC, span("05T00:28", "05T00:30"));
    rig.advance_and_settle(3).await;
    break_rest(&rig);
    lose_minute(&rig, BTC).await;
    lose_minute(&rig, BTC).await;
    for _ in 0..3 {
        next_bar(&rig, BTC).await;
    }
    rig.exchange.advance(2).await;
    next_bar(&rig, BTC).await;
    let flags = "--from 2025-03-05 --as-seen --interval 5m";
    let at_the_time = export(&rig, flags).await;
    rig.exchange.faults().clear();
    rig.settled().await;

    assert_eq!(export(&rig, flags).await[..6], at_the_time[..6]);
    let minutes = export(&rig, "--from 2025-03-05 --as-seen").await;
    for (interval, next_bar) in [("05T00:20", "05T00:25"), ("05T00:25", "05T00:30")] {
        let record = record_at(&at_the_time, minute(interval));
        assert_eq!(record["known_at"], record_at(&minutes, minute(next_bar))["known_at"]);
        assert_eq!(record["complete"], false);
    }
}
