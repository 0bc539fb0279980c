//! This module calculates all of a symbol's indicators and formats their database rows. An
//! *indicator* is one of the VWAPs that the settings ask for: the session's, an anchor's or a
//! rolling window's.
//!
//! The daemon, the commands and the API all calculate through [`Calculator`], so equal settings and
//! equal bars produce equal values, to the bit. A calculator accepts only valid bars in time order,
//! so a caller with a late or corrected bar must replay the bars. The calculator does not know
//! whether a value is complete. It reports the period that each value covers, and the `series`
//! module decides from that period.
//!
//! Data passes through the files in this order:
//!
//! 1. `settings.rs` defines [`VwapSettings`], which lists the indicators and fixes their order.
//! 2. `calculator/` adds each bar to the indicators, and returns an [`IndicatorValue`] for each.
//!    `calculator/snapshot.rs` saves and restores its state exactly, for checkpoints.
//! 3. `row.rs` turns a value into a [`Row`] of the `daily_indicators` table, with its two JSON
//!    columns.

mod calculator;
mod row;
mod settings;

pub use calculator::{Calculator, CalculatorSnapshot, IndicatorValue, Newest, PreviousClose};
pub use row::Row;
pub use settings::{
    Band, Indicator, IndicatorKind, SESSION_INDICATOR, SavedAnchor, VwapSettings, warm_up_lookbacks,
};
