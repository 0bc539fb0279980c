//! This binary holds all integration tests, so that they are linked only once.
//!
//! Most tests run the built `vwapd` binary against mock exchanges on loopback and a throwaway
//! database. No test reaches a real exchange. Each folder tests one subject, and `support` holds
//! the helpers that they share. A module's path serves as a filter, as in `tests/run.sh
//! daemon::rest`.
//!
//! A test that needs a service or another program is marked `#[ignore]`, and has a marker such as
//! `timescale` in its path. `tests/run.sh` runs those that the machine can support.
//! `docs/testing.md` lists the markers.

mod support;

mod acts;
mod api;
mod arithmetic;
mod bridges;
mod calc;
mod cli;
mod composites;
mod daemon;
mod export;
mod failover;
mod history;
mod library;
mod ops;
mod repair;
mod sessions;
mod simulation;
mod store;
mod stream;
mod venues;
mod webhooks;
