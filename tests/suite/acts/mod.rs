//! The built daemon, with its feeds, composites, webhooks and commands, through an operator's acts.
//!
//! A [`world::World`] has mock exchanges, a real database and a receiver. After each act it compares
//! rows, HTTP, SQL and delivered events with an oracle that shares no code with the daemon.
//! `random` draws the features and the acts from a seed. `scenarios` scripts the cases that have gone wrong.

mod checks;
mod events;
mod market;
mod operator;
mod oracle;
mod random;
mod readers;
mod sabotage;
mod scenarios;
mod seeds;
mod settings;
mod world;
