//! Under which name and settings the market of one symbol's orders is read.

use std::sync::Arc;

use anyhow::Result;
use vwapd_core::market::{Span, Symbol};
use vwapd_engine::definition::{Definition, Definitions};

use super::orders::Order;
use crate::cli::past;
use crate::config::FeedConfig;
use crate::query::load_definitions;
use crate::store::Store;

pub struct Subject<'a> {
    pub feed: &'a FeedConfig,
    pub stored_name: Symbol,
    /// Empty if the bars come from a file.
    definitions: Definitions,
}

impl<'a> Subject<'a> {
    /// `orders` are of one symbol, and not empty.
    pub async fn find(
        feeds: &[&'a FeedConfig],
        store: Option<&dyn Store>,
        orders: &[(usize, &Order)],
    ) -> Result<Self> {
        let symbol = &orders[0].1.symbol;
        let (feed, stored_name) = match past::feed_of(feeds, symbol) {
            Ok(feed) => (feed, feed.stored_name(&past::venue_spelling(feed, symbol))),
            // A name that is stored as it is given needs no feed.
            Err(error) => {
                let name = Symbol::from(symbol.as_str());
                let Some(store) = store else { return Err(error) };
                let stored = store.progress(std::slice::from_ref(&name)).await?;
                if stored.iter().all(|progress| progress.origin.is_none()) {
                    return Err(error);
                }
                (feeds[0], name)
            }
        };
        let span =
            orders.iter().map(|(_, order)| order.minutes()).reduce(Span::hull).unwrap_or_default();
        let definitions = match store {
            Some(store) => {
                load_definitions(store, &stored_name, span, &Definition::of(&feed.vwap)).await?
            }
            None => Definitions::default(),
        };
        Ok(Self { feed, stored_name, definitions })
    }

    /// The stored definition of the session in which an order ends, if the symbol has any.
    pub fn definition(&self, order: &Order) -> Option<&Arc<Definition>> {
        self.definitions.nearest(order.minutes().last())
    }
}
