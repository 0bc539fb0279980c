//! All integration tests, in one binary so that they link once.

mod support;

mod acts;
mod api;
mod arithmetic;
mod calc;
mod cli;
mod composites;
mod daemon;
mod failover;
mod history;
mod library;
mod ops;
mod sessions;
mod simulation;
mod store;
mod venues;
mod webhooks;
