//! The arithmetic and the calendar of VWAP. Pure.

mod anchor;
mod calendar;
mod cumulative;
mod price;
mod rolling;
mod sums;
mod value;
mod window;

pub use anchor::{Anchor, AnchorKind};
pub use calendar::{Calendar, Period, Session};
pub use cumulative::CumulativeVwap;
pub use price::Price;
pub use rolling::{RollingBands, RollingValue, RollingVwap, ZeroPeriod};
pub use value::{BandMethod, Position, Vwap};
