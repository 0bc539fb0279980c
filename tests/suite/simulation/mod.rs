//! Seeded simulations on virtual time, each against the same oracle.
//!
//! `engine` puts one daemon through random faults, second by second. `operations` takes daemons and
//! history commands through an operator's acts in random order. `composites` does so for composites
//! and their members, on SQLite.
//! `VWAPD_SCHEDULES` sets how many schedules each runs, and `VWAPD_SEED` the first seed.

mod composites;
mod engine;
mod market;

mod oracle;
mod seeds;
mod venue;
