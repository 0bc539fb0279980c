//! Made-up candles that look like trading. Each is a pure function of seed, symbol and minute.

use vwapd_core::market::{Candle, Minute};

const FAMILIAR: [(&str, f64); 8] = [
    ("BTCUSDT", 64_000.0),
    ("ETHUSDT", 3_100.0),
    ("SOLUSDT", 145.0),
    ("XRPUSDT", 0.62),
    ("BNBUSDT", 580.0),
    ("ADAUSDT", 0.45),
    ("DOGEUSDT", 0.13),
    ("SHIBUSDT", 0.000_024),
];
/// Waves of 1, 2, 4 … 4,096 minutes add up to something like a random walk.
const OCTAVES: u32 = 13;
const VOLATILITY: f64 = 0.0007;
const SIGNIFICANT_DIGITS: i32 = 6;
/// In the quote asset, in an ordinary minute.
const TURNOVER: f64 = 400_000.0;
const LOTS_PER_UNIT: f64 = 1e5;

/// Familiar pairs first, then `SYM000008USDT` and so on.
pub fn symbol_names(count: usize) -> Vec<String> {
    let name = |index: usize| match FAMILIAR.get(index) {
        Some((name, _)) => (*name).to_owned(),
        None => format!("SYM{index:06}USDT"),
    };
    (0..count).map(name).collect()
}

/// The independent random series of one symbol. The price's octaves follow the last.
#[derive(Clone, Copy)]
enum RandomSeries {
    Level,
    UpperWick,
    LowerWick,
    Volume,
    Activity,
    Price,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Generator {
    key: u64,
    level: f64,
    ticks_per_unit: f64,
}

impl Generator {
    pub fn new(seed: u64, symbol: &str) -> Self {
        let key = symbol.bytes().fold(mix(seed), |key, byte| mix(key ^ u64::from(byte)));
        let familiar = FAMILIAR.iter().find(|(name, _)| *name == symbol);
        let drawn = || 10_f64.powf(1.0 + 3.0 * noise(key, RandomSeries::Level as u32, 0));
        let level = familiar.map_or_else(drawn, |(_, level)| *level);
        let decimals = (SIGNIFICANT_DIGITS - 1 - level.log10().floor() as i32).clamp(2, 8);
        Self { key, level, ticks_per_unit: 10_f64.powi(decimals) }
    }

    pub fn tick_size(&self) -> f64 {
        1.0 / self.ticks_per_unit
    }

    pub fn candle(&self, minute: Minute) -> Candle {
        let draw = |series: RandomSeries| noise(self.key, series as u32, minute.0);
        let open = self.price_at(minute);
        let close = self.price_at(minute + 1);
        let activity = wave(self.key, RandomSeries::Activity as u32, minute, 45).exp();
        let wick = |series| 0.6 * VOLATILITY * activity * draw(series).powi(2);
        let high = self.on_tick(open.max(close) * (1.0 + wick(RandomSeries::UpperWick)));
        let low = self.on_tick(open.min(close) * (1.0 - wick(RandomSeries::LowerWick)));

        let range = (high - low) / (open * VOLATILITY);
        let turnover =
            TURNOVER * activity * (0.3 + range) * (0.7 * draw(RandomSeries::Volume)).exp();
        let volume = (turnover / open * LOTS_PER_UNIT).round() / LOTS_PER_UNIT;
        Candle::new(minute.start(), open, high, low, close, volume)
            .with_quote_volume(self.on_tick(volume * (open + high + low + close) / 4.0))
    }

    fn price_at(&self, minute: Minute) -> f64 {
        let swing = |octave: u32| {
            let period = 1 << octave;
            wave(self.key, RandomSeries::Price as u32 + octave, minute, period)
                * (period as f64).sqrt()
        };
        self.on_tick(self.level * (0.7 * VOLATILITY * (0..OCTAVES).map(swing).sum::<f64>()).exp())
    }

    fn on_tick(&self, price: f64) -> f64 {
        (price * self.ticks_per_unit).round() / self.ticks_per_unit
    }
}

/// Straight lines between random points that lie `period` minutes apart.
fn wave(key: u64, series: u32, minute: Minute, period: i64) -> f64 {
    let point = minute.0.div_euclid(period);
    let along = minute.0.rem_euclid(period) as f64 / period as f64;
    noise(key, series, point) * (1.0 - along) + noise(key, series, point + 1) * along
}

/// Uniform in -1..1.
fn noise(key: u64, series: u32, index: i64) -> f64 {
    let bits = mix(mix(key ^ u64::from(series)) ^ index.cast_unsigned());
    (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}

fn mix(value: u64) -> u64 {
    fastrand::Rng::with_seed(value).u64(..)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn candles_are_valid_continuous_and_set_by_the_seed() {
        for symbol in symbol_names(20) {
            let generator = Generator::new(7, &symbol);
            let bars: Vec<_> = (0..500).map(|m| generator.candle(Minute(29_000_000 + m))).collect();
            for pair in bars.windows(2) {
                let bar = pair[0];
                assert_eq!(bar.validate(), Ok(()));
                assert!(bar.low <= bar.open.min(bar.close) && bar.open.max(bar.close) <= bar.high);
                assert!(bar.volume > 0.0 && bar.high / bar.low < 1.01);
                assert_eq!(bar.close, pair[1].open);
            }
            assert_eq!(Generator::new(7, &symbol).candle(Minute(29_000_000)), bars[0]);
            assert_ne!(Generator::new(8, &symbol).candle(Minute(29_000_000)), bars[0]);
        }
    }
}
