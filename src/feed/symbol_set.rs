//! This file keeps a feed's trackers, subscriptions and status in step with the config, the venue's
//! instrument list and the store.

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
use crate::venue::{Instrument, Venue, is_pattern};

/// The number of tracked symbols at which a wildcard subscription adds no more, which bounds
/// memory. US stocks and funds number about 12,000.
const MAX_DISCOVERED: usize = 100_000;
/// The longest symbol name that is accepted from a wildcard subscription.
const MAX_SYMBOL_BYTES: usize = 64;

/// The symbols that a feed runs, and the symbols that it leaves out.
///
/// A symbol is *stopped* if the venue's instrument list does not show it as trading, whether the
/// list marks it so or lacks it. The feed's status holds the stopped symbols for the audit. The
/// fields below define foreign, remembered, finishing and finished symbols.
///
/// Symbols are in the venue's spelling unless they are called stored names.
pub struct SymbolSet {
    feed: FeedConfig,
    /// The names and patterns in the config. This is not the venue's instrument list.
    listed: SymbolList,
    venue: Arc<dyn Venue>,
    status: Arc<FeedStatus>,
    /// The venue's newest instrument list, if a list has arrived.
    instruments: Option<Vec<Instrument>>,
    selection: Selection,
    /// Symbols that the stream or REST has refused, each with the reason.
    refused: BTreeMap<String, String>,
    /// The *foreign* symbols, each with the message to show. Their stored bars have another origin
    /// than this feed's, so the feed does not run them.
    foreign: BTreeMap<Symbol, String>,
    /// The *remembered* symbols. The config covers them, and they have recent rows or were being
    /// tracked, but the selection does not name them. Usually they have left the venue's list. Each
    /// is either finishing or finished.
    remembered: BTreeSet<Symbol>,
    /// The *finished* symbols: remembered symbols with no session left to finish. The engine does
    /// not track them, and only the audit still looks at them.
    finished: BTreeSet<Symbol>,
    /// The *finishing* symbols: remembered symbols that the engine tracks until their sessions are
    /// finished.
    finishing: Vec<Symbol>,
    /// The symbols to subscribe to, if the loop has not taken them since the last selection.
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

    /// Adopts the symbols of a reloaded config.
    pub fn reconfigure(&mut self, feed: &FeedConfig, engine: &mut Engine) {
        self.listed = SymbolList::of(feed);
        self.feed = feed.clone();
        engine.widen_wildcard();
        self.select(engine);
    }

    /// Records the venue's instrument list. It takes effect at the next [`Self::select`].
    pub fn set_instruments(&mut self, instruments: Vec<Instrument>) {
        self.instruments = Some(instruments);
    }

    /// Returns the symbols to subscribe to, if a selection has been made since the last call.
    pub const fn take_subscriptions(&mut self) -> Option<BTreeSet<Symbol>> {
        self.subscriptions.take()
    }

    /// Selects the symbols again, and updates the engine's trackers, the subscriptions and the
    /// status to match. A tracked symbol that is not selected keeps its tracker if the config still
    /// covers it.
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

    /// Works out which remembered symbols are finishing, and has the engine track them. Then tells
    /// the engine which symbols are trading, and records the stopped symbols in the status.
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

    /// Takes the stored names that have recent rows, and remembers each symbol that the config
    /// covers but the engine does not track. A symbol that matches a wildcard pattern gets a
    /// tracker at once instead.
    pub fn remember(&mut self, names: &[String], engine: &mut Engine) {
        let symbols: Vec<Symbol> =
            names.iter().filter_map(|name| self.listed.find(name)).map(Symbol::from).collect();
        symbols.iter().for_each(|symbol| self.discover(symbol, engine));
        self.remembered.extend(symbols.into_iter().filter(|symbol| !engine.has(symbol)));
        if self.instruments.is_some() && !self.remembered.is_empty() {
            self.select(engine);
        }
    }

    /// Stops tracking each finishing symbol whose sessions are finished. Also takes back each
    /// foreign symbol whose stored origin allows this feed's bars again. `foreign` holds the
    /// progress of the foreign symbols, by stored name.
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

    /// Tells the engine about the rebuild requests and the notes of changed bars that the store
    /// holds for these stored names.
    pub fn pass_on_changes(&self, changed: &[(Symbol, Progress)], engine: &mut Engine) {
        for (name, progress) in changed {
            if let Some(symbol) = self.listed.venue_name(name) {
                engine.hear_of_change(symbol, progress);
            }
        }
    }

    /// Has the engine rebuild the symbols with these stored names. The store left their entries out
    /// of a write, because their stored bars have changed.
    pub fn rebuild<'a>(&self, names: impl Iterator<Item = &'a str>, engine: &mut Engine) {
        names
            .filter_map(|name| self.listed.venue_name(name))
            .for_each(|symbol| engine.rebuild(symbol));
    }

    /// Records as foreign the symbols that the engine has dropped because their stored bars have
    /// another origin.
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

    /// Returns the stored names of the foreign symbols.
    pub fn foreign_names(&self) -> Vec<Symbol> {
        self.foreign.keys().map(|symbol| self.feed.stored_name(symbol)).collect()
    }

    /// Starts a tracker for a symbol of the wildcard subscription, if the symbol matches a
    /// configured pattern and belongs to this daemon's shard. Skips foreign symbols and implausible
    /// names.
    pub fn discover(&self, symbol: &Symbol, engine: &mut Engine) {
        let patterns = &self.selection.patterns;
        if patterns.is_empty() || engine.has(symbol) || engine.symbol_count() >= MAX_DISCOVERED {
            return;
        }
        if symbol.len() <= MAX_SYMBOL_BYTES
            && !symbol.contains(char::is_control)
            && !self.foreign.contains_key(symbol)
            && self.feed.shard.holds(symbol)
            && !self.listed.excludes(symbol)
            && patterns.iter().any(|pattern| pattern.matches(symbol))
        {
            engine.add(symbol.clone());
            self.status.symbols().entry(self.feed.stored_name(symbol)).or_default();
        }
    }

    /// Returns whether a new listing on the venue could change the selection. That is so if the
    /// config has a pattern or a rejected entry.
    pub fn watches_listings(&self) -> bool {
        !self.selection.rejected.is_empty() || self.feed.symbols.iter().any(|it| is_pattern(it))
    }

    /// Records that the venue refuses a symbol. The refusal is logged once and shown in the status.
    pub fn reject(&mut self, symbol: &str, reason: String) {
        if !self.refused.contains_key(symbol) {
            tracing::error!(symbol, reason, "the venue refuses a symbol; the others carry on");
            self.refused.insert(symbol.into(), reason.clone());
            self.status.health().rejected_symbols.insert(symbol.into(), reason);
        }
    }

    /// Clears any refusal of a symbol, because the stream carries the symbol after all.
    pub fn accept(&mut self, symbol: &str) {
        if self.refused.remove(symbol).is_some() {
            self.show_rejected();
        }
    }

    /// Returns the stored name of each rejected, refused and foreign symbol, with the reason and
    /// with whether the engine tracks the symbol.
    pub fn rejections(&self, engine: &Engine) -> Vec<(Symbol, &str, bool)> {
        let entries =
            self.selection.rejected.iter().chain(&self.refused).map(|(it, why)| (&**it, why));
        let all = entries.chain(self.foreign.iter().map(|(it, why)| (&**it, why)));
        let mut rejections = vec![];
        for (entry, reason) in all.filter(|(entry, _)| !is_pattern(entry)) {
            let symbol = self.venue.spell(entry).unwrap_or_else(|_| entry.to_owned());
            rejections.push((self.feed.stored_name(&symbol), &**reason, engine.has(&symbol)));
        }
        rejections
    }

    /// Makes the status list exactly the tracked symbols, with their tick and lot sizes.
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

    /// Shows in the status every rejected config entry, refused symbol and foreign symbol.
    fn show_rejected(&self) {
        let refused =
            self.selection.rejected.iter().chain(&self.refused).map(|(it, why)| (&**it, why));
        let all = refused.chain(self.foreign.iter().map(|(it, why)| (&**it, why)));
        self.status.health().rejected_symbols =
            all.map(|(it, why)| (it.to_owned(), why.clone())).collect();
    }
}
