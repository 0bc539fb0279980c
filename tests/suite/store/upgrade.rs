//! Databases of each released format open whole, under a user's view.

use vwapd::internal::query::load_definitions;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::series::Origin;
use vwapd_engine::batch::Batch;
use vwapd_engine::definition::Definition;

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database, open};
use crate::support::exchange::Rig;
use crate::support::process::Process;

on_every_database!(
    format_1_opens_whole_and_its_symbols_get_their_origins,
    format_2_opens_whole_and_its_rows_give_their_definitions,
    the_check_passes_on_each_released_format_and_changes_nothing,
    an_upgrade_rewrites_no_bar_and_each_old_session_is_exported_with_its_rows_value
);

/// What 0.2.0 added to the PostgreSQL schema.
const MIGRATIONS_OF_FORMAT_2: [&str; 7] = [
    include_str!("../../../migrations/postgres/0003_own_tables.sql"),
    include_str!("../../../migrations/postgres/0004_readers.sql"),
    include_str!("../../../migrations/postgres/0005_origins.sql"),
    include_str!("../../../migrations/postgres/0006_composites_and_spans.sql"),
    include_str!("../../../migrations/postgres/0007_anchors.sql"),
    include_str!("../../../migrations/postgres/0008_crossings.sql"),
    include_str!("../../../migrations/postgres/0009_checkpoints.sql"),
];

async fn load_format(database: &Database, format: u8) {
    if database.kind == Kind::Sqlite {
        let dumps = [include_str!("released/sqlite.sql"), include_str!("released/sqlite_2.sql")];
        database.query(dumps[usize::from(format) - 1]).await;
        return;
    }
    database.query(RELEASED_SCHEMA).await;
    if format == 1 {
        database.query(include_str!("released/postgres.sql")).await;
        return;
    }
    for (version, migration) in (3..).zip(MIGRATIONS_OF_FORMAT_2) {
        database
            .query(&format!("{migration}; INSERT INTO vwapd_migrations VALUES ({version})"))
            .await;
    }
    database.query(include_str!("released/postgres_2.sql")).await;
}

/// A view of all columns that the released formats have for a bar.
const MY_BARS: &str = "CREATE VIEW my_bars AS \
    SELECT time, symbol, open, high, low, close, volume, quote_volume, source FROM vwapd_candles";

async fn format_1_opens_whole_and_its_symbols_get_their_origins(database: Database) {
    load_format(&database, 1).await;
    database
        .query(
            "CREATE VIEW mine AS SELECT symbol, indicator_type, vwap, complete FROM vwapd_latest",
        )
        .await;
    database.query("CREATE VIEW my_symbols AS SELECT symbol, resume_from FROM vwapd_symbols").await;
    database.query(MY_BARS).await;
    let contents = async || {
        let all = "SELECT * FROM mine ORDER BY 1, 2; SELECT * FROM my_symbols WHERE resume_from IS NOT NULL;
            SELECT * FROM daily_indicators ORDER BY 1, 2, 4; SELECT * FROM my_bars ORDER BY symbol, time;
            SELECT symbol, hour, minutes FROM vwapd_quiet_minutes ORDER BY 1, 2; SELECT * FROM indicator_definitions";
        database.query(all).await
    };
    let before = contents().await;
    assert_eq!(before.len(), 4 + 6 + 18 + 24 + 1);

    let store = &*database.store().await;
    assert_eq!(contents().await, before);
    let progress = store.progress(&symbols(&["BTCUSDT", "SPY"])).await.unwrap();
    let origins: Vec<_> = progress.into_iter().map(|progress| progress.origin).collect();
    assert_eq!(origins, [Some(Origin::new("binance", None)), Some(Origin::file())]);

    for (venue, foreign) in [("bybit", 1), ("binance", 0)] {
        let next =
            Batch { origin: Some(Origin::new(venue, None)), ..batch([], [bar("BTCUSDT", 0, 1.0)]) };
        assert_eq!(store.write(&next, None).await.unwrap().foreign.len(), foreign);
    }
}

async fn format_2_opens_whole_and_its_rows_give_their_definitions(database: Database) {
    load_format(&database, 2).await;
    database
        .query("CREATE VIEW my_events AS SELECT symbol, time, level, state FROM vwapd_crossings")
        .await;
    database.query(MY_BARS).await;
    let contents = async || {
        let all = "SELECT * FROM daily_indicators ORDER BY 1, 2, 4; SELECT * FROM my_bars ORDER BY symbol, time;
                   SELECT symbol, hour, minutes, traded FROM vwapd_quiet_minutes ORDER BY 1, 2;
                   SELECT * FROM vwapd_anchors; SELECT * FROM my_events ORDER BY 1, 2, 3;
                   SELECT composite, member, price FROM vwapd_members ORDER BY 2; SELECT * FROM vwapd_retention;
                   SELECT symbol, venue, revision, resume_from, audited_until FROM vwapd_symbols ORDER BY 1";
        database.query(all).await
    };
    let before = contents().await;
    assert!(before.len() > 100);
    let store = &*database.store().await;
    assert_eq!(contents().await, before);

    let hint = Definition::of(&VwapSettings::default());
    let method =
        r#""calendar":"none","price":"close","bands":"running","extra_bands":["3"],"rolling":[]"#;
    let members = r#""members":[{"symbol":"BTCUSDT","price":"close","patience":2},{"symbol":"ETHUSDT","price":"close","patience":2}]"#;
    for (symbol, text) in [
        (
            "ES",
            format!(
                r#"{{"timezone":"America/Chicago","session_start":"17:00",{method},"anchors":["week=week"]}}"#
            ),
        ),
        (
            "BTCUSDT",
            format!(
                r#"{{"timezone":"UTC","session_start":"00:00",{method},"anchors":["week=week"]}}"#
            ),
        ),
        (
            "BOTH",
            format!(
                r#"{{"timezone":"UTC","session_start":"00:00",{method},"anchors":[],{members}}}"#
            ),
        ),
    ] {
        let definitions = load_definitions(store, &symbol.into(), ALL_TIME, &hint).await.unwrap();
        let texts = Vec::from_iter(definitions.stretches().iter().map(|it| it.definition.text()));
        assert_eq!(texts, [text]);
    }
}

async fn the_check_passes_on_each_released_format_and_changes_nothing(first: Database) {
    let second = Database::new(first.kind).await;
    for (format, database) in [(1, first), (2, second)] {
        load_format(&database, format).await;
        let version = async || {
            database.value("SELECT CAST(max(version) AS text) FROM vwapd_migrations").await
        };
        let before = version().await;
        let mut rig = Rig::binance(&["BTCUSDT"], "2025-03-03T12:00:30Z").await;
        rig.database_url.clone_from(&database.url);
        let mut check = Process::spawn(rig.command("check").arg("--connect"));
        assert!(
            check.exit().await.success() && check.log().contains("schema will be upgraded"),
            "{}",
            check.log()
        );
        assert_eq!(version().await, before);
    }
}

async fn an_upgrade_rewrites_no_bar_and_each_old_session_is_exported_with_its_rows_value(
    database: Database,
) {
    load_format(&database, 2).await;
    let places = match database.kind {
        Kind::Sqlite => {
            "SELECT CAST(rootpage AS text) FROM sqlite_schema WHERE name = 'vwapd_candles'"
        }
        _ => {
            "SELECT pg_relation_filenode(tableoid), ctid, xmin FROM vwapd_candles ORDER BY time, symbol"
        }
    };
    let before = database.query(places).await;
    let store = database.store().await;
    assert_eq!(database.query(places).await, before);

    let mut rig = Rig::binance(&["OTHER"], "2025-03-05T12:00:30Z").await;
    rig.database_url.clone_from(&database.url);
    let rows = store.rows(&symbols(&["BOTH", "BTCUSDT", "ES", "ETHUSDT"]), ALL_TIME).await.unwrap();
    assert!(rows.iter().any(|row| row.indicator_type == "vwap_low"));
    for flags in ["", "--as-seen"] {
        let records = crate::export::export(&rig, &format!("--from 2025-01-01 {flags}")).await;
        for row in &rows {
            let stamp = row.calculation_timestamp.to_string();
            let record =
                records.iter().find(|it| it["symbol"] == *row.symbol && it["time"] == stamp);
            let record = record.unwrap();
            assert_eq!(record[&row.indicator_type], row.value_data["vwap"], "{row:?}");
            assert_eq!(record["session_date"], row.metadata["calculation_date"]);
            assert!(record["known_at"].is_null());
        }
    }
}

#[tokio::test]
#[ignore = "needs a TEST_DATABASE_URL with compression"]
async fn compressed_days_of_timescale_community_stay_as_they_are_and_take_revisions() {
    let database = Database::new(Kind::Timescale).await;
    load_format(&database, 2).await;
    open(&database.url).compress_bars_before(ALL_TIME.end).await.unwrap();
    let files = "SELECT relname, relfilenode, pg_relation_size(oid) FROM pg_class \
        WHERE relname ~ 'hyper_.*_chunk$' ORDER BY 1";
    let before = database.query(files).await;
    assert!(before.iter().any(|file| file[0].starts_with("compress")));
    let store = &*database.store().await;
    assert_eq!(database.query(files).await, before);

    let mut rig = Rig::binance(&["OTHER"], "2025-03-05T12:00:30Z").await;
    rig.database_url.clone_from(&database.url);
    let export = async |flags: &str| {
        crate::export::export(&rig, &format!("--from 2025-01-01 --symbol BTCUSDT {flags}")).await
    };
    let published = export("").await;
    let mut corrected = bars(store, &symbols(&["BTCUSDT"]), ALL_TIME).await.remove(9);
    corrected.candle.volume *= 2.0;
    put(store, batch([], [corrected])).await;
    assert!(export("").await != published && export("--as-seen").await == published);
}
