//! A symbol's indicators: their settings, their calculation over bars in order, and their rows.

mod calculator;
mod row;
mod settings;

pub use calculator::{Calculator, CalculatorSnapshot, IndicatorValue, Newest};
pub use row::Row;
pub use settings::{
    Band, Indicator, IndicatorKind, SESSION_INDICATOR, SavedAnchor, VwapSettings, warm_up_lookbacks,
};
