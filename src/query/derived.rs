//! This file defines the trait through which a symbol without bars of its own is read like any
//! other symbol.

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
    /// Returns the first minute that is not due yet.
    fn due(&self) -> Minute;

    /// Returns the same symbol with its bars valued at `price`, as far as the symbol allows that.
    fn with_price(&self, price: Price) -> Arc<dyn DerivedSeries>;

    /// Reads the symbol's series in `span`.
    async fn load(&self, store: &dyn Store, span: Span) -> Result<Series, StoreError>;

    /// Returns whether a daemon doubts a minute that the store has as known, in any session that
    /// `span` touches.
    async fn doubt(&self, store: &dyn Store, span: Span) -> Result<Doubt, StoreError>;
}
