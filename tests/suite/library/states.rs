//! The cumulative and rolling states, against the `wickra` crate.

use vwapd::{Candle, CumulativeVwap, RollingVwap, Time};
use wickra::Indicator;

use crate::support::data::{self, assert_close};

/// A random walk at any scale of price and volume, with runs of bars that have no volume.
fn random_bars(seed: u64) -> Vec<Candle> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut price = 10_f64.powi(rng.i32(-8..6));
    let lot = 10_f64.powi(rng.i32(-3..7));
    let bar = |minute: i64| {
        let open = price;
        price *= 0.99 + rng.f64() * 0.02;
        let high = open.max(price) * (1.0 + rng.f64() / 100.0);
        let low = open.min(price) * 0.999;
        // Whole lots, so that wickra's subtraction leaves exactly nothing of a window's volume.
        let volume =
            if minute % 50 < 8 { 0.0 } else { f64::from(rng.u8(1..)) * lot.log2().floor().exp2() };
        Candle::new(Time::from_seconds(60 * minute), open, high, low, price, volume)
    };
    (0..500).map(bar).collect()
}

fn assert_agree(
    bars: &[Candle],
    mut theirs: impl Indicator<Input = wickra::Candle, Output = f64>,
    ours: &[Option<f64>],
) {
    assert!(ours.len() == bars.len() && ours.iter().any(Option::is_some));
    for (bar, ours) in bars.iter().zip(ours) {
        let open = bar.open.clamp(bar.low, bar.high);
        let candle =
            wickra::Candle::new(open, bar.high, bar.low, bar.close, bar.volume, 0).unwrap();
        let theirs = theirs.update(candle);
        assert_eq!(ours.is_some(), theirs.is_some(), "{bar:?}");
        assert_close(ours.unwrap_or(0.0), theirs.unwrap_or(0.0), bar.time);
    }
}

fn assert_both_agree(bars: &[Candle]) {
    let values = CumulativeVwap::default().batch(bars);
    let values: Vec<_> = values.iter().map(|value| value.map(|value| value.vwap)).collect();
    assert_agree(bars, wickra::Vwap::new(), &values);
    for period in [1, 5, 64].into_iter().filter(|period| *period <= bars.len()) {
        let mut ours = RollingVwap::new(period).unwrap();
        let theirs = wickra::RollingVwap::new(period).unwrap();
        assert_eq!(ours.warmup_period(), theirs.warmup_period());
        assert_agree(bars, theirs, &ours.batch(bars));
    }
}

#[test]
fn the_states_agree_with_wickra_on_random_bars() {
    (0..40).for_each(|seed| assert_both_agree(&random_bars(seed)));
}

#[test]
#[ignore = "needs VWAPD_TEST_DATA"]
fn the_states_agree_with_wickra_on_real_data() {
    data::SETS.iter().for_each(|(set, _)| assert_both_agree(&data::candles(set)));
}

#[test]
fn a_reset_state_is_as_good_as_new() {
    let bars = random_bars(1);
    let mut session = CumulativeVwap::default();
    let mut rolling = RollingVwap::new(7).unwrap();
    let first = (session.batch(&bars), rolling.batch(&bars));
    assert!(session.is_ready() && rolling.is_ready());
    session.reset();
    rolling.reset();
    assert!(!session.is_ready() && !rolling.is_ready());
    assert_eq!((session.batch(&bars), rolling.batch(&bars)), first);
}
