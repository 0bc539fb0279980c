//! This file finds out, from the daemon's status, which feed a symbol belongs to and what time it is
//! there.

use std::sync::Arc;

use vwapd_core::composite::Composite;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Minute;
use vwapd_engine::definition::Definition;

use crate::config::COMPOSITES;
use crate::monitor::{FeedHealth, FeedStatus, Role, Status};
use crate::net;

/// Where a symbol stands in this daemon's config.
#[derive(Clone, Default)]
pub struct SymbolPlace {
    /// The feed that has the symbol. A symbol that is only stored has none.
    pub feed: Option<Arc<FeedStatus>>,
    pub composite: Option<Arc<Composite>>,
    /// Whether this daemon runs the symbol, and so announces the writes of its bars.
    pub is_led: bool,
}

impl SymbolPlace {
    pub fn feed_name(&self) -> Option<&str> {
        self.feed.as_ref().map(|feed| feed.name.as_str())
    }

    /// Returns the minute of the newest row that this daemon has written for `symbol`.
    pub fn newest_row(&self, symbol: &str) -> Option<Minute> {
        Some(self.feed.as_ref()?.symbols().get(symbol)?.newest_row()?.minute())
    }
}

/// The daemon's feeds, each with a copy of its health.
pub struct Places {
    status: Arc<Status>,
    pub feeds: Vec<(Arc<FeedStatus>, FeedHealth)>,
}

impl Places {
    pub fn of(status: &Arc<Status>) -> Self {
        let with_health = |feed: Arc<FeedStatus>| {
            let health = feed.health().clone();
            (feed, health)
        };
        Self {
            status: status.clone(),
            feeds: status.feeds().into_iter().map(with_health).collect(),
        }
    }

    /// Returns the feeds that have a venue, which leaves out the composites.
    pub fn with_venues(&self) -> impl Iterator<Item = &(Arc<FeedStatus>, FeedHealth)> {
        self.feeds.iter().filter(|(_, health)| !health.is_composite)
    }

    pub fn health(&self, feed: &str) -> Option<&FeedHealth> {
        self.feeds.iter().find(|(it, _)| it.name == feed).map(|(_, health)| health)
    }

    /// A feed that runs no symbol, such as a standby, is taken to have the symbols that it lists.
    pub fn find(&self, symbol: &str) -> SymbolPlace {
        if let Some((feed, health)) =
            self.with_venues().find(|(it, _)| it.symbols().contains_key(symbol))
        {
            let is_led = health.role == Role::Active;
            return SymbolPlace { feed: Some(feed.clone()), composite: None, is_led };
        }
        let composite = self.status.composite(symbol);
        let has_symbol = |(feed, health): &&(Arc<FeedStatus>, FeedHealth)| match composite {
            Some(_) => feed.name == COMPOSITES,
            None => {
                health.symbols == 0
                    && feed.listed().as_ref().is_some_and(|list| list.find(symbol).is_some())
            }
        };
        let feed = self.feeds.iter().find(has_symbol).map(|(feed, _)| feed.clone());
        SymbolPlace { feed, composite, is_led: false }
    }

    /// Returns the definition that the config gives a symbol. As in an export, a symbol without a
    /// feed gets that of the first feed.
    pub fn definition(&self, place: &SymbolPlace) -> Arc<Definition> {
        let feed = place.feed.as_ref().or_else(|| Some(&self.with_venues().next()?.0));
        match (&place.composite, feed) {
            (Some(composite), _) => Definition::of_composite(composite),
            (None, Some(feed)) => Definition::of(&feed.vwap),
            (None, None) => Definition::of(&VwapSettings::default()),
        }
    }

    /// Returns the latest minute that is open on any feed, once some feed knows its venue's clock.
    pub fn present(&self) -> Option<Minute> {
        self.with_venues()
            .filter_map(|(_, health)| health.market_time)
            .max()
            .map(Minute::containing)
    }

    /// Returns the minute that is open on this feed, or failing that on any feed.
    pub fn present_on(&self, feed: Option<&str>) -> Option<Minute> {
        let own = feed.and_then(|feed| self.health(feed)?.market_time);
        own.map(Minute::containing).or_else(|| self.present())
    }

    /// Returns the first minute of a feed whose bars are not yet due. If the feed cannot say, as when
    /// another daemon leads it or its venue has never answered, a bar is due a minute after its close.
    pub fn due(&self, health: &FeedHealth) -> Option<Minute> {
        let now = self.status.venue_time().unwrap_or_else(net::host_time);
        if health.is_composite {
            let composites = self.status.composites();
            return composites.iter().map(|it| it.due(Minute::containing(now))).min();
        }
        Some(health.due.unwrap_or_else(|| Minute::containing(now - health.delay) - 1))
    }

    /// Returns whether another daemon leads every one of these feeds that the config still has.
    pub fn are_all_standbys(&self, feeds: &[String]) -> bool {
        let mut roles = feeds.iter().filter_map(|feed| Some(self.health(feed)?.role)).peekable();
        roles.peek().is_some() && roles.all(|role| role == Role::Standby)
    }
}
