//! Decides under which name, origin and settings a file's bars are stored.

use anyhow::{Result, bail};
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;
use vwapd_core::series::Origin;

use super::args::ImportArgs;
use crate::cli::past;
use crate::config::{Config, FeedConfig};
use crate::history::{ImportFindings, SymbolStore};
use crate::store::Store;

/// Where the bars of one symbol go.
pub struct ImportTarget<'a> {
    pub feed: &'a FeedConfig,
    /// The symbol in the venue's spelling.
    pub symbol: String,
    pub stored_name: Symbol,
    /// The settings for sessions that are not stored yet.
    pub vwap: VwapSettings,
    pub origin: Origin,
}

impl<'a> ImportTarget<'a> {
    /// Finds the target of `name`. `store` is `None` if the database does not exist yet. A symbol
    /// that the feed does not list goes on with its stored session times.
    pub async fn find(
        args: &ImportArgs,
        config: &'a Config,
        store: Option<&dyn Store>,
        name: &str,
    ) -> Result<Self> {
        let feed = past::feed_of(&past::feeds_named(config, args.feed.as_deref())?, name)?;
        let symbol = past::venue_spelling(feed, name);
        let stored_name = feed.stored_name(&symbol);
        let is_listed = past::lists(feed, name);
        let mut vwap = feed.vwap.clone();
        if let Some(store) = store.filter(|_| !is_listed) {
            let stored = past::stored_settings(store, &stored_name, None, &vwap).await?;
            vwap.calendar = args.session.over_stored(&stored.calendar, &feed.vwap.calendar);
        }
        args.session.apply(&mut vwap.calendar);
        if vwap != feed.vwap && is_listed {
            bail!(
                "the feed {} decides the sessions of {name}; for the zone of the file's stamps, use --input-timezone",
                feed.name
            );
        }
        let origin = if args.feed.is_some() || is_listed { feed.origin() } else { Origin::file() };
        Ok(Self { feed, symbol, stored_name, vwap, origin })
    }

    /// Fails if stamps that name no zone were read in a zone that is only a guess from stored rows.
    pub async fn check_zone(
        &self,
        args: &ImportArgs,
        store: &dyn Store,
        findings: &ImportFindings,
    ) -> Result<()> {
        let zone = &self.vwap.calendar.zone;
        let is_stored_zone = !args.session.names_zone() && *zone != self.feed.vwap.calendar.zone;
        if findings.has_local_stamps && is_stored_zone {
            past::refuse_guessed_zone(store, &self.stored_name, zone).await?;
        }
        Ok(())
    }

    pub fn in_store<'s>(&self, store: &'s dyn Store) -> SymbolStore<'s> {
        SymbolStore {
            store,
            lease: None,
            vwap: self.vwap.clone().into(),
            origin: self.origin.clone(),
            symbol: self.stored_name.clone(),
        }
    }
}
