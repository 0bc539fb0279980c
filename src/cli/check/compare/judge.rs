//! Decodes a feed's entries as the daemon would, and counts where stream and REST agree. Pure.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};
use vwapd_engine::StreamEvent;

use super::comparison::{ComparisonOutcome, Streamed};
use super::entry::{RecordingEntry, RecordingStart, RestQuery};
use crate::venue::stream::ConnectionState;
use crate::venue::{CandleQuery, RestError, Venue, VenueOptions, find_venue};

/// How far a bridge's messages may be ahead of its clock, which is known only to the second.
pub(super) const EARLY_LIMIT: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub struct Judgement {
    /// The symbols that REST was asked for.
    pub symbols: usize,
    pub agreeing: usize,
    pub left_to_rest: usize,
    /// A line for each bar.
    pub differences: Vec<String>,
    /// What kept bars from being compared, and each rule of timing that a bridge broke.
    pub failures: Vec<String>,
    pub notes: Vec<String>,
    /// How long after its minute's end, and the plan's delay, each bar first came. In order of size.
    pub delays: Vec<Duration>,
    pub frames: u64,
    pub unreadable: u64,
    /// Why the first of those could not be read.
    pub unreadable_cause: Option<String>,
    /// Whether the venue has no history to compare the stream with.
    pub lacks_history: bool,
}

pub struct Judge {
    venue: Arc<dyn Venue>,
    connection: ConnectionState,
    /// Until the handshake is done.
    to_subscribe: Option<BTreeSet<Symbol>>,
    /// The first minute that a subscription to every symbol saw whole.
    wildcard_from: Option<Minute>,
    streamed: BTreeMap<Symbol, Streamed>,
    /// The minute before which a bridge has said that it has sent every bar.
    through: Option<Minute>,
    /// The minute before which a bridge has had the time to send every bar.
    due: Option<Minute>,
    /// The kinds of message that a bridge has sent too early. Each is reported once.
    early_kinds: BTreeSet<&'static str>,
    judgement: Judgement,
    has_ended: bool,
}

impl Judge {
    pub(super) fn new(start: &RecordingStart) -> Result<Self, String> {
        let entry = find_venue(&start.venue).ok_or(format!("{:?} is no venue", start.venue))?;
        let venue = (entry.build)(&VenueOptions {
            data_feed: start.data_feed.clone(),
            delay: Some(Duration::from_secs(start.delay_seconds.into())),
            ..VenueOptions::default()
        });
        Ok(Self {
            connection: ConnectionState::new(venue.conversation()),
            to_subscribe: Some(
                start.subscriptions.iter().map(|name| name.as_str().into()).collect(),
            ),
            wildcard_from: None,
            streamed: BTreeMap::new(),
            through: None,
            due: None,
            early_kinds: BTreeSet::new(),
            judgement: Judgement { lacks_history: start.lacks_history, ..Judgement::default() },
            has_ended: false,
            venue,
        })
    }

    pub(super) fn take(&mut self, entry: &RecordingEntry) {
        if let Some(symbols) = self.to_subscribe.take_if(|_| self.connection.state.is_ready) {
            self.connection.follow(&symbols);
        }
        match entry {
            RecordingEntry::Start(_) => {}
            RecordingEntry::Frame { at, text } => {
                self.judgement.frames += 1;
                self.connection.on_frame(text);
                self.take_events(at.0);
            }
            RecordingEntry::Unreadable { cause } => {
                self.judgement.frames += 1;
                self.count_unreadable(cause.clone());
            }
            RecordingEntry::ReadUntil { at } => {
                self.connection.settle(Minute::containing(at.0), at.0);
                self.take_events(at.0);
            }
            RecordingEntry::Rest(query) => self.compare(query),
            RecordingEntry::Failure { cause } => self.judgement.failures.push(cause.clone()),
            RecordingEntry::End { notes } => {
                self.judgement.notes = notes.clone();
                self.judge_lack_of_through();
                self.has_ended = true;
            }
        }
    }

    /// The symbols that the stream has confirmed or sent bars of.
    pub(super) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.streamed.keys()
    }

    pub(super) fn has_every_bar_of(&self, minute: Minute) -> bool {
        self.wildcard_from.is_none()
            && self.streamed.values().all(|streamed| streamed.finals.contains_key(&minute))
    }

    pub(super) fn finish(mut self) -> Judgement {
        if !self.has_ended {
            self.judgement.failures.push("the recording ends before the check did".into());
        }
        self.judgement.delays.sort();
        self.judgement
    }

    fn count_unreadable(&mut self, cause: String) {
        self.judgement.unreadable += 1;
        self.judgement.unreadable_cause.get_or_insert(cause);
    }

    fn take_events(&mut self, at: Time) {
        let decoded = std::mem::take(&mut self.connection.state.pending);
        self.connection.state.outgoing.clear();
        if decoded.bad_frames > 0 {
            self.count_unreadable(decoded.warning.unwrap_or_default());
        }
        let market_time = at - self.venue.spec().delay;
        let next_minute = Minute::at_or_after(market_time);
        let is_bridge = self.venue.spec().states_coverage;
        for event in decoded.heard {
            match event {
                StreamEvent::Subscribed(None) => self.wildcard_from = Some(next_minute),
                StreamEvent::Subscribed(Some(symbol)) => {
                    self.streamed.entry(symbol).or_default().whole_from = Some(next_minute);
                }
                StreamEvent::Bar { symbol, candle, is_provisional } => {
                    if is_bridge {
                        self.judge_timing("bar", candle.time, candle.minute(), at);
                        self.due = self.due.max(Some(candle.minute()));
                    }
                    self.take_bar(symbol, candle, is_provisional, market_time);
                }
                StreamEvent::Settled(until) if is_bridge => {
                    self.judge_timing("through", until.start(), until - 1, at);
                    self.through = self.through.max(Some(until));
                }
                StreamEvent::Doubt(symbol, span) => {
                    let streamed = self.streamed.entry(symbol).or_default();
                    streamed.finals.retain(|minute, _| !span.contains(*minute));
                    streamed.doubted.insert(span);
                }
                _ => {}
            }
        }
    }

    /// Reports a bridge's message that speaks of `minute` before that minute has ended. `time` is
    /// the message's field of that name.
    fn judge_timing(&mut self, kind: &'static str, time: Time, minute: Minute, at: Time) {
        if minute.end() > at + EARLY_LIMIT && self.early_kinds.insert(kind) {
            self.judgement.failures.push(format!(
                "a `{kind}` message whose `time` is {time} came at {at} by the bridge's clock: \
                 it must not be sent before {}, when the minute has ended",
                minute + 1
            ));
        }
    }

    /// Reports a bridge that has sent no `through`. That is a failure if a minute had no bar and
    /// the bridge has no history, because nothing can then make that minute quiet.
    fn judge_lack_of_through(&mut self) {
        if !self.venue.spec().states_coverage || self.through.is_some() {
            return;
        }
        if !self.judgement.lacks_history {
            let note = "the stream sent no `through`, so each minute without a bar costs a request";
            return self.judgement.notes.push(note.into());
        }
        let first_silent = |(symbol, streamed): (&Symbol, &Streamed)| {
            let watched = Span::new(streamed.whole_from?, self.due?);
            let minute = watched.minutes().find(|minute| !streamed.finals.contains_key(minute))?;
            Some(format!("{symbol} {minute}"))
        };
        if let Some(silent) = self.streamed.iter().find_map(first_silent) {
            self.judgement.failures.push(format!(
                "{silent}: the stream sent no final `bar` and no `through` message: a bridge \
                 without history must send `through`, or such a minute stays missing"
            ));
        }
    }

    fn take_bar(&mut self, symbol: Symbol, bar: Candle, is_provisional: bool, market_time: Time) {
        if !bar.time.is_plausible_for_a_venue() {
            return self
                .count_unreadable(format!("a bar of {symbol} has its time in the wrong unit"));
        }
        if let Err(error) = bar.validate_minute_bar() {
            return self.count_unreadable(format!("{symbol}'s bar of {}: {error}", bar.time));
        }
        let streamed = self.streamed.entry(symbol.clone()).or_default();
        let minute = bar.minute();
        if !streamed.finals.contains_key(&minute) && !streamed.provisional.contains_key(&minute) {
            self.judgement.delays.push(market_time.since(minute.end()));
            let is_whole = streamed.whole_from.is_some_and(|from| from <= minute);
            if let Some(through) = self.through.filter(|through| is_whole && minute < *through) {
                self.judgement.differences.push(format!(
                    "{symbol} {minute}: its first `bar` came after a `through` whose `time` is \
                     {through}: every bar that ended by that time must be sent before it"
                ));
            }
        }
        if is_provisional { &mut streamed.provisional } else { &mut streamed.finals }
            .insert(minute, bar);
    }

    fn compare(&mut self, rest: &RestQuery) {
        let spec = self.venue.spec();
        let symbol = Symbol::from(rest.symbol.as_str());
        let span = Span::new(Minute::containing(rest.from.0), Minute::containing(rest.until.0));
        let query = CandleQuery { symbol: symbol.clone(), span, now: rest.asked_at.0, attempt: 0 };
        let (bars, covered) = match self.decode(&query, rest) {
            Ok(reply) => reply,
            Err(error) => {
                return self.judgement.failures.push(format!("{symbol} on REST: {error}"));
            }
        };
        let unfinished = Minute::containing(rest.replied_at.0 - spec.delay - spec.settles_after);
        let streamed = self.streamed.entry(symbol.clone()).or_default();
        streamed.whole_from = streamed.whole_from.or(self.wildcard_from);

        let judgement = &mut self.judgement;
        judgement.symbols += 1;
        for (minute, outcome) in
            streamed.compare(&bars, Span::new(covered.start, covered.end.min(unfinished)), spec)
        {
            match outcome {
                ComparisonOutcome::Agrees => judgement.agreeing += 1,
                ComparisonOutcome::LeftToRest => judgement.left_to_rest += 1,
                ComparisonOutcome::Differs(how) => {
                    judgement.differences.push(format!("{symbol} {minute}: {how}"))
                }
            }
        }
    }

    /// Returns the bars of a query's pages, and the minutes that those pages cover.
    fn decode(
        &self,
        query: &CandleQuery,
        rest: &RestQuery,
    ) -> Result<(Vec<Candle>, Span), RestError> {
        let mut bars = Vec::new();
        let mut covered = None;
        for page in &rest.pages {
            let mut page = self.venue.decode_candles(query, &page.reply())?;
            page.extend_coverage(&mut covered);
            bars.extend(page.items);
        }
        Ok((self.venue.join_pages(query, bars), covered.unwrap_or(query.span)))
    }
}
