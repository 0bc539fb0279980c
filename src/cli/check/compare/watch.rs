//! Streams a feed until bars have closed, then asks REST for the same minutes.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_engine::StreamEvent;

use super::entry::{Millis, RecordingEntry, RecordingStart, RestPage, RestQuery};
use super::judge::{EARLY_LIMIT, Judge, Judgement};
use super::recording::Recorder;
use crate::config::FeedConfig;
use crate::feed::Selection;
use crate::monitor::Counters;
use crate::net;
use crate::venue::rest::{Pager, RestClient};
use crate::venue::stream::{ConnectionEvent, Decoded, Probe, StreamPool, Traffic, WILDCARD};
use crate::venue::{CandleQuery, Reply, RestError, VenueSpec};

/// Each costs a REST request, and the slowest venues allow about one a second.
const MAX_SYMBOLS: usize = 100;
const TICK: Duration = Duration::from_millis(200);
const CONFIRMATION_LIMIT: Duration = Duration::from_secs(10);
/// How long after its minute a bar is waited for.
const LATE_BAR_WAIT: Duration = Duration::from_secs(25);
/// Later corrections are rare, and would make the check long.
const CORRECTION_WAIT: Duration = Duration::from_secs(45);
/// A host's clock this near the venue's is the finer of the two.
const HOST_AGREEMENT: Duration = Duration::from_secs(2);
const REST_TRIES: u32 = 3;

/// What all feeds of one check share.
#[derive(Clone, Copy)]
pub struct WatchOptions<'a> {
    pub duration: Duration,
    pub recorder: Option<&'a RefCell<Recorder>>,
}

/// How the subscription went and, if it worked, how the bars compare. `client` tells the venue's time.
pub async fn watch(
    feed: &FeedConfig,
    selection: &Selection,
    client: &RestClient,
    watch: WatchOptions<'_>,
) -> anyhow::Result<(Result<Probe, String>, Judgement)> {
    let pager = Pager::new(&feed.access(), Counters::new(&feed.name)?.rest)?;
    let spec = pager.venue.spec();
    let named = selection.accepted.iter().take(MAX_SYMBOLS.min(spec.symbols_per_connection));
    let subscriptions: BTreeSet<Symbol> = if selection.patterns.is_empty() {
        named.clone().cloned().collect()
    } else {
        [WILDCARD.into()].into()
    };
    let start = RecordingStart {
        venue: spec.name.into(),
        data_feed: feed.options.data_feed.clone(),
        delay_seconds: spec.delay.as_secs().try_into()?,
        subscriptions: subscriptions.iter().map(Symbol::to_string).collect(),
        lacks_history: !spec.has_history(),
    };
    let judge = Judge::new(&start).map_err(anyhow::Error::msg)?;
    let clock = (client.venue_time().unwrap_or_else(net::host_time), Instant::now());
    let mut run = FeedWatch { feed, spec, client, watch, judge, clock, notes: vec![] };
    run.add(RecordingEntry::Start(start));

    let mut pool = StreamPool::keeping_traffic(&feed.access(), pager.venue.clone());
    let mut probe = Probe::of(subscriptions.len());
    pool.follow(subscriptions);
    let streamed = run.stream(pool, &mut probe).await;
    if let Err(cause) = &streamed {
        run.fail(cause);
    }
    if let Ok(span) = streamed
        && spec.has_history()
    {
        let is_matched = |symbol: &&Symbol| {
            feed.shard.holds(symbol)
                && selection.accepted.binary_search(symbol).is_err()
                && selection.patterns.iter().any(|pattern| pattern.matches(symbol))
        };
        let matched: Vec<Symbol> = run.judge.symbols().filter(is_matched).cloned().collect();
        let all = selection.accepted.len() + matched.len();
        if all > MAX_SYMBOLS {
            run.notes.push(format!("only the first {MAX_SYMBOLS} of {all} symbols were compared"));
        }
        let symbols = named.chain(&matched).take(MAX_SYMBOLS);
        for symbol in
            symbols.filter(|symbol| !span.is_empty() && !probe.refused.contains_key(&***symbol))
        {
            if let Err(error) = run.fetch(&pager, symbol, span).await {
                run.fail(&format!("{symbol} on REST: {error}"));
                if !matches!(error, RestError::UnknownSymbol(_)) {
                    break;
                }
            }
        }
    }
    let notes = std::mem::take(&mut run.notes);
    run.add(RecordingEntry::End { notes });
    Ok((probe.or_failure(streamed.map(drop)), run.judge.finish()))
}

struct FeedWatch<'a> {
    feed: &'a FeedConfig,
    spec: &'a VenueSpec,
    client: &'a RestClient,
    watch: WatchOptions<'a>,
    judge: Judge,
    /// The latest time that the venue has shown, and when it did.
    clock: (Time, Instant),
    notes: Vec<String>,
}

impl FeedWatch<'_> {
    fn now(&self) -> Time {
        let venue = self.clock.0 + self.clock.1.elapsed();
        let host = net::host_time();
        if venue.since(host).max(host.since(venue)) <= HOST_AGREEMENT { host } else { venue }
    }

    fn add(&mut self, entry: RecordingEntry) {
        self.judge.take(&entry);
        if let Some(recorder) = self.watch.recorder {
            recorder.borrow_mut().add(&self.feed.name, &entry);
        }
    }

    /// Every text from outside passes here before it is judged or recorded.
    fn without_keys(&self, text: &str) -> String {
        self.feed.options.credentials.redact(text)
    }

    fn fail(&mut self, cause: &str) {
        self.add(RecordingEntry::Failure { cause: self.without_keys(cause) });
    }

    fn has_room(&self) -> bool {
        self.watch.recorder.is_none_or(|recorder| recorder.borrow().has_room_for_frames())
    }

    /// Gives the minutes whose bars are final on both sides. It does not reconnect, which on
    /// some venues would take the account's connection from a daemon that has just started.
    async fn stream(&mut self, mut pool: StreamPool, probe: &mut Probe) -> Result<Span, String> {
        let spec = self.spec;
        // A bridge may correct a bar, but unlike a stock vendor it does not do so as a rule.
        let corrections = if spec.states_coverage { Duration::ZERO } else { spec.revises_for };
        let final_after =
            spec.settles_after.max(spec.provisional_for).max(corrections.min(CORRECTION_WAIT));
        let longest_wait = final_after.max(LATE_BAR_WAIT);
        let opened = Instant::now();
        let start = self.now() - spec.delay;
        let mut first_whole = None;
        let mut end = None::<Minute>;
        loop {
            if let Ok(report) = timeout(TICK, pool.next_report()).await {
                match report.ok_or("the connection's task died")?.event {
                    ConnectionEvent::Frames(frames) => {
                        probe.note(&frames);
                        self.take_frames(frames).await;
                    }
                    ConnectionEvent::Down { reason, .. } => return Err(reason),
                    _ => {}
                }
            }
            let market_time = self.now() - spec.delay;
            pool.set_closed_minute(
                Minute::containing(market_time - spec.settles_after),
                self.now(),
            );
            if !self.has_room() {
                self.notes.push("streaming ended early, to stay within --record-limit".into());
                end = Some(Minute::containing(market_time - longest_wait));
            } else if probe.is_answered() || opened.elapsed() >= CONFIRMATION_LIMIT {
                probe.check_confirmed(CONFIRMATION_LIMIT)?;
                let first = *first_whole.get_or_insert(Minute::at_or_after(market_time));
                let is_time = market_time.since(start) >= self.watch.duration;
                end =
                    end.or(
                        Some(Minute::containing(market_time)).filter(|end| is_time && *end > first)
                    );
            }
            let Some(end) = end else { continue };
            let wait =
                if self.judge.has_every_bar_of(end - 1) { final_after } else { longest_wait };
            if market_time >= end.start() + wait {
                return Ok(Span::new(Minute::containing(start), end));
            }
        }
    }

    /// Moves the clock on to the latest time that the frames show. A bridge may send its bars too
    /// early, so a time that is well ahead of the clock is taken from its REST instead.
    async fn follow_time(&mut self, frames: &Decoded) {
        let is_bridge = self.spec.states_coverage;
        let shown = frames.heard.iter().filter_map(|event| match event {
            StreamEvent::Clock(time) => Some(*time),
            StreamEvent::Settled(until) if is_bridge => Some(until.start() + self.spec.delay),
            StreamEvent::Bar { candle, is_provisional, .. }
                if candle.time.is_in_calendar() && (is_bridge || !is_provisional) =>
            {
                Some(candle.minute().end() + self.spec.delay)
            }
            _ => None,
        });
        let latest = shown.filter(|time| time.is_plausible_for_a_venue()).max();
        let clock = self.clock.0 + self.clock.1.elapsed();
        let Some(latest) = latest.filter(|time| *time > clock) else { return };
        let mut time = latest;
        if is_bridge && latest > self.now() + EARLY_LIMIT {
            // A failure shows in REST's own line, and leaves the clock as it is.
            let _ = timeout(CONFIRMATION_LIMIT, self.client.ask_date()).await;
            time = self.client.venue_time().unwrap_or_else(|| self.now());
        }
        self.clock = (time, Instant::now());
    }

    async fn take_frames(&mut self, frames: Decoded) {
        // The judge has not seen what is left out of the recording, so that must not move its clock.
        let clock_before = self.clock;
        self.follow_time(&frames).await;
        let at = Millis(self.now());
        for traffic in frames.traffic {
            if !self.has_room() {
                self.clock = clock_before;
                break;
            }
            self.add(match traffic {
                Traffic::Frame(text) => {
                    RecordingEntry::Frame { at, text: self.without_keys(&text) }
                }
                Traffic::Unreadable(cause) => RecordingEntry::Unreadable { cause },
                Traffic::ReadUntil(time) => RecordingEntry::ReadUntil { at: Millis(time) },
            });
        }
    }

    /// A reply that cannot be read is recorded too, since it is what a bug report is about.
    async fn fetch(&mut self, pager: &Pager, symbol: &Symbol, span: Span) -> Result<(), RestError> {
        let mut attempt = 0;
        loop {
            let query = CandleQuery { symbol: symbol.clone(), span, now: self.now(), attempt };
            let mut pages = Vec::new();
            let keep = |reply: &Reply| {
                let body = self.without_keys(&String::from_utf8_lossy(reply.body));
                pages.push(RestPage { status: reply.status, body });
            };
            attempt += 1;
            let date = match pager.candles(&query, keep).await {
                Ok(bars) => bars.date,
                Err(RestError::Unavailable(_) | RestError::RateLimited { .. })
                    if attempt < REST_TRIES =>
                {
                    sleep(self.feed.retry.delay).await;
                    continue;
                }
                Err(RestError::Malformed(_)) if is_unreadable(pager, &query, &pages) => None,
                Err(error) => return Err(error),
            };
            self.add(RecordingEntry::Rest(RestQuery {
                symbol: symbol.to_string(),
                from: Millis(span.start.start()),
                until: Millis(span.end.start()),
                asked_at: Millis(query.now),
                replied_at: Millis(date.unwrap_or(query.now)),
                pages,
            }));
            return Ok(());
        }
    }
}

fn is_unreadable(pager: &Pager, query: &CandleQuery, pages: &[RestPage]) -> bool {
    pages.last().is_some_and(|page| pager.venue.decode_candles(query, &page.reply()).is_err())
}
