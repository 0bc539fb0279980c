//! This file lists the columns of a table of minute records.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{SESSION_INDICATOR, VwapSettings};

const BAR_NUMBERS: [&str; 5] = ["open", "high", "low", "close", "volume"];

/// What a column shows.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum RecordField {
    Time,
    Symbol,
    SessionDate,
    /// The number of the bar with this index in [`BAR_NUMBERS`].
    BarNumber(usize),
    QuoteVolume,
    /// A part of the indicator with this `indicator_type`.
    Indicator(String, IndicatorPart),
    PreviousVwap,
    Outliers,
    Overrides,
    KnownAt,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum IndicatorPart {
    Vwap,
    /// The band that lies this many σ above the VWAP. A lower band has a negative number.
    Band(f64),
    Position,
    Complete,
}

/// The columns of a table that has room for the indicators of several definitions. Their order
/// does not depend on the order in which the definitions were added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordColumns {
    /// The multipliers of each indicator's extra bands, in rising order, by `indicator_type`.
    extra_bands: BTreeMap<String, Vec<f64>>,
    has_session_date: bool,
}

impl RecordColumns {
    /// Returns the columns that every record has. A file in a Hive folder has no `session_date`,
    /// because its readers take that column from the name of the file's folder.
    pub fn new(has_session_date: bool) -> Self {
        Self { extra_bands: [(SESSION_INDICATOR.to_owned(), vec![])].into(), has_session_date }
    }

    /// Adds the columns of the indicators that `settings` have.
    pub fn add_settings(&mut self, settings: &VwapSettings) {
        for indicator in settings.indicators("") {
            self.add_indicator(&indicator.name, &settings.extra_bands);
        }
    }

    pub fn add_columns(&mut self, other: &Self) {
        other.extra_bands.iter().for_each(|(name, bands)| self.add_indicator(name, bands));
    }

    fn add_indicator(&mut self, name: &str, extra_bands: &[f64]) {
        let bands = self.extra_bands.entry(name.to_owned()).or_default();
        bands.extend(extra_bands);
        bands.sort_by(f64::total_cmp);
        bands.dedup();
    }

    /// Returns a name that two columns would share, as with the anchors `week` and `week_complete`.
    pub fn repeated_name(&self) -> Option<String> {
        let mut seen = BTreeSet::new();
        self.list().into_iter().map(|(name, _)| name).find(|name| !seen.insert(name.clone()))
    }

    /// Returns the name and the content of each column, in order.
    pub(super) fn list(&self) -> Vec<(String, RecordField)> {
        let named = |(name, field): (&str, RecordField)| (name.to_owned(), field);
        let mut columns = vec![("time", RecordField::Time), ("symbol", RecordField::Symbol)];
        columns.extend(self.has_session_date.then_some(("session_date", RecordField::SessionDate)));
        columns.extend(BAR_NUMBERS.into_iter().zip((0..).map(RecordField::BarNumber)));
        columns.push(("quote_volume", RecordField::QuoteVolume));
        let mut columns = Vec::from_iter(columns.into_iter().map(named));

        let mut indicators = Vec::from_iter(&self.extra_bands);
        indicators.sort_by_key(|(name, _)| *name != SESSION_INDICATOR);
        for (name, extra_bands) in indicators {
            columns.extend(indicator_columns(name, extra_bands));
        }
        let last = [
            ("previous_vwap", RecordField::PreviousVwap),
            ("outliers", RecordField::Outliers),
            ("overrides", RecordField::Overrides),
            ("known_at", RecordField::KnownAt),
        ];
        columns.extend(last.map(named));
        columns
    }
}

fn indicator_columns(name: &str, extra_bands: &[f64]) -> Vec<(String, RecordField)> {
    let mut parts = vec![(name.to_owned(), IndicatorPart::Vwap)];
    for multipliers in [&[1.0, 2.0], extra_bands] {
        for (side, sign) in [("upper", 1.0), ("lower", -1.0)] {
            let band =
                |&it: &f64| (format!("{name}_{side}_{it}sd"), IndicatorPart::Band(sign * it));
            parts.extend(multipliers.iter().map(band));
        }
    }
    let prefix = if name == SESSION_INDICATOR { String::new() } else { format!("{name}_") };
    parts.push((format!("{prefix}position"), IndicatorPart::Position));
    parts.push((format!("{prefix}complete"), IndicatorPart::Complete));
    let column = |(column, part)| (column, RecordField::Indicator(name.to_owned(), part));
    parts.into_iter().map(column).collect()
}
