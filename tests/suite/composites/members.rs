//! Other members than before, and a daemon that stays away. The composer runs in the test, on a real database.

use std::sync::Arc;

use vwapd::Candle;
use vwapd::internal::composites::Composer;
use vwapd::internal::config::{Config, composites_lock_key};
use vwapd::internal::store::Store;
use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, Source, Span};
use vwapd_engine::batch::{Batch, StoredBar};

use crate::support::database::{Database, on_every_database};

const MONDAY: Minute = Minute(20_150 * 1440);
const TUESDAY: Minute = Minute(20_151 * 1440);

on_every_database!(
    a_former_member_still_corrects_its_days,
    a_row_that_nobody_finishes_turns_incomplete,
    it_takes_up_a_session_that_another_leader_began
);

fn composer(members: &str) -> Composer {
    Composer::new(&composites(members, ""))
}

/// The composite `X`, and those of the tables in `more`.
fn composites(members: &str, more: &str) -> Vec<Arc<Composite>> {
    let config = format!(
        "[[feeds]]\nvenue = 'binance'\nsymbols = ['A', 'B', 'C']\nws_url = 'ws://127.0.0.1:1'\n\
         rest_url = 'http://127.0.0.1:1'\n[[composites]]\nsymbol = 'X'\nmembers = '{members}'\n{more}"
    );
    Config::from_toml(&config).unwrap().composites
}

async fn compose(composer: &mut Composer, store: &dyn Store, now: Minute) {
    while composer.round(store, None, |_| now).await.unwrap().has_more {}
}

/// One bar at `start`, and silence until `end`.
async fn trade(store: &dyn Store, symbol: &str, price: f64, start: Minute, end: Minute) {
    let candle = Candle::new(start.start(), price, price, price, price, 1.0);
    let bars = vec![StoredBar { symbol: symbol.into(), candle, source: Source::Rest }];
    let quiet = vec![(symbol.into(), Span::new(start + 1, end))];
    store.write(&Batch { bars, quiet, ..Batch::default() }, None).await.unwrap();
}

/// Each row's VWAP, and whether it is complete.
async fn rows(store: &dyn Store) -> Vec<(f64, bool)> {
    let rows = store.rows(&["X".into()], Span::ALL_TIME).await.unwrap();
    rows.iter().map(|row| (row.value_data["vwap"].as_f64().unwrap(), row.is_complete())).collect()
}

async fn a_former_member_still_corrects_its_days(database: Database) {
    let store = &*database.store().await;
    let now = TUESDAY + 5;
    let mut old = composer("A, B");
    compose(&mut old, store, MONDAY).await;
    for (symbol, price) in [("A", 10.0), ("B", 20.0)] {
        trade(store, symbol, price, MONDAY, TUESDAY).await;
        trade(store, symbol, price, TUESDAY, now).await;
    }
    trade(store, "C", 40.0, TUESDAY, now).await;
    compose(&mut old, store, now).await;
    assert_eq!(rows(store).await, [(15.0, true), (15.0, true)]);

    let others = composites("A, C", "[[composites]]\nsymbol = 'Y'\nmembers = 'A, B'");
    let _lease = store.try_lead(&composites_lock_key(&others)).await.unwrap().unwrap();
    let mut new = Composer::new(&others);
    compose(&mut new, store, now).await;
    compose(&mut old, store, now).await;
    assert!(old.trackers()[0].problem.as_ref().unwrap().contains("other members"));
    trade(store, "B", 20.0, now + 200, now + 201).await;
    assert_eq!(rows(store).await, [(15.0, true), (25.0, true)]);

    trade(store, "C", 50.0, MONDAY, TUESDAY).await;
    assert_eq!(rows(store).await, [(15.0, true), (25.0, true)]);
    trade(store, "B", 30.0, MONDAY, TUESDAY).await;
    assert_eq!(rows(store).await, [(15.0, false), (25.0, true)]);
    compose(&mut new, store, now).await;
    assert_eq!(rows(store).await, [(20.0, true), (25.0, true)]);
}

async fn a_row_that_nobody_finishes_turns_incomplete(database: Database) {
    let store = &*database.store().await;
    let now = MONDAY + 5;
    let mut composer = composer("A, B");
    compose(&mut composer, store, MONDAY).await;
    trade(store, "A", 10.0, MONDAY, now).await;
    trade(store, "B", 20.0, MONDAY, now).await;
    compose(&mut composer, store, now).await;
    for (minutes, is_complete) in [(119, true), (120, false)] {
        trade(store, "A", 10.0, now + minutes, now + minutes + 1).await;
        assert_eq!(rows(store).await, [(15.0, is_complete)]);
    }
}

async fn it_takes_up_a_session_that_another_leader_began(database: Database) {
    let store = &*database.store().await;
    let now = MONDAY + 5;
    let [mut first, mut second] = ["A, B"; 2].map(composer);
    compose(&mut first, store, MONDAY).await;
    trade(store, "A", 10.0, MONDAY, now).await;
    trade(store, "B", 20.0, MONDAY, now).await;
    compose(&mut second, store, now).await;
    assert_eq!(rows(store).await, [(15.0, true)]);
    compose(&mut first, store, now + 3).await;
    assert_eq!(rows(store).await, [(15.0, false)]);
}
