//! One book per symbol. Bars and the time go in; rows and gaps to fetch come out. Pure.

mod batch;
mod book;
mod clock;
mod coverage;
mod feed;
mod gap;
mod intake;
mod ledger;
mod output;
mod policy;
mod reads;
mod row;
mod rules;
mod schedule;
mod shelf;
mod tally;

pub use batch::{Batch, StoredBar};
pub use book::Failure;
pub use feed::Engine;
pub use gap::{Answer, Gap};
pub use intake::Heard;
pub use output::{Output, Stall, Stats};
pub use policy::Policy;
pub use reads::{Read, Recalled};
pub use row::Row;
pub use rules::{Band, Indicator, Rules};
pub use tally::{Newest, Reading, Tally};
