//! A write that does not know of an override leaves the override in force.

use vwapd::internal::store::VenueMinute;
use vwapd_core::market::{Source, Span};
use vwapd_engine::batch::{Batch, Edit, Override};

use super::fixtures::*;
use crate::support::database::{Database, on_every_database};

on_every_database!(other_writes_go_behind_an_override);

async fn other_writes_go_behind_an_override(database: Database) {
    let store = &*database.store().await;
    let edits = |edits: Vec<Edit>| Batch {
        edits: edits.into_iter().map(|it| ("A".into(), it)).collect(),
        ..Batch::default()
    };
    let own = bar("A", 0, 5.0).candle;
    let entry = |offset, bar| {
        Edit::SetOverride(Override { minute: MONDAY + offset, bar, reason: "it's wrong".into() })
    };
    put(store, batch([], [bar("A", 0, 1.0), bar("A", 1, 1.0)])).await;
    put(store, edits(vec![entry(0, Some(own)), entry(1, None)])).await;

    let late = batch([], [bar("A", 1, 2.0), bar("A", 2, 2.0), bar("B", 1, 2.0)]);
    assert!(store.write(&late, None).await.unwrap().has_met_override);
    let first = Span::single(MONDAY);
    put(store, Batch { quiet: vec![("A".into(), first)], ..edits(vec![Edit::DeleteBars(first)]) })
        .await;
    let stored = bars(store, &symbols(&["A", "B"]), ALL_TIME).await;
    let mut found = Vec::from_iter(
        stored.iter().map(|it| (&*it.symbol, it.candle.minute() - MONDAY, it.source)),
    );
    found.sort_by_key(|(symbol, offset, _)| (*symbol, *offset));
    assert_eq!(
        found,
        [("A", 0, Source::Override), ("A", 2, Source::Websocket), ("B", 1, Source::Websocket)]
    );
    let behind = Vec::from_iter(store.overrides(None).await.unwrap().iter().map(|it| it.behind));
    assert_eq!(
        behind,
        [VenueMinute::Quiet, VenueMinute::Bar(bar("A", 1, 2.0).candle, Source::Websocket)]
    );

    put(store, edits(vec![Edit::RemoveOverride(MONDAY), Edit::RemoveOverride(MONDAY + 1)])).await;
    assert_eq!(bars(store, &symbols(&["A"]), ALL_TIME).await, [bar("A", 1, 2.0), bar("A", 2, 2.0)]);
    let marked = store.marked_minutes(&symbols(&["A"]), ALL_TIME).await.unwrap();
    assert_eq!((marked.quiet, marked.overridden), (vec![(0, first)], vec![]));
}
