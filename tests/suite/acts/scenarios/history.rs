//! Long anchors, and history that is absent or out of reach.

use vwapd::internal::mock::{HttpReply, RestFault};

use super::*;

async fn listed_yesterday() -> World {
    let mut world = binance(MIDNIGHT + 300).await;
    world.remove_bars(SOL, Span::new(OLD_DAY - DAY, MIDNIGHT - 700));
    world.settings.feed_keys = "anchors = ['year']".into();
    world
}

#[tokio::test]
async fn a_coin_that_was_listed_yesterday_gets_today_first_and_its_empty_months_cheaply() {
    let mut world = listed_yesterday().await;
    world.start_and_settle().await;
    let asked = world.asked(SOL);
    assert!(asked[0].contains(MIDNIGHT) && asked.len() < 20, "{asked:?}");
    world.comes_to_rest().await.unwrap();
}

#[tokio::test]
async fn a_backfill_searches_the_empty_months_too() {
    let world = listed_yesterday().await;
    world.run(&world.settings, "backfill --symbol SOLUSDT --from 2025-03-05").await;
    assert!(world.asked(SOL).len() < 20, "{:?}", world.asked(SOL));
    assert_eq!(world.rows_of(SOL, "vwap_year").await.len(), 1);
    world.check_all_finished().await.unwrap();
}

#[tokio::test]
async fn an_anchor_beyond_the_venues_history_is_incomplete_and_the_daemon_rests() {
    let mut world = World::new(Kind::Sqlite, 1, &[Venue::Short], MIDNIGHT + 500).await;
    world.settings.has_unreachable_anchor = true;
    world.settings.max_age = Some(5);
    world.start_and_settle().await;
    world.restart().await;
    world.settle().await;
    world.comes_to_rest().await.unwrap();
    world
        .newest_row("BTC", &format!("vwap_at{}", (MIDNIGHT - 5 * DAY).0), |row| !row.is_complete())
        .await;
}

#[tokio::test]
async fn a_backfill_of_earlier_days_touches_no_row_of_today() {
    let mut world = binance(MIDNIGHT + 100).await;
    world.start_and_settle().await;
    let url = format!("{}/api/v1/events?symbol={BTC}", world.daemon().url().await);
    let mut stream = world.client.get(url).send().await.unwrap();
    world.run(&world.settings, "backfill --from 2025-03-02 --to 2025-03-04").await;
    world.comes_to_rest().await.unwrap();
    world.advance(1).await;
    let mut announced = String::new();
    while !announced.contains(&(world.now() - 1).to_string()) {
        announced += std::str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(
        announced.contains(r#""complete":true"#) && !announced.contains(r#""complete":false"#),
        "{announced}"
    );
    world.settle().await;
}

#[tokio::test]
async fn a_quiet_page_of_a_delisted_symbols_backlog_is_not_taken_for_a_halt() {
    let mut world = binance(MIDNIGHT + 10).await;
    world.start_and_settle().await;
    world.stop(false).await;
    // The first page has no trades. The second fails, and the symbol traded again in it.
    world.remove_bars(SOL, Span::new(MIDNIGHT + 10, MIDNIGHT + 1100));
    let exchange = &world.feeds[0].exchange;
    exchange.market().halt(SOL, MIDNIGHT + 1200);
    for minute in Span::new(MIDNIGHT + 990, MIDNIGHT + 1015).minutes() {
        let page = format!("{SOL}&interval=1m&startTime={}", minute.start().millis());
        exchange.faults().spoil_rest(&page, usize::MAX, RestFault::Reply(HttpReply::new(503, "")));
    }
    world.skip(1300);
    world.daemon = Some(world.spawn_daemon());
    let is_quiet =
        "SELECT CAST(count(*) AS text) FROM vwapd_quiet_minutes WHERE symbol = 'SOLUSDT'";
    eventually(async || {
        (world.database.value(is_quiet).await != "0").then_some(()).ok_or("no minute is quiet")
    })
    .await;
    let row = world.rows_of(SOL, "vwap").await.pop().unwrap();
    assert!(row.minute() == MIDNIGHT + 9 && !row.is_complete(), "{row:?}");
    world.feeds[0].exchange.faults().clear();
    world.newest_row(SOL, "vwap", |row| row.minute() == MIDNIGHT + 1199 && row.is_complete()).await;
}

#[tokio::test]
async fn a_halt_does_not_excuse_the_bars_that_a_forgotten_symbol_lacks() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.remove_bars(SOL, Span::new(MIDNIGHT + 31, MIDNIGHT + DAY));
    world.start().await;
    world.advance(12).await;
    world.settle().await;
    world.set_rest_down(true);
    world.forget(&Settings::default(), SOL, None).await;
    world.advance(1).await;
    eventually(async || {
        let series = world.get("/api/v1/series?symbol=SOLUSDT&date=2025-03-05").await?;
        let lacks_bars = series["points"] == serde_json::json!([]) && series["complete"] == false;
        lacks_bars.then_some(()).ok_or(series.to_string())
    })
    .await;
    world.set_rest_down(false);
    world.settle().await;
}

#[tokio::test]
async fn a_symbol_for_which_the_venue_has_never_sent_a_bar_is_incomplete() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.remove_bars(SOL, Span::new(OLD_DAY - DAY, MIDNIGHT + DAY));
    world.start().await;
    world.advance(2).await;
    world.comes_to_rest().await.unwrap();
    assert_eq!(world.get("/api/v1/series?symbol=SOLUSDT").await.unwrap()["complete"], false);
}

#[tokio::test]
async fn the_months_in_which_a_coin_was_suspended_are_searched_too() {
    let mut world = listed_yesterday().await;
    let bar = world.truth[SOL][&MIDNIGHT];
    for minute in Span::new(MIDNIGHT - 50 * DAY, MIDNIGHT - 48 * DAY).minutes() {
        let old = vwapd::Candle::new(minute.start(), bar.open, bar.high, bar.low, bar.close, 1.0);
        world.truth.get_mut(SOL).unwrap().insert(minute, old);
        world.feeds[0].exchange.market().set(SOL, old);
    }
    world.start_and_settle().await;
    assert!(world.asked(SOL).len() < 30, "{:?}", world.asked(SOL));
}
