//! Keeps a feed's trackers, subscriptions and status in step with its config, the venue's list and the store.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use vwapd_core::market::Symbol;
use vwapd_core::series::Origin;
use vwapd_engine::Engine;
use vwapd_engine::batch::Progress;

use super::selection::{Selection, select_symbols};
use crate::config::{FeedConfig, SymbolList};
use crate::history::other_origin;
use crate::monitor::FeedStatus;
use crate::venue::stream::WILDCARD;
use crate::venue::{Instrument, Venue};

/// Bounds what a wildcard subscription can make us hold. US stocks and funds number about 12,000.
const MAX_DISCOVERED: usize = 100_000;
const MAX_SYMBOL_BYTES: usize = 64;

/// Symbols are in the venue's spelling unless they are called stored names.
pub struct SymbolSet {
    feed: FeedConfig,
    listed: SymbolList,
    venue: Arc<dyn Venue>,
    status: Arc<FeedStatus>,
    instruments: Option<Vec<Instrument>>,
    selection: Selection,
    /// Symbols that the stream or REST has refused, each with the reason.
    refused: BTreeMap<String, String>,
    /// Symbols whose stored bars are of another origin, likewise.
    foreign: BTreeMap<Symbol, String>,
    /// Symbols with recent rows. Those that have left the venue's list are tracked until their sessions are finished.
    remembered: BTreeSet<Symbol>,
    /// Those of them whose sessions are finished. Only the audit still looks at them.
    finished: BTreeSet<Symbol>,
    /// The tracked symbols that have left the list.
    finishing: Vec<Symbol>,
    subscriptions: Option<BTreeSet<Symbol>>,
}

impl SymbolSet {
    pub fn new(feed: &FeedConfig, venue: Arc<dyn Venue>, status: Arc<FeedStatus>) -> Self {
        let listed = SymbolList::of(feed);
        let feed = feed.clone();
        Self {
            feed,
            listed,
            venue,
            status,
            instruments: None,
            selection: Selection::default(),
            refused: BTreeMap::default(),
            foreign: BTreeMap::default(),
            remembered: BTreeSet::default(),
            finished: BTreeSet::default(),
            finishing: vec![],
            subscriptions: None,
        }
    }

    /// The config has other symbols now.
    pub fn reconfigure(&mut self, feed: &FeedConfig, engine: &mut Engine) {
        self.listed = SymbolList::of(feed);
        self.feed = feed.clone();
        engine.widen_wildcard();
        self.select(engine);
    }

    pub fn set_instruments(&mut self, instruments: Vec<Instrument>) {
        self.instruments = Some(instruments);
    }

    /// The symbols to be subscribed, if they have been selected anew.
    pub const fn take_subscriptions(&mut self) -> Option<BTreeSet<Symbol>> {
        self.subscriptions.take()
    }

    pub fn select(&mut self, engine: &mut Engine) {
        let selection = select_symbols(&self.feed, &*self.venue, self.instruments.as_deref());
        for (symbol, reason) in &selection.rejected {
            if self.selection.rejected.get(symbol) != Some(reason) {
                tracing::error!(symbol, reason, "a symbol is left out; the others carry on");
            }
        }
        self.selection = selection;
        self.foreign.retain(|symbol, _| self.listed.lists(symbol));

        let accepted = self.selection.accepted.iter().filter(|it| !self.foreign.contains_key(*it));
        let mut wanted: BTreeSet<Symbol> = accepted.cloned().collect();
        let others =
            engine.names().map(|(symbol, _)| symbol.clone()).filter(|it| !wanted.contains(it));
        let (kept, dropped): (Vec<_>, Vec<_>) = others.partition(|it| self.listed.lists(it));
        dropped.iter().for_each(|symbol| engine.remove(symbol));
        wanted.iter().for_each(|symbol| engine.add(symbol.clone()));
        if self.instruments.is_some() {
            self.remembered.extend(kept);
            self.finish_delisted(&wanted, engine);
        }
        if !self.selection.patterns.is_empty() {
            wanted = [WILDCARD.into()].into();
        }
        self.refused.retain(|symbol, _| engine.has(symbol) || wanted.contains(&**symbol));
        self.subscriptions = Some(wanted);
        self.show_symbols(engine);
        self.show_rejected();
    }

    /// Tracks the remembered symbols that the list no longer offers, and tells the engine which symbols trade.
    fn finish_delisted(&mut self, wanted: &BTreeSet<Symbol>, engine: &mut Engine) {
        self.remembered.retain(|it| {
            self.listed.lists(it) && !wanted.contains(it) && !self.foreign.contains_key(it)
        });
        self.finished.retain(|symbol| self.remembered.contains(symbol));
        self.finishing = self.remembered.difference(&self.finished).cloned().collect();
        self.finishing.iter().for_each(|symbol| engine.add(symbol.clone()));

        let trading = self.instruments.iter().flatten().filter(|it| it.is_trading);
        let trading: BTreeSet<&str> = trading.map(|instrument| &*instrument.symbol).collect();
        let mut stopped = BTreeSet::new();
        for symbol in wanted.iter().chain(&self.remembered) {
            engine.set_trading(symbol, trading.contains(&**symbol));
            stopped.extend((!trading.contains(&**symbol)).then(|| self.feed.stored_name(symbol)));
        }
        *self.status.stopped() = stopped;
    }

    /// These stored names have had rows of late.
    pub fn remember(&mut self, names: &[String], engine: &mut Engine) {
        let symbols: Vec<Symbol> =
            names.iter().filter_map(|name| self.listed.find(name)).map(Symbol::from).collect();
        symbols.iter().for_each(|symbol| self.discover(symbol, engine));
        self.remembered.extend(symbols.into_iter().filter(|symbol| !engine.has(symbol)));
        if self.instruments.is_some() && !self.remembered.is_empty() {
            self.select(engine);
        }
    }

    /// Lets go of the delisted symbols that are finished, and takes up those whose other origin has been forgotten.
    pub fn review(&mut self, foreign: &[(Symbol, Progress)], engine: &mut Engine) {
        let before = (self.finished.len(), self.foreign.len());
        let origin = self.feed.origin();
        for symbol in &self.finishing {
            if engine.is_finished(symbol) {
                engine.remove(symbol);
                self.finished.insert(symbol.clone());
            }
        }
        let freed =
            foreign.iter().filter(|(_, progress)| origin.may_join(progress.origin.as_ref()));
        for symbol in freed.filter_map(|(name, _)| self.listed.venue_name(name)) {
            self.foreign.remove(symbol);
        }
        if before != (self.finished.len(), self.foreign.len()) {
            engine.widen_wildcard();
            self.select(engine);
        }
    }

    /// Tells the engine of the requests and notes that the store has for these stored names.
    pub fn pass_on_changes(&self, changed: &[(Symbol, Progress)], engine: &mut Engine) {
        for (name, progress) in changed {
            if let Some(symbol) = self.listed.venue_name(name) {
                engine.hear_of_change(symbol, progress);
            }
        }
    }

    /// The store has left out entries of these stored names, because their bars have changed.
    pub fn rebuild<'a>(&self, names: impl Iterator<Item = &'a str>, engine: &mut Engine) {
        names
            .filter_map(|name| self.listed.venue_name(name))
            .for_each(|symbol| engine.rebuild(symbol));
    }

    /// The engine has dropped these symbols for the origin of their stored bars.
    pub fn refuse_foreign(&mut self, symbols: Vec<(Symbol, Origin)>, engine: &mut Engine) {
        if symbols.is_empty() {
            return;
        }
        for (symbol, stored) in symbols {
            let reason =
                other_origin(&self.feed.stored_name(&symbol), &stored, &self.feed.origin());
            tracing::error!(symbol = &*symbol, reason, "a symbol is refused; the others carry on");
            self.foreign.insert(symbol, reason);
        }
        self.select(engine);
    }

    /// The stored names of the symbols that were refused for their origin.
    pub fn foreign_names(&self) -> Vec<Symbol> {
        self.foreign.keys().map(|symbol| self.feed.stored_name(symbol)).collect()
    }

    /// Starts a tracker for a symbol that the wildcard subscription has sent, if a pattern wants it.
    pub fn discover(&self, symbol: &Symbol, engine: &mut Engine) {
        let patterns = &self.selection.patterns;
        if patterns.is_empty() || engine.has(symbol) || engine.symbol_count() >= MAX_DISCOVERED {
            return;
        }
        if symbol.len() <= MAX_SYMBOL_BYTES
            && !symbol.contains(char::is_control)
            && !self.foreign.contains_key(symbol)
            && self.feed.shard.holds(symbol)
            && patterns.iter().any(|pattern| pattern.matches(symbol))
        {
            engine.add(symbol.clone());
            self.status.symbols().entry(self.feed.stored_name(symbol)).or_default();
        }
    }

    /// Whether a new listing could change the selection.
    pub fn watches_listings(&self) -> bool {
        !self.selection.rejected.is_empty()
            || self.feed.symbols.iter().any(|it| it.contains(['*', '?']))
    }

    pub fn reject(&mut self, symbol: &str, reason: String) {
        if !self.refused.contains_key(symbol) {
            tracing::error!(symbol, reason, "the venue refuses a symbol; the others carry on");
            self.refused.insert(symbol.into(), reason.clone());
            self.status.health().rejected_symbols.insert(symbol.into(), reason);
        }
    }

    /// The stream carries this symbol after all.
    pub fn accept(&mut self, symbol: &str) {
        if self.refused.remove(symbol).is_some() {
            self.show_rejected();
        }
    }

    fn show_symbols(&self, engine: &Engine) {
        let instruments = self.instruments.iter().flatten();
        let listed: HashMap<&str, &Instrument> = instruments.map(|it| (&*it.symbol, it)).collect();
        let mut shown = self.status.symbols();
        let mut earlier = std::mem::take(&mut *shown);
        for (symbol, stored_name) in engine.names() {
            let mut state = earlier.remove(stored_name).unwrap_or_default();
            if let Some(instrument) = listed.get(&**symbol) {
                state.tick_size = instrument.tick_size;
                state.lot_size = instrument.lot_size;
            }
            shown.insert(stored_name.clone(), state);
        }
    }

    fn show_rejected(&self) {
        let refused =
            self.selection.rejected.iter().chain(&self.refused).map(|(it, why)| (&**it, why));
        let all = refused.chain(self.foreign.iter().map(|(it, why)| (&**it, why)));
        self.status.health().rejected_symbols =
            all.map(|(it, why)| (it.to_owned(), why.clone())).collect();
    }
}
