//! One query, page by page.

use std::sync::Arc;

use vwapd_core::market::{Candle, Span, Time};

use super::counters::RestCounters;
use super::transport::Transport;
use crate::venue::{CandleQuery, Page, Reply, RestError, RestRequest, Venue, VenueAccess};

/// Limits on one query, against a cursor that never ends.
const MAX_PAGES: usize = 2000;
const MAX_ITEMS: usize = 2_000_000;

/// All pages of one query.
#[derive(Clone, Debug)]
pub struct Pages<T> {
    pub items: Vec<T>,
    /// The venue's time at the first page.
    pub date: Option<Time>,
    /// Some page said that the plan holds back the newest bars.
    pub is_delayed: bool,
    /// The minutes for which the pages hold every final bar, if the venue states them.
    pub covered: Option<Span>,
}

pub struct Pager {
    pub venue: Arc<dyn Venue>,
    pub transport: Transport,
}

impl Pager {
    pub fn new(access: &VenueAccess, counters: RestCounters) -> anyhow::Result<Self> {
        let venue = access.protocol();
        Ok(Self { transport: Transport::new(access, venue.spec(), counters)?, venue })
    }

    /// One symbol's bars, as the venue sent them. `observe` sees each reply.
    pub async fn candles(
        &self,
        query: &CandleQuery,
        mut observe: impl FnMut(&Reply),
    ) -> Result<Pages<Candle>, RestError> {
        let request = |cursor: Option<&str>| self.venue.candles_request(query, cursor);
        let decode = |reply: &Reply| {
            observe(reply);
            let mut page = self.venue.decode_candles(query, reply)?;
            page.next.take_if(|_| self.venue.spec().is_search(query.span));
            Ok(page)
        };
        let pages = self.all(request, decode).await?;
        Ok(Pages { items: self.venue.join_pages(query, pages.items), ..pages })
    }

    pub async fn all<T>(
        &self,
        request: impl Fn(Option<&str>) -> RestRequest,
        mut decode: impl FnMut(&Reply) -> Result<Page<T>, RestError>,
    ) -> Result<Pages<T>, RestError> {
        let mut pages = Pages { items: vec![], date: None, is_delayed: false, covered: None };
        let mut cursor = None::<String>;
        for _ in 0..MAX_PAGES {
            let (mut page, date) =
                self.transport.get(&request(cursor.as_deref()), &mut decode).await?;
            page.extend_coverage(&mut pages.covered);
            pages.date = pages.date.or(date);
            pages.is_delayed |= page.is_delayed;
            pages.items.extend(page.items);
            match page.next {
                None => return Ok(pages),
                next if next == cursor || pages.items.len() > MAX_ITEMS => break,
                next => cursor = next,
            }
        }
        Err(RestError::Malformed("its pages never end".into()))
    }
}
