//! Stored sessions that meet other settings.

use serde_json::Value;

use super::*;
use crate::acts::oracle::{Recipe, is_near};
use crate::support::process::Process;

/// What releases before 0.3.0 have left in a database.
const WITHOUT_DEFINITIONS: &str = "DELETE FROM vwapd_definitions";

#[tokio::test]
async fn readers_and_later_imports_use_the_session_of_an_import() {
    let mut world = binance(MIDNIGHT + 30).await;
    // 17:00 in Chicago.
    let session = Span::new(MIDNIGHT - 2 * DAY - 60, MIDNIGHT - DAY - 60);
    let bars =
        Vec::from_iter(world.truth[BTC].range(session.start..session.end + DAY).map(|it| *it.1));
    let config = Settings::default();
    world.write_bars(bars[..1440].iter().copied());
    world
        .run(
            &config,
            "import bars.csv --symbol ES --timezone America/Chicago --session-start 17:00",
        )
        .await;
    world.write_bars(bars[1440..].iter().copied());
    world.run(&config, "import bars.csv --symbol ES").await;
    std::fs::write(
        world.path("fills.csv"),
        "time,symbol,side,price,quantity\n2025-03-03 17:30:10,ES,buy,100,1\n",
    )
    .unwrap();
    world.start().await;

    let second = Span::new(session.end, session.end + DAY);
    let recipe = Recipe { session: second, ..world.open_sessions()[0].1.clone() };
    let expected = recipe.value(&world.truth, second.last()).unwrap();
    for flags in ["", "--input-timezone America/Chicago"] {
        let report = world.run(&config, &format!("slippage fills.csv {flags}")).await;
        let cells = Vec::from_iter(report.lines().last().unwrap().split(','));
        assert_eq!((cells[3], cells[13]), ("2025-03-03T23:30:10Z", "true"), "{report}");
        assert!(is_near(cells[10].parse().unwrap(), expected.vwap), "{report}");

        let series = world.get("/api/v1/series?symbol=ES").await.unwrap();
        assert_eq!(
            [&series["timezone"], &series["start"]],
            ["America/Chicago", "2025-03-03T23:00:00Z"]
        );
        assert!(series["complete"] == true && expected.is_in(&series["points"][1439]));
        world.database.query(WITHOUT_DEFINITIONS).await;
    }

    // The rows alone do not tell 17:00 in Chicago from 18:00 in New York.
    std::fs::write(
        world.path("bars.csv"),
        "time,open,high,low,close,volume\n2025-03-05 17:00,1,1,1,1,1\n",
    )
    .unwrap();
    for words in ["slippage fills.csv", "import bars.csv --symbol ES"] {
        let mut process = Process::spawn(&mut world.command(&config, words));
        assert!(
            !process.exit().await.success() && process.log().contains("give --input-timezone"),
            "{}",
            process.log()
        );
    }
    // Another zone has its own midnight.
    let report = world.run(&config, "slippage fills.csv --timezone UTC").await;
    let day = Recipe { session: Span::new(MIDNIGHT - 2 * DAY, MIDNIGHT - DAY), ..recipe };
    let vwap = report.lines().last().unwrap().split(',').nth(10).unwrap().parse().unwrap();
    assert!(is_near(vwap, day.value(&world.truth, day.session.last()).unwrap().vwap), "{report}");
}

#[tokio::test]
async fn a_moved_anchor_keeps_its_older_rows() {
    let mut world = binance(MIDNIGHT + 30).await;
    let config = Settings::default();
    world.save_anchor(BTC, Some(MIDNIGHT - 3 * DAY + 7)).await;
    world.run(&config, "backfill --from 2025-03-02").await;
    let before = world.rows_of(BTC, "vwap_low").await;
    assert_eq!(before.len(), 4);

    world.save_anchor(BTC, Some(MIDNIGHT + 9)).await;
    world.run(&config, "verify --date 2025-03-03").await;
    world.run(&config, "backfill --from 2025-03-02").await;
    let after = world.rows_of(BTC, "vwap_low").await;
    assert_eq!(after[..3], before[..3]);
    assert_eq!(Recipe::of(&after[3]).since, Some(MIDNIGHT + 9));

    // They still follow their bars.
    world.import_correction(&config, BTC, revised(world.truth[BTC][&(MIDNIGHT - 2 * DAY)])).await;
    world.start_and_settle().await;
    world.check_all_finished().await.unwrap();
    assert_ne!(world.rows_of(BTC, "vwap_low").await[1], before[1]);
}

#[tokio::test]
async fn commands_with_other_settings_repair_a_session_under_its_own() {
    for has_definitions in [true, false] {
        let mut world = binance(MIDNIGHT + 30).await;
        let first = Settings {
            session_start: 23 * 60,
            price: "close",
            has_time_window: true,
            ..Settings::default()
        };
        world.run(&first, "backfill --from 2025-03-03 --to 2025-03-04").await;
        let before = world.rows().await;
        if !has_definitions {
            world.database.query(WITHOUT_DEFINITIONS).await;
        }
        let other = Settings { bands: "weighted", ..Settings::default() };
        world.run(&other, "verify --date 2025-03-03").await;
        let report = world.run(&other, "backfill --from 2025-03-03 --to 2025-03-04").await;
        assert!(report.contains("made with other settings"), "{report}");
        assert_eq!(world.rows().await, before);

        world.set_bar(BTC, revised(world.truth[BTC][&(MIDNIGHT - DAY - 70)]));
        world.run(&other, "verify --repair --date 2025-03-03").await;
        world.settle().await;
        world.check_all_finished().await.unwrap();
        let recipes = |rows: &[StoredRow]| Vec::from_iter(rows.iter().map(Recipe::of));
        assert_eq!(recipes(&world.rows().await), recipes(&before));

        // Only a session that has been removed takes the new settings.
        world.run(&other, "forget --yes --symbol BTCUSDT --from 2025-03-04").await;
        world
            .run(
                &Settings { price: "typical", ..first },
                "backfill --from 2025-03-03 --to 2025-03-04",
            )
            .await;
        let prices = Vec::from_iter(
            world.rows_of(BTC, "vwap").await.into_iter().map(|row| row.metadata["price"].clone()),
        );
        assert_eq!(prices, ["close", "typical"].map(Value::from));
    }
}

#[tokio::test]
async fn a_session_that_was_cut_short_is_finished_under_its_own_settings() {
    for has_definitions in [true, false] {
        let mut world = binance(MIDNIGHT - 20).await;
        world.settings = Settings {
            price: "close",
            has_time_window: true,
            max_age: Some(50),
            ..Settings::default()
        };
        world.start_and_settle().await;
        world.stop(true).await;
        if !has_definitions {
            world.database.query(WITHOUT_DEFINITIONS).await;
        }
        world.skip(30);
        world.settings = Settings { session_start: 5, max_age: Some(50), ..Settings::default() };
        world.start_and_settle().await;
        world.stream_correction(BTC, revised(world.truth[BTC][&(MIDNIGHT - 9)])).await;
        world.settle().await;
        let closed = &world.rows_of(BTC, "rolling_vwap_90m").await[0];
        assert!(closed.minute() == MIDNIGHT - 1 && closed.is_complete(), "{closed:?}");
    }
}

#[tokio::test]
async fn an_open_row_that_no_new_session_replaces_turns_incomplete_at_once() {
    let mut world = binance(MIDNIGHT + 30).await;
    for minute in Span::new(MIDNIGHT + 25, MIDNIGHT + 40).minutes() {
        let mut bar = world.truth[BTC][&minute];
        bar.volume = 0.0;
        world.set_bar(BTC, bar);
    }
    world.start_and_settle().await;
    world.reload(Settings { session_start: 25, ..Settings::default() }).await;
    world.advance(2).await;
    world.settle().await;
    let old = world.rows_of(BTC, "vwap").await.pop().unwrap();
    assert!(old.minute() == MIDNIGHT + 29 && !old.is_complete(), "{old:?}");
}

fn with_low(since: Minute) -> Settings {
    Settings { feed_keys: format!("anchors = ['low={since}']"), ..Settings::default() }
}

#[tokio::test]
async fn an_anchor_that_is_moved_in_the_config_keeps_its_older_rows() {
    let first = MIDNIGHT - 3 * DAY + 7;
    for (has_definitions, moved) in
        [(true, MIDNIGHT - 9), (false, MIDNIGHT - 9), (false, first - 60)]
    {
        let mut world = binance(MIDNIGHT + 30).await;
        world.run(&with_low(first), "backfill --from 2025-03-02 --to 2025-03-04").await;
        let before = world.rows_of(BTC, "vwap_low").await;
        if !has_definitions {
            world.database.query(WITHOUT_DEFINITIONS).await;
        }
        world.run(&with_low(moved), "backfill --from 2025-03-02").await;
        let after = world.rows_of(BTC, "vwap_low").await;
        assert!(after.len() == 4 && after[..3] == before, "{after:?}");

        // The config that made them can still correct them.
        let bar = revised(world.truth[BTC][&(first + 5)]);
        world.import_correction(&with_low(first), BTC, bar).await;
        for row in &world.rows_of(BTC, "vwap_low").await[..3] {
            let expected =
                Recipe { since: Some(first), ..Recipe::of(row) }.value(&world.truth, row.minute());
            assert!(row.is_complete() && expected.unwrap().is_in(&row.value_data), "{row:?}");
        }
    }
}

#[tokio::test]
async fn an_older_anchor_row_that_was_cut_short_is_finished_or_marked() {
    for knows_anchor in [true, false] {
        let mut world = binance(MIDNIGHT - 20).await;
        world.settings.anchors = vec![MIDNIGHT - 100];
        world.start_and_settle().await;
        world.stop(true).await;
        world.database.query(WITHOUT_DEFINITIONS).await;
        world.skip(30);
        world.run(&Settings::default(), "backfill --from 2025-03-01 --to 2025-03-01").await;
        let name = format!("vwap_at{}", (MIDNIGHT - 100).0);
        if knows_anchor {
            world.start_and_settle().await;
            assert_eq!(world.rows_of(BTC, &name).await[0].minute(), MIDNIGHT - 1);
        } else {
            world.run(&Settings::default(), "backfill --from 2025-03-04").await;
            assert!(!world.rows_of(BTC, &name).await[0].is_complete());
        }
    }
}

#[tokio::test]
async fn a_stopped_daemons_settings_give_way_to_new_anchors_and_to_forget() {
    let mut world = binance(MIDNIGHT + 30).await;
    world.start_and_settle().await;
    world.stop(false).await;
    let day = |world: &World, days: i64| {
        world.write_bars(world.truth[BTC].range(MIDNIGHT + days * DAY..).take(1440).map(|it| *it.1))
    };
    day(&world, 1);
    world.run(&with_low(MIDNIGHT + DAY), "import bars.csv --symbol BTCUSDT").await;
    assert_eq!(world.rows_of(BTC, "vwap_low").await.len(), 1);

    let close = Settings { price: "close", ..Settings::default() };
    world.run(&close, "forget --yes --symbol BTCUSDT --from 2025-03-07").await;
    day(&world, 2);
    world.run(&close, "import bars.csv --symbol BTCUSDT").await;
    let prices = Vec::from_iter(
        world.rows_of(BTC, "vwap").await.into_iter().map(|row| row.metadata["price"].clone()),
    );
    assert_eq!(prices, ["typical", "typical", "close"].map(Value::from));
}
