//! The store, against SQLite, PostgreSQL and TimescaleDB.

mod addresses;
mod checkpoints;
mod compression;
mod edits;
mod faults;
mod fixtures;
mod leases;
mod queries;
mod refusals;
pub mod relay;
mod schema;
mod sharing;
mod upgrade;
mod writing;
mod years;
