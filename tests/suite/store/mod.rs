//! The store, against SQLite, PostgreSQL and TimescaleDB.

mod fixtures;
mod writing;
