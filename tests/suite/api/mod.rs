//! HTTP: probes, metrics, the API and the page, and what `deploy/` builds on them.

mod browser;
mod limits;
mod page;
mod probes;
mod series;
mod server;
mod symbols;
