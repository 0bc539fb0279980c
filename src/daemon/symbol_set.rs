//! Keeps a feed's books, subscriptions and board in step with its config and the venue's list.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::selection::{Selection, select_symbols};
use crate::config::FeedConfig;
use crate::engine::Engine;
use crate::market::Symbol;
use crate::monitor::FeedStatus;
use crate::stream::{StreamPool, WILDCARD};
use crate::venue::{Instrument, Venue};

/// Bounds what a wildcard subscription can make us hold. US stocks and funds number about 12,000.
const MAX_DISCOVERED: usize = 100_000;
const MAX_SYMBOL_BYTES: usize = 64;

#[derive(Default)]
pub struct SymbolSet {
    pub list: Option<Vec<Instrument>>,
    selection: Selection,
    /// Symbols that the stream or REST has turned down.
    refused: BTreeMap<String, String>,
}

impl SymbolSet {
    pub fn apply(
        &mut self,
        feed: &FeedConfig,
        venue: &dyn Venue,
        engine: &mut Engine,
        pool: &mut StreamPool,
        status: &FeedStatus,
    ) {
        let selection = select_symbols(feed, venue, self.list.as_deref());
        for (symbol, reason) in &selection.rejected {
            if self.selection.rejected.get(symbol) != Some(reason) {
                tracing::error!(symbol, reason, "a symbol is left out; the others carry on");
            }
        }
        self.selection = selection;

        let mut wanted: BTreeSet<Symbol> = self.selection.accepted.iter().cloned().collect();
        let is_unwanted = |symbol: &Symbol| !wanted.contains(symbol) && !self.matches(feed, symbol);
        let dropped: Vec<Symbol> =
            engine.names().map(|(symbol, _)| symbol.clone()).filter(is_unwanted).collect();
        dropped.iter().for_each(|symbol| engine.remove(symbol));
        wanted.iter().for_each(|symbol| engine.add(symbol.clone()));
        if !self.selection.patterns.is_empty() {
            wanted = [WILDCARD.into()].into();
        }
        self.refused.retain(|symbol, _| engine.has(symbol) || wanted.contains(&**symbol));
        pool.follow(wanted);
        self.show_symbols(engine, status);
        self.show_rejected(status);
    }

    /// Starts a book for a symbol that the wildcard subscription has sent, if a pattern wants it.
    pub fn discover(
        &self,
        feed: &FeedConfig,
        symbol: &Symbol,
        engine: &mut Engine,
        status: &FeedStatus,
    ) {
        if self.selection.patterns.is_empty()
            || engine.has(symbol)
            || engine.symbol_count() >= MAX_DISCOVERED
        {
            return;
        }
        if symbol.len() <= MAX_SYMBOL_BYTES
            && !symbol.contains(char::is_control)
            && self.matches(feed, symbol)
        {
            engine.add(symbol.clone());
            status.symbols().entry(format!("{}{symbol}", feed.symbol_prefix).into()).or_default();
        }
    }

    /// Whether symbols are picked from a wildcard subscription.
    pub fn has_patterns(&self) -> bool {
        !self.selection.patterns.is_empty()
    }

    /// Whether a new listing could change the selection.
    pub fn watches_listings(&self, feed: &FeedConfig) -> bool {
        !self.selection.rejected.is_empty()
            || feed.symbols.iter().any(|symbol| symbol.contains(['*', '?']))
    }

    pub fn reject(&mut self, symbol: &str, reason: String, status: &FeedStatus) {
        if !self.refused.contains_key(symbol) {
            tracing::error!(symbol, reason, "the venue refuses a symbol; the others carry on");
            self.refused.insert(symbol.into(), reason.clone());
            status.health().rejected_symbols.insert(symbol.into(), reason);
        }
    }

    /// The stream carries this symbol after all.
    pub fn accept(&mut self, symbol: &str, status: &FeedStatus) {
        if self.refused.remove(symbol).is_some() {
            self.show_rejected(status);
        }
    }

    fn matches(&self, feed: &FeedConfig, symbol: &str) -> bool {
        feed.shard.holds(symbol)
            && self.selection.patterns.iter().any(|pattern| pattern.matches(symbol))
    }

    fn show_symbols(&self, engine: &Engine, status: &FeedStatus) {
        let listed: HashMap<&str, &Instrument> = self
            .list
            .iter()
            .flatten()
            .map(|instrument| (&*instrument.symbol, instrument))
            .collect();
        let mut shown = status.symbols();
        let mut earlier = std::mem::take(&mut *shown);
        for (symbol, stored_name) in engine.names() {
            let mut state = earlier.remove(stored_name).unwrap_or_default();
            if let Some(instrument) = listed.get(&**symbol) {
                (state.tick_size, state.lot_size) = (instrument.tick_size, instrument.lot_size);
            }
            shown.insert(stored_name.clone(), state);
        }
    }

    fn show_rejected(&self, status: &FeedStatus) {
        let all = self.selection.rejected.iter().chain(&self.refused);
        status.health().rejected_symbols =
            all.map(|(symbol, reason)| (symbol.clone(), reason.clone())).collect();
    }
}
