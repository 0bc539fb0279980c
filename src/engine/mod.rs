//! One book per symbol. Bars and the time go in; rows and gaps to fetch come out. Pure.

mod batch;
mod clock;
mod coverage;
mod feed;
mod gap;
mod intake;
mod output;
mod reads;
mod recent;
mod schedule;
mod settings;
mod table;
mod tracker;

pub use batch::{Batch, StoredBar};
pub use feed::Engine;
pub use gap::{Answer, Gap};
pub use intake::StreamEvent;
pub use output::{Output, Stall, Stats};
pub use reads::{Read, ReadResult};
pub use settings::EngineSettings;
pub use tracker::FetchFailure;
