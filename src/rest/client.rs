//! Candles and instruments over REST, page by page and with retries.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::screen::{Screened, screen};
use super::transport::Transport;
use crate::config::{FeedConfig, Retry};
use crate::engine::{Answer, Gap};
use crate::market::{AnomalyCheck, Candle, Minute, MinuteSet, Span, Symbol, Time};
use crate::monitor::Counters;
use crate::net::{self, Delays};
use crate::venue::{CandleQuery, Instrument, Page, Reply, Request, RestError, Venue};

/// Limits on one query, against a cursor that never ends.
const MAX_PAGES: usize = 2000;
const MAX_ITEMS: usize = 2_000_000;
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(120);
/// How far the host's clock is distrusted while the venue has not told its own.
const HOST_CLOCK_MARGIN: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, thiserror::Error)]
pub enum FetchError {
    #[error(transparent)]
    Rest(#[from] RestError),
    /// Every reply held a bad bar. The answer has the good bars of the last one.
    #[error("{fault}")]
    BadBars { fault: String, answer: Box<Answer> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fetched {
    /// Final and valid, oldest first.
    pub bars: Vec<Candle>,
    /// The part of the span that is final and within the venue's reach.
    pub answered: Span,
}

/// One feed's REST client. Clones share everything.
#[derive(Clone)]
pub struct RestClient(Arc<Shared>);

struct Shared {
    venue: Arc<dyn Venue>,
    transport: Transport,
    anomaly: AnomalyCheck,
    retry: Retry,
    counters: Counters,
    attempts: AtomicU32,
}

impl RestClient {
    pub fn new(feed: &FeedConfig, counters: Counters) -> anyhow::Result<Self> {
        let venue = (feed.venue.build)(&feed.options);
        let transport = Transport::new(feed, venue.spec(), counters.clone())?;
        let (anomaly, retry, attempts) = (feed.anomaly, feed.retry, AtomicU32::new(0));
        Ok(Self(Arc::new(Shared { venue, transport, anomaly, retry, counters, attempts })))
    }

    pub fn venue(&self) -> &Arc<dyn Venue> {
        &self.0.venue
    }

    /// The venue's clock now, going by the last reply's `Date` header.
    pub fn venue_time(&self) -> Option<Time> {
        self.last_date().map(|(date, received)| date + received.elapsed())
    }

    /// The last `Date` header, and when it came.
    pub fn last_date(&self) -> Option<(Time, Instant)> {
        self.0.transport.last_date()
    }

    /// Gets a `Date` header. Any reply has one, so it asks for the host's root and ignores the status.
    pub async fn ask_date(&self) -> Result<(), FetchError> {
        let request = Request { path: "/".into(), weight: 1, ..Request::default() };
        let heed_limits = |reply: &Reply| match reply.check_status() {
            Err(error @ RestError::RateLimited { .. }) => Err(error),
            _ => Ok(()),
        };
        self.0.transport.get(&request, heed_limits).await?;
        Ok(())
    }

    /// The instrument list, or `None` if the venue has none. It is tried once.
    pub async fn instruments(&self) -> Result<Option<Vec<Instrument>>, FetchError> {
        let venue = self.venue();
        if venue.instruments_request(None).is_none() {
            return Ok(None);
        }
        let request = |cursor: Option<&str>| venue.instruments_request(cursor).unwrap_or_default();
        Ok(Some(self.all_pages(request, |reply| venue.decode_instruments(reply)).await?.0))
    }

    /// The final bars of a span of any length.
    pub async fn candles(&self, symbol: &Symbol, span: Span) -> Result<Fetched, FetchError> {
        let mut fetched = Fetched { bars: vec![], answered: Span::new(span.start, span.start) };
        for span in span.chunks(self.venue().spec().query_minutes) {
            let now = self.venue_time().unwrap_or_else(|| net::host_time() - HOST_CLOCK_MARGIN);
            let context =
                fetched.bars[fetched.bars.len().saturating_sub(self.0.anomaly.reach())..].to_vec();
            // Bars must exist after the first one, but a short history is no fault.
            let expects_bars = !self.venue().spec().is_sparse && !context.is_empty();
            let answer = self
                .fill(&Gap { symbol: symbol.clone(), span, context, expects_bars }, now)
                .await?;
            if fetched.answered.is_empty() {
                fetched.answered = answer.answered;
            }
            fetched.answered.end = fetched.answered.end.max(answer.answered.end);
            fetched.bars.extend(answer.bars);
            if answer.answered.end < span.end {
                break;
            }
        }
        Ok(fetched)
    }

    /// Asks for one gap of at most the venue's `query_minutes`, again and again while the reply is bad.
    pub async fn fill(&self, gap: &Gap, now: Time) -> Result<Answer, FetchError> {
        let Shared { retry, counters, .. } = &*self.0;
        let (mut delays, started) = (Delays::new(retry.delay, LONGEST_RETRY_DELAY), Instant::now());
        let (mut retries, mut empty_replies) = (0, 0);
        loop {
            let is_last = retries == retry.count;
            let error = match self.ask(gap, now + started.elapsed()).await {
                Ok(Screened { answer, fault: Some(fault), .. }) => {
                    FetchError::BadBars { fault, answer: Box::new(answer) }
                }
                Ok(Screened { answer, .. }) => {
                    empty_replies += 1;
                    let lacks_bars =
                        gap.expects_bars && answer.bars.is_empty() && !answer.answered.is_empty();
                    if !lacks_bars || is_last {
                        return Ok(Answer {
                            asks: if lacks_bars { empty_replies } else { 1 },
                            ..answer
                        });
                    }
                    RestError::Unavailable("the reply is empty where bars must exist".into()).into()
                }
                Err(error) => error.into(),
            };
            if is_last || !error.is_worth_retrying() {
                counters.rest_failures.inc();
                return Err(error);
            }
            let delay = delays.next_delay();
            let (symbol, error) = (&*gap.symbol, error.to_string());
            tracing::info!(symbol, error, "asking again for {} in {delay:.1?}", gap.span);
            counters.rest_retries.inc();
            retries += 1;
            sleep(delay).await;
        }
    }

    async fn ask(&self, gap: &Gap, now: Time) -> Result<Screened, RestError> {
        let (venue, spec) = (self.venue(), self.venue().spec());
        let reaches_back_to = spec.history.map(|history| Minute::at_or_after(now - history));
        let start = gap.span.start.max(reaches_back_to.unwrap_or(gap.span.start)).min(gap.span.end);
        let gap = Gap { span: Span::new(start, gap.span.end), ..gap.clone() };
        if gap.span.is_empty() {
            let (bars, rejected) = (vec![], MinuteSet::default());
            let answer =
                Answer { bars, answered: gap.span, rejected, reaches_back_to, at: now, asks: 1 };
            return Ok(Screened { answer, fault: None, anomalies: 0 });
        }

        let attempt = self.0.attempts.fetch_add(1, Ordering::Relaxed);
        let query = CandleQuery { symbol: gap.symbol.clone(), span: gap.span, now, attempt };
        let request = |cursor: Option<&str>| venue.candles_request(&query, cursor);
        let (bars, date) =
            self.all_pages(request, |reply| venue.decode_candles(&query, reply)).await?;

        let at = date.unwrap_or(now);
        let unfinished = Minute::containing(at - spec.delay - spec.settles_after);
        let mut screened =
            screen(&gap, venue.join_pages(&query, bars), unfinished, at, &self.0.anomaly);
        screened.answer.reaches_back_to = reaches_back_to;
        self.0.counters.anomalies.inc_by(screened.anomalies);
        Ok(screened)
    }

    /// All items, and the venue's time at the first page.
    async fn all_pages<T>(
        &self,
        request: impl Fn(Option<&str>) -> Request,
        decode: impl Fn(&Reply) -> Result<Page<T>, RestError>,
    ) -> Result<(Vec<T>, Option<Time>), RestError> {
        let (mut items, mut first_date, mut cursor) = (vec![], None, None::<String>);
        for _ in 0..MAX_PAGES {
            let (page, date) = self.0.transport.get(&request(cursor.as_deref()), &decode).await?;
            first_date = first_date.or(date);
            items.extend(page.items);
            match page.next {
                None => return Ok((items, first_date)),
                next if next == cursor || items.len() > MAX_ITEMS => break,
                next => cursor = next,
            }
        }
        Err(RestError::Malformed("its pages never end".into()))
    }
}

impl FetchError {
    fn is_worth_retrying(&self) -> bool {
        use RestError::{Refused, RegionBlocked, UnknownSymbol};
        !matches!(self, Self::Rest(UnknownSymbol(_) | RegionBlocked(_) | Refused(_)))
    }
}
