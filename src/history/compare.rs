//! Finds how a stored row differs from the row that its bars give. This file does no I/O.

use serde_json::Value;
use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::Series;
use vwapd_core::vwap::Session;

use crate::store::StoredRow;

/// Returns a description of each difference between `stored` and `row`.
///
/// Numbers must be exactly equal. The `source` key, which says how the newest bar arrived, is
/// ignored.
pub fn differences(stored: &StoredRow, row: &Row) -> Vec<String> {
    let mut found = vec![];
    let stamp = stored.calculation_timestamp;
    let wanted_stamp = row.minute().start();
    if stamp != wanted_stamp {
        found.push(format!("calculation_timestamp is {stamp}, not {wanted_stamp}"));
    }
    let mut value_data = String::new();
    let mut metadata = String::new();
    row.write_value_data(&mut value_data);
    row.write_metadata(&mut metadata);
    for (stored, wanted) in [(&stored.value_data, value_data), (&stored.metadata, metadata)] {
        let wanted: Value = serde_json::from_str(&wanted).unwrap_or_default();
        let extra = keys(stored).filter(|key| wanted.get(key).is_none());
        for key in keys(&wanted).chain(extra).filter(|key| *key != "source") {
            let is = &stored[key];
            let wanted = &wanted[key];
            if is != wanted && (!is.is_number() || is.as_f64() != wanted.as_f64()) {
                found.push(format!("{} is {is}, not {wanted}", key.escape_debug()));
            }
        }
    }
    found
}

fn keys(json: &Value) -> impl Iterator<Item = &String> {
    json.as_object().into_iter().flat_map(|object| object.keys())
}

/// Whether a row of `session` counts more bars than `series` has up to the row's minute.
pub(super) fn lacks_bars_of(row: &StoredRow, series: &Series, session: Session) -> bool {
    let held = series.bars(Span::new(session.span().start, row.minute() + 1)).len();
    row.bars_in_day().is_some_and(|bars| held < bars)
}

/// Whether the row is *cut short*: the bar at its stamp is stored, and a later minute before `end`
/// has a bar or is missing. Such a row cannot be trusted as the closing value.
pub fn is_cut_short(stored: &StoredRow, series: &Series, end: Minute) -> bool {
    series.bar(stored.minute()).is_some() && !series.is_quiet(Span::new(stored.minute() + 1, end))
}
