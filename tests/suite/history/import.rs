use vwapd::internal::store::DeleteMode;

use super::*;

const IMPORT: &str = "bars.csv --symbol btcusdt";

#[tokio::test(flavor = "multi_thread")]
async fn rows_are_complete_only_where_every_minute_is_accounted_for() {
    let rig = wednesday().await;
    let hole = span("04T10:00", "04T10:07");
    let mut bars = market_bars(&rig, span("03T00:00", "05T00:00"));
    bars.retain(|bar| !hole.contains(Minute::containing(bar.time)));
    write_file(&rig, &bars);
    succeed(&rig, "import", IMPORT).await;
    assert_eq!(completeness(&rig, "vwap").await, [true, false]);
    assert_eq!(completeness(&rig, "rolling_vwap_5").await, [true, true]);
    assert_eq!(rig.stored().await[0].source, "file_1min");
    assert!(
        succeed(&rig, "import", IMPORT)
            .await
            .contains("stored: 0, of which corrections: 0; rows written: 0")
    );
    assert!(rig.exchange.requests().is_empty());

    assert!(succeed(&rig, "backfill", "--from 2025-03-03").await.contains("bars fetched: 27"));
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_file_with_gaps_can_be_declared_complete() {
    let mut rig = wednesday().await;
    rig.exchange.skip_to(minute("10T00:00").start());
    rig.recipe.timezone = "America/New_York";
    rig.first_minute = minute("03T12:00");
    for (start, end) in
        [("01T00:00", "03T09:00"), ("06T01:00", "07T09:00"), ("09T20:00", "10T00:00")]
    {
        rig.exchange.market().remove(SYMBOL, span(start, end));
    }
    write_file(&rig, &market_bars(&rig, span("03T00:00", "10T00:00")));
    succeed(&rig, "import", &format!("{IMPORT} --assume-complete")).await;
    assert_right(&rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_earlier_day_changes_the_later_rows_that_depend_on_it() {
    let mut rows = vec![];
    for files in [
        &[span("04T00:00", "06T00:00"), span("03T00:00", "04T00:00")][..],
        &[span("03T00:00", "06T00:00")],
    ] {
        let mut rig = wednesday().await;
        rig.extra_config = "anchors = ['week']".into();
        rig.recipe.rolling = 2000;
        for span in files {
            write_file(&rig, &market_bars(&rig, *span));
            succeed(&rig, "import", IMPORT).await;
            assert_eq!(
                completeness(&rig, "vwap_week").await.contains(&false),
                span.start > minute("03T00:00")
            );
        }
        rows.push(full_rows(&rig).await);
    }
    assert_eq!(rows[0], rows[1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_poorer_file_takes_nothing_from_what_is_stored() {
    let mut rig = wednesday().await;
    rig.extra_config = "price = 'traded'".into();
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    let before = full_rows(&rig).await;
    let mut bars = market_bars(&rig, span("03T10:00", "03T11:00"));
    bars.iter_mut().for_each(|bar| bar.quote_volume = None);
    write_file(&rig, &bars);
    assert!(succeed(&rig, "import", IMPORT).await.contains("stored: 0"));

    // Nor does a part of a day whose candles have expired replace that day's rows.
    let store = database::open(&rig.database_url);
    let expired = span("01T00:00", "04T00:00");
    store.drop_bars(&[SYMBOL.into()], expired, DeleteMode::Exact).await.unwrap();
    assert!(succeed(&rig, "import", IMPORT).await.contains("stored: 60"));
    assert_eq!(full_rows(&rig).await, before);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_stored_from_a_file_that_is_bad() {
    let rig = wednesday().await;
    succeed(&rig, "migrate", "").await;
    let good = market_bars(&rig, span("03T00:00", "07T00:00"));
    let with_last = |change: fn(&mut Candle)| {
        let mut bars = good.clone();
        change(bars.last_mut().unwrap());
        bars
    };
    for (bars, cause) in [
        (good.iter().step_by(15).copied().collect(), "15 minutes apart"),
        (with_last(|bar| bar.time = time("2025-03-07T00:00:30Z")), "does not open on the minute"),
        (with_last(|bar| bar.time = time("2925-03-07T00:00Z")), "has not closed yet"),
        (with_last(|bar| bar.volume = -1.0), "line 5761"),
        (with_last(|bar| bar.open = 0.001), "anomalously low price"),
    ] {
        write_file(&rig, &bars);
        fail(&rig, "import", IMPORT, cause).await;
    }
    fail(&rig, "import", &format!("{IMPORT} --timezone Asia/Tokyo"), "--input-timezone").await;
    assert!(
        succeed(&rig, "import", &format!("{IMPORT} --skip-bad-rows"))
            .await
            .contains("read: 5759, stored: 5759")
    );
    assert_eq!(completeness(&rig, "vwap").await, [true, true, true, false]);
}
