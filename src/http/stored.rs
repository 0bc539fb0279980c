//! Finds a symbol's feed, and what is known of its present.

use std::sync::Arc;

use super::error::ApiError;
use crate::composite::{COMPOSITE_VENUE, Composite};
use crate::config::COMPOSITES;
use crate::indicator::{SavedAnchor, VwapSettings};
use crate::market::{Minute, Symbol, Time};
use crate::monitor::{FeedStatus, Role, Status, SymbolState};
use crate::net;
use crate::store::{Store, StoredRow};
use crate::stored::{CompositeNow, Present, newest_row};

/// The feed of this name, or all of them.
pub fn feeds_named(status: &Status, name: Option<&str>) -> Result<Vec<Arc<FeedStatus>>, ApiError> {
    let mut feeds = status.feeds();
    feeds.retain(|feed| name.is_none_or(|name| name == feed.name));
    match name {
        Some(name) if feeds.is_empty() => Err(ApiError::not_found(format!("no feed is {name:?}"))),
        _ => Ok(feeds),
    }
}

/// What is known of a symbol before its bars are read.
pub struct SymbolInfo {
    pub symbol: Symbol,
    /// The feed that runs it, or else one whose sessions its stored rows agree with.
    pub feed: Option<Arc<FeedStatus>>,
    pub composite: Option<Arc<Composite>>,
    /// Empty unless this daemon runs it.
    pub state: SymbolState,
    /// The newest bar that a row includes.
    pub newest: Option<Minute>,
    saved: Vec<SavedAnchor>,
}

impl SymbolInfo {
    /// Falls back on the stored rows, because a standby has no symbols in its status.
    pub async fn find(status: &Status, store: &dyn Store, name: &str) -> Result<Self, ApiError> {
        let (symbol, composite) = (Symbol::from(name), status.composite(name));
        let feeds = status.feeds();
        let running = feeds.iter().find_map(|feed| {
            let state = feed.symbols().get(name)?.clone();
            Some((Some(feed.clone()), state))
        });
        let (feed, state) = running.unwrap_or_default();
        if let Some(newest) = state.newest_row().map(|row| row.minute()) {
            let saved = state.rows.iter().filter_map(|row| row.indicator.saved()).collect();
            return Ok(Self { symbol, feed, composite, state, newest: Some(newest), saved });
        }

        let row = newest_row(store, &symbol).await?;
        let feed = match (feed, &row) {
            (Some(feed), _) => Some(feed),
            (None, _) if composite.is_some() => {
                feeds.into_iter().find(|feed| feed.name == COMPOSITES)
            }
            (None, Some(row)) if row.metadata["venue"] == COMPOSITE_VENUE => {
                return Err(ApiError::not_found(format!(
                    "{name:?} is a composite that this daemon's config lacks"
                )));
            }
            (None, Some(row)) => likeliest_writer(feeds, row),
            (None, None) => return Err(ApiError::not_found(format!("no symbol is {name:?}"))),
        };
        let newest = row.map(|row| Minute::containing(row.calculation_timestamp));
        let progress = store.progress(std::slice::from_ref(&symbol)).await?.pop();
        Ok(Self {
            symbol,
            feed,
            composite,
            state,
            newest,
            saved: progress.unwrap_or_default().anchors,
        })
    }

    /// With the saved anchors.
    pub fn vwap(&self) -> VwapSettings {
        if let Some(composite) = &self.composite {
            return VwapSettings::clone(&composite.vwap);
        }
        self.feed.as_ref().map(|feed| feed.vwap.clone()).unwrap_or_default().with_saved(&self.saved)
    }

    pub async fn present(&self) -> Present {
        if let Some(feed) = &self.feed
            && let Some(coverage) = feed.coverage(&self.symbol).await
        {
            return Present::Live(coverage);
        }
        let now = Minute::containing(self.market_time().unwrap_or_else(net::host_time));
        if let Some(composite) = self.composite.clone() {
            return Present::Composite(CompositeNow { composite, now });
        }
        let is_led = self.feed.as_ref().is_some_and(|feed| {
            let is_listed =
                feed.listed().as_ref().is_some_and(|list| list.find(&self.symbol).is_some());
            is_listed && feed.health().role == Role::Standby
        });
        Present::stored(now, is_led)
    }

    /// The venue's clock, where this daemon follows it.
    pub fn market_time(&self) -> Option<Time> {
        self.feed.as_ref()?.health().market_time
    }
}

fn likeliest_writer(feeds: Vec<Arc<FeedStatus>>, row: &StoredRow) -> Option<Arc<FeedStatus>> {
    let agreeing = feeds.into_iter().filter(|feed| {
        let session = feed.vwap.calendar.session_at(row.calculation_timestamp);
        row.expiration_date == Some(session.period.end) && feed.venue != COMPOSITE_VENUE
    });
    agreeing.min_by_key(|feed| row.metadata["venue"] != feed.venue)
}
