//! This module holds a symbol's bars, tracks which of its minutes are known, and calculates the
//! values that follow from both. [`Series`] defines the terms *known*, *quiet* and *missing*.
//!
//! Two rules belong here, and no other Rust code repeats them.
//! [`judge_absence`] decides when a minute that a REST reply lacks is quiet, which always takes
//! evidence. [`is_complete`] decides when a value is complete: no minute that the value covers may
//! be missing. Like the rest of the crate, the module does no I/O, so its callers load the bars and
//! send the requests.
//!
//! Data passes through the files in this order:
//!
//! 1. `bars.rs` holds the bars and known minutes of one symbol in a [`Series`]. `origin.rs` decides
//!    whose bars may be stored under that symbol.
//! 2. `request.rs` describes the minutes to request from the venue as a [`Gap`], and the checked
//!    reply as an [`Answer`].
//! 3. `absence.rs` decides which of the minutes that the reply lacks are quiet.
//! 4. `changes.rs` collects the new bars and quiet minutes in [`SeriesChanges`], which can be
//!    stored or applied to a series.
//! 5. `evaluation.rs` calculates every indicator over a series, and asks `completeness.rs` whether
//!    each value is complete. `span.rs` uses the evaluation for the VWAP between two instants.
//! 6. `crossing.rs` finds the bars whose close crosses a complete value or one of its bands.
//! 7. `record.rs` makes a [`MinuteRecord`] of each bar. `seen.rs` makes the records as they were
//!    first published, from the bars' earlier versions (`versions.rs`) and the minute notes
//!    (`notes.rs`).

mod absence;
mod bars;
mod changes;
mod completeness;
mod crossing;
mod evaluation;
mod notes;
mod origin;
mod record;
mod request;
mod seen;
mod span;
mod versions;

pub use absence::{Absence, Knowledge, judge_absence};
pub(crate) use bars::PooledMinute;
pub use bars::Series;
pub use changes::{LiveCoverage, SeriesChanges};
pub use completeness::{Doubt, is_complete};
pub use crossing::{Crossing, Direction, Level, PreviousVwap, Sides, SidesSnapshot};
pub use evaluation::Evaluation;
pub use notes::{Beliefs, MinuteNote, NoteKind};
pub use origin::Origin;
pub use record::{MinuteRecord, Reading, RecordScope, make_records};
pub use request::{Answer, BarFault, Gap, ReplyExtent, Witness};
pub use seen::{Past, Publication, SeenEvaluation};
pub use span::{LONGEST_SPAN_DAYS, SpanEvaluation, SpanValue, span_between};
pub use versions::{BarRevision, BarVersions, KnownBar, MinuteContent, Moment};
