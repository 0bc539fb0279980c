//! The store, against SQLite, PostgreSQL and TimescaleDB.

mod addresses;
mod edits;
mod faults;
mod fixtures;
mod leases;
mod queries;
mod relay;
mod schema;
mod sharing;
mod upgrade;
mod writing;
