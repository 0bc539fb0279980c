//! These tests cover the HTTP server, and the monitoring files in `deploy/` that build on it.
//!
//! Most of them use `server`, which runs the real server on loopback over a real store and a status
//! that the test fills. `probes`, `symbols`, `series`, `records` and `spans` test the routes, and `limits`
//! tests the event stream and slow or greedy clients. `access` tests the token. `openapi` checks real replies against the
//! OpenAPI document. `agreement` compares the API with SQL and `calc`. `page` opens the page in the
//! headless Chromium of `browser`, and `monitoring` uses a real Prometheus.

mod access;
mod agreement;
pub mod browser;
mod limits;
mod monitoring;
mod openapi;
mod page;
mod probes;
mod records;
mod series;
mod server;
mod spans;
mod symbols;
