//! A VWAP with its spread.

/// Closes this near the VWAP, relative to it, differ from it only by rounding.
const ROUNDING: f64 = 2e-14;

/// How σ is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BandMethod {
    /// Each bar's distance from the VWAP as of that bar: the usual pandas recipe.
    #[default]
    Running,
    /// Each bar's distance from the current VWAP, as TradingView draws it.
    Weighted,
}

impl BandMethod {
    #[doc(hidden)]
    pub const ALL: [Self; 2] = [Self::Running, Self::Weighted];

    /// The name used in config and rows.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Weighted => "weighted",
        }
    }
}

/// Where a close stands relative to a VWAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// The close is higher.
    Above,
    /// The close is lower.
    Below,
    /// They are equal, but for rounding.
    At,
}

impl Position {
    /// The name used in rows.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Above => "above",
            Self::Below => "below",
            Self::At => "at",
        }
    }
}

/// A volume-weighted average price and its standard deviation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vwap {
    /// Σ volume × price / Σ volume.
    pub vwap: f64,
    /// Never negative or NaN.
    pub sigma: f64,
}

impl Vwap {
    /// The band `multiplier` standard deviations above.
    #[inline]
    pub fn upper(&self, multiplier: f64) -> f64 {
        self.vwap + multiplier * self.sigma
    }

    /// The band `multiplier` standard deviations below.
    #[inline]
    pub fn lower(&self, multiplier: f64) -> f64 {
        self.vwap - multiplier * self.sigma
    }

    /// Where `close` stands.
    #[inline]
    pub fn position(&self, close: f64) -> Position {
        if (close - self.vwap).abs() <= ROUNDING * self.vwap {
            Position::At
        } else if close > self.vwap {
            Position::Above
        } else {
            Position::Below
        }
    }
}
