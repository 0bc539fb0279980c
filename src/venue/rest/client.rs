//! Candles and instruments over REST, page by page.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;
use vwapd_core::market::{Candle, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::Gap;

use super::batcher::RequestBatcher;
use super::counters::RestCounters;
use super::date::time_of_reply;
use super::fill::{CandleApi, FetchError, FillSettings, RawBars, fill};
use super::pages::Pager;
use crate::net;
use crate::venue::{
    CandleQuery, Instrument, Page, Reply, RestError, RestRequest, Venue, VenueAccess,
};

/// How far the host's clock is distrusted while the venue has not told its own.
const HOST_CLOCK_MARGIN: Duration = Duration::from_secs(120);
/// Two replies must agree on a time that nothing else bears out, and one of the replies may be wrong.
const DATE_TRIES: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct FetchedBars {
    /// Final and valid, oldest first.
    pub bars: Vec<Candle>,
    /// The part of the span that is final and within the venue's reach.
    pub answered: Span,
}

/// One feed's REST client. Clones share everything.
#[derive(Clone)]
pub struct RestClient(Arc<ClientParts>);

struct ClientParts {
    pager: Arc<Pager>,
    batcher: Option<Arc<RequestBatcher>>,
    settings: FillSettings,
    attempts: AtomicU32,
}

impl RestClient {
    pub fn new(access: &VenueAccess, counters: RestCounters) -> anyhow::Result<Self> {
        let pager = Arc::new(Pager::new(access, counters.clone())?);
        let spec = pager.venue.spec().clone();
        let anomaly = access.anomaly;
        let retry = access.retry;
        let settings = FillSettings { spec, anomaly, retry, counters, plan: Default::default() };
        Ok(Self(Arc::new(ClientParts {
            batcher: RequestBatcher::new(&pager),
            pager,
            settings,
            attempts: 0.into(),
        })))
    }

    pub fn venue(&self) -> &Arc<dyn Venue> {
        &self.0.pager.venue
    }

    /// The venue's clock now, going by the last reply's `Date` header.
    pub fn venue_time(&self) -> Option<Time> {
        self.0.pager.transport.best_date().map(|(date, received)| date + received.elapsed())
    }

    /// Whether the last `Date` header waits for another to agree with it.
    pub fn is_date_disputed(&self) -> bool {
        self.0.pager.transport.is_date_disputed()
    }

    /// The last `Date` header that was believed, and when it came.
    pub fn last_date(&self) -> Option<(Time, Instant)> {
        self.0.pager.transport.last_date()
    }

    /// Returns the error for which all requests to the venue are paused, and the time that is left.
    pub fn pause(&self) -> Option<(RestError, Duration)> {
        self.0.pager.transport.pause()
    }

    /// Gets a `Date` header. Any reply has one, so it asks for the host's root and ignores the status.
    pub async fn ask_date(&self) -> Result<(), FetchError> {
        let headers = self.venue().common_headers();
        let request = RestRequest { path: "/".into(), headers, weight: 1, body: None };
        let heed_limits = |reply: &Reply| match reply.check_status() {
            Err(error @ RestError::RateLimited { .. }) => Err(error),
            _ => Ok(()),
        };
        let transport = &self.0.pager.transport;
        for _ in 0..DATE_TRIES {
            transport.get(&request, heed_limits).await?;
            if !transport.is_date_disputed() {
                break;
            }
        }
        Ok(())
    }

    /// The instrument list, or `None` if the venue has none. It is tried once.
    pub async fn instruments(&self) -> Result<Option<Vec<Instrument>>, FetchError> {
        let venue = self.venue();
        if venue.instruments_request(None).is_none() {
            return Ok(None);
        }
        let request = |cursor: Option<&str>| venue.instruments_request(cursor).unwrap_or_default();
        let mut has_list = true;
        let decode = |reply: &Reply| {
            has_list = !venue.has_no_list(reply);
            if has_list { venue.decode_instruments(reply) } else { Ok(Page::last(vec![])) }
        };
        let pages = self.0.pager.all(request, decode).await?;
        Ok(has_list.then_some(pages.items))
    }

    /// The final bars of a span of any length.
    pub async fn candles(&self, symbol: &Symbol, span: Span) -> Result<FetchedBars, FetchError> {
        let mut fetched = FetchedBars { bars: vec![], answered: Span::new(span.start, span.start) };
        for span in span.chunks(self.venue().spec().query_minutes) {
            let now = self.venue_time().unwrap_or_else(|| net::host_time() - HOST_CLOCK_MARGIN);
            let context = fetched.bars
                [fetched.bars.len().saturating_sub(self.0.settings.anomaly.reach())..]
                .to_vec();
            // Bars must exist after the first one, but a short history is no fault.
            let expects_bars = !self.venue().spec().is_sparse && !context.is_empty();
            let gap = Gap {
                symbol: symbol.clone(),
                span,
                context,
                expects_bars,
                witness: None,
                overridden: MinuteSet::default(),
            };
            let answer = fill(self, &gap, now).await?;
            if let Some(cause) = answer.withheld {
                return Err(RestError::OutsidePlan(cause.into()).into());
            }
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
        let attempt = self.0.attempts.fetch_add(1, Ordering::Relaxed);
        let query = CandleQuery { symbol: symbol.clone(), span, now, attempt };
        let pages = match &self.0.batcher {
            Some(batcher) => batcher.candles(symbol, span).await?,
            None => self.0.pager.candles(&query, |_| ()).await?,
        };
        let believed = self.last_date().map_or(now, |(date, _)| date.max(now));
        Ok(RawBars {
            bars: pages.items,
            at: time_of_reply(pages.date, believed),
            is_delayed: pages.is_delayed,
            covered: pages.covered,
        })
    }
}
