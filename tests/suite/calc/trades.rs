//! Trades become the 1-minute bars that a plain calculation makes of them.

use std::collections::BTreeMap;

use super::fixtures::{Bar, table, table_with};
use super::{Run, calc};

/// The prices are quarters, so that sums are exact in any order. Some trades share a second.
pub fn trades(seed: u64, count: usize) -> Vec<Bar> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut seconds = 1_741_910_300;
    let trade = |_| {
        seconds += [0, 0, 1, 7, 20, 130][rng.usize(..6)];
        Bar { seconds, cents: [8300 + 25 * rng.i64(0..20); 4], volume: rng.i64(1..50) }
    };
    (0..count).map(trade).collect()
}

pub fn of_bars(trades: &[Bar], flags: &str) -> Run {
    let mut minutes = BTreeMap::<i64, Vec<Bar>>::new();
    trades
        .iter()
        .for_each(|trade| minutes.entry(trade.seconds / 60 * 60).or_default().push(*trade));
    let row = |(seconds, trades): (i64, Vec<Bar>)| {
        let prices = || trades.iter().map(|trade| trade.cents[0]);
        let cents = [prices().next(), prices().max(), prices().min(), prices().next_back()]
            .map(Option::unwrap);
        let volume = trades.iter().map(|trade| trade.volume).sum();
        let value: i64 = trades.iter().map(|trade| trade.volume * trade.cents[0]).sum();
        Bar { seconds, cents, volume }
            .row(&format!("%s,<o>,<h>,<l>,<c>,<v>,{}\n", value as f64 / 100.0))
    };
    let rows: String = minutes.into_iter().map(row).collect();
    calc(format!("time,open,high,low,close,volume,quote_volume\n{rows}"), flags)
}

#[test]
fn each_layout_of_trades() {
    let trades = trades(1, 60);
    for flags in ["", "--price traded"] {
        let right = of_bars(&trades, flags);
        for (header, row) in [
            ("", "4700000001,<c>,<v>,<q>,%s000000,True,True"),
            ("", "17,<c>,<v>,<q>,%s000,false"),
            ("", "1400000001,<c>,<v>,2200000001,2200000002,%s000000,False,True"),
            ("", "%s,<c>,<v>"),
            ("", "%s.25,<c>,<v>,b,l,,7"),
            ("", "ABC,0,%Y%m%d,%H%M%S,<c>,<v>"),
            ("id,price,qty,quote_qty,time,is_buyer_maker", "1,<c>,<v>,<q>,%s000,true"),
            ("Trades of the day\nsize;time;price", "<v>;%F %T;<c>"),
            ("Date,Time,Last,Volume", "%F,%T,<c>,<v>"),
            ("created_time,side,price,amount,volume", "%s000,buy,<c>,<v>,<q>"),
            ("", r#"{"timestamp":%s000,"price":"<c>","amount":<v>,"info":{"price":1}}"#),
            (
                "ts_recv,ts_event,action,price,size",
                "%s900000000,%s000000000,T,<C>0000000,<v>\n%s,%s,A,1000000000,9",
            ),
        ] {
            let run = calc(table(header, row, &trades), flags);
            run.assert_like(&right, &["trades made into 1-minute bars: 60"]);
        }
    }
    let foreign = table("Menge,Kurs,Zeit", "<v>,<c>,%FT%TZ", &trades);
    calc(&foreign, "").assert_refused(&["Kurs"]);
    calc(&foreign, "--price-column Kurs --volume-column Menge")
        .assert_like(&of_bars(&trades, ""), &[]);
}

#[test]
fn trades_in_any_order_and_of_several_symbols() {
    for seed in 0..4 {
        let mut trades = trades(seed, 200);
        let right = of_bars(&trades, "--price traded");
        let with_other = table("symbol,time,price,size", "A,%s,<c>,<v>\nB,%s,1,1", &trades);
        let lines = calc(with_other, "").lines().into_iter().filter(|line| line["symbol"] == "A");
        assert_eq!(
            lines.map(|line| line["vwap"].clone()).collect::<Vec<_>>(),
            of_bars(&trades, "").column("vwap")
        );

        trades.reverse();
        calc(table("", "%s,<c>,<v>", &trades), "--price traded").assert_like(&right, &[]);
        trades.dedup_by_key(|trade| trade.seconds);
        trades.reverse();
        let right = of_bars(&trades, "");
        fastrand::Rng::with_seed(seed).shuffle(&mut trades);
        calc(table("", "%s,<c>,<v>", &trades), "").assert_like(&right, &[]);
    }
}

#[test]
fn ticks_with_the_day_s_volume_are_not_taken_for_trades_of_that_size() {
    let trades: Vec<_> =
        trades(5, 100).into_iter().map(|it| Bar { seconds: it.seconds + 3600, ..it }).collect();
    let mut total = 0;
    let file = table_with("time,ltp,volume", &trades, |trade| {
        total += trade.volume;
        trade.row(&format!("%s,<c>,{total}"))
    });
    calc(&file, "").assert_refused(&["running total"]);
    calc(&file, "--volume-kind running-total").assert_like(&of_bars(&trades, ""), &[]);
}

#[test]
fn three_columns_that_are_no_trades() {
    for (header, row) in
        [("", "%s,<c>,<c>"), ("time,bid,ask", "%s,<c>,<v>"), ("date,close,volume", "%s,<c>,<v>")]
    {
        calc(table(header, row, &trades(6, 9)), "").assert_refused(&["--price-column"]);
    }
}
