//! The store, against SQLite, PostgreSQL and TimescaleDB.

mod faults;
pub mod fixtures;
mod leases;
mod queries;
mod relay;
mod schema;
mod writing;
