//! Prices that are stored as scaled integers.

use std::path::{Path, PathBuf};

use super::known::Quirk;
use super::table::Table;
use crate::{Decimal, Error, Result};

const LEAN: f64 = 1e4;
const DATABENTO: f64 = 1e9;
/// A share that a few odd rows do not spoil.
const NEARLY_ALL: f64 = 0.95;

/// What the prices were multiplied by, and what shows it.
pub type Scale = (f64, &'static str);

const DECIMALS: Scale = (1.0, "the prices have decimals");

/// The sampled prices in order, and whether the volumes are whole.
pub struct ScaleEvidence {
    prices: Vec<f64>,
    has_whole_volumes: bool,
}

impl ScaleEvidence {
    pub fn new(table: &Table, prices: [usize; 4], volume: usize, decimal: Decimal) -> Self {
        let prices = prices.iter().flat_map(|&column| table.numbers(column, decimal));
        let mut prices: Vec<f64> = prices.filter(|price| *price > 0.0).collect();
        prices.sort_unstable_by(f64::total_cmp);
        let volumes: Vec<f64> = table.numbers(volume, decimal).collect();
        Self { prices, has_whole_volumes: share_of_multiples(&volumes, 1.0) >= NEARLY_ALL }
    }

    fn multiples_of(&self, step: f64) -> f64 {
        share_of_multiples(&self.prices, step)
    }

    /// The median, which a few wild prices do not move.
    fn typical(&self) -> f64 {
        self.prices.get(self.prices.len() / 2).copied().unwrap_or(0.0)
    }

    fn has_decimals(&self) -> bool {
        self.multiples_of(1.0) < NEARLY_ALL
    }

    /// `quirks` are those of the file's known layout.
    pub fn scale(&self, quirks: &[Quirk], path: &Path) -> Result<Scale> {
        if quirks.contains(&Quirk::LeanPrices) {
            self.of_lean(quirks.contains(&Quirk::DayIsInName), path)
        } else if self.has_decimals() {
            Ok(DECIMALS)
        } else if quirks.contains(&Quirk::DatabentoPrices) {
            self.of_databento()
        } else if self.has_whole_volumes
            && self.typical() >= 1e10
            && self.multiples_of(1e5) >= NEARLY_ALL
        {
            // Only coins cost that much in any currency, and they trade in fractions.
            Err(self.doubt("Databento", DATABENTO))
        } else {
            Ok((1.0, "nothing suggests another"))
        }
    }

    fn of_databento(&self) -> Result<Scale> {
        if self.typical() >= 1e6 {
            Ok((
                DATABENTO,
                "Databento's prices are whole numbers of a million or more only if scaled",
            ))
        } else if self.typical() >= 1e4 && self.multiples_of(1e4) == 1.0 {
            Err(self.doubt("Databento", DATABENTO))
        } else {
            Ok((1.0, "the prices are too small for Databento's scaled ones"))
        }
    }

    /// `is_certain` if no other program writes such rows.
    fn of_lean(&self, is_certain: bool, path: &Path) -> Result<Scale> {
        // Lean's folders are KIND/MARKET/RESOLUTION/.
        let path = std::path::absolute(path).unwrap_or_else(|_| PathBuf::from(path));
        let folders: Vec<_> = path.iter().map(|name| name.to_string_lossy()).collect();
        let is_resolution = |name: &str| ["second", "minute", "hour", "daily"].contains(&name);
        let kind = folders.windows(3).rfind(|names| is_resolution(&names[2])).map(|it| &*it[0]);
        match kind {
            Some("equity" | "option" | "indexoption") => {
                Ok((LEAN, "the file is in Lean's folder of stocks or options"))
            }
            Some("crypto" | "cryptofuture" | "future" | "forex" | "cfd" | "index") => {
                Ok((1.0, "the file is in a folder that Lean does not scale"))
            }
            _ if self.has_decimals() => Ok(DECIMALS),
            _ if !self.has_whole_volumes => {
                Ok((1.0, "the volumes have decimals, so this is no stock"))
            }
            _ if !is_certain && self.typical() < 1000.0 => {
                Ok((1.0, "the prices are too small for Lean's"))
            }
            _ if is_certain && self.prices.len() >= 40 && self.multiples_of(100.0) > 0.6 => Ok((
                LEAN,
                "Lean's prices are whole numbers, mostly hundreds, as those of a stock in cents are",
            )),
            _ => Err(self.doubt("Lean", LEAN)),
        }
    }

    fn doubt(&self, layout: &str, scale: f64) -> Error {
        let price = self.typical();
        let real = self.typical() / scale;
        error!(Ambiguous, "the price scale is in doubt: {price} may be {real} times {scale}, as {layout} "
            "stores prices; say " [PriceScale = scale] " if so, or " [PriceScale = 1] " if not")
    }
}

fn share_of_multiples(numbers: &[f64], step: f64) -> f64 {
    numbers.iter().filter(|number| *number % step == 0.0).count() as f64
        / numbers.len().max(1) as f64
}
