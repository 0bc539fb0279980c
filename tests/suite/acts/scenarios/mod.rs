//! These tests script cases in which two features meet, each as a fixed sequence of acts.
//!
//! They use the same world and oracle as the random acts, so every call of `settle` checks all the
//! guarantees. The files group the cases by the feature at stake: `alerts`, `composites`,
//! `corrections`, stored `definitions`, long or absent `history`, and `housekeeping`. `stalls`
//! checks the world itself.

mod alerts;
mod composites;
mod corrections;
mod definitions;
mod history;
mod housekeeping;
mod stalls;

use vwapd::internal::store::StoredRow;
use vwapd_core::market::{Minute, Span};

use super::market::{DAY, MIDNIGHT, OLD_DAY, Venue, revised};
use super::settings::{COMPOSITE, Settings};
use super::world::World;
use crate::support::database::Kind;
use crate::support::process::{eventually, until};

const BTC: &str = "BTCUSDT";
const ETH: &str = "ETHUSDT";
const SOL: &str = "SOLUSDT";

/// Binance alone, on SQLite.
async fn binance(now: Minute) -> World {
    World::new(Kind::Sqlite, 1, &[Venue::Dense], now).await
}

impl World {
    async fn start_and_settle(&mut self) {
        self.start().await;
        self.settle().await;
    }

    /// The rows of one type, oldest first.
    async fn rows_of(&self, symbol: &str, indicator: &str) -> Vec<StoredRow> {
        let mut rows = self.rows().await;
        rows.retain(|row| &*row.symbol == symbol && row.indicator_type == indicator);
        rows
    }

    /// Waits until the newest row of one type satisfies `holds`.
    async fn newest_row(
        &self,
        symbol: &str,
        indicator: &str,
        holds: impl Fn(&StoredRow) -> bool,
    ) -> StoredRow {
        eventually(async || {
            let newest = self.rows_of(symbol, indicator).await.pop();
            newest.clone().filter(&holds).ok_or(format!("the newest row is {newest:?}"))
        })
        .await
    }

    /// The minutes that each request for the symbol's bars has asked Binance for.
    fn asked(&self, symbol: &str) -> Vec<Span> {
        crate::daemon::asked_for(&self.feeds[0].exchange, symbol, 0)
    }
}
