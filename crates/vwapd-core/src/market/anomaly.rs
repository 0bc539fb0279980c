//! Finds half-built candles by comparing a bar's prices with those around it.

use std::time::Duration;

use super::Candle;

/// How far a price may stray from its neighbourhood.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AnomalyCheck {
    pub threshold_factor: f64,
    pub min_candles_for_median: usize,
    /// From this age on, an anomalous bar that is the same in every reply is the venue's final one.
    pub accept_after: Option<Duration>,
}

impl Default for AnomalyCheck {
    fn default() -> Self {
        let accept_after = Some(Duration::from_mins(10));
        Self { threshold_factor: 1000.0, min_candles_for_median: 5, accept_after }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Anomaly {
    #[error("anomalously low price {price} where prices are near {reference}")]
    Low { price: f64, reference: f64 },
    #[error("anomalously high price {price} where prices are near {reference}")]
    High { price: f64, reference: f64 },
}

impl AnomalyCheck {
    /// Neighbours looked at on each side: enough for a median at the edge of a series.
    pub const fn reach(&self) -> usize {
        self.min_candles_for_median.saturating_sub(1)
    }

    /// Checks `series[index]` against its neighbours in a valid series, oldest first.
    pub fn check_in(&self, series: &[Candle], index: usize) -> Result<(), Anomaly> {
        let before = &series[index.saturating_sub(self.reach())..index];
        let after = series[index + 1..].iter().take(self.reach());
        self.check(&series[index], before.iter().chain(after))
    }

    /// Checks a valid candle against valid neighbours.
    pub fn check<'a>(
        &self,
        candle: &'a Candle,
        neighbours: impl Iterator<Item = &'a Candle> + Clone,
    ) -> Result<(), Anomaly> {
        let prices = neighbours.chain([candle]).flat_map(Candle::prices);
        let (lowest, highest) = extremes(prices.clone());
        if lowest * self.threshold_factor > highest {
            return Ok(());
        }

        let mut prices: Vec<f64> = prices.collect();
        let has_median = prices.len() >= 4 * self.min_candles_for_median;
        let reference = if has_median {
            prices.sort_unstable_by(f64::total_cmp);
            f64::midpoint(prices[prices.len() / 2 - 1], prices[prices.len() / 2])
        } else {
            prices.iter().sum::<f64>() / prices.len() as f64
        };
        let (low, high) = extremes(candle.prices().into_iter());
        if low < reference / self.threshold_factor {
            Err(Anomaly::Low { price: low, reference })
        } else if has_median && high > reference * self.threshold_factor {
            Err(Anomaly::High { price: high, reference })
        } else {
            Ok(())
        }
    }
}

fn extremes(prices: impl Iterator<Item = f64>) -> (f64, f64) {
    prices.fold((f64::INFINITY, 0.0), |(low, high), price| (low.min(price), high.max(price)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Time;

    fn flat(prices: impl IntoIterator<Item = f64>) -> Vec<Candle> {
        let bar = |p| Candle::new(Time::default(), p, p, p, p, 1.0);
        prices.into_iter().map(bar).collect()
    }

    fn anomalies(series: &[Candle]) -> Vec<usize> {
        let check = AnomalyCheck::default();
        (0..series.len()).filter(|&index| check.check_in(series, index).is_err()).collect()
    }

    #[test]
    fn a_tiny_open_is_found_wherever_it_stands() {
        for length in 1..12 {
            for index in 0..length {
                let mut series = flat(vec![42_000.0; length]);
                series[index].open = 0.1;
                assert_eq!(anomalies(&series), [index]);
                let error = AnomalyCheck::default().check_in(&series, index).unwrap_err();
                assert!(error.to_string().contains("anomalously low price"));
            }
        }
    }

    #[test]
    fn a_huge_price_is_an_anomaly_against_a_median() {
        let mut series = flat([5.0; 9]);
        series[4].high = 5001.0;
        assert_eq!(anomalies(&series), [4]);
        series[4].high = 4999.0;
        assert!(anomalies(&series).is_empty());
    }

    #[test]
    fn a_real_collapse_is_accepted_whether_slow_or_sudden() {
        let slow = flat((0..=180).map(|minute| 80.0 * 1e-4_f64.powf(f64::from(minute) / 180.0)));
        assert!(anomalies(&slow).is_empty());
        assert!(anomalies(&flat([[80.0; 6], [0.008; 6]].concat())).is_empty());
    }
}
