//! `known_at` and `vwapd_revisions`: what is recorded, and when it goes.

use vwapd::internal::store::{DeleteMode, Store};
use vwapd_core::market::{Source, Span};
use vwapd_core::series::{KnownBar, MinuteContent, NoteKind};
use vwapd_engine::batch::{Batch, Cause, Edit, StoredBar};

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database};
use crate::support::exchange::time;

on_every_database!(
    each_change_to_a_bar_is_a_revision_and_known_at_stays,
    dropping_bars_drops_their_revisions_and_notes,
    a_note_of_missing_minutes_lasts_until_they_change
);

async fn known_bars(store: &dyn Store) -> Vec<KnownBar> {
    let mut bars = vec![];
    store.scan_known_bars(&symbols(&["A"]), ALL_TIME, &mut |_, bar| bars.push(bar)).await.unwrap();
    bars.sort_by_key(|bar| bar.candle.time);
    bars
}

async fn each_change_to_a_bar_is_a_revision_and_known_at_stays(database: Database) {
    let store = &*database.store().await;
    let from = |source, bar| StoredBar { source, ..bar };
    put(store, batch([], [bar("A", 0, 1.0), bar("A", 1, 1.0)])).await;
    let known_at = known_bars(store).await[0].known_at.unwrap();
    let shown =
        if database.kind == Kind::Sqlite { "known_at" } else { "to_json(known_at) #>> '{}'" };
    assert_eq!(
        time(&database.value(&format!("SELECT DISTINCT {shown} FROM vwapd_candles")).await),
        known_at
    );

    // A repeated bar and a bar that only has another source are no revisions.
    put(store, batch([], [bar("A", 0, 1.0), from(Source::Rest, bar("A", 1, 1.0))])).await;
    put(
        store,
        batch([], [bar("A", 0, 2.0), from(Source::Rest, bar("A", 1, 3.0)), bar("A", 2, 1.0)]),
    )
    .await;
    put(store, Batch { cause: Some(Cause::Import), ..batch([], [bar("A", 0, 4.0)]) }).await;
    let mut withdrawal = Batch { cause: Some(Cause::Audit), ..Batch::default() };
    withdrawal.edit("A".into(), Edit::DeleteBars(Span::single(MONDAY + 1)));
    put(store, withdrawal).await;

    let listed = "SELECT cause, CAST(CAST(old_open AS integer) AS text), CAST(CAST(new_open AS integer) AS text) \
        FROM vwapd_revisions ORDER BY time, changed_at";
    let expected =
        [["stream", "1", "2"], ["import", "2", "4"], ["rest", "1", "3"], ["audit", "3", "NULL"]];
    assert_eq!(database.query(listed).await, expected);
    let revisions = store.revisions(&symbols(&["B", "A"]), ALL_TIME).await.unwrap();
    assert!(
        revisions
            .iter()
            .all(|(index, it)| *index == 1 && it.old.unwrap().known_at == Some(known_at))
    );
    let (_, first) = revisions[0];
    assert_eq!(
        (first.old.unwrap().candle, first.new),
        (bar("A", 0, 1.0).candle, MinuteContent::Bar(bar("A", 0, 2.0).candle, Source::Websocket))
    );
    let times = Vec::from_iter(known_bars(store).await.iter().map(|bar| bar.known_at));
    assert_eq!(times, [Some(known_at), Some(first.changed_at)]);
    assert!(known_at < first.changed_at);
}

async fn dropping_bars_drops_their_revisions_and_notes(database: Database) {
    let store = &*database.store().await;
    let both = symbols(&["A", "B"]);
    for price in [1.0, 2.0] {
        let mut all = batch([], [bar("A", 0, price), bar("A", DAY, price), bar("B", 0, price)]);
        for bar in all.bars.clone().iter().filter(|_| price == 1.0) {
            all.note(&bar.symbol, NoteKind::Filled, &Span::single(bar.candle.minute()).into());
        }
        put(store, all).await;
    }
    store
        .drop_bars(&both[..1], Span::new(MONDAY, MONDAY + DAY), DeleteMode::WholeChunks)
        .await
        .unwrap();
    let revisions = store.revisions(&both, ALL_TIME).await.unwrap();
    let left = Vec::from_iter(revisions.iter().map(|(index, it)| (*index, it.minute - MONDAY)));
    assert_eq!(left, [(0, DAY), (1, 0)]);
    let notes = store.minute_notes(&both, ALL_TIME).await.unwrap().concat();
    assert_eq!(Vec::from_iter(notes.iter().map(|note| note.span.start - MONDAY)), [DAY, 0]);
}

async fn a_note_of_missing_minutes_lasts_until_they_change(database: Database) {
    let store = &*database.store().await;
    let only = symbols(&["A"]);
    let run = |start, end| Span::new(MONDAY + start, MONDAY + end);
    for runs in
        [vec![run(0, 3)], vec![run(0, 3), run(5, 9)], vec![run(0, 3), run(6, 9)], vec![run(0, 3)]]
    {
        let missing = vec![(only[0].clone(), runs.iter().copied().collect())];
        put(store, Batch { missing, ..Batch::default() }).await;
        assert_eq!(store.still_missing(&only).await.unwrap()[0].spans(), runs);
    }
    let mut notes = store.minute_notes(&only, ALL_TIME).await.unwrap().concat();
    notes.sort_by_key(|note| note.noted_at);
    assert_eq!(
        Vec::from_iter(notes.iter().map(|note| note.span)),
        [run(0, 3), run(5, 9), run(6, 9)]
    );
    assert_eq!([notes[0].ended_at, notes[1].ended_at], [None, Some(notes[2].noted_at)]);
}
