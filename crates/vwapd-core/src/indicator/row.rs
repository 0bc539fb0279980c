//! A row of `daily_indicators`, and its two JSON columns.
//!
//! Keys are written by length and then by name, as `jsonb` keeps them. That spares PostgreSQL a sort.

use std::sync::Arc;

use super::{Indicator, IndicatorValue, SavedAnchor};
use crate::market::{Minute, Symbol};
use crate::vwap::Session;

/// More bars than this in a session earn a `bar_count_warning`.
const MINUTES_PER_DAY: u32 = 1440;

/// One symbol's value of one indicator for one session.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// With the feed's prefix.
    pub symbol: Symbol,
    pub indicator: Arc<Indicator>,
    pub session: Session,
    pub value: IndicatorValue,
    pub complete: bool,
    /// A stored row stamped after this minute is newer, and stays. Usually the row's own minute.
    pub replaces_through: Minute,
    /// The present. A stored row of other session times that had closed by then stays too.
    pub now: Minute,
    /// The revision of the stored bars that a daemon calculated it from. If there is a newer one,
    /// the row is not stored as complete.
    pub revision: Option<i64>,
    /// More members of the `metadata` object, as JSON.
    pub more_metadata: Option<Arc<str>>,
}

impl Row {
    pub fn new(
        symbol: &Symbol,
        indicator: &Arc<Indicator>,
        session: Session,
        value: IndicatorValue,
        complete: bool,
    ) -> Self {
        let symbol = symbol.clone();
        let indicator = indicator.clone();
        let now = Minute::containing(value.newest.time);
        Self {
            symbol,
            indicator,
            session,
            value,
            complete,
            replaces_through: now,
            now,
            revision: None,
            more_metadata: None,
        }
    }

    /// The `calculation_timestamp`.
    pub const fn minute(&self) -> Minute {
        Minute::containing(self.value.newest.time)
    }

    /// Appends `value_data`. Numbers are written in the shortest form that reads back to the same bits.
    pub fn write_value_data(&self, json: &mut String) {
        let value = self.value.bands();
        let mut digits = zmij::Buffer::new();
        json.extend([r#"{"vwap":"#, digits.format(value.vwap)]);
        json.extend([r#","position":""#, self.value.position().name(), "\""]);
        for band in &self.indicator.bands {
            json.extend([
                ",\"",
                &band.lower_key,
                "\":",
                digits.format(value.lower(band.multiplier)),
            ]);
        }
        for band in &self.indicator.bands {
            json.extend([
                ",\"",
                &band.upper_key,
                "\":",
                digits.format(value.upper(band.multiplier)),
            ]);
        }
        json.push('}');
    }

    /// Appends `metadata`. Every text in it is one of our own names, so none needs escaping.
    pub fn write_metadata(&self, json: &mut String) {
        use std::fmt::Write;

        let value = &self.value;
        let indicator = &self.indicator;
        let bars = value.newest.bars_in_day;
        json.extend([r#"{"price":""#, indicator.price.name()]);
        // The name of a saved anchor may later be given to another instant.
        if let Some(SavedAnchor { since, .. }) = indicator.saved() {
            // Writing to a string cannot fail.
            let _ = write!(json, r#"","since":"{since}"#);
        }
        json.extend([r#"","venue":""#, &indicator.venue]);
        json.extend([r#"","source":""#, value.newest.source.name()]);
        json.extend([r#"","complete":"#, if self.complete { "true" } else { "false" }]);
        if value.is_mean_close {
            json.push_str(r#","fallback":"mean_close""#);
        }
        if value.outliers > 0 {
            let _ = write!(json, r#","outliers":{}"#, value.outliers);
        }
        if indicator.price == crate::vwap::Price::Traded {
            json.extend([r#","estimated":"#, if value.is_estimated { "true" } else { "false" }]);
        }
        if value.overrides > 0 {
            let _ = write!(json, r#","overrides":{}"#, value.overrides);
        }
        json.extend([r#","band_method":""#, indicator.band_method.name()]);
        let _ =
            write!(json, r#"","bars_in_day":{bars},"calculation_date":"{}""#, self.session.date);
        // A session that closed days have joined may well have more.
        if bars > MINUTES_PER_DAY && self.session.span().len() < 2 * i64::from(MINUTES_PER_DAY) - 60
        {
            let _ =
                write!(json, r#","bar_count_warning":"{bars} bars, more than {MINUTES_PER_DAY}""#);
        }
        json.extend(self.more_metadata.iter().flat_map(|more| [",", more]));
        json.push('}');
    }
}
