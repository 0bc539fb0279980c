//! This file follows the problems of one feed's symbols through time. It does no I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use vwapd_core::market::{Symbol, Time};
use vwapd_engine::problem::{Diagnosis, ProblemCause};

/// Returns how long a cause must hold before it is announced.
const fn time_until_announced(cause: ProblemCause) -> Duration {
    match cause {
        // While the stream is down or refuses a symbol, REST supplies each minute a moment after the
        // minute is due.
        ProblemCause::StreamDown | ProblemCause::Rejected => Duration::from_secs(2),
        _ if cause.is_routine() => Duration::from_secs(30),
        _ => Duration::ZERO,
    }
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub diagnosis: Diagnosis,
    /// When the symbol turned incomplete, by the venue's clock. A change of cause keeps this time.
    pub since: Time,
    /// Whether the problem is over, and only the write of the complete rows is outstanding.
    pub is_ending: bool,
    cause_since: Instant,
    announced: Option<ProblemCause>,
}

impl Problem {
    pub fn new(diagnosis: Diagnosis, since: Time) -> Self {
        Self { diagnosis, since, is_ending: false, cause_since: Instant::now(), announced: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProblemPhase {
    Started,
    Changed,
    Ended,
}

/// A step in the life of a problem that the operator should hear of.
#[derive(Clone, Debug, PartialEq)]
pub struct ProblemChange {
    pub phase: ProblemPhase,
    pub cause: ProblemCause,
    pub symbol: Symbol,
    pub detail: String,
}

/// The present problems of one feed, by stored name.
#[derive(Clone, Debug, Default)]
pub struct ProblemBoard(BTreeMap<Symbol, Problem>);

impl ProblemBoard {
    pub fn get(&self, symbol: &str) -> Option<&Problem> {
        self.0.get(symbol)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Symbol, &Problem)> {
        self.0.iter()
    }

    pub fn count(&self, cause: ProblemCause) -> usize {
        self.0.values().filter(|it| it.diagnosis.cause == cause && !it.is_ending).count()
    }

    /// Replaces the problems with those of `diagnoses`, and returns what to announce. If
    /// `is_writing`, a problem that is over stays on the board as ending.
    pub fn update(
        &mut self,
        diagnoses: BTreeMap<Symbol, Diagnosis>,
        is_writing: bool,
        time: Time,
        now: Instant,
    ) -> Vec<ProblemChange> {
        let mut changes = vec![];
        self.0.retain(|symbol, problem| {
            if problem.is_ending && diagnoses.contains_key(symbol) {
                return false;
            }
            problem.is_ending = !diagnoses.contains_key(symbol);
            if let Some(cause) = problem.announced.take_if(|_| problem.is_ending) {
                let phase = ProblemPhase::Ended;
                changes.push(ProblemChange {
                    phase,
                    cause,
                    symbol: symbol.clone(),
                    detail: String::new(),
                });
            }
            !problem.is_ending || is_writing
        });
        for (symbol, diagnosis) in diagnoses {
            let cause = diagnosis.cause;
            let new = || Problem { cause_since: now, ..Problem::new(diagnosis.clone(), time) };
            let problem = self.0.entry(symbol.clone()).or_insert_with(new);
            if problem.diagnosis.cause != cause {
                problem.cause_since = now;
            }
            // The problem may have begun by the host's clock, before the venue's clock was known.
            problem.since = problem.since.min(time);
            let wait = time_until_announced(cause);
            if problem.announced != Some(cause) && now >= problem.cause_since + wait {
                let phase = problem
                    .announced
                    .replace(cause)
                    .map_or(ProblemPhase::Started, |_| ProblemPhase::Changed);
                changes.push(ProblemChange {
                    phase,
                    cause,
                    symbol,
                    detail: diagnosis.detail.clone(),
                });
            }
            problem.diagnosis = diagnosis;
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use ProblemCause::{InvalidBar, Loading, RestFailing};
    use ProblemPhase::{Changed, Ended, Started};

    use super::*;

    #[test]
    fn a_problem_is_announced_once_for_each_cause_and_a_routine_moment_not_at_all() {
        let start = Instant::now();
        let mut board = ProblemBoard::default();
        let steps = [
            (Some(Loading), None),
            (Some(Loading), None),
            (None, None),
            (Some(RestFailing), Some((Started, RestFailing))),
            (Some(RestFailing), None),
            (Some(Loading), None),
            (Some(RestFailing), None),
            (Some(RestFailing), None),
            (Some(InvalidBar), Some((Changed, InvalidBar))),
            (Some(InvalidBar), None),
            (None, Some((Ended, InvalidBar))),
            (None, None),
        ];
        for (second, (cause, expected)) in (0..).zip(steps) {
            let diagnoses =
                cause.map(|cause| ("X".into(), Diagnosis::new(cause, ""))).into_iter().collect();
            let now = start + Duration::from_secs(second);
            let changes = board.update(diagnoses, false, Time::from_seconds(second as i64), now);
            let announced = Vec::from_iter(changes.iter().map(|it| (it.phase, it.cause)));
            assert_eq!(announced, Vec::from_iter(expected), "second {second}");
            if (3..10).contains(&second) {
                assert_eq!(board.get("X").unwrap().since, Time::from_seconds(3));
            }
        }
    }
}
