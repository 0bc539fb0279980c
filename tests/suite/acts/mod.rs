//! These tests put the built daemon, with its feeds, composites, webhooks and commands, through
//! *acts*: things that an operator, a venue or a database does, such as a restart or an outage.
//!
//! A [`world::World`] has mock exchanges (`market`), a config (`settings`), a real database and a
//! webhook receiver. `operator` defines the acts. After each act, `checks`, `readers` and `events`
//! compare the rows, the answers of HTTP and SQL, and the delivered events with `oracle`, which
//! shares no code with the daemon. `exports` does the same for `export`, and compares `--as-seen`
//! with what was published. `stream` compares a client of the stream with an export.
//! `overrides` checks the counts of overrides, and `problems` the causes and `live`.
//!
//! `random` draws the features and the acts from a seed, and `seeds` runs the seeds. `scenarios`
//! scripts particular cases that have gone wrong. `sabotage` shows that each check can fail.

mod checks;
mod events;
mod exports;
mod market;
mod operator;
mod oracle;
mod overrides;
mod problems;
mod random;
mod readers;
mod sabotage;
mod scenarios;
mod seeds;
mod settings;
mod stream;
mod world;
