//! Record batches in memory, in and out, as the Python package uses them.

use std::sync::Arc;

use arrow_array::{RecordBatch, StringViewArray};
use vwapd_core::indicator::VwapSettings;
use vwapd_files::{CandleReader, ErrorKind, Input, Note, ReadOptions, Setting};

use super::calc;
use super::fixtures::{HEADER, ROW, batch, batch_with, market, reference, table_with};
use super::formats::as_lines;

fn open(batch: &RecordBatch) -> vwapd_files::Result<CandleReader> {
    let halves = vec![batch.slice(0, 3), batch.slice(3, batch.num_rows() - 3)];
    let calendar = VwapSettings::default().calendar;
    CandleReader::open(
        Input::Batches(batch.schema(), halves),
        &ReadOptions::default(),
        &calendar,
        true,
    )
}

fn values(batch: &RecordBatch) -> vwapd_files::Result<vwapd_files::BatchOutput> {
    vwapd_files::value_batch(&open(batch)?, &VwapSettings::default())
}

#[test]
fn values_are_those_of_calc_and_name_their_rows() {
    let mut bars = market(40, 4, 700);
    let right = reference(&bars, "").lines();
    let sorted = values(&batch(&bars)).unwrap();
    assert_eq!((as_lines(&sorted.batch), sorted.rows, sorted.notes), (right.clone(), None, vec![]));

    bars.swap(2500, 2501);
    bars.push(bars[0]);
    let mut rows: Vec<u64> = (0..2800).collect();
    rows.swap(2500, 2501);
    let unsorted = values(&batch(&bars)).unwrap();
    assert_eq!((as_lines(&unsorted.batch), unsorted.rows), (right, Some(rows)));
    assert_eq!(unsorted.notes, [Note::RepeatedBars(1)]);
}

#[test]
fn a_symbol_may_first_appear_late_and_candles_come_back_clean() {
    let bars = market(41, 5, 1000);
    let symbol = |seconds: i64| {
        if (bars[2100].seconds..bars[2110].seconds).contains(&seconds) { "B" } else { "A" }
    };
    let symbols = StringViewArray::from_iter_values(bars.iter().map(|bar| symbol(bar.seconds)));
    let input = batch_with(&bars, vec![("ticker", Arc::new(symbols))]);
    let text = table_with(&format!("{HEADER},symbol"), &bars, |bar| {
        bar.row(ROW) + "," + symbol(bar.seconds)
    });
    let right = calc(text, "").lines();
    assert_eq!(as_lines(&values(&input).unwrap().batch), right);

    let candles = vwapd_files::candle_batch(&open(&input).unwrap()).unwrap().batch;
    let names: Vec<_> =
        candles.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
    assert_eq!(names.join(","), format!("{HEADER},symbol"));
    assert_eq!(as_lines(&values(&candles).unwrap().batch), right);
}

#[test]
fn an_error_has_a_kind_and_names_settings_but_no_flags() {
    let mut bars = market(42, 1, 9);
    bars[4].volume = -1;
    let error = values(&batch(&bars)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BadRow);
    assert_eq!(error.message().settings().collect::<Vec<_>>(), [Setting::SkipBadRows]);
    let text = error.to_string();
    assert!(text.starts_with("row 4: volume is -1") && text.contains("(skip_bad_rows "), "{text}");

    bars[4] = bars[3];
    bars[4].volume += 1;
    let error = values(&batch(&bars)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Ambiguous);
    assert!(error.to_string().contains("duplicates=\"first\""), "{error}");
}
