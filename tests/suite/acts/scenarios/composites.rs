//! Composites that meet a halt, a gap, a delay or other members.

use vwapd::internal::mock::RestFault;

use super::*;
use crate::support::process::Process;

async fn composite_of(
    kind: Kind,
    venues: &[Venue],
    members: [&'static str; 2],
    now: Minute,
) -> World {
    let mut world = World::new(kind, 1, venues, now).await;
    world.settings.members = members.into();
    world.settings.max_age = Some(5);
    world
}

#[tokio::test]
async fn a_member_that_is_halted_for_an_hour_holds_nothing_up() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 30).await;
    world.remove_bars(ETH, Span::new(MIDNIGHT + 31, MIDNIGHT + 200));
    world.start_and_settle().await;
    world.advance(60).await;
    world.settle().await;
    for _ in 0..7 {
        world.advance(1).await;
        world
            .newest_row(COMPOSITE, "vwap", |row| {
                row.is_complete() && row.minute() == world.now() - 1
            })
            .await;
        world.settle().await;
    }
}

#[tokio::test]
async fn a_gap_before_the_turn_of_the_session_loses_no_crossing() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT - 8).await;
    world.settings.max_age = Some(20);
    world.start_and_settle().await;
    world.set_rest_down(true);
    world.lose_bars(ETH, 2).await;
    world.advance(12).await;
    let is_new = |it: &serde_json::Value| {
        it["symbol"] == COMPOSITE && it["time"].as_str() > Some("2025-03-05")
    };
    until("an event of the new session", || world.receiver.accepted().iter().any(is_new)).await;
    world.set_rest_down(false);
    world.settle().await;
}

#[tokio::test]
async fn a_composite_on_a_delayed_plan_ages_its_events_by_its_members_clock() {
    let mut world =
        composite_of(Kind::Sqlite, &[Venue::Dense, Venue::Delayed], ["SPY", "THIN"], MIDNIGHT + 60)
            .await;
    world.start_and_settle().await;
    for _ in 0..3 {
        world.advance(3).await;
        world.settle().await;
    }
    assert!(world.receiver.accepted().iter().any(|event| event["symbol"] == COMPOSITE));
}

#[tokio::test]
async fn the_first_daemon_takes_a_composite_back_from_one_that_has_stopped() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 30).await;
    world.settings.max_age = None;
    world.start_and_settle().await;
    // Its first feed is the first daemon's standby, so it has another that tells it the time.
    let exchange = &world.feeds[0].exchange;
    let tables = format!(
        "[[feeds]]\nvenue = 'binance'\nsymbols = ['BTCUSDT']\nsymbol_prefix = 'B:'\nws_url = '{}'\nrest_url = '{}'\n\
         [[composites]]\nsymbol = 'OTHER'\nmembers = ['BTCUSDT', 'ETHUSDT']",
        exchange.ws_url(),
        exchange.rest_url()
    );
    let other = Settings { members: vec![BTC, SOL], tables, ..Settings::default() };
    let mut second = Process::spawn(&mut world.command(&other, "run"));
    world.daemon().logs("another daemon has given it other members").await;
    world.newest_row(COMPOSITE, "vwap", |row| row.metadata["shares"][SOL].is_number()).await;
    assert!(second.terminate().await.success());
    world.advance(2).await;
    world.settle().await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_closed_session_keeps_its_members_in_its_row_and_in_timescale() {
    let mut world = composite_of(Kind::Timescale, &[Venue::Dense], [BTC, ETH], MIDNIGHT - 2).await;
    world.remove_bars(SOL, Span::new(OLD_DAY - DAY, MIDNIGHT));
    world.start().await;
    world.advance(9).await;
    world.settle().await;
    world.reload(Settings { members: vec![BTC, SOL], ..world.settings.clone() }).await;
    world.settle().await;
    let rows = world.rows_of(COMPOSITE, "vwap").await;
    assert!(rows[0].is_complete() && rows[0].metadata["shares"][ETH].is_number(), "{rows:?}");
    for _ in ["as recorded", "as the rows show it"] {
        for row in &rows {
            world.check_series(&rows, row, true).await.unwrap();
            world.check_span(row, true).await.unwrap();
            world.check_sql(row, true).await.unwrap();
        }
        world.database.query("DELETE FROM vwapd_definitions").await;
    }
}

#[tokio::test]
async fn the_series_keeps_up_with_the_row_while_a_member_is_down() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 30).await;
    world.start_and_settle().await;
    world.set_rest_down(true);
    for _ in 0..4 {
        world.lose_bars(ETH, 1).await;
        let row = world.newest_row(COMPOSITE, "vwap", |row| row.minute() == world.now() - 1).await;
        let series = world.get("/api/v1/series?symbol=ALL").await.unwrap();
        let last = series["points"].as_array().unwrap().last().unwrap();
        assert_eq!((&last["vwap"], &last["complete"]), (&row.value_data["vwap"], &false.into()));
        assert!(series["complete"] == false && !row.is_complete());
    }
}

#[tokio::test]
async fn a_first_start_writes_no_row_from_the_warm_up_bars() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 30).await;
    world.start_and_settle().await;
    world.comes_to_rest().await.unwrap();
    assert_eq!(world.rows_of(COMPOSITE, "vwap").await.len(), 1);
}

#[tokio::test]
async fn a_webhook_may_watch_a_band_that_only_the_composite_has() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.settings.tables = format!(
        "[[composites]]\nsymbol = 'X'\nmembers = ['BTCUSDT', 'ETHUSDT']\nextra_bands = [0.5]\n\
         [[webhooks]]\nurl = '{}'\nsymbols = ['X']\nlevels = ['vwap_upper_0.5sd']\nmax_age = '20m'",
        world.receiver.url
    );
    world.start().await;
    until("an event", || {
        world.receiver.accepted().iter().any(|event| event["level"] == "vwap_upper_0.5sd")
    })
    .await;
}

#[tokio::test]
async fn a_member_of_which_the_venue_has_sent_no_bar_is_missing() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 30).await;
    world.feeds[0].exchange.faults().spoil_rest(ETH, usize::MAX, RestFault::NoBars);
    world.start().await;
    world.lose_bars(ETH, 4).await;
    world.comes_to_rest().await.unwrap();
    world.newest_row(COMPOSITE, "vwap", |row| !row.is_complete()).await;
    assert!(world.receiver.accepted().iter().all(|event| event["symbol"] != COMPOSITE));
}

#[tokio::test]
async fn a_closed_row_that_an_overlapping_session_has_marked_is_calculated_again() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT - 2).await;
    world.start().await;
    world.advance(9).await;
    world.settle().await;
    world.reload(Settings { session_start: 60, ..world.settings.clone() }).await;
    world.settle().await;
    world.set_rest_down(true);
    world.lose_bars(BTC, 2).await;
    world.newest_row(BTC, "vwap", |row| !row.is_complete()).await;
    world.set_rest_down(false);
    world.settle().await;
}

#[tokio::test]
async fn a_first_start_fetches_the_session_that_a_delayed_member_keeps_open() {
    let venues = [Venue::Dense, Venue::Delayed];
    let mut world = composite_of(Kind::Sqlite, &venues, [BTC, "SPY"], MIDNIGHT + 3).await;
    world.start_and_settle().await;
    world.comes_to_rest().await.unwrap();
}

#[tokio::test]
async fn a_former_members_silence_counts_in_the_session_that_it_still_belongs_to() {
    let venues = [Venue::Dense, Venue::Delayed];
    let mut world = composite_of(Kind::Sqlite, &venues, [ETH, "THIN"], MIDNIGHT - 2).await;
    world.remove_bars("THIN", Span::new(MIDNIGHT - 10, MIDNIGHT));
    world.start().await;
    world.advance(4).await;
    world.settle().await;
    world.reload(Settings { members: vec![BTC, ETH], ..world.settings.clone() }).await;
    world.settle().await;
    world.advance(9).await;
    eventually(async || {
        let row = world.rows_of(COMPOSITE, "vwap").await.remove(0);
        let has_gone_on = row.is_complete() && row.minute() > MIDNIGHT - 10;
        has_gone_on.then_some(()).ok_or(format!("the row is {row:?}"))
    })
    .await;
}

#[tokio::test]
#[ignore = "needs TEST_POSTGRES_URL"]
async fn a_composite_waits_for_the_correction_that_a_postgres_replica_lacks() {
    let mut world = composite_of(Kind::Postgres, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 60).await;
    world.start_and_settle().await;
    for _ in 0..3 {
        world.freeze_replica().await;
        world.stream_correction(BTC, revised(world.truth[BTC][&(world.now() - 45)])).await;
        world.settle().await;
        world.fail_over().await;
        world.advance(12).await;
        world.reconnect();
        world.settle().await;
    }
}

#[tokio::test]
async fn a_backfill_completes_a_composite_whose_member_was_stored_with_other_session_times() {
    // The feed's session of that date starts before the stored one in the first case, and ends after it in the second.
    for (stored_start, own_start) in [(0, 31), (31, 0)] {
        let mut world =
            composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 60).await;
        world.settings.session_start = own_start;
        let other = Settings { session_start: stored_start, ..Settings::default() };
        world.run(&other, "backfill --symbol ETHUSDT --from 2025-03-02 --to 2025-03-02").await;
        world.start_and_settle().await;
        world.run(&world.settings, "backfill --from 2025-03-02 --to 2025-03-02").await;
        eventually(async || {
            let row = world.rows_of(COMPOSITE, "vwap").await.remove(0);
            let is_finished = row.metadata["calculation_date"] == "2025-03-02" && row.is_complete();
            is_finished.then_some(()).ok_or(format!("the oldest row is {row:?}"))
        })
        .await;
        world.settle().await;
    }
}

#[tokio::test]
async fn a_delayed_member_that_joins_does_not_reopen_the_session_that_has_just_closed() {
    let venues = [Venue::Dense, Venue::Delayed];
    let mut world = composite_of(Kind::Sqlite, &venues, [BTC, ETH], MIDNIGHT - 2).await;
    world.start().await;
    world.advance(4).await;
    world.settle().await;
    let closed = world.rows_of(COMPOSITE, "vwap").await.remove(0);
    assert_eq!(closed.metadata["closed"], true);

    // The second change finds a delayed member in the present definition too.
    for members in [vec![ETH, "SPY"], vec![BTC, "SPY"]] {
        world.reload(Settings { members, ..world.settings.clone() }).await;
        world.settle().await;
    }
    world.advance(20).await;
    world.settle().await;
    let rows = world.rows_of(COMPOSITE, "vwap").await;
    assert_eq!(rows[0], closed);
    assert!(rows[1].is_complete() && rows[1].metadata["shares"]["SPY"].is_number());
}

#[tokio::test]
async fn an_event_that_has_expired_stays_unsent_when_a_delayed_member_joins() {
    let venues = [Venue::Dense, Venue::Delayed];
    let mut world = composite_of(Kind::Sqlite, &venues, [BTC, ETH], MIDNIGHT - 2).await;
    let states = format!(
        "SELECT state FROM vwapd_crossings WHERE symbol = '{COMPOSITE}' AND level = 'vwap' AND time = '{}'",
        MIDNIGHT - 5
    );
    let state_becomes = async |world: &World, wanted: &str| {
        eventually(async || {
            let found = world.database.query(&states).await;
            (found == [[wanted]]).then_some(()).ok_or(format!("the event is {found:?}"))
        })
        .await;
    };
    world.set_receiver_down(true);
    world.start_and_settle().await;
    state_becomes(&world, "queued").await;
    world.advance(4).await;
    state_becomes(&world, "expired").await;
    world.settle().await;

    world.stop(false).await;
    world.set_receiver_down(false);
    world.settings.members = vec![ETH, "SPY"];
    world.start_and_settle().await;
    state_becomes(&world, "expired").await;
}

#[tokio::test]
async fn the_bars_that_the_stream_loses_at_the_end_of_a_halt_reach_the_composite() {
    let mut world = composite_of(Kind::Sqlite, &[Venue::Dense], [BTC, ETH], MIDNIGHT + 60).await;
    // A crossing in the minutes that pass for silence would be found without the lost bars.
    world.settings.max_age = None;
    world.remove_bars(ETH, Span::new(MIDNIGHT + 61, MIDNIGHT + 80));
    world.start().await;
    world.advance(20).await;
    world.settle().await;
    world.lose_bars(ETH, 2).await;
    world.advance(5).await;
    let has_passed = |row: &StoredRow| row.is_complete() && row.minute() == MIDNIGHT + 86;
    world.newest_row(ETH, "vwap", has_passed).await;
    // The rows may lack those bars until REST has been asked, so this waits until they are right.
    eventually(async || world.try_settle().await).await;
}

#[tokio::test]
async fn a_resume_withdraws_the_minutes_for_which_a_composite_waits_again() {
    let venues = [Venue::Dense, Venue::Delayed];
    let mut world = composite_of(Kind::Sqlite, &venues, [BTC, "THIN"], MIDNIGHT + 60).await;
    world.subscribe(MIDNIGHT);
    // Without REST the delayed member is incomplete, so the composite does not wait for it.
    world.set_rest_down(true);
    world.start().await;
    world.redirect_subscriber().await;
    world.advance(3).await;
    let ahead = (COMPOSITE.to_owned(), world.now() - 1);
    let has_record_ahead =
        |world: &World| world.subscriber.as_ref().unwrap().bot.seen().records.contains_key(&ahead);
    until("a record beyond the delayed member", || has_record_ahead(&world)).await;

    world.send_subscriber_away(0);
    world.stop(false).await;
    world.set_rest_down(false);
    world.start().await;
    world.newest_row(COMPOSITE, "vwap", |row| row.is_complete()).await;
    assert!(has_record_ahead(&world));
    world.bring_subscriber_back().await;
    until("the record to be withdrawn", || !has_record_ahead(&world)).await;
    world.check_stream().await.unwrap();
}
