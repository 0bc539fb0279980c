//! The candle and its validity.

use super::{Minute, Time};

/// No market comes near this, and volume times price squared stays finite below it.
const LARGEST_VALUE: f64 = 1e100;

/// One bar of trading.
///
/// ```
/// use vwapd_core::{Candle, Time};
/// let candle = Candle::new(Time::from_seconds(0), 10.0, 12.0, 9.0, 12.0, 5.0);
/// assert_eq!(candle.typical_price(), 11.0);
/// assert!(candle.validate().is_ok());
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candle {
    /// When the bar opened.
    pub time: Time,
    /// The first price.
    pub open: f64,
    /// The highest price.
    pub high: f64,
    /// The lowest price.
    pub low: f64,
    /// The last price.
    pub close: f64,
    /// The quantity traded, in the base asset.
    pub volume: f64,
    /// The value traded, in the quote asset, where it is known.
    pub quote_volume: Option<f64>,
}

/// Why a candle cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidCandle {
    /// A price is zero, negative, not a number or absurdly large.
    #[error("{0} is {1}, but a price must be positive and below 1e100")]
    Price(&'static str, f64),
    /// A volume is negative, not a number or absurdly large.
    #[error("{0} is {1}, but a volume must be zero or more and below 1e100")]
    Volume(&'static str, f64),
    /// The low, given first, is above the high.
    #[error("low {0} is above high {1}")]
    LowAboveHigh(f64, f64),
    /// The time is not one that a bar can have.
    #[error("{0} is not a plausible open time")]
    Time(Time),
}

impl Candle {
    /// A candle without quote volume.
    pub const fn new(time: Time, open: f64, high: f64, low: f64, close: f64, volume: f64) -> Self {
        Self { time, open, high, low, close, volume, quote_volume: None }
    }

    /// The same candle with this quote volume.
    #[must_use]
    pub const fn with_quote_volume(mut self, quote_volume: f64) -> Self {
        self.quote_volume = Some(quote_volume);
        self
    }

    /// (high + low + close) / 3, and exactly the close when all three are equal.
    #[inline]
    pub fn typical_price(&self) -> f64 {
        let mean = (self.high + self.low + self.close) / 3.0;
        if (self.high == self.close) & (self.low == self.close) { self.close } else { mean }
    }

    /// Checks that the numbers can be a bar. An open or close outside low..high passes, as vendors send those.
    pub fn validate(&self) -> Result<(), InvalidCandle> {
        for (name, price) in ["open", "high", "low", "close"].into_iter().zip(self.prices()) {
            if !(price > 0.0 && price < LARGEST_VALUE) {
                return Err(InvalidCandle::Price(name, price));
            }
        }
        let quote_volume = self.quote_volume.unwrap_or(0.0);
        for (name, volume) in [("volume", self.volume), ("quote volume", quote_volume)] {
            if !(0.0..LARGEST_VALUE).contains(&volume) {
                return Err(InvalidCandle::Volume(name, volume));
            }
        }
        if self.low > self.high {
            return Err(InvalidCandle::LowAboveHigh(self.low, self.high));
        }
        if !self.time.is_in_calendar() {
            return Err(InvalidCandle::Time(self.time));
        }
        Ok(())
    }

    /// As [`Self::validate`], and the bar must open on the minute.
    #[doc(hidden)]
    pub fn validate_minute_bar(&self) -> Result<(), InvalidCandle> {
        if self.minute().start() != self.time {
            return Err(InvalidCandle::Time(self.time));
        }
        self.validate()
    }

    #[doc(hidden)]
    pub const fn minute(&self) -> Minute {
        Minute::containing(self.time)
    }

    #[doc(hidden)]
    pub const fn prices(&self) -> [f64; 4] {
        [self.open, self.high, self.low, self.close]
    }
}

/// The way by which a bar reached us.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Source {
    Websocket,
    Rest,
    /// From REST, with an anomalous price that came back unchanged through all retries.
    Outlier,
    File,
    /// From an operator, in place of the venue's bar.
    Override,
}

impl Source {
    /// As a row's metadata spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Websocket => "websocket_1min",
            Self::Rest | Self::Outlier => "rest_1min",
            Self::File => "file_1min",
            Self::Override => "manual_1min",
        }
    }

    /// As `vwapd_candles` spells it. Each starts with a letter of its own.
    pub const fn stored_name(self) -> &'static str {
        match self {
            Self::Outlier => "outlier_rest_1min",
            _ => self.name(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: Candle = Candle::new(Time::from_seconds(60), 10.0, 11.0, 9.0, 10.5, 3.0);

    #[test]
    fn each_fault_is_named() {
        for (candle, cause) in [
            (Candle { open: 0.0, ..GOOD }, "open is 0"),
            (Candle { high: f64::INFINITY, ..GOOD }, "high is inf"),
            (Candle { close: f64::NAN, ..GOOD }, "close is NaN"),
            (Candle { low: 12.0, ..GOOD }, "low 12 is above high 11"),
            (Candle { volume: -1.0, ..GOOD }, "volume is -1"),
            (GOOD.with_quote_volume(f64::NAN), "quote volume is NaN"),
            (Candle { time: Time::from_seconds(61), ..GOOD }, "not a plausible open time"),
            (Candle { time: Time::from_seconds(1_700_000_040_000), ..GOOD }, "not a plausible"),
        ] {
            let error = candle.validate_minute_bar().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn an_open_or_close_outside_the_range_and_zero_volume_are_valid() {
        let candle = Candle { open: 11.01, close: 8.99, volume: 0.0, ..GOOD };
        assert_eq!(candle.validate_minute_bar(), Ok(()));
    }
}
