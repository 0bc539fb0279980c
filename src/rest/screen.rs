//! Sorts a reply's bars into good, bad and unfinished. Pure.

use crate::engine::{Answer, Gap};
use crate::market::{AnomalyCheck, Candle, Minute, MinuteSet, Span, Time};

/// A reply's answer to a gap, and what was wrong with it.
#[derive(Debug)]
pub struct Screened {
    pub answer: Answer,
    /// What is wrong with the first bad bar.
    pub fault: Option<String>,
    pub anomalies: u64,
}

/// Bars from `unfinished` on were still open when the venue replied, `at` by its own clock.
pub fn screen(
    gap: &Gap,
    mut bars: Vec<Candle>,
    unfinished: Minute,
    at: Time,
    check: &AnomalyCheck,
) -> Screened {
    let answered = Span::new(gap.span.start, gap.span.end.min(unfinished));
    let (mut rejected, mut fault, mut anomalies) = (MinuteSet::default(), None, 0);
    let mut reject = |span: Span, time: Time, cause: &dyn std::fmt::Display| {
        if !span.intersect(answered).is_empty() {
            rejected.insert(span.intersect(answered));
            fault.get_or_insert_with(|| format!("the bar of {time}: {cause}"));
        }
    };

    bars.retain(|bar| {
        if !bar.time.is_plausible_for_a_venue() {
            // Any minute could have been meant, so none may pass for absent.
            reject(answered, bar.time, &"its time is in the wrong unit");
            return false;
        }
        let validity = bar.validate_minute_bar();
        if let Err(error) = &validity {
            reject(Span::single(bar.minute()), bar.time, error);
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

    let mut good = Vec::with_capacity(series.len());
    for (index, bar) in series.iter().enumerate() {
        if is_from_reply[index] && answered.contains(bar.minute()) {
            match check.check_in(&series, index) {
                Ok(()) => good.push(*bar),
                Err(anomaly) => {
                    anomalies += 1;
                    reject(Span::single(bar.minute()), bar.time, &anomaly);
                }
            }
        }
    }
    let answer = Answer { bars: good, answered, rejected, reaches_back_to: None, at, asks: 1 };
    Screened { answer, fault, anomalies }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        };
        screen(&gap, bars, START + 3, (START + 3).start(), &AnomalyCheck::default())
    }

    #[test]
    fn only_final_bars_of_the_span_are_kept_and_in_order() {
        let result = screened((-1..5).rev().map(|offset| bar(offset, 9.0)).collect(), vec![]);
        assert_eq!(result.answer.bars, [bar(0, 9.0), bar(1, 9.0), bar(2, 9.0)]);
        assert_eq!((result.answer.answered, result.fault), (Span::new(START, START + 3), None));
    }

    #[test]
    fn a_lone_bar_that_is_wrong_throughout_is_caught_by_its_context() {
        let result =
            screened(vec![bar(0, 0.1)], (-4..0).map(|offset| bar(offset, 42_000.0)).collect());
        assert!(result.fault.unwrap().contains("anomalously low price"));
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
