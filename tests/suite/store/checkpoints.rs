//! What voids a stored checkpoint, and what does not.

use sqlx::{Connection, PgConnection};
use vwapd::internal::store::{DeleteMode, Store};
use vwapd_core::market::Span;
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::checkpoint::Checkpoint;

use super::fixtures::*;
use crate::support::database::{Database, on_every_database, on_every_server};

on_every_database!(
    a_change_within_its_span_voids_a_checkpoint,
    one_of_an_older_revision_is_not_stored
);
on_every_server!(an_open_transaction_on_old_bars_holds_up_no_write);

const ODD: &str = "A'\"\\ \u{e9}";

/// Of minutes 10 to 19.
fn checkpoint(symbol: &str) -> Checkpoint {
    let symbol = symbol.into();
    let span = Span::new(MONDAY + 10, MONDAY + 20);
    let settings = "settings".into();
    let state = r#"{"a": "\""}"#.into();
    Checkpoint { symbol, version: 1, settings, revision: 0, span, state, checksum: 1 << 31 }
}

fn with_checkpoints(batch: Batch) -> Batch {
    Batch { checkpoints: vec![checkpoint(ODD), checkpoint("B")], ..batch }
}

async fn stored(store: &dyn Store) -> Vec<Checkpoint> {
    let mut all = store.checkpoints(&symbols(&[ODD, "B", "C"])).await.unwrap();
    all.sort_by(|a, b| a.symbol.cmp(&b.symbol));
    all
}

async fn a_change_within_its_span_voids_a_checkpoint(database: Database) {
    let store = &*database.store().await;
    for (offset, voids) in [(9, false), (10, true), (19, true), (20, false)] {
        let span = Span::single(MONDAY + offset);
        let edit = |edit| Batch { edits: vec![("B".into(), edit)], ..Batch::default() };
        let the_bar = format!("symbol = 'B' AND time = '{}'", span.start);
        for way in 0..7 {
            // A batch's checkpoints are made after its own bars.
            let bars = (5..25).filter(|it| way > 0 || *it != offset).map(|it| bar("B", it, 1.0));
            put(store, with_checkpoints(batch([], bars))).await;
            assert_eq!(stored(store).await, [checkpoint(ODD), checkpoint("B")]);
            match way {
                0 | 1 => put(store, batch([], [bar("B", offset, 2.0), bar(ODD, 30, 2.0)])).await,
                2 => put(store, edit(Edit::DeleteBars(span))).await,
                3 => put(store, edit(Edit::DeleteRows(span))).await,
                4 => store.drop_bars(&symbols(&["B"]), span, DeleteMode::Exact).await.unwrap(),
                5 => {
                    _ = database.query(&format!("DELETE FROM vwapd_candles WHERE {the_bar}")).await
                }
                _ => {
                    _ = database
                        .query(&format!("UPDATE vwapd_candles SET volume = 7 WHERE {the_bar}"))
                        .await
                }
            }
            let left = [Some(checkpoint(ODD)), (!voids).then(|| checkpoint("B"))];
            assert_eq!(
                stored(store).await,
                Vec::from_iter(left.into_iter().flatten()),
                "{offset} {way}"
            );
        }
    }
}

async fn one_of_an_older_revision_is_not_stored(database: Database) {
    let store = &*database.store().await;
    let edits = vec![("B".into(), Edit::RequestRebuild(MONDAY))];
    put(store, Batch { edits, ..Batch::default() }).await;
    put(store, with_checkpoints(Batch::default())).await;
    assert_eq!(stored(store).await, [checkpoint(ODD)]);
}

async fn an_open_transaction_on_old_bars_holds_up_no_write(database: Database) {
    let store = &*database.store().await;
    put(store, with_checkpoints(batch([], [bar("B", 15, 1.0)]))).await;
    let mut operator = PgConnection::connect(&database.url).await.unwrap();
    sqlx::raw_sql("BEGIN; DELETE FROM vwapd_candles").execute(&mut operator).await.unwrap();
    put(store, with_checkpoints(batch([row("B", 50, 1.0)], [bar("B", 50, 1.0)]))).await;
    sqlx::raw_sql("COMMIT").execute(&mut operator).await.unwrap();
    assert_eq!(stored(store).await, [checkpoint(ODD)]);
}
