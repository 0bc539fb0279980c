//! One tracker per symbol. Bars and the time go in; rows, and minutes to fetch or read, come out. Pure.

mod clock;
mod early;
mod event;
mod feed;
mod fetches;
mod output;
mod queue;
mod reads;
mod settings;
mod table;
mod time;
mod tracker;

pub use event::StreamEvent;
pub use feed::Engine;
pub use output::{Output, Stall, Stats};
pub use reads::{ReadResult, StoreRead};
pub use settings::EngineSettings;
pub use tracker::{FetchFailure, owned_since};
