//! This file holds the sources that read candles from a venue and from the daemon's database.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::market::{Candle, Time};
use vwapd_core::vwap::Period;

use super::{CandleSource, SourceError};
use crate::config::{Config, Shard};
use crate::monitor::Counters;
use crate::net::Secret;
use crate::query::SeriesLoader;
use crate::store::{self, Store};
use crate::venue::rest::{CandleApi, FetchError, RestClient, provisional_minute};
use crate::venue::{RestError, find_venue};

/// A source that reads a venue's REST history, with the daemon's paging, rate limit, anomaly check
/// and retries. It needs a Tokio runtime.
///
/// ```no_run
/// use vwapd::{CandleSource, Time, VenueSource};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), vwapd::SourceError> {
/// let binance = VenueSource::new("binance")?;
/// let price = binance.average_price_at("BTCUSDT", Time::from_seconds(1_735_776_000), 5).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct VenueSource(RestClient);

impl VenueSource {
    /// Creates a source for a venue, named as in the config. API keys come from the vendor's usual
    /// environment variables.
    pub fn new(venue: &str) -> Result<Self, SourceError> {
        Self::build(venue, "")
    }

    /// Creates a source like [`Self::new`], but sends its requests to the scheme, host and port of
    /// `rest_url`.
    pub fn with_rest_url(venue: &str, rest_url: &str) -> Result<Self, SourceError> {
        Self::build(venue, &format!("rest_url = {}", toml_string(rest_url)))
    }

    /// Builds the client from a generated config with one feed, so that the config loader's checks
    /// and error messages apply. `more_keys` is extra TOML for that feed.
    fn build(venue: &str, more_keys: &str) -> Result<Self, SourceError> {
        let names = find_venue(venue).map_or(&[][..], |entry| entry.credential_variables);
        let keys: Vec<_> =
            names.iter().filter_map(|&name| Some((name, std::env::var(name).ok()?))).collect();
        let keys: Vec<_> = keys.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let text =
            format!("[[feeds]]\nvenue = {}\nsymbols = ['*']\n{more_keys}", toml_string(venue));
        let config =
            Config::from_toml_and_variables(&text, &keys, Shard::WHOLE).map_err(message)?;
        let feed = &config.feeds[0];
        RestClient::new(&feed.access(), Counters::new(&feed.name).map_err(message)?.rest)
            .map(Self)
            .map_err(message)
    }
}

#[async_trait]
impl CandleSource for VenueSource {
    async fn minute_candles(
        &self,
        symbol: &str,
        start: Time,
        end: Time,
    ) -> Result<Vec<Candle>, SourceError> {
        let unknown = || SourceError::UnknownSymbol(symbol.into());
        let spelled = self.0.venue().spell(symbol).map_err(|_| unknown())?;
        match self.0.candles(&spelled.into(), Period { start, end }.span()).await {
            Ok(fetched) => Ok(fetched.bars),
            Err(FetchError::Rest(RestError::UnknownSymbol(_))) => Err(unknown()),
            Err(error) => Err(message(error)),
        }
    }

    fn final_until(&self, _symbol: &str) -> Time {
        provisional_minute(self.0.venue().spec(), self.0.now()).start()
    }
}

impl fmt::Debug for VenueSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VenueSource").field(&self.0.venue().spec().name).finish()
    }
}

/// A source that reads the candles that vwapd has stored. Symbols carry their feed's prefix, and an
/// unknown symbol has no bars. It needs a Tokio runtime.
#[derive(Clone)]
pub struct StoreSource(Arc<dyn Store>);

impl StoreSource {
    /// Creates a source for a `postgres://` or `sqlite://` URL. The source connects when it is
    /// first used.
    pub fn open(url: &str) -> Result<Self, SourceError> {
        // This source only reads, so it needs no write hooks.
        store::open(&Secret::new(url), &[]).map(Self).map_err(message)
    }
}

#[async_trait]
impl CandleSource for StoreSource {
    async fn minute_candles(
        &self,
        symbol: &str,
        start: Time,
        end: Time,
    ) -> Result<Vec<Candle>, SourceError> {
        let symbol = symbol.into();
        let span = Period { start, end }.span();
        let series = SeriesLoader::new(&*self.0, &symbol).load(span).await.map_err(message)?;
        Ok(series.all_bars().iter().map(|(candle, _)| *candle).collect())
    }
}

impl fmt::Debug for StoreSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StoreSource").field(&self.0.describe()).finish()
    }
}

/// Wraps an error as text, so that no internal type becomes part of the API.
fn message(error: impl fmt::Display) -> SourceError {
    SourceError::other(format!("{error:#}"))
}

/// Returns a value that displays as a quoted TOML string. JSON's escapes are valid in TOML too.
fn toml_string(text: &str) -> serde_json::Value {
    text.into()
}
