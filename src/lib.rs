//! Exact session and rolling VWAP over candles: the arithmetic of the vwapd daemon, as a library.

mod cli;
mod composites;
mod config;
mod daemon;
mod feed;
mod history;
mod http;
mod mock;
mod monitor;
mod net;
mod query;
mod record_stream;
mod store;
mod tasks;
mod venue;
mod webhooks;

/// For implementing [`CandleSource`].
pub use async_trait::async_trait;
pub use query::lookup::{
    CandleSource, Interval, InvalidInterval, MemorySource, SourceError, StoreSource, VenueSource,
};
pub use vwapd_core::{
    BandMethod, Candle, CumulativeVwap, InvalidCandle, Position, Price, RollingVwap, Time, Vwap,
    ZeroPeriod,
};

/// For this crate's own binary, tests and benchmarks. Not part of the API: it changes without notice.
#[doc(hidden)]
#[allow(unused_imports)]
pub mod internal {
    macro_rules! expose {
        ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }
    expose!(cli, composites, config, daemon, feed, history, http, mock, monitor, net, query);
    expose!(record_stream, store, venue, webhooks);
}
