//! What is written is what is read.

use serde_json::json;
use vwapd::Candle;
use vwapd_core::indicator::Row;
use vwapd_core::market::{MinuteSet, Source, Span, Symbol};
use vwapd_engine::batch::{Batch, Edit, Progress, StoredBar};

use super::fixtures::*;
use crate::support::database::{Database, Kind, on_every_database};

on_every_database!(
    one_row_stays_for_each_symbol_type_and_day,
    a_stale_row_does_not_replace_a_newer_one,
    numbers_and_odd_symbols_come_back_to_the_bit,
    bars_are_replaced_scanned_and_deleted,
    a_refused_entry_does_not_block_the_rest,
    quiet_minutes_add_up,
    progress_is_kept,
    readers_see_one_row_while_writers_race,
);

async fn one_row_stays_for_each_symbol_type_and_day(database: Database) {
    let store = &*database.store().await;
    put(store, batch([row("A", 5, 1.0), row("B", 5, 2.0), row_of(1, "B", 5, 3.0)], [])).await;
    let rows = [row("A", DAY - 1, 4.0), row("A", DAY, 5.0), row("A", DAY, 6.0), row("B", 6, 7.0)];
    put(store, batch(rows, [])).await;
    assert_eq!(values(store, "A").await, [(DAY - 1, 4.0), (DAY, 6.0)]);
    assert_eq!(values(store, "B").await, [(5, 3.0), (6, 7.0)]);

    let stored = store.rows(&symbols(&["B"]), Span::single(MONDAY + 6)).await.unwrap();
    let [stored] = &stored[..] else { panic!("{stored:?}") };
    assert_eq!(stored.indicator_type, "vwap");
    assert_eq!(stored.expiration_date, Some((MONDAY + DAY).start()));
    assert_eq!(stored.value_data["vwap_lower_2sd"], json!(5.0));
    assert_eq!(stored.metadata["calculation_date"], json!("2025-01-06"));
}

async fn a_stale_row_does_not_replace_a_newer_one(database: Database) {
    let store = &*database.store().await;
    put(store, batch(["A", "B", "C", "D"].map(|name| row(name, 10, 1.0)), [])).await;
    let withdrawn = Row { replaces_through: MONDAY + 10, ..row("D", 8, 2.0) };
    let rows = [row("A", 9, 2.0), row("B", 10, 2.0), row("C", 11, 2.0), withdrawn];
    put(store, batch(rows, [bar("A", 9, 1.0)])).await;
    put(store, batch([row("C", 3, 3.0)], [])).await;
    for (name, expected) in [("A", (10, 1.0)), ("B", (10, 2.0)), ("C", (11, 2.0)), ("D", (8, 2.0))]
    {
        assert_eq!(values(store, name).await, [expected], "{name}");
    }
    assert_eq!(bars(store, &symbols(&["A"]), ALL_TIME).await, [bar("A", 9, 1.0)]);
}

async fn numbers_and_odd_symbols_come_back_to_the_bit(database: Database) {
    let store = &*database.store().await;
    let mut names =
        symbols(&["BTC/USD", "a'b", "\"q\"", "back\\", "{x,y}", "NULL", "币安 \t\n", "$1", "007"]);
    names.extend((0..30).map(|n| Symbol::from(format!("S{n}"))));
    names.sort();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut number = || (1.0 + rng.f64()) * 10_f64.powi(rng.i32(-30..30));
    let mut written = Batch::default();
    for (index, name) in names.iter().enumerate() {
        let mut candle =
            Candle::new(MONDAY.start(), number(), number(), number(), number(), number());
        candle.quote_volume = (index % 2 == 0).then(&mut number);
        let source = [Source::Websocket, Source::Rest, Source::File][index % 3];
        written.bars.push(StoredBar { symbol: name.clone(), candle, source });
        written.rows.push(row(name, 0, number()));
    }
    // The second time round, every bar is a replacement.
    for _ in 0..2 {
        put(store, written.clone()).await;
        assert_eq!(bars(store, &names, Span::single(MONDAY)).await, written.bars);
    }
    // Nearly all symbols, half of them and a single one are each read in another way.
    for count in [36, 20] {
        assert_eq!(bars(store, &names[..count], ALL_TIME).await, written.bars[..count]);
    }
    for (row, bar) in written.rows.iter().zip(&written.bars) {
        assert_eq!(values(store, &row.symbol).await, [(0, row.value.vwap)]);
        let alone = bars(store, std::slice::from_ref(&row.symbol), Span::single(MONDAY)).await;
        assert_eq!(alone, std::slice::from_ref(bar));
    }
}

async fn bars_are_replaced_scanned_and_deleted(database: Database) {
    let store = &*database.store().await;
    let mut expected: Vec<_> = (0..3 * DAY).chain([400 * DAY]).map(|n| bar("A", n, 1.0)).collect();
    put(store, batch([], expected.iter().cloned().chain([bar("B", 7, 1.0)]))).await;
    put(store, batch([], [bar("A", 7, 2.0), bar("A", 7, 3.0)])).await;
    let edits =
        [DAY, 8].map(|offset| ("A".into(), Edit::DeleteBars(Span::single(MONDAY + offset))));
    put(store, Batch { edits: edits.into(), ..Batch::default() }).await;
    expected[7] = bar("A", 7, 3.0);
    expected.remove(DAY as usize);
    expected.remove(8);
    assert_eq!(bars(store, &symbols(&["A"]), ALL_TIME).await, expected);
    let some = bars(store, &symbols(&["B", "none", "A"]), Span::new(MONDAY + 7, MONDAY + 9)).await;
    assert_eq!(some, [bar("A", 7, 3.0), bar("B", 7, 1.0)]);
}

async fn a_refused_entry_does_not_block_the_rest(database: Database) {
    let store = &*database.store().await;
    let names: Vec<Symbol> = (10..30).map(|n| format!("S{n}").into()).collect();
    put(store, batch(names.iter().map(|name| row(name, 0, 1.0)), [])).await;
    for (table, symbol) in [("daily_indicators", "S13"), ("vwapd_candles", "S27")] {
        let rule = match database.kind {
            Kind::Sqlite => format!(
                "CREATE TRIGGER not_{symbol} BEFORE INSERT ON {table} WHEN new.symbol = '{symbol}' \
                 BEGIN SELECT raise(ABORT, 'house_rule'); END"
            ),
            _ => format!(
                "ALTER TABLE {table} ADD CONSTRAINT house_rule CHECK (symbol <> '{symbol}') NOT VALID"
            ),
        };
        database.query(&rule).await;
    }
    let rows = names.iter().map(|name| row(name, 1, 2.0)).chain([row("N\0L", 1, 2.0)]);
    let next = batch(rows, names.iter().map(|name| bar(name, 1, 2.0)));
    let refused = store.write(&next, None).await.unwrap().refused;
    let [nul, row, bar] = &refused[..] else { panic!("{refused:?}") };
    assert!(nul.contains("NUL"), "{nul}");
    assert!(row.contains("vwap row of \"S13\"") && row.contains("house_rule"), "{row}");
    assert!(bar.contains("bar of \"S27\""), "{bar}");
    for name in &names {
        assert_eq!(values(store, name).await, [if &**name == "S13" { (0, 1.0) } else { (1, 2.0) }]);
    }
    assert_eq!(bars(store, &names, ALL_TIME).await.len(), 19);
}

async fn quiet_minutes_add_up(database: Database) {
    let store = &*database.store().await;
    let names = symbols(&["A", "B"]);
    let mut model = [MinuteSet::default(), MinuteSet::default()];
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..5 {
        let mut next = Batch::default();
        for index in [0, 1, 0, 0] {
            let start = MONDAY + rng.i64(0..900);
            let span = Span::new(start, start + rng.i64(0..130));
            model[index].insert(span);
            next.quiet.push((names[index].clone(), span));
        }
        put(store, next).await;
    }
    for asked in [ALL_TIME, Span::new(MONDAY + 215, MONDAY + 701)] {
        let runs = |index: usize| {
            model[index].within(asked).spans().iter().map(|run| (index, *run)).collect::<Vec<_>>()
        };
        assert_eq!(
            store.marked_minutes(&names, asked).await.unwrap().quiet,
            [runs(0), runs(1)].concat()
        );
    }
}

async fn progress_is_kept(database: Database) {
    let store = &*database.store().await;
    let names = symbols(&["C", "A", "B"]);
    for minute in [MONDAY + DAY, MONDAY] {
        let resume = vec![("A".into(), minute + 5), ("A".into(), minute)];
        put(store, Batch { resume, ..Batch::default() }).await;
    }
    store.mark_audited(&names[1..], MONDAY + 9).await.unwrap();
    let audited = Progress { audited_until: Some(MONDAY + 9), ..Progress::default() };
    let expected =
        [Progress::default(), Progress { resume_from: Some(MONDAY), ..audited.clone() }, audited];
    assert_eq!(store.progress(&names).await.unwrap(), expected);
}

async fn readers_see_one_row_while_writers_race(database: Database) {
    const WRITES: i64 = 30;
    let names = symbols(&["A", "B", "C"]);
    let reader = database.store().await;
    let minute =
        |offset| batch(names.iter().map(|name| row(name, offset, 1.0)), [bar("A", offset, 1.0)]);
    let writer = async |store: std::sync::Arc<dyn vwapd::internal::store::Store>, lag| {
        for offset in 0..WRITES {
            put(&*store, minute(offset + lag)).await;
        }
    };
    let stores = (database.store().await, database.store().await, database.store().await);
    let polling = async {
        let mut newest = None;
        while newest < Some((MONDAY + WRITES).start()) {
            let rows = reader.rows(&names, ALL_TIME).await.unwrap();
            if newest.is_some() || !rows.is_empty() {
                assert!(rows.iter().map(|row| &row.symbol).eq(&names), "{rows:?}");
                assert!(newest <= Some(rows[0].calculation_timestamp), "a row went back in time");
                newest = Some(rows[0].calculation_timestamp);
            }
        }
    };
    tokio::join!(writer(stores.0, 0), writer(stores.1, 0), writer(stores.2, 1), polling);
    assert_eq!(values(&*reader, "B").await, [(WRITES, 1.0)]);
}
