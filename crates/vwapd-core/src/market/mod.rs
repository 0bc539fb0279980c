//! This module defines a bar and its time, and decides whether a bar can be trusted. The other
//! modules of the crate build on these types, and this module uses none of them. It reads no clock
//! and does no I/O.
//!
//! Instants and minutes have separate types, so that units cannot be mixed up. A bar is identified
//! by its symbol and its open time. Creating a [`Candle`] checks nothing, so code that receives a
//! bar from outside must validate it before the bar enters a VWAP.
//!
//! - `time.rs` defines [`Time`], an instant in milliseconds, and [`Minute`], a minute counted from
//!   the Unix epoch.
//! - `minutes.rs` defines [`Span`], a run of minutes that excludes its end, and [`MinuteSet`], a
//!   set of such runs.
//! - `candle.rs` defines [`Candle`] and the first check of a bar, which looks only at the bar's own
//!   numbers.
//! - `anomaly.rs` holds the second check, [`AnomalyCheck`], which compares a valid bar's prices
//!   with those of its neighbours to find half-built candles.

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
