//! This file finds the closing value of the session before another.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use vwapd_core::indicator::{SESSION_INDICATOR, VwapSettings};
use vwapd_core::market::{Span, Symbol};
use vwapd_core::vwap::Session;

use crate::http::json::AsText;
use crate::store::{Store, StoreError};

/// The search for the previous session goes back this many minutes, which covers a long weekend.
const PREVIOUS_LOOKBACK: i64 = 10 * 1440;

/// The closing value of the last session before, from its stored row.
#[derive(Serialize, JsonSchema)]
pub struct PreviousSession {
    date: AsText<Date>,
    vwap: f64,
    vwap_upper_1sd: Option<f64>,
    vwap_lower_1sd: Option<f64>,
    vwap_upper_2sd: Option<f64>,
    vwap_lower_2sd: Option<f64>,
    complete: bool,
}

/// Returns `None` if there is no such session, or if its row was made with other sessions or another
/// price than `vwap` has.
pub async fn previous_session(
    store: &dyn Store,
    symbol: &Symbol,
    vwap: &VwapSettings,
    session: Session,
) -> Result<Option<PreviousSession>, StoreError> {
    let start = session.span().start;
    let before = Span::new(start - PREVIOUS_LOOKBACK, start);
    let rows = store.rows(std::slice::from_ref(symbol), before).await?.into_iter();
    let newest = rows
        .filter(|row| row.indicator_type == SESSION_INDICATOR)
        .max_by_key(|row| row.calculation_timestamp);
    Ok(newest.and_then(|row| {
        let session = vwap.calendar.session_at(row.calculation_timestamp);
        let is_alike = row.is_of(session) && row.metadata["price"] == vwap.price.name();
        let number = |key: &str| row.value_data[key].as_f64().filter(|_| is_alike);
        let has_same_bands = row.metadata["band_method"] == vwap.bands.name();
        let band = |key: &str| number(key).filter(|_| has_same_bands);
        Some(PreviousSession {
            date: AsText(session.date),
            vwap: number("vwap")?,
            vwap_upper_1sd: band("vwap_upper_1sd"),
            vwap_lower_1sd: band("vwap_lower_1sd"),
            vwap_upper_2sd: band("vwap_upper_2sd"),
            vwap_lower_2sd: band("vwap_lower_2sd"),
            complete: row.is_complete(),
        })
    }))
}
