//! One book per symbol. Bars and the time go in; rows and gaps to fetch come out. Pure.

mod batch;
mod gap;
mod row;
mod rules;
mod tally;

pub use batch::{Batch, StoredBar};
pub use gap::{Answer, Gap};
pub use row::Row;
pub use rules::{Band, Indicator, Rules};
pub use tally::{Newest, Reading, Tally};
