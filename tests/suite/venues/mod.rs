//! These tests cover each venue's protocol: on its own, against recordings, and through the built
//! binary against a mock.
//!
//! `streams`, `replies`, `real_data_frames` and `mutation` give the decoders made-up, recorded and
//! damaged data, and `transcript` drives a venue without sockets. `dialects` holds the mocks,
//! `cast` pairs each venue with its mock, and `python_clients` checks the mocks with other people's
//! clients. `conformance` runs one story on every venue. `connect` and `proof` test `vwapd check
//! --connect`. `renewal` and `hand_over` test how an expiring connection is replaced. `custom` and
//! `custom_rules` test a user's own bridge. The remaining files cover feeds side by side and the
//! quirks of particular venues, plans and accounts.

mod accounts;
mod batches;
pub mod cast;
mod conformance;
mod connect;
mod custom;
mod custom_rules;
pub mod dialects;
mod feeds;
mod hand_over;
mod late_bars;
mod mutation;
mod plans;
mod proof;
mod python_clients;
mod quirks;
mod real_data_frames;
mod renewal;
mod replies;
mod stocks;
mod streams;
mod transcript;
