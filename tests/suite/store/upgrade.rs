//! Databases of each released format open whole, under a user's view.

use vwapd::internal::batch::Batch;
use vwapd::internal::series::Origin;

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database};

on_every_database!(format_1_opens_whole_and_its_symbols_get_their_origins);

async fn format_1_opens_whole_and_its_symbols_get_their_origins(database: Database) {
    if database.kind == Kind::Sqlite {
        database.query(include_str!("released/sqlite.sql")).await;
    } else {
        database.query(RELEASED_SCHEMA).await;
        database.query(include_str!("released/postgres.sql")).await;
    }
    database
        .query(
            "CREATE VIEW mine AS SELECT symbol, indicator_type, vwap, complete FROM vwapd_latest",
        )
        .await;
    database.query("CREATE VIEW my_symbols AS SELECT symbol, resume_from FROM vwapd_symbols").await;
    let contents = async || {
        let all = "SELECT * FROM mine ORDER BY 1, 2; SELECT * FROM my_symbols WHERE resume_from IS NOT NULL;
            SELECT * FROM daily_indicators ORDER BY 1, 2, 4; SELECT * FROM vwapd_candles ORDER BY symbol, time;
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
