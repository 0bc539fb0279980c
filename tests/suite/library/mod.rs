//! The public API, as a user of the crate sees it.

mod sources;
mod states;
