//! The exchange's truth: which symbols it lists, and each one's final candles.

use std::collections::BTreeMap;

use vwapd_core::market::{Candle, Minute, Span, Symbol, Time};

use super::synthetic::Generator;
use super::trade::{MockTrade, bar_of};

/// The finest step of a price that was given rather than generated.
const GIVEN_TICK_SIZE: f64 = 1e-8;

/// Knows nothing of the clock: the exchange shows only the part that has happened.
#[derive(Clone, Debug, Default)]
pub struct Market {
    seed: u64,
    listings: BTreeMap<Symbol, MockListing>,
}

#[derive(Clone, Debug, Default)]
struct MockListing {
    /// With the first minute that it makes.
    generator: Option<(Generator, Minute)>,
    /// These take the place of generated bars; `None` is a hole.
    given: BTreeMap<Minute, Option<Candle>>,
    /// The trades that the given bars were built from, in order, if the caller supplied trades.
    trades: Option<Vec<MockTrade>>,
    /// It has no bars from this minute on.
    halted_at: Option<Minute>,
}

impl Market {
    /// Symbols with a generated bar in every minute since 1970.
    pub fn synthetic(seed: u64, symbols: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut market = Self { seed, ..Self::default() };
        symbols.into_iter().for_each(|symbol| market.list(symbol.as_ref(), Minute(0)));
        market
    }

    /// One symbol that has these bars and no others.
    pub fn given(symbol: &str, candles: impl IntoIterator<Item = Candle>) -> Self {
        let mut market = Self::default();
        market.listings.entry(symbol.into()).or_default();
        candles.into_iter().for_each(|candle| market.set(symbol, candle));
        market
    }

    /// Lists a symbol whose generated bars begin at `from`.
    pub fn list(&mut self, symbol: &str, from: Minute) {
        let generator = Some((Generator::new(self.seed, symbol), from));
        self.listings.entry(symbol.into()).or_default().generator = generator;
    }

    /// Ends a symbol's trading at `from`. It stays listed, as not trading, and keeps its history.
    pub fn halt(&mut self, symbol: &str, from: Minute) {
        if let Some(listing) = self.listings.get_mut(symbol) {
            listing.halted_at = Some(from);
        }
    }

    pub fn is_trading(&self, symbol: &str, minute: Minute) -> bool {
        self.listings.get(symbol).is_some_and(|listing| listing.trades_in(minute))
    }

    /// Forgets a symbol and its history.
    pub fn delist(&mut self, symbol: &str) {
        self.listings.remove(symbol);
    }

    /// Adds or corrects a bar, and lists the symbol if it is new.
    pub fn set(&mut self, symbol: &str, candle: Candle) {
        self.listings.entry(symbol.into()).or_default().given.insert(candle.minute(), Some(candle));
    }

    /// Gives a symbol these trades, which must be in order, and the bars that they make up.
    pub fn set_trades(&mut self, symbol: &str, trades: Vec<MockTrade>) {
        let minutes = trades.chunk_by(|one, next| one.minute() == next.minute());
        minutes.filter_map(bar_of).for_each(|bar| self.set(symbol, bar));
        self.listings.entry(symbol.into()).or_default().trades = Some(trades);
    }

    /// Returns the trades from `from` to `to`, both included, or `None` if the symbol has only bars.
    pub fn trades(&self, symbol: &str, from: Time, to: Time) -> Option<&[MockTrade]> {
        let all = self.listings.get(symbol)?.trades.as_ref()?;
        let later = &all[all.partition_point(|trade| trade.time < from)..];
        Some(&later[..later.partition_point(|trade| trade.time <= to)])
    }

    /// Leaves these minutes without a bar.
    pub fn remove(&mut self, symbol: &str, span: Span) {
        if let Some(listing) = self.listings.get_mut(symbol) {
            listing.given.extend(span.minutes().map(|minute| (minute, None)));
        }
    }

    /// In alphabetical order.
    pub fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.listings.keys()
    }

    pub fn lists(&self, symbol: &str) -> bool {
        self.listings.contains_key(symbol)
    }

    pub fn tick_size(&self, symbol: &str) -> f64 {
        self.known_tick_size(symbol).unwrap_or(GIVEN_TICK_SIZE)
    }

    /// `None` where the bars were given.
    pub fn known_tick_size(&self, symbol: &str) -> Option<f64> {
        self.listings.get(symbol)?.generator.map(|(generator, _)| generator.tick_size())
    }

    pub fn candle(&self, symbol: &str, minute: Minute) -> Option<Candle> {
        self.listings.get(symbol)?.candle(minute)
    }

    /// Oldest first, and made only as they are taken, from either end.
    pub fn candles<'a>(
        &'a self,
        symbol: &str,
        span: Span,
    ) -> impl DoubleEndedIterator<Item = Candle> + use<'a> {
        self.listings.get(symbol).into_iter().flat_map(move |listing| {
            span.intersect(listing.lifetime()).minutes().filter_map(|minute| listing.candle(minute))
        })
    }
}

impl MockListing {
    fn trades_in(&self, minute: Minute) -> bool {
        self.halted_at.is_none_or(|halt| minute < halt)
    }

    fn candle(&self, minute: Minute) -> Option<Candle> {
        if !self.trades_in(minute) {
            return None;
        }
        self.given.get(&minute).copied().unwrap_or_else(|| {
            let (generator, from) = self.generator?;
            (minute >= from).then(|| generator.candle(minute))
        })
    }

    /// No bar lies outside it.
    fn lifetime(&self) -> Span {
        let first = self.given.keys().next().copied();
        match (self.generator, first.zip(self.given.keys().next_back())) {
            (Some((_, from)), _) => Span::new(from.min(first.unwrap_or(from)), Minute(i64::MAX)),
            (None, Some((first, last))) => Span::new(first, *last + 1),
            (None, None) => Span::new(Minute(0), Minute(0)),
        }
    }
}
