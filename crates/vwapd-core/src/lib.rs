//! The arithmetic of vwapd: candles, calendars, VWAP, and which minutes are known. No I/O, no async.
//!
//! The items at the top level are the API, which the `vwapd` crate exports too. The modules serve
//! vwapd's other crates, and change without notice.

#[doc(hidden)]
pub mod composite;
#[doc(hidden)]
pub mod indicator;
#[doc(hidden)]
pub mod market;
#[doc(hidden)]
pub mod series;
#[doc(hidden)]
pub mod vwap;

#[doc(inline)]
pub use market::{Candle, InvalidCandle, Time};
#[doc(inline)]
pub use vwap::{BandMethod, CumulativeVwap, Position, Price, RollingVwap, Vwap, ZeroPeriod};
