//! These tests are seeded simulations that run the real code on virtual time, and compare its rows
//! with an independent calculation.
//!
//! `engine` puts one daemon's engine through random faults, second by second. `composites` takes
//! composites and their members through random acts, on SQLite. `oracle` calculates a symbol's rows
//! with none of the engine's code. `market` makes up the true bars, `venue` serves them as REST
//! replies, and `seeds` runs one schedule for each seed.
//!
//! `VWAPD_SCHEDULES` sets how many schedules each simulation runs, and `VWAPD_SEED` sets the first
//! seed.

mod composites;
mod engine;
mod market;
mod oracle;
mod seeds;
mod venue;
