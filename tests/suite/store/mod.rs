//! The store, against SQLite, PostgreSQL and TimescaleDB.

mod faults;
mod fixtures;
mod leases;
mod queries;
mod relay;
mod schema;
mod writing;
