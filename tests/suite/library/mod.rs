//! These tests use the crate's public API as another program would.
//!
//! `states` compares the cumulative and rolling VWAP with the `wickra` crate. `sources` looks up
//! bars around an instant in each kind of candle source.

mod sources;
mod states;
