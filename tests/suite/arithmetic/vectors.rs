//! Small cases that can be worked by hand.

use vwapd::{BandMethod, Candle, CumulativeVwap, RollingVwap, ZeroPeriod};

use super::flat;

fn bars(prices: &[f64], volumes: &[f64]) -> Vec<Candle> {
    prices.iter().zip(volumes).map(|(&price, &volume)| flat(price, volume)).collect()
}

#[test]
fn cumulative_and_rolling() {
    let bars = bars(&[10.0, 20.0, 30.0, 40.0], &[1.0, 3.0, 1.0, 2.0]);
    let cumulative: Vec<f64> =
        CumulativeVwap::default().batch(&bars).iter().map(|value| value.unwrap().vwap).collect();
    assert_eq!(cumulative, [10.0, 17.5, 20.0, 25.714285714285715]);
    assert_eq!(
        RollingVwap::new(3).unwrap().batch(&bars),
        [None, None, Some(20.0), Some(28.333333333333332)]
    );
    assert_eq!(RollingVwap::new(0).unwrap_err(), ZeroPeriod);
}

#[test]
fn without_volume_there_is_only_the_mean_close() {
    let prices = [42000.0, 42010.0, 42020.0, 42030.0, 42040.0];
    let mut window = RollingVwap::new(5).unwrap();
    assert_eq!(window.batch(&bars(&prices, &[100.0, 200.0, 150.0, 50.0, 100.0]))[4], Some(42017.5));
    assert_eq!(window.batch(&bars(&prices, &[0.0; 5]))[4], None);
    assert_eq!(window.average_price(), Some(42020.0));
    assert_eq!(CumulativeVwap::default().batch(&bars(&prices, &[0.0; 5])), [None; 5]);
}

#[test]
fn the_two_sigmas() {
    for (method, sigma) in [(BandMethod::Weighted, 4.330127), (BandMethod::Running, 2.165064)] {
        let value =
            CumulativeVwap::new(method).batch(&bars(&[100.0, 110.0], &[1.0, 3.0]))[1].unwrap();
        assert_eq!(value.vwap, 107.5);
        assert!((value.sigma - sigma).abs() < 1e-6, "{value:?}");
    }
}
