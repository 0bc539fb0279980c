//! Seeded properties of the numerics.

use std::num::NonZeroUsize;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vwapd::{BandMethod, Candle, CumulativeVwap, Position, Price, RollingVwap, Time};
use vwapd_core::vwap::RollingBands;

use super::exact::{Exact, assert_exact};
use super::flat;

fn rolling(period: usize) -> RollingBands {
    RollingBands::new(NonZeroUsize::new(period).unwrap(), Price::Typical)
}

/// Prices from 1e-10 to 1e7 that move by anything from a billionth to that whole range, and
/// volumes over 15 orders of magnitude, some of them zero.
fn markets() -> impl Strategy<Value = Vec<Candle>> {
    let bar = (-1.0..1.0_f64, 0.0..0.01_f64, -6.0..9.0_f64, 0..8);
    (-10.0..7.0_f64, -9.0..1.3_f64, prop::collection::vec(bar, 1..16)).prop_map(
        |(level, swing, bars)| {
            let candle = |(offset, range, volume, chance): (f64, f64, f64, i32)| {
                let low = 10_f64.powf((level + offset * 10_f64.powf(swing)).clamp(-10.0, 7.0));
                let high = low * (1.0 + range * 10_f64.powf(swing));
                let volume = if chance == 0 { 0.0 } else { 10_f64.powf(volume) };
                Candle::new(Time::default(), low, high, low, high, volume)
            };
            bars.into_iter().map(candle).collect()
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn cumulative_values_are_exact(candles in markets()) {
        let mut exact = Exact::default();
        let mut running = CumulativeVwap::default();
        let mut weighted = CumulativeVwap::new(BandMethod::Weighted);
        for candle in &candles {
            exact.add(candle);
            assert_exact(running.update(candle), exact.running());
            assert_exact(weighted.update(candle), exact.weighted());
        }
    }

    #[test]
    fn rolling_values_are_exact_wherever_blocks_start(candles in markets(), period in 1..6_usize, aligned in 0..16_usize) {
        let mut bands = rolling(period);
        let mut plain = RollingVwap::new(period).unwrap();
        for (index, candle) in candles.iter().enumerate() {
            if index == aligned {
                bands.align();
            }
            bands.add(candle);
            let window = (index + 1).checked_sub(period).map(|first| &candles[first..=index]);
            let expected = window.and_then(|window| Exact::of(window).weighted());
            assert_exact(bands.value().filter(|value| !value.is_mean_close).map(|value| value.value), expected);
            let value = plain.update(candle).map(|vwap| vwapd::Vwap { vwap, ..expected.unwrap() });
            assert_exact(value, expected);
        }
    }

    #[test]
    fn aligned_windows_agree_to_the_bit_whenever_they_began(earlier in markets(), later in markets(), period in 1..6_usize) {
        let mut long = rolling(period);
        let mut short = rolling(period);
        earlier.iter().for_each(|candle| long.add(candle));
        earlier[earlier.len().saturating_sub(period - 1)..].iter().for_each(|candle| short.add(candle));
        long.align();
        short.align();
        for candle in &later {
            long.add(candle);
            short.add(candle);
            prop_assert_eq!(long.value(), short.value());
        }
    }

    #[test]
    fn a_noisy_market_turning_flat_leaves_no_residue(noise in markets(), quiet in markets(), period in 1..9_usize) {
        let price = quiet[0].close;
        let mut window = rolling(period);
        let mut session = CumulativeVwap::default();
        noise.iter().for_each(|candle| window.add(candle));
        for bar in quiet.iter().cycle().take(period) {
            window.add(&flat(price, bar.volume + 1e-6));
            session.update(&flat(price, bar.volume + 1e-6));
        }
        for value in [window.value().unwrap().value, session.value().unwrap()] {
            prop_assert_eq!((value.vwap, value.sigma, value.position(price)), (price, 0.0, Position::At));
        }
    }
}

#[test]
fn ten_million_rolling_updates_do_not_drift() {
    const PERIOD: usize = 20;
    let mut rng = fastrand::Rng::with_seed(3);
    let mut bar = || flat(100.0 + 50.0 * rng.f64(), 10_f64.powf(15.0 * rng.f64() - 6.0));
    // A prime count, so that the bars meet the window's blocks in every way.
    let bars: Vec<Candle> = (0..10_007).map(|_| bar()).collect();
    let mut window = rolling(PERIOD);
    for round in 0..1000 {
        bars.iter().for_each(|candle| window.add(candle));
        if round % 111 == 0 {
            assert_exact(
                window.value().map(|value| value.value),
                Exact::of(&bars[bars.len() - PERIOD..]).weighted(),
            );
        }
    }
}
