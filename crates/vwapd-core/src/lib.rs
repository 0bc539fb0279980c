//! This crate holds vwapd's arithmetic: candles, calendars, VWAP, and the rules for which minutes
//! are known.
//!
//! The items at the top level are the public API, which the `vwapd` crate exports too. Pass each
//! [`Candle`] to a [`CumulativeVwap`] for the VWAP since some start, or to a [`RollingVwap`] for
//! the VWAP of the last N bars. The modules are public only for vwapd's other crates, and change
//! without notice.
//!
//! The crate is synchronous, reads no clock and does no I/O, apart from looking up time zones by
//! name. Callers pass in the bars and the time, so the same bars and settings always produce the
//! same values.
//!
//! Each module uses only the modules before it in this list:
//!
//! 1. `market` defines candles, instants and minutes, and checks whether a bar is plausible.
//! 2. `vwap` calculates a single VWAP, and places sessions and anchors in the calendar.
//! 3. `indicator` calculates all of a symbol's VWAPs together, and formats them as database rows.
//! 4. `series` tracks which of a symbol's minutes are known, and so whether a value is complete.
//! 5. `composite` combines the series of several symbols into one series.

#![forbid(unsafe_code)]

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
