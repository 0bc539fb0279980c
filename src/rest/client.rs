//! Candles and instruments over REST, page by page.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;

use super::fill::{CandleApi, FetchError, FillSettings, RawBars, fill};
use super::transport::Transport;
use crate::config::FeedConfig;
use crate::market::{Candle, Span, Symbol, Time};
use crate::monitor::Counters;
use crate::net;
use crate::series::Gap;
use crate::venue::{CandleQuery, Instrument, Page, Reply, Request, RestError, Venue};

/// Limits on one query, against a cursor that never ends.
const MAX_PAGES: usize = 2000;
const MAX_ITEMS: usize = 2_000_000;
/// How far the host's clock is distrusted while the venue has not told its own.
const HOST_CLOCK_MARGIN: Duration = Duration::from_secs(120);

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
    settings: FillSettings,
    attempts: AtomicU32,
}

impl RestClient {
    pub fn new(feed: &FeedConfig, counters: Counters) -> anyhow::Result<Self> {
        let venue = (feed.venue.build)(&feed.options);
        let transport = Transport::new(feed, venue.spec(), counters.clone())?;
        let (spec, anomaly, retry) = (venue.spec().clone(), feed.anomaly, feed.retry);
        let settings = FillSettings { spec, anomaly, retry, counters };
        Ok(Self(Arc::new(Shared { venue, transport, settings, attempts: 0.into() })))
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
            let context = fetched.bars
                [fetched.bars.len().saturating_sub(self.0.settings.anomaly.reach())..]
                .to_vec();
            // Bars must exist after the first one, but a short history is no fault.
            let expects_bars = !self.venue().spec().is_sparse && !context.is_empty();
            let gap = Gap { symbol: symbol.clone(), span, context, expects_bars, witness: None };
            let answer = fill(self, &gap, now).await?;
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

#[async_trait]
impl CandleApi for RestClient {
    fn settings(&self) -> &FillSettings {
        &self.0.settings
    }

    fn now(&self) -> Time {
        self.venue_time().unwrap_or_else(net::host_time)
    }

    async fn query(&self, symbol: &Symbol, span: Span, now: Time) -> Result<RawBars, RestError> {
        let (venue, attempt) = (self.venue(), self.0.attempts.fetch_add(1, Ordering::Relaxed));
        let query = CandleQuery { symbol: symbol.clone(), span, now, attempt };
        let request = |cursor: Option<&str>| venue.candles_request(&query, cursor);
        let (bars, date) =
            self.all_pages(request, |reply| venue.decode_candles(&query, reply)).await?;
        Ok(RawBars { bars: venue.join_pages(&query, bars), at: date.unwrap_or(now) })
    }
}
