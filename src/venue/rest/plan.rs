//! Which minutes of a reply the account's plan covers, on a venue that cuts replies without a word.

use std::time::Duration;

use tokio::sync::Mutex;
use vwapd_core::market::{Candle, Minute, Span};

use crate::venue::{RestError, VenueSpec};

/// What a reply means that calls itself delayed.
const USUAL_DELAY: Duration = Duration::from_mins(15);
/// No plan holds back more of the newest minutes. The free ones publish a day once it is over.
const MOST_MINUTES_HELD_BACK: i64 = 2 * 1440;

const TOO_OLD: &str =
    "the plan does not reach back that far; start later (--from, or catch_up_days)";
const TOO_NEW: &str = "the plan withholds the newest minutes; set data_feed = \"delayed\" or a longer \
                       delay, and on a plan without today's bars, end with yesterday (--to)";

/// From the first to the last minute that the plan is known to cover, for any symbol.
#[derive(Default)]
pub struct DataPlan(Mutex<Option<Span>>);

/// The part of a span whose bars the plan includes, and why that is not all of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Covered {
    pub span: Span,
    pub cause: Option<&'static str>,
}

impl Covered {
    /// After the venue refused all of `span`. That is no fault from `unfinished` on.
    pub fn nothing_of(span: Span, unfinished: Minute) -> Self {
        let cause =
            if unfinished - span.last() <= MOST_MINUTES_HELD_BACK { TOO_NEW } else { TOO_OLD };
        Self {
            span: Span::new(span.start, span.start),
            cause: (span.start < unfinished).then_some(cause),
        }
    }
}

impl DataPlan {
    /// Minutes before a reply's first bar or after its last may be quiet or withheld. The venue
    /// refuses a range that is wholly withheld, so `ask` tries the first or last minute alone.
    pub async fn covered<F: Future<Output = Result<(), RestError>>>(
        &self,
        due: Span,
        bars: &[Candle],
        is_delayed: bool,
        present: Minute,
        spec: &VenueSpec,
        ask: impl Fn(Span) -> F,
    ) -> Result<Covered, RestError> {
        let mut covered = Covered { span: due, cause: None };
        if !spec.cuts_replies_to_plan || due.is_empty() {
            return Ok(covered);
        }
        // Held while asking, so that one answer serves all the queries that wait.
        let mut known = self.0.lock().await;
        let minutes = bars.iter().map(Candle::minute).filter(|minute| due.contains(*minute));
        let first = minutes.clone().min();
        let last = minutes.max();
        first.into_iter().chain(last).for_each(|minute| widen(&mut known, minute));

        if known.is_none_or(|known| due.start < known.start) {
            if is_granted(ask(Span::single(due.start)).await)? {
                widen(&mut known, due.start);
            } else {
                covered = Covered {
                    span: Span::new(first.unwrap_or(due.end), due.end),
                    cause: Some(TOO_OLD),
                };
            }
        }
        let sure_until =
            (present - MOST_MINUTES_HELD_BACK).max(last.map_or(due.start, |last| last + 1));
        if sure_until < due.end {
            let is_unexpectedly_delayed = is_delayed && spec.delay < USUAL_DELAY;
            let is_known = known.is_some_and(|known| due.end <= known.end);
            if !is_unexpectedly_delayed
                && (is_known || is_granted(ask(Span::single(due.last())).await)?)
            {
                widen(&mut known, due.last());
            } else {
                let span = Span::new(covered.span.start.min(sure_until), sure_until);
                covered = Covered { span, cause: Some(TOO_NEW) };
            }
        }
        Ok(covered)
    }
}

fn widen(known: &mut Option<Span>, minute: Minute) {
    let old = known.unwrap_or(Span::single(minute));
    *known = Some(Span::new(old.start.min(minute), old.end.max(minute + 1)));
}

fn is_granted(outcome: Result<(), RestError>) -> Result<bool, RestError> {
    match outcome {
        Err(RestError::OutsidePlan(_)) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
