//! Files whose numbers are not what they seem are read right, or refused. Ordinary ones are left alone.

use super::fixtures::{Bar, HEADER, ROW, market, reference, table, table_with};
use super::{Run, calc, calc_named, zip_of};
use crate::support::data::assert_close;

const DATABENTO: &str = "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume";
const LEAN_PRICES: &str = "<O>00,<H>00,<L>00,<C>00,<v>";

fn lean_minutes(bars: &[Bar], prices: &str) -> String {
    table_with("", bars, |bar| format!("{},{}", bar.seconds % 86_400 * 1000, bar.row(prices)))
}

#[test]
fn lean_scales_stocks_and_not_coins() {
    let bars = market(1, 1, 30);
    let right = reference(&bars, "");
    let stock = lean_minutes(&bars, LEAN_PRICES);
    let archive = zip_of(&[("20240313_abc_minute_trade.csv", &stock)]);
    calc(archive, "").assert_like(&right, &["divided by 10000"]);
    calc_named("20240313_trade.csv", lean_minutes(&bars, "<o>,<h>,<l>,<c>,<v>"), "")
        .assert_like(&right, &[]);
    calc_named("x.csv", &stock, "").assert_refused(&["since midnight", "--file-date"]);
    calc_named("x.csv", &stock, "--file-date 2024-03-13").assert_like(&right, &[]);

    // Whole prices in odd steps are a future's as likely as a stock's.
    let future = lean_minutes(&bars, "<O>,<H>,<L>,<C>,<v>");
    calc_named("20240313_trade.csv", &future, "")
        .assert_refused(&["price scale", "--price-scale 1 "]);
    let unscaled = calc(table(HEADER, "%s,<O>,<H>,<L>,<C>,<v>", &bars), "");
    calc_named("future/cme/minute/ym/20240313_trade.csv", &future, "").assert_like(&unscaled, &[]);
}

#[test]
fn lean_s_hours_need_their_folder_or_a_flag() {
    let bars = market(2, 2, 10);
    let right = reference(&bars, "");
    let mut hours = table("", &format!("%Y%m%d %R,{LEAN_PRICES}"), &bars);
    calc(&hours, "--price-scale 10000").assert_like(&right, &[]);
    calc_named("equity/usa/hour/abc.csv", &hours, "").assert_like(&right, &["divided by 10000"]);
    calc(&hours, "").assert_refused(&["price scale", "--price-scale 10000"]);
    hours += "20240315 09:30,742.5,7425000,1,7425000,10\n";
    calc(&hours, "").assert_refused(&["price scale"]);
}

#[test]
fn databento_s_prices_are_scaled_unless_they_have_decimals() {
    let bars = market(3, 1, 20);
    let scaled = "<O>0000000,<H>0000000,<L>0000000,<C>0000000,<v>";
    let right = reference(&bars, "");
    let file = |prices: &str| table(DATABENTO, &format!("%s000000000,33,1,42,{prices}"), &bars);
    calc(file(scaled), "").assert_like(&right, &["divided by 1000000000"]);
    calc(file("<o>0000000,<h>0000000,<l>0000000,<c>0000000,<v>"), "").assert_like(&right, &[]);
    let in_points = calc(table(HEADER, "%s,<O>,<H>,<L>,<C>,<v>", &bars), "");
    calc(file("<O>,<H>,<L>,<C>,<v>"), "").assert_like(&in_points, &[]);

    let renamed = table(HEADER, &format!("%s,{scaled}"), &bars);
    calc(&renamed, "").assert_refused(&["price scale", "--price-scale 1000000000"]);
    calc(&renamed, "--price-scale 1e9").assert_like(&right, &[]);
    calc(&renamed, "--price-scale 0").assert_refused(&["above zero"]);
}

#[test]
fn a_coin_in_whole_won_or_rials_is_not_scaled() {
    let bars = market(4, 1, 30);
    for (header, stamp, zeros) in
        [(HEADER, "%s", "000"), ("", "%Y%m%d %R", "000"), (HEADER, "%s", "000000")]
    {
        let row = format!("{stamp},<C>{zeros},<C>{zeros},<C>{zeros},<C>{zeros},0.<v>1");
        let run = calc(table(header, &row, &bars), "");
        assert_eq!(run.column("vwap")[0], format!("{}{zeros}.0", bars[0].cents[3]));
    }
}

fn with_totals(bars: &[Bar]) -> Vec<Bar> {
    let mut totals = bars.to_vec();
    for index in 1..totals.len() {
        if totals[index].seconds - totals[index - 1].seconds < 3600 {
            totals[index].volume += totals[index - 1].volume;
        }
    }
    totals
}

#[test]
fn a_running_total_that_starts_again_each_day_is_undone_in_any_order() {
    for seed in 0..6 {
        let bars = market(seed, 2 + seed as i64 % 3, 15 + 20 * seed as i64);
        let right = reference(&bars, "");
        let mut totals = with_totals(&bars);
        reference(&totals, "").assert_like(&right, &["running total"]);
        totals.reverse();
        reference(&totals, "").assert_like(&right, &["running total"]);
        fastrand::Rng::with_seed(seed).shuffle(&mut totals);
        reference(&totals, "--volume-kind running-total").assert_like(&right, &[]);
    }
}

#[test]
fn a_running_total_that_is_not_proved_is_refused() {
    let bars = market(7, 1, 60);
    let totals = with_totals(&bars);
    reference(&totals, "").assert_refused(&[
        "running total",
        "--volume-kind running-total",
        "per-bar",
    ]);
    reference(&totals, "--volume-kind running-total").assert_like(&reference(&bars, ""), &[]);
    assert_ne!(
        reference(&totals, "--volume-kind per-bar").column("vwap"),
        reference(&bars, "").column("vwap")
    );
}

#[test]
fn a_fall_in_a_running_total_costs_one_bar() {
    let bars = market(8, 2, 40);
    let flags = "--volume-kind running-total --skip-bad-rows";
    // A total that is missing for a minute, and a first bar that still has the day before's.
    for (index, wrong, lost) in [(50, 0, 50), (40, with_totals(&bars)[39].volume, 41)] {
        let mut totals = with_totals(&bars);
        totals[index].volume = wrong;
        reference(&totals, "").assert_refused(&["running total", "--skip-bad-rows"]);
        let line = format!("line {}: the running total falls", lost + 2);
        reference(&totals, "--volume-kind running-total").assert_refused(&[&line]);
        let run = reference(&totals, &format!("{flags} --rolling 3"));
        assert_eq!(run.lines().len(), 79);
        let last = |run: &Run| run.column("rolling_vwap").last().unwrap().parse().unwrap();
        assert_close(last(&run), last(&reference(&bars, "--rolling 3")), index);
    }
}

#[test]
fn ordinary_volumes_are_not_taken_for_totals() {
    let with = |days, each: i64, volume: fn(i64, i64) -> i64| {
        let bars = market(9, days, each).into_iter().zip(0..);
        bars.map(|(bar, index)| Bar { volume: volume(index, index % each), ..bar })
            .collect::<Vec<_>>()
    };
    let mut cases = vec![
        with(1, 300, |index, _| 1 + index),
        with(3, 100, |index, _| 1000 + 50 * index + index * index % 13),
        with(3, 100, |_, minute| 100 + 10 * minute),
        with(1, 60, |index, _| (100.0 * 1.08_f64.powi(index as i32)) as i64),
        with(40, 1, |index, _| 1 + index * index % 7 + 10 * index),
        with(30, 2, |index, minute| 10 + index % 5 + minute * (100 + index * index % 300)),
        with(2, 100, |_, _| 5),
    ];
    cases.extend((0..8).map(|seed| market(seed, 3, 4 + seed as i64)));
    for bars in cases {
        reference(&bars, "").assert_like(&reference(&bars, "--volume-kind per-bar"), &[]);
    }
}

#[test]
fn a_bar_s_own_volume_is_preferred_to_the_total_beside_it() {
    let bars = market(10, 1, 10);
    let mut total = 0;
    let file = table_with("stat,time,ssboe,into,inth,intl,intc,intv,v", &bars, |bar| {
        total += bar.volume;
        bar.row(&format!("Ok,%d-%m-%Y %T,%s,<o>,<h>,<l>,<c>,<v>,{total}"))
    });
    calc(file, "").assert_like(&reference(&bars, ""), &[]);
}

#[test]
fn volume_columns_that_change_places_are_put_right_row_by_row() {
    let header = "unix,open,high,low,close,Volume BTC,Volume USD";
    let mut bars = market(11, 3, 800);
    bars.iter_mut().step_by(7).for_each(|bar| bar.volume = 0);
    let file = |swapped: std::ops::Range<usize>| {
        let mut index = 0..;
        table_with(header, &bars, |bar| match swapped.contains(&index.next().unwrap()) {
            true => bar.row("%s,<o>,<h>,<l>,<c>,<q>,<v>"),
            false => bar.row("%s,<o>,<h>,<l>,<c>,<v>,<q>"),
        })
    };
    for flags in ["", "--price traded"] {
        let right = calc(file(0..0), flags);
        assert!(!right.messages.contains("swapped"));
        // Past the first rows, in half of them, in all of them, and in one.
        for swapped in [2200..2400, 1000..2400, 0..2300, 1500..1501] {
            calc(file(swapped), flags).assert_like(&right, &["swapped"]);
        }
    }
    calc(file(0..0), "").assert_like(&calc(table(HEADER, ROW, &bars), ""), &[]);
    let chosen = calc(file(2200..2400), "--volume-column 6");
    assert!(
        chosen.messages.contains("the value traded and not the quantity"),
        "{}",
        chosen.messages
    );
}
