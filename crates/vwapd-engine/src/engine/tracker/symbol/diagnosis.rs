//! Says why one symbol is incomplete, from the state of its minutes and from its symptoms.

use std::time::Duration;

use vwapd_core::market::{MinuteSet, Span};

use super::SymbolTracker;
use crate::engine::settings::Horizon;
use crate::engine::tracker::context::Context;
use crate::engine::tracker::repair::{FetchFailure, expected_until};
use crate::engine::tracker::symptoms::Evidence;
use crate::problem::{Diagnosis, FeedTrouble, ProblemCause, Setback};

/// A cause, the missing minutes that the cause explains, and the message.
type CauseFinding<'a> = (ProblemCause, MinuteSet, &'a str);

impl SymbolTracker {
    /// Records a failed attempt of the request in flight, and when the next attempt is made.
    pub fn note_setback(&mut self, cx: &Context, setback: Setback, retry_in: Option<Duration>) {
        self.symptoms.note_setback(setback, retry_in.map(|wait| cx.uptime + wait));
    }

    /// Forgets the symptoms once the symbol is complete, unless the check of its presumed minutes
    /// is failing.
    pub(super) fn forget_symptoms(&mut self) {
        let is_failing =
            || self.rest_error().is_some() && !self.coverage.awaiting_check().is_empty();
        if self.is_complete && !is_failing() {
            self.symptoms.clear();
        }
    }

    /// Returns how the symbol's request has failed, if that request is waiting for its next attempt.
    pub fn retried_failure(&self) -> Option<&(FetchFailure, String)> {
        self.symptoms.evidence().filter(|evidence| evidence.retry_at.is_some())?.failure.as_ref()
    }

    /// Returns why the symbol's last request failed, or was cut short by the account's plan. Returns
    /// `None` if the venue does not know the symbol.
    pub fn rest_error(&self) -> Option<&str> {
        let Evidence { failure, withheld: (minutes, explanation), .. } =
            self.symptoms.evidence()?;
        match failure {
            Some((FetchFailure::UnknownSymbol, _)) => None,
            Some((_, text)) => Some(text),
            None => (!minutes.is_empty()).then_some(explanation),
        }
    }

    /// Returns the diagnosis of a symbol that is not complete. `horizon` is `None` while the
    /// venue's time is not known.
    pub fn diagnose(
        &self,
        horizon: Option<Horizon>,
        uptime: Duration,
        trouble: &FeedTrouble,
    ) -> Diagnosis {
        let none = Evidence::default();
        let evidence = self.symptoms.evidence().unwrap_or(&none);
        let missing = horizon.filter(|_| self.is_ready()).map(|horizon| {
            let until = expected_until(&self.coverage, horizon, self.is_halted(horizon));
            self.coverage.missing(Span::new(self.needed_since(), until))
        });
        let rest_failure = trouble.rest.as_ref().map(|(failure, text)| (*failure, &**text));
        let own_failure = evidence.failure.as_ref().map(|(failure, text)| (*failure, &**text));
        let stream_error = trouble.stream.as_deref().filter(|_| self.connection().is_none());
        let (cause, explained, detail) = match (&missing, horizon) {
            (Some(missing), _) => {
                self.find_cause(evidence, missing, stream_error, own_failure.or(rest_failure))
            }
            (None, Some(_)) => {
                (ProblemCause::Loading, MinuteSet::default(), "its stored bars are being read")
            }
            (None, None) => match stream_error {
                Some(error) => (ProblemCause::StreamDown, MinuteSet::default(), error),
                None => {
                    (ProblemCause::Loading, MinuteSet::default(), "the venue has not told its time")
                }
            },
        };
        let own_try = evidence.retry_at.or(self.repair.next_try(uptime));
        let bad_bar = evidence.bad_bars.last().map(|fault| &*fault.text);
        Diagnosis {
            cause,
            detail: detail.to_owned(),
            first_minute: explained.bounds().map(|span| span.start),
            missing: missing.unwrap_or_default(),
            last_error: own_failure
                .map(|(_, text)| text)
                .or(bad_bar)
                .or(stream_error)
                .map(Into::into),
            next_try_in: own_try.map(|at| at.saturating_sub(uptime)).max(trouble.paused_for),
            members: vec![],
        }
    }

    /// Returns the most pressing cause that explains some of the `missing` minutes.
    fn find_cause<'a>(
        &self,
        evidence: &'a Evidence,
        missing: &MinuteSet,
        stream_error: Option<&'a str>,
        failure: Option<(FetchFailure, &'a str)>,
    ) -> CauseFinding<'a> {
        use ProblemCause::*;

        let sought = missing.within(Span::since(self.extent.oldest()));
        let mut findings: Vec<CauseFinding> = vec![];
        if let Some((FetchFailure::UnknownSymbol, text)) = failure {
            findings.push((Rejected, sought.clone(), text));
        }
        findings.extend(stream_error.map(|error| (StreamDown, sought.clone(), error)));
        for fault in &evidence.bad_bars {
            let cause = if fault.is_anomaly { AnomalousBar } else { InvalidBar };
            findings.push((cause, missing.within(fault.span), &fault.text));
        }
        if let Some((failure, text)) = failure {
            let cause =
                if failure == FetchFailure::RateLimited { RateLimited } else { RestFailing };
            findings.push((cause, sought.clone(), text));
        }
        let (withheld, explanation) = &evidence.withheld;
        let unsettled = self.repair.postponed().union(self.coverage.doubted());
        findings.extend([
            (WithheldByPlan, sought.intersect(withheld), *explanation),
            (
                MissingAtVenue,
                sought.intersect(&evidence.unanswered),
                "REST has no bar for these minutes, and has not shown that they had no trades",
            ),
            (AwaitingFinal, sought.intersect(&unsettled), "REST has yet to confirm the final bar"),
        ]);
        let loading = (Loading, sought.clone(), "its bars are being fetched");
        let beyond = (
            BeyondHistory,
            missing.without(&sought),
            "the minutes are older than the venue's history, or than catch_up_days",
        );
        findings.extend([loading.clone(), beyond]);
        findings.into_iter().find(|(_, minutes, _)| !minutes.is_empty()).unwrap_or(loading)
    }
}
