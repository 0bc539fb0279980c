//! The arithmetic and the calendar of VWAP. Pure.

mod anchor;
mod calendar;
mod calendar_file;
mod columns;
mod cumulative;
mod dates;
mod length;
pub mod parse;
mod price;
mod rolling;
mod runs;
pub mod spell;
mod state;
mod sums;
mod timed;
mod trading_days;
mod value;
mod window;
mod xnys;

pub use anchor::{Anchor, AnchorKind};
pub use calendar::{Calendar, Period, Session};
pub use columns::{Columns, InvalidColumns, are_ordinary_prices, bar};
pub use cumulative::CumulativeVwap;
pub use length::{TimeLength, WindowLength};
pub use price::Price;
pub use rolling::{RollingBands, RollingValue, RollingVwap, ZeroPeriod};
pub use runs::{RunCalculator, RunValues};
pub use state::{VwapState, band_cells};
pub use timed::TimedBands;
pub(crate) use timed::TimedSnapshot;
pub use trading_days::{DateList, LONGEST_SESSION_DAYS, TradingDays};
pub use value::{BandMethod, Position, Vwap};
pub(crate) use window::WindowSnapshot;
