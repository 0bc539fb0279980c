//! The columns of the quantity and the value traded.

use anyhow::Result;

use super::Columns;
use crate::files::numbers;
use crate::files::options::Decimal;
use crate::files::table::TextRow;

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

impl Columns<'_> {
    /// Columns that may hold a quantity or a value traded.
    fn volume_like(&self) -> Vec<usize> {
        self.matching(|name| {
            let is_aside =
                name.ends_with("ma") || NOT_VOLUMES.iter().any(|part| name.contains(part));
            (name.contains("vol") && !is_aside) || ["amount", "turnover"].contains(&name)
        })
    }

    pub fn volume(&self, prices: [usize; 4], decimal: Decimal) -> Result<usize> {
        if let Some(index) = self.chosen("volume", &self.choices.volume_column)? {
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
        let is_priced = |base, quote| self.holds_prices(prices, decimal, quote, Some(base));
        match candidates[..] {
            [] => Err(self.missing("volume")),
            [only] => Ok(only),
            [a, b] if is_priced(a, b) != is_priced(b, a) => Ok(if is_priced(a, b) { a } else { b }),
            _ => Err(self.ambiguous("volume", &candidates)),
        }
    }

    pub fn traded(
        &self,
        prices: [usize; 4],
        volume: usize,
        decimal: Decimal,
    ) -> Result<Option<Traded>> {
        if let Some(index) = self.chosen("vwap", &self.choices.vwap_column)? {
            return Ok(Some(Traded::BarVwap(index)));
        }
        let named = self.named("quote-volume", &self.choices.quote_volume_column, QUOTE_VOLUMES)?;
        let is_quote = |&index: &usize| {
            index != volume && self.holds_prices(prices, decimal, index, Some(volume))
        };
        let quote = named
            .filter(|&index| index != volume)
            .or_else(|| self.volume_like().into_iter().find(is_quote));
        // Chart exports have a column of this name too, but with the session's VWAP.
        let vwaps = self.matching(|name| BAR_VWAPS.contains(&name));
        let vwap = vwaps.into_iter().find(|&index| self.holds_prices(prices, decimal, index, None));
        Ok(quote.map(Traded::QuoteVolume).or(vwap.map(Traded::BarVwap)))
    }

    /// Whether a column, or its ratio to another, lies between low and high in most sampled bars.
    pub(super) fn holds_prices(
        &self,
        prices: [usize; 4],
        decimal: Decimal,
        column: usize,
        per: Option<usize>,
    ) -> bool {
        let [_, high, low, _] = prices;
        let is_inside = |row: &TextRow| {
            let number = |index: usize| numbers::parse(row.get(index)?, decimal);
            let price = number(column)? / per.map_or(Some(1.0), number)?;
            let range = number(low)? * (1.0 - 1e-6)..=number(high)? * (1.0 + 1e-6);
            (price > 0.0).then(|| range.contains(&price))
        };
        let verdicts: Vec<bool> = self.table.sample.iter().filter_map(is_inside).collect();
        10 * verdicts.iter().filter(|is_inside| **is_inside).count() > 7 * verdicts.len()
    }
}
