//! Remembers what has gone wrong with one symbol's bars and requests, so that the tracker can say
//! why a minute is missing. Nothing here affects a value or a request.

use std::time::Duration;

use vwapd_core::market::{MinuteSet, Span};
use vwapd_core::series::{Answer, BarFault};

use super::repair::FetchFailure;
use crate::problem::Setback;

/// The most bad bars that are remembered. Further bars push out the oldest.
const MOST_BAD_BARS: usize = 16;

/// A symbol's symptoms. A healthy symbol has none, and then this takes the room of one pointer.
#[derive(Debug, Default)]
pub struct Symptoms(Option<Box<Evidence>>);

#[derive(Debug, Default)]
pub struct Evidence {
    /// The bars that the stream or REST has sent and that were left out, oldest report first.
    pub bad_bars: Vec<BarFault>,
    /// How the last request failed, and the message. An answer clears it.
    pub failure: Option<(FetchFailure, String)>,
    /// The uptime at which the request in flight makes its next attempt.
    pub retry_at: Option<Duration>,
    /// The minutes that the account's plan has withheld, and the explanation.
    pub withheld: (MinuteSet, &'static str),
    /// The minutes for which an answer had no bar.
    pub unanswered: MinuteSet,
}

impl Symptoms {
    pub fn evidence(&self) -> Option<&Evidence> {
        self.0.as_deref()
    }

    fn evidence_mut(&mut self) -> &mut Evidence {
        self.0.get_or_insert_default()
    }

    pub fn clear(&mut self) {
        self.0 = None;
    }

    pub fn note_bad_bar(&mut self, fault: BarFault) {
        let bad_bars = &mut self.evidence_mut().bad_bars;
        bad_bars.retain(|earlier| earlier.span != fault.span);
        if bad_bars.len() == MOST_BAD_BARS {
            bad_bars.remove(0);
        }
        bad_bars.push(fault);
    }

    /// Records a failed attempt of the request in flight.
    pub fn note_setback(&mut self, setback: Setback, retry_at: Option<Duration>) {
        self.evidence_mut().retry_at = retry_at;
        match setback {
            Setback::Failure(failure, text) => self.evidence_mut().failure = Some((failure, text)),
            Setback::BadBars(faults) => {
                self.evidence_mut().failure = None;
                faults.into_iter().for_each(|fault| self.note_bad_bar(fault));
            }
        }
    }

    /// Records that the request in flight has ended without an answer.
    pub fn note_failed(&mut self, failure: FetchFailure) {
        let evidence = self.evidence_mut();
        evidence.retry_at = None;
        evidence.failure.get_or_insert_with(|| (failure, "the request failed".into()));
    }

    /// Replaces what is remembered of the `asked` minutes with what `answer` says of them.
    pub fn note_answer(&mut self, asked: &MinuteSet, answer: &Answer) {
        let sent: MinuteSet = answer.bars.iter().map(|bar| Span::single(bar.minute())).collect();
        let unsent = asked.without(&sent);
        let evidence = self.evidence_mut();
        evidence.failure = None;
        evidence.retry_at = None;
        evidence.bad_bars.retain(|fault| sent.within(fault.span).is_empty());
        evidence.unanswered = evidence.unanswered.without(asked).union(&unsent);
        evidence.withheld.0.remove_all(asked);
        if let Some(cause) = answer.withheld {
            evidence.withheld.0.insert_all(&unsent.without(&answer.answered.into()));
            evidence.withheld.1 = cause;
        }
        answer.faults.iter().for_each(|fault| self.note_bad_bar(fault.clone()));
    }
}
