//! Each venue's protocol: on its own, against recordings, and through the built binary against a mock.

mod accounts;
mod batches;
pub mod cast;
mod conformance;
mod connect;
pub mod dialects;
mod feeds;
mod late_bars;
mod mutation;
mod plans;
mod proof;
mod python_clients;
mod quirks;
mod real_data_frames;
mod replies;
mod stocks;
mod streams;
mod transcript;
