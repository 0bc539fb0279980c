//! Seeded simulations on virtual time, each against the same oracle.
//!
//! `engine` puts one daemon through random faults, second by second. `composites` takes composites
//! and their members through random acts, on SQLite.
//! `VWAPD_SCHEDULES` sets how many schedules each runs, and `VWAPD_SEED` the first seed.

mod composites;
mod engine;
mod market;
mod oracle;
mod seeds;
mod venue;
