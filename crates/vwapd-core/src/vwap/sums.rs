//! Weighted sums that only ever add, so nothing cancels.

/// The totals of a run of bars.
#[derive(Clone, Copy, Debug)]
pub struct Sums {
    pub volume: f64,
    value: f64,
    /// The range of prices that carry volume. Clamping to it makes a flat market's mean exact.
    lowest: f64,
    highest: f64,
}

impl Sums {
    pub const EMPTY: Self = Self { volume: 0.0, value: 0.0, lowest: f64::INFINITY, highest: 0.0 };

    #[inline]
    pub fn of(price: f64, volume: f64) -> Self {
        if volume > 0.0 {
            Self { volume, value: price * volume, lowest: price, highest: price }
        } else {
            Self::EMPTY
        }
    }

    /// All of the numbers are finite.
    pub fn snapshot(&self) -> [f64; 4] {
        [self.volume, self.value, smaller(self.lowest, self.highest), self.highest]
    }

    pub fn restored([volume, value, lowest, highest]: [f64; 4]) -> Self {
        if volume > 0.0 { Self { volume, value, lowest, highest } } else { Self::EMPTY }
    }

    #[inline]
    pub fn plus(&self, other: &Self) -> Self {
        Self {
            volume: self.volume + other.volume,
            value: self.value + other.value,
            lowest: smaller(self.lowest, other.lowest),
            highest: larger(self.highest, other.highest),
        }
    }

    #[inline]
    pub fn mean(&self) -> Option<f64> {
        (self.volume > 0.0)
            .then(|| smaller(larger(self.value / self.volume, self.lowest), self.highest))
    }
}

// One instruction each, where `f64::min` and `f64::max` also handle NaN.
#[inline]
fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
