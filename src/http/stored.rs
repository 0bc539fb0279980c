//! Finds a symbol's feed, and what is known of its present.

use std::sync::Arc;

use jiff::civil::Date;
use vwapd_core::composite::{COMPOSITE_VENUE, Composite};
use vwapd_core::indicator::{SavedAnchor, VwapSettings};
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_engine::definition::Definition;

use super::error::ApiError;
use crate::composites::CompositeNow;
use crate::config::COMPOSITES;
use crate::monitor::{FeedStatus, Role, Status, SymbolState};
use crate::net;
use crate::query::{LiveFeeds, Present, load_definitions, newest_row, saved_anchor};
use crate::store::{Store, StoredRow};

/// Fails if a name is given and no feed has it.
pub fn check_feed_name(status: &Status, name: Option<&str>) -> Result<(), ApiError> {
    match name {
        Some(name) if status.feeds().iter().all(|feed| feed.name != name) => {
            Err(ApiError::not_found(format!("no feed is {name:?}")))
        }
        _ => Ok(()),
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
    /// The stored definition of the time that is asked for, once it has been read.
    definition: Option<Arc<Definition>>,
    /// Of a composite: the clock of its members' venues.
    venue_time: Option<Time>,
}

impl SymbolInfo {
    /// Falls back on the stored rows, because a standby has no symbols in its status.
    pub async fn find(status: &Status, store: &dyn Store, name: &str) -> Result<Self, ApiError> {
        let symbol = Symbol::from(name);
        let composite = status.composite(name);
        let feeds = status.feeds();
        let venue_time =
            composite.as_ref().map_or_else(|| status.venue_time(), |it| status.venue_time_of(it));
        let running = feeds.iter().find_map(|feed| {
            let state = feed.symbols().get(name)?.clone();
            Some((Some(feed.clone()), state))
        });
        let (feed, state) = running.unwrap_or_default();
        if let Some(newest) = state.newest_row().map(|row| row.minute()) {
            let saved = state.rows.iter().filter_map(|row| row.indicator.saved()).collect();
            return Ok(Self {
                symbol,
                feed,
                composite,
                state,
                newest: Some(newest),
                saved,
                definition: None,
                venue_time,
            });
        }

        let row = newest_row(store, &symbol).await?;
        let feed = match (feed, &row) {
            (Some(feed), _) => Some(feed),
            (None, _) if composite.is_some() => {
                feeds.into_iter().find(|feed| feed.name == COMPOSITES)
            }
            (None, Some(row)) if row.metadata["venue"] == COMPOSITE_VENUE => None,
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
            definition: None,
            venue_time,
        })
    }

    /// Takes the stored definition that holds at this minute, or else the nearest.
    pub async fn define_at(&mut self, store: &dyn Store, minute: Minute) -> Result<(), ApiError> {
        let around =
            Span::single(minute.min(self.newest.unwrap_or(minute))).hull(Span::single(minute));
        let definitions = load_definitions(store, &self.symbol, around, &self.configured()).await?;
        self.take_definition(definitions.nearest(minute));
        Ok(())
    }

    /// Takes the stored definition of the session of `date`, or else of the one that holds `minute`,
    /// and the saved anchors that its rows have.
    pub async fn define_session(
        &mut self,
        store: &dyn Store,
        date: Option<Date>,
        minute: Minute,
    ) -> Result<(), ApiError> {
        let configured = self.configured();
        let near =
            date.map_or(minute, |date| configured.vwap().calendar.session_on(date).span().last());
        let definitions =
            load_definitions(store, &self.symbol, Span::single(near), &configured).await?;
        let defined = date
            .map_or_else(|| definitions.session_at(minute), |date| definitions.session_on(date));
        let Some((session, definition)) = defined else {
            return self.define_at(store, near).await;
        };
        self.take_definition(Some(definition));
        let rows = store.rows(std::slice::from_ref(&self.symbol), session.span()).await?;
        for anchor in rows.iter().filter(|row| row.is_of(session)).filter_map(saved_anchor) {
            self.saved.retain(|present| present.name != anchor.name);
            self.saved.push(anchor);
        }
        self.saved.sort();
        Ok(())
    }

    fn take_definition(&mut self, definition: Option<&Arc<Definition>>) {
        let configured = self.configured();
        // The config's own has the anchors in the order in which the feed shows them.
        self.definition = definition
            .map(|stored| if *stored == configured { configured } else { stored.clone() });
        if let Some(definition) = &self.definition {
            self.composite = definition.composite(&self.symbol);
        }
    }

    /// What this daemon's config would make of the symbol.
    pub fn configured(&self) -> Arc<Definition> {
        match (&self.composite, &self.feed) {
            (Some(composite), _) => Definition::of_composite(composite),
            (None, Some(feed)) => Definition::of(&feed.vwap),
            (None, None) => Definition::of(&VwapSettings::default()),
        }
    }

    /// Whether the store or a feed tells the symbol's sessions.
    pub const fn has_sessions(&self) -> bool {
        self.definition.is_some() || self.feed.is_some()
    }

    /// By the definition that has been taken, and with the saved anchors.
    pub fn vwap(&self) -> VwapSettings {
        let definition = self.definition.clone().unwrap_or_else(|| self.configured());
        let saved = if self.composite.is_some() { &[][..] } else { &self.saved };
        definition.vwap().with_saved(saved)
    }

    pub async fn present(&self, live: &LiveFeeds) -> Present {
        if let Some(feed) = &self.feed
            && let Some(coverage) = live.coverage(&feed.name, &self.symbol).await
        {
            return Present::Live(coverage);
        }
        let now = Minute::containing(self.market_time().unwrap_or_else(net::host_time));
        if let Some(composite) = self.composite.clone() {
            return Present::Derived(Arc::new(CompositeNow { composite, now }));
        }
        let is_led = (self.feed.as_ref())
            .is_some_and(|feed| feed.lists(&self.symbol) && feed.health().role == Role::Standby);
        Present::stored(now, is_led)
    }

    /// The venue's clock, where this daemon follows it.
    pub fn market_time(&self) -> Option<Time> {
        if self.composite.is_some() {
            return self.venue_time;
        }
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
