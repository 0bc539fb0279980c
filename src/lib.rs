//! Exact session and rolling VWAP over candles: the arithmetic of the vwapd daemon, as a library.

mod batch;
mod checkpoint;
mod commands;
mod composer;
mod config;
mod crossing;
mod daemon;
mod definition;
mod engine;
mod files;
mod history;
mod http;
mod monitor;
mod net;
mod proof;
mod rest;
mod secret;
mod sim;
mod source;
mod store;
mod stored;
mod stream;
mod sync;
mod venue;
mod webhook;

use vwapd_core::{composite, indicator, market, series, vwap};

/// For implementing [`CandleSource`].
pub use async_trait::async_trait;
pub use source::{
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
    expose!(rest, commands, config, daemon, engine, files, history, http, indicator, market);
    expose!(checkpoint, composer, composite);
    expose!(crossing, definition, webhook);
    expose!(batch, monitor, net, secret, series, sim, store, stored, stream, venue, vwap);
}
