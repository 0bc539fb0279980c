//! HTTP: probes, metrics, the API and the page, and what `deploy/` builds on them.

mod agreement;
pub mod browser;
mod limits;
mod monitoring;
mod openapi;
mod page;
mod probes;
mod series;
mod server;
mod spans;
mod symbols;
