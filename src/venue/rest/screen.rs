//! Sorts a reply's bars into good, bad and unfinished. Pure.

use vwapd_core::market::{AnomalyCheck, Candle, Minute, MinuteSet, Span, Time};
use vwapd_core::series::{Answer, BarFault, Gap, ReplyExtent, Witness};

use crate::venue::VenueSpec;

/// Venues round the bounds of a request, so a bar this many minutes outside them is no fault.
const RANGE_SLACK: i64 = 2;
/// The most bad bars of one reply that are described.
const MOST_FAULTS: usize = 16;

/// A reply's answer to a gap, and what was wrong with it.
#[derive(Debug)]
pub struct Screened {
    pub answer: Answer,
    /// The valid bars that were rejected for their prices, except in overridden minutes.
    pub anomalies: Vec<Candle>,
}

/// The first minute whose bar is not due on REST at this time of the venue's.
pub fn unfinished_minute(spec: &VenueSpec, now: Time) -> Minute {
    Minute::containing(now - spec.delay - spec.settles_after)
}

/// The first minute whose bar may still change on REST.
pub fn provisional_minute(spec: &VenueSpec, now: Time) -> Minute {
    unfinished_minute(spec, now) - spec.provisional_minutes()
}

/// The venue replied `at`, by its own clock. A bar that equals one of the gap's context has passed before.
pub fn screen(
    gap: &Gap,
    mut bars: Vec<Candle>,
    at: Time,
    spec: &VenueSpec,
    check: &AnomalyCheck,
) -> Screened {
    let unfinished = unfinished_minute(spec, at);
    let answered = Span::new(gap.span.start, gap.span.end.min(unfinished));
    let near = Span::new(gap.span.start - RANGE_SLACK, gap.span.end + RANGE_SLACK);
    let extent = match bars.iter().all(|bar| near.contains(bar.minute())) {
        false => ReplyExtent::OutOfRange,
        true if spec.marks_last_page => ReplyExtent::Whole,
        true => ReplyExtent::Unstated,
    };
    let mut rejected = MinuteSet::default();
    let mut faults = vec![];
    let mut reject = |span: Span, time: Time, is_anomaly: bool, cause: &dyn std::fmt::Display| {
        let span = span.intersect(answered);
        rejected.insert(span);
        if faults.len() < MOST_FAULTS && !MinuteSet::from(span).without(&gap.overridden).is_empty()
        {
            faults.push(BarFault::new(span, time, is_anomaly, cause));
        }
    };

    bars.retain(|bar| {
        if !bar.time.is_plausible_for_a_venue() {
            // Any minute could have been meant, so none may pass for absent.
            reject(answered, bar.time, false, &"its time is in the wrong unit");
            return false;
        }
        let validity = bar.validate_minute_bar();
        if let Err(error) = &validity {
            reject(Span::single(bar.minute()), bar.time, false, error);
        }
        validity.is_ok() && bar.minute() < unfinished
    });

    // Of two bars for one minute the later in the reply wins, and context only fills in.
    bars.reverse();
    let mut series: Vec<(Candle, bool)> = bars.into_iter().map(|bar| (bar, true)).collect();
    series.extend(gap.context.iter().map(|bar| (*bar, false)));
    series.sort_by_key(|(bar, _)| bar.time);
    series.dedup_by_key(|(bar, _)| bar.time);
    let (series, is_from_reply): (Vec<Candle>, Vec<bool>) = series.into_iter().unzip();

    let mut good = vec![];
    let mut outliers = MinuteSet::default();
    let mut anomalies = vec![];
    for (index, bar) in series.iter().enumerate() {
        if is_from_reply[index] && answered.contains(bar.minute()) {
            match check.check_in(&series, index) {
                Ok(()) => {}
                Err(_) if gap.context.contains(bar) => outliers.insert(Span::single(bar.minute())),
                Err(anomaly) => {
                    anomalies.extend((!gap.overridden.contains(bar.minute())).then_some(*bar));
                    reject(Span::single(bar.minute()), bar.time, true, &anomaly);
                    continue;
                }
            }
            good.push(*bar);
        }
    }
    let final_until = provisional_minute(spec, at);
    let provisional = good.split_off(good.partition_point(|bar| bar.minute() < final_until));
    let answer = Answer {
        bars: good,
        provisional,
        withheld: None,
        outliers,
        answered: Span::new(answered.start, answered.end.min(final_until).max(answered.start)),
        rejected,
        faults,
        reaches_back_to: None,
        recent_from: Minute::containing(at - spec.delay - spec.absent_after).min(final_until),
        extent,
        witness: Witness::NotAsked,
    };
    Screened { answer, anomalies }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::venue::find_venue;

    const START: Minute = Minute(29_000_000);

    fn bar(offset: i64, price: f64) -> Candle {
        Candle::new((START + offset).start(), price, price, price, price, 1.0)
    }

    fn screened(bars: Vec<Candle>, context: Vec<Candle>) -> Screened {
        let gap = Gap {
            symbol: "X".into(),
            span: Span::new(START, START + 5),
            context,
            expects_bars: true,
            witness: None,
            overridden: MinuteSet::default(),
        };
        let venue = (find_venue("binance").unwrap().build)(&Default::default());
        let at = (START + 3).start() + venue.spec().settles_after;
        screen(&gap, bars, at, venue.spec(), &AnomalyCheck::default())
    }

    #[test]
    fn only_final_bars_of_the_span_are_kept_and_in_order() {
        let result = screened((-1..5).rev().map(|offset| bar(offset, 9.0)).collect(), vec![]);
        assert_eq!(result.answer.bars, [bar(0, 9.0), bar(1, 9.0), bar(2, 9.0)]);
        assert_eq!(
            (result.answer.answered, result.answer.faults),
            (Span::new(START, START + 3), vec![])
        );
    }

    #[test]
    fn a_lone_bar_that_is_wrong_throughout_is_caught_by_its_context() {
        let result =
            screened(vec![bar(0, 0.1)], (-4..0).map(|offset| bar(offset, 42_000.0)).collect());
        assert!(result.answer.faults[0].text.contains("anomalously low price"));
        assert_eq!(
            (result.answer.bars, result.answer.rejected),
            (vec![], Span::single(START).into())
        );
    }

    #[test]
    fn stamps_in_the_wrong_unit_do_not_pass_for_absent_minutes() {
        let mut seconds = bar(0, 9.0);
        seconds.time = Time::from_millis(START.start().seconds());
        let result = screened(vec![seconds], vec![]);
        assert_eq!(result.answer.rejected, result.answer.answered.into());
    }
}
