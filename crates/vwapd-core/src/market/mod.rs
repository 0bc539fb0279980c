//! What a bar is, and when it can be believed. Pure.

mod anomaly;
mod candle;
mod minutes;
mod time;

pub use anomaly::{Anomaly, AnomalyCheck};
pub use candle::{Candle, InvalidCandle, Source};
pub use minutes::{MinuteSet, Span};
pub use time::{Minute, Time};

/// A symbol's name, cheap to clone.
pub type Symbol = std::sync::Arc<str>;
