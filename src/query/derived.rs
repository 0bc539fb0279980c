//! How a symbol without bars of its own is read like any other.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::{Doubt, Series};
use vwapd_core::vwap::Price;

use crate::store::{Store, StoreError};

/// A symbol whose series is made from other symbols' stored bars, as a composite's is.
#[async_trait]
pub trait DerivedSeries: Debug + Send + Sync {
    /// Returns the first minute that need not be known yet.
    fn due(&self) -> Minute;

    /// Returns the same symbol with its bars taken at another price, as far as it allows that.
    fn with_price(&self, price: Price) -> Arc<dyn DerivedSeries>;

    /// Reads the symbol's series in `span`.
    async fn load(&self, store: &dyn Store, span: Span) -> Result<Series, StoreError>;

    /// Finds out whether a daemon doubts some minute, of the sessions that `span` touches, that the
    /// store has as known.
    async fn doubt(&self, store: &dyn Store, span: Span) -> Result<Doubt, StoreError>;
}
