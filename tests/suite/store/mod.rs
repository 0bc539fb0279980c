//! These tests cover the store, against real SQLite, PostgreSQL and TimescaleDB databases.
//!
//! `writing`, `edits`, `checkpoints` and `leases` cover writes and their locks, and `queries`
//! and `previous` cover the SQL that readers use. `schema`, `upgrade` and `sharing` cover migrations and
//! databases that other programs use too. `years` and `compression` cover TimescaleDB's chunks.
//! `addresses`, `faults` and `refusals` cover the forms of a URL and servers that fail or refuse.
//! `overrides` covers writes that meet an override, and `grants` covers `vwapd migrate`.
//! `fixtures` makes rows and bars, and `relay` can stall or cut the connections to a server.

mod addresses;
mod checkpoints;
mod compression;
mod edits;
mod faults;
mod fixtures;
mod grants;
mod leases;
mod overrides;
mod previous;
mod queries;
mod refusals;
pub mod relay;
mod revisions;
mod schema;
mod sharing;
mod upgrade;
mod writing;
mod years;
