//! A symbol's bars, which of its minutes are known, and the values that follow from both.
//!
//! A minute has a final bar, is *quiet* (known to have had none), or is *missing*. Two rules live
//! here and nowhere else: [`judge_absence`] says when a minute is quiet, and [`is_complete`] when
//! a value is complete.

mod absence;
mod bars;
mod changes;
mod completeness;
mod crossing;
mod evaluation;
mod origin;
mod request;
mod span;

pub use absence::{Absence, Knowledge, judge_absence};
pub(crate) use bars::PooledMinute;
pub use bars::Series;
pub use changes::{LiveCoverage, SeriesChanges};
pub use completeness::{Doubt, is_complete};
pub use crossing::{Crossing, Direction, Level, Sides, SidesSnapshot};
pub use evaluation::Evaluation;
pub use origin::Origin;
pub use request::{Answer, Gap, ReplyExtent, Witness};
pub use span::{LONGEST_SPAN_DAYS, SpanEvaluation, SpanValue, span_between};
