//! The columns of the quantity and the value traded.

use super::ColumnFinder;
use crate::detect::names::TRADE_SIZES;
use crate::{Decimal, Result, Setting};

const VOLUMES: &[&str] = &["volume", "vol", "v", "5volume", "basevolume", "realvolume"];
const TICK_VOLUMES: &[&str] = &["tickvolume", "tickvol"];
const QUOTE_VOLUMES: &[&str] = &["quotevolume", "quoteassetvolume", "volumequote", "volccyquote"];
/// Parts of names that have "vol" in them but are not a bar's volume.
const NOT_VOLUMES: &[&str] =
    &["avg", "average", "buy", "sell", "taker", "adj", "weighted", "volatility"];
const BAR_VWAPS: &[&str] = &["vwap", "vw", "wap", "average", "weightedprice"];

/// Where a bar's traded price comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traded {
    QuoteVolume(usize),
    BarVwap(usize),
}

impl ColumnFinder<'_> {
    /// Columns that may hold a quantity or a value traded.
    fn volume_like(&self) -> Vec<usize> {
        self.matching(|name| {
            let is_aside =
                name.ends_with("ma") || NOT_VOLUMES.iter().any(|part| name.contains(part));
            (name.contains("vol") && !is_aside) || ["amount", "turnover"].contains(&name)
        })
    }

    pub fn volume(&self, prices: [usize; 4], decimal: Decimal) -> Result<usize> {
        if self.holds_trades {
            return self.required(Setting::VolumeColumn, &self.choices.volume, TRADE_SIZES);
        }
        if let Some(index) = self.chosen(Setting::VolumeColumn, &self.choices.volume)? {
            return Ok(index);
        }
        let mut candidates =
            self.matching(|name| VOLUMES.contains(&name) || TICK_VOLUMES.contains(&name));
        if candidates.is_empty() {
            candidates = self.volume_like();
            candidates.retain(|&index| {
                self.names[index].contains("vol")
                    && !QUOTE_VOLUMES.contains(&self.names[index].as_str())
            });
        }
        let is_priced = |base, quote| self.table.holds_prices(prices, decimal, quote, Some(base));
        match candidates[..] {
            [] => Err(self.missing(Setting::VolumeColumn)),
            [only] => Ok(only),
            [a, b] if is_priced(a, b) != is_priced(b, a) => Ok(if is_priced(a, b) { a } else { b }),
            // Each row will show which is which.
            [a, b] if self.are_quantity_and_value(prices, decimal, a, b) => Ok(a),
            _ => Err(self.ambiguous(Setting::VolumeColumn, &candidates)),
        }
    }

    /// The column that holds the value where `volume` holds the quantity, or the other way round.
    pub fn partner(&self, prices: [usize; 4], volume: usize, decimal: Decimal) -> Option<usize> {
        let mut others = self.volume_like().into_iter().filter(|&index| index != volume);
        others.find(|&index| self.are_quantity_and_value(prices, decimal, volume, index))
    }

    /// Whether in most sampled rows the price turns one column into the other, and not also back.
    fn are_quantity_and_value(
        &self,
        prices: [usize; 4],
        decimal: Decimal,
        a: usize,
        b: usize,
    ) -> bool {
        self.table.mostly(decimal, |number| {
            let ratio = number(a)? / number(b)?;
            let range = [number(prices[2])?, number(prices[1])?];
            (ratio > 0.0)
                .then(|| is_near(ratio, range, CLOSE_TO) != is_near(1.0 / ratio, range, CLOSE_TO))
        })
    }

    pub fn traded(
        &self,
        prices: [usize; 4],
        volume: usize,
        partner: Option<usize>,
        decimal: Decimal,
    ) -> Result<Option<Traded>> {
        if let Some(index) = self.chosen(Setting::VwapColumn, &self.choices.vwap)? {
            return Ok(Some(Traded::BarVwap(index)));
        }
        let named =
            self.named(Setting::QuoteVolumeColumn, &self.choices.quote_volume, QUOTE_VOLUMES)?;
        let holds_prices = |index, per| self.table.holds_prices(prices, decimal, index, per);
        let is_quote = |&index: &usize| index != volume && holds_prices(index, Some(volume));
        let quote = named
            .filter(|&index| index != volume)
            .or_else(|| self.volume_like().into_iter().find(is_quote));
        // Chart exports have a column of this name too, but with the session's VWAP.
        let vwaps = self.matching(|name| BAR_VWAPS.contains(&name));
        let vwap = vwaps.into_iter().find(|&index| holds_prices(index, None));
        let partner = partner.filter(|_| self.choices.volume.is_none());
        let traded = quote.map(Traded::QuoteVolume).or(vwap.map(Traded::BarVwap));
        Ok(traded.or(partner.map(Traded::QuoteVolume)))
    }
}

/// How far outside a bar's range a rounded value over a rounded quantity may fall.
pub const CLOSE_TO: f64 = 1.01;

/// Whether a price lies in a range that is widened by the factor `slack`.
#[inline]
pub fn is_near(price: f64, [low, high]: [f64; 2], slack: f64) -> bool {
    price * slack >= low && price <= high * slack
}
