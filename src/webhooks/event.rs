//! Gives an event the id, the JSON form and the order that receivers and HTTP clients see.

use schemars::JsonSchema;
use serde::Serialize;
use vwapd_core::market::Minute;
use vwapd_core::series::{Crossing, Direction};
use vwapd_engine::crossing::{CrossingEvent, digest};

/// Returns the event's id, which is the same on every daemon and in every release.
pub fn event_id(event: &CrossingEvent) -> String {
    let Crossing { level, direction, minute, .. } = &event.crossing;
    let minute = minute.0.to_string();
    let parts = [&*event.symbol, &event.indicator, level, direction.name(), &minute];
    format!("evt_{}", digest(&parts))
}

/// A bar that closed on the other side of a level than the bar before.
#[derive(Serialize, JsonSchema)]
pub struct EventJson<'a> {
    /// The same for every delivery of this event.
    id: String,
    symbol: &'a str,
    indicator_type: &'a str,
    /// A key of `value_data`, such as `vwap` or `vwap_upper_2sd`.
    level: &'a str,
    /// `up` or `down`.
    direction: &'static str,
    /// When the bar opened.
    time: String,
    close: f64,
    /// The level as of this bar.
    value: f64,
    /// How many bars count in the value despite an anomalous price.
    #[serde(skip_serializing_if = "Option::is_none")]
    outliers: Option<u32>,
    /// How many of the value's minutes an operator has overridden.
    #[serde(skip_serializing_if = "Option::is_none")]
    overrides: Option<u32>,
}

impl<'a> EventJson<'a> {
    pub fn of(event: &'a CrossingEvent) -> Self {
        let crossing = &event.crossing;
        Self {
            id: event_id(event),
            symbol: &event.symbol,
            indicator_type: &event.indicator,
            level: &crossing.level,
            direction: crossing.direction.name(),
            time: crossing.minute.start().to_string(),
            close: crossing.close,
            value: crossing.value,
            outliers: Some(crossing.outliers).filter(|&count| count > 0),
            overrides: Some(crossing.overrides).filter(|&count| count > 0),
        }
    }
}

/// Returns the events in the order of their delivery. An event that several webhooks have is
/// returned once.
pub fn distinct(events: impl IntoIterator<Item = CrossingEvent>) -> Vec<CrossingEvent> {
    fn place(event: &CrossingEvent) -> (Minute, &str, &str) {
        (event.crossing.minute, &event.symbol, &event.indicator)
    }
    // If a bar crosses several levels, order the events as the price passed the levels.
    let progress = |CrossingEvent { crossing, .. }: &CrossingEvent| match crossing.direction {
        Direction::Up => crossing.value,
        Direction::Down => -crossing.value,
    };
    let mut events = Vec::from_iter(events);
    events.sort_by(|a, b| (place(a), &a.crossing.level).cmp(&(place(b), &b.crossing.level)));
    events.dedup_by(|a, b| (place(a), &a.crossing.level) == (place(b), &b.crossing.level));
    events.sort_by(|a, b| place(a).cmp(&place(b)).then(progress(a).total_cmp(&progress(b))));
    events
}
