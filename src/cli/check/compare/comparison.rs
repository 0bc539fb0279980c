//! One symbol's streamed bars against REST's. Pure.

use std::collections::{BTreeMap, BTreeSet};

use vwapd_core::market::{Candle, Minute, MinuteSet, Span};

use crate::venue::VenueSpec;

/// What the stream said of one symbol.
#[derive(Debug, Default)]
pub struct Streamed {
    /// The first minute that the subscription saw whole.
    pub whole_from: Option<Minute>,
    pub finals: BTreeMap<Minute, Candle>,
    pub provisional: BTreeMap<Minute, Candle>,
    /// Minutes that the stream itself left to REST.
    pub doubted: MinuteSet,
}

#[derive(Debug, PartialEq)]
pub enum ComparisonOutcome {
    Agrees,
    /// The stream made no claim, so the daemon would have taken the bar from REST.
    LeftToRest,
    Differs(String),
}

impl Streamed {
    /// The outcome of each minute in `span` that has a bar on either side.
    pub fn compare(
        &self,
        rest: &[Candle],
        span: Span,
        spec: &VenueSpec,
    ) -> Vec<(Minute, ComparisonOutcome)> {
        let rest: BTreeMap<Minute, &Candle> = rest.iter().map(|bar| (bar.minute(), bar)).collect();
        let minutes = rest.keys().chain(self.finals.keys()).chain(self.provisional.keys());
        let minutes: BTreeSet<Minute> = minutes.copied().filter(|at| span.contains(*at)).collect();
        let outcome = |at| Some((at, self.outcome(at, rest.get(&at).copied(), spec)?));
        minutes.into_iter().filter_map(outcome).collect()
    }

    fn outcome(
        &self,
        minute: Minute,
        rest: Option<&Candle>,
        spec: &VenueSpec,
    ) -> Option<ComparisonOutcome> {
        let provisional = self.provisional.get(&minute);
        Some(match (self.finals.get(&minute), rest) {
            (Some(streamed), Some(rest)) if spec.is_same_bar(streamed, rest) => {
                ComparisonOutcome::Agrees
            }
            (Some(streamed), Some(rest)) => ComparisonOutcome::Differs(differences(streamed, rest)),
            (_, None) => ComparisonOutcome::Differs("the stream sent a bar that REST lacks".into()),
            (None, Some(rest)) => match provisional {
                Some(streamed) if spec.is_same_bar(streamed, rest) => ComparisonOutcome::Agrees,
                // A bridge's provisional bar may change in any way, and other bars only grow.
                Some(streamed) if streamed.volume >= rest.volume && !spec.states_coverage => {
                    ComparisonOutcome::Differs(differences(streamed, rest))
                }
                Some(_) => ComparisonOutcome::LeftToRest,
                None if self.whole_from.is_none_or(|from| minute < from) => return None,
                None if self.doubted.contains(minute) || rest.volume == 0.0 => {
                    ComparisonOutcome::LeftToRest
                }
                None => {
                    ComparisonOutcome::Differs("REST has a bar that the stream did not send".into())
                }
            },
        })
    }
}

fn differences(streamed: &Candle, rest: &Candle) -> String {
    let numbers = |bar: &Candle| {
        let [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map(Some);
        [open, high, low, close, Some(bar.volume), bar.quote_volume]
    };
    let names = ["open", "high", "low", "close", "volume", "quote volume"];
    let pairs = names.into_iter().zip(numbers(streamed).into_iter().zip(numbers(rest)));
    let lines = pairs.filter_map(|(name, (streamed, rest))| {
        let (streamed, rest) = streamed.zip(rest).filter(|(a, b)| a != b)?;
        Some(format!("{name} is {streamed} on the stream and {rest} on REST"))
    });
    let lines: Vec<String> = lines.collect();
    if lines.is_empty() { format!("REST's bar opens at {}", rest.time) } else { lines.join("; ") }
}
