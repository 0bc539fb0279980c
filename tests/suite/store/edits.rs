//! Origins, revisions and the rare changes, all under the lock of a write.

use vwapd::internal::store::{DeleteMode, Store};
use vwapd_core::indicator::Row;
use vwapd_core::market::{Source, Span};
use vwapd_core::series::Origin;
use vwapd_core::vwap::Calendar;
use vwapd_engine::batch::{Batch, Edit};

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database};

on_every_database!(
    a_symbol_takes_bars_of_one_origin,
    a_rebuild_request_holds_back_complete_rows_until_the_reload,
    only_rows_that_were_kept_are_reported,
    a_closed_row_of_other_session_times_stays,
    rows_are_marked_and_deleted,
    traded_minutes_are_never_quiet_and_outliers_keep_their_mark,
    bars_are_dropped_for_the_named_symbols_only,
);

async fn edit(store: &dyn Store, symbol: &str, edit: Edit) {
    put(store, Batch { edits: vec![(symbol.into(), edit)], ..Batch::default() }).await;
}

async fn a_symbol_takes_bars_of_one_origin(database: Database) {
    let store = &*database.store().await;
    let write = async |origin: &Origin, names: &[&str], price| {
        let rows = names.iter().map(|name| row(name, 0, price));
        let next = batch(rows, names.iter().map(|name| bar(name, 0, price)));
        store.write(&Batch { origin: Some(origin.clone()), ..next }, None).await.unwrap().foreign
    };
    let [unknown, iex, sip] =
        [None, Some("iex"), Some("sip")].map(|feed| Origin::new("alpaca", feed));
    assert_eq!(write(&Origin::file(), &["A"], 1.0).await, []);
    assert_eq!(write(&unknown, &["A"], 2.0).await, []);
    assert_eq!(write(&iex, &["A"], 3.0).await, []);
    for other in [&sip, &Origin::file()] {
        assert_eq!(write(other, &["A"], 4.0).await, [("A".into(), iex.clone())]);
    }
    assert_eq!(write(&sip, &["A", "B"], 4.0).await.len(), 1);
    assert_eq!(
        bars(store, &symbols(&["A", "B"]), ALL_TIME).await,
        [bar("A", 0, 3.0), bar("B", 0, 4.0)]
    );
    assert_eq!(values(store, "A").await, [(0, 3.0)]);
    edit(store, "A", Edit::Reset(None)).await;
    assert_eq!(write(&sip, &["A"], 5.0).await, []);
}

async fn a_rebuild_request_holds_back_complete_rows_until_the_reload(database: Database) {
    let store = &*database.store().await;
    for offset in [5, 3, 4] {
        edit(store, "A", Edit::RequestRebuild(MONDAY + offset)).await;
    }
    let progress = store.progress(&symbols(&["A"])).await.unwrap().remove(0);
    assert_eq!((progress.revision, progress.rebuild_from), (3, Some(MONDAY + 3)));

    let write = async |revision, complete| {
        let rows = [Row { revision: Some(revision), complete, ..row("A", 9, 1.0) }];
        let outcome = store.write(&batch(rows, []), None).await.unwrap();
        (outcome.kept.len(), outcome.outdated.len())
    };
    assert_eq!(
        [write(2, true).await, write(2, false).await, write(3, true).await],
        [(0, 1), (1, 0), (1, 0)]
    );
    for (revision, open) in [(2, vec!["A"]), (3, vec![])] {
        edit(store, "A", Edit::Rebuilt(revision)).await;
        assert_eq!(store.rebuild_requests().await.unwrap(), open);
    }
}

async fn only_rows_that_were_kept_are_reported(database: Database) {
    let store = &*database.store().await;
    put(store, batch([row("B", 9, 1.0)], [])).await;
    let rows =
        [row("A", 4, 1.0), row("A", 5, 2.0), row("B", 5, 2.0), row("C", 5, 2.0), row("\0", 5, 2.0)];
    let outcome = store.write(&batch(rows.clone(), []), None).await.unwrap();
    assert_eq!((outcome.kept, outcome.refused.len()), (vec![rows[1].clone(), rows[3].clone()], 1));
}

async fn a_closed_row_of_other_session_times_stays(database: Database) {
    let store = &*database.store().await;
    put(store, batch([row("A", DAY - 1, 1.0), row("A", DAY + 600, 2.0)], [])).await;
    let evening = Calendar { start: jiff::civil::time(17, 0, 0, 0), ..Calendar::default() };
    for offset in [DAY + 601, DAY + 602] {
        let session = evening.session_at((MONDAY + offset).start());
        put(store, batch([Row { session, ..row("A", offset, 3.0) }], [])).await;
        assert_eq!(values(store, "A").await, [(DAY - 1, 1.0), (offset, 3.0)]);
    }
}

async fn rows_are_marked_and_deleted(database: Database) {
    let store = &*database.store().await;
    let all = [row("A", 1, 1.0), row_of(1, "A", 1, 2.0), row("A", DAY, 3.0), row("B", 1, 4.0)];
    put(store, batch(all.clone(), [])).await;
    let mut expected = store.rows(&symbols(&["A", "B"]), ALL_TIME).await.unwrap();
    edit(store, "A", Edit::MarkIncomplete(Span::new(MONDAY, MONDAY + DAY), None)).await;
    edit(store, "B", Edit::MarkIncomplete(ALL_TIME, Some("rolling_vwap_5".into()))).await;
    expected[..2].iter_mut().for_each(|row| row.metadata["complete"] = false.into());
    assert_eq!(store.rows(&symbols(&["A", "B"]), ALL_TIME).await.unwrap(), expected);

    edit(store, "A", Edit::DeleteRow(all[0].indicator.clone(), all[0].session)).await;
    assert_eq!(values(store, "A").await, [(1, 2.0), (DAY, 3.0)]);
    edit(store, "A", Edit::DeleteRows(Span::ALL_TIME)).await;
    assert_eq!((values(store, "A").await, values(store, "B").await), (vec![], vec![(1, 4.0)]));
}

async fn traded_minutes_are_never_quiet_and_outliers_keep_their_mark(database: Database) {
    let store = &*database.store().await;
    let run = |start, end| Span::new(MONDAY + start, MONDAY + end);
    let mut outlier = bar("A", 9, 1.0);
    outlier.source = Source::Outlier;
    put(store, Batch { quiet: vec![("A".into(), run(0, 3))], ..batch([], [outlier.clone()]) })
        .await;
    put(store, Batch { traded: vec![("A".into(), run(2, 4))], ..Batch::default() }).await;
    put(store, Batch { quiet: vec![("A".into(), run(3, 6))], ..Batch::default() }).await;
    let marked = store.marked_minutes(&symbols(&["A"]), ALL_TIME).await.unwrap();
    assert_eq!(
        (marked.quiet, marked.traded),
        (vec![(0, run(0, 2)), (0, run(4, 6))], vec![(0, run(2, 4))])
    );
    assert_eq!(bars(store, &symbols(&["A"]), ALL_TIME).await, [outlier]);
}

async fn bars_are_dropped_for_the_named_symbols_only(database: Database) {
    let store = &*database.store().await;
    let names = symbols(&["A", "B"]);
    let old = [
        bar("A", 0, 1.0),
        bar("B", 1, 1.0),
        bar("A", DAY, 1.0),
        bar("A", 2 * DAY, 1.0),
        bar("A", 2 * DAY + 60, 1.0),
    ];
    let quiet = vec![("A".into(), Span::new(MONDAY + 2 * DAY + 1, MONDAY + 2 * DAY + 60))];
    put(store, Batch { quiet, ..batch([row("A", 0, 1.0)], old.clone()) }).await;
    let before = |offset| Span::new(Span::ALL_TIME.start, MONDAY + offset);

    store.drop_bars(&names[..1], before(2 * DAY + 30), DeleteMode::WholeChunks).await.unwrap();
    // A chunk goes only when all of it is old.
    let first_kept = if database.kind == Kind::Timescale { 3 } else { 4 };
    assert_eq!(bars(store, &names, ALL_TIME).await, [&old[1..2], &old[first_kept..]].concat());
    if database.kind == Kind::Timescale {
        assert_eq!(database.value("SELECT count(*) FROM show_chunks('vwapd_candles')").await, "2");
    }
    store.drop_bars(&names[..1], before(2 * DAY + 40), DeleteMode::Exact).await.unwrap();
    assert_eq!(bars(store, &names, ALL_TIME).await, [old[1].clone(), old[4].clone()]);
    let rest = Span::new(MONDAY + 2 * DAY + 40, MONDAY + 2 * DAY + 60);
    assert_eq!(store.marked_minutes(&names, ALL_TIME).await.unwrap().quiet, [(0, rest)]);
    assert_eq!(values(store, "A").await, [(0, 1.0)]);
}
