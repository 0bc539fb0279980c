//! Totals that are saved and restored go on to the bit.

use std::sync::Arc;

use fastrand::Rng;
use vwapd::{BandMethod, Candle, CumulativeVwap, Price, RollingVwap};
use vwapd_core::indicator::{Calculator, VwapSettings};
use vwapd_core::market::{Minute, Source, Span};
use vwapd_core::vwap::parse;
use vwapd_engine::batch::Progress;
use vwapd_engine::checkpoint::{Checkpoint, CheckpointState};

fn settings() -> VwapSettings {
    VwapSettings {
        rolling: ["1", "5", "70", "45m"].map(|it| parse::window(it).unwrap()).into(),
        anchors: ["rth", "week", "night=22:00-02:00", "news=2025-01-07T15:00:30Z"]
            .map(|it| parse::anchor(it).unwrap())
            .into(),
        ..VwapSettings::default()
    }
}

/// From 2025-01-06, with gaps and stretches without volume.
fn bars(rng: &mut Rng, count: usize) -> Vec<Candle> {
    let mut minute = Minute(28_935_360);
    let bar = |index| {
        minute = minute + if rng.u8(..60) == 0 { rng.i64(100..2000) } else { rng.i64(1..4) };
        let price = f64::from(rng.u32(9000..11_000)) / 100.0;
        let volume = if index % 200 < 9 { 0.0 } else { f64::from(rng.u32(..100_000)) / 7.0 };
        let candle = Candle::new(minute.start(), price, price + 1.0, price - 0.3, price, volume);
        if rng.bool() { candle.with_quote_volume(volume * price) } else { candle }
    };
    (0..count).map(bar).collect()
}

fn saved(totals: &Calculator) -> Checkpoint {
    let (resume, confirmed, last_bars, sides) = Default::default();
    let state = CheckpointState {
        resume,
        confirmed,
        imported: Default::default(),
        totals: totals.clone(),
        last_bars,
        sides,
    };
    Checkpoint::new(&"A".into(), "", 0, Span::default(), &state).unwrap()
}

#[test]
fn totals_that_are_restored_after_every_bar_equal_those_that_ran_on() {
    for seed in 0..6 {
        let bands = BandMethod::ALL[seed % 2];
        let price = Price::ALL[seed % 3];
        let vwap = Arc::new(VwapSettings { bands, price, ..settings() });
        let mut rng = Rng::with_seed(seed as u64);
        let mut running = Calculator::new(vwap.clone());
        let mut restored = Calculator::new(vwap.clone());
        for bar in bars(&mut rng, 500) {
            restored = saved(&restored).open("", &vwap, &Progress::default()).unwrap().totals;
            assert!(restored.values().eq(running.values()), "seed {seed}, before {}", bar.time);
            assert_eq!(restored.session(), running.session());
            let source = if rng.u8(..40) == 0 { Source::Outlier } else { Source::Rest };
            running.push(&bar, source);
            restored.push(&bar, source);
        }
    }
}

#[test]
fn totals_are_not_restored_into_other_periods_or_indicators() {
    let mut totals = Calculator::new(settings());
    bars(&mut Rng::with_seed(1), 300).iter().for_each(|bar| totals.push(bar, Source::Rest));
    let changes: [fn(&mut VwapSettings); 4] = [
        |it| it.calendar.zone = parse::zone("Asia/Tokyo").unwrap(),
        |it| it.anchors.truncate(1),
        |it| it.anchors.swap(0, 1),
        |it| it.rolling.reverse(),
    ];
    for change in changes {
        let mut other = settings();
        change(&mut other);
        assert!(saved(&totals).open("", &other.into(), &Progress::default()).is_none());
    }
}

#[test]
fn the_stored_form_and_the_arithmetic_change_only_with_the_version() {
    let mut totals = Calculator::new(settings());
    for index in 0..2000 {
        let time = Minute(28_935_360 + 2 * index).start();
        let price = 100.0 + (index % 17) as f64 / 3.0;
        totals.push(
            &Candle::new(time, price, price + 1.0, price - 0.3, price, (index % 7) as f64),
            Source::Rest,
        );
    }
    let Checkpoint { version, checksum, .. } = saved(&totals);
    assert_eq!((version, checksum), (3, 25_653_548));
}

#[test]
fn batches_equal_single_updates_to_the_bit() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed as u64);
        let price = Price::ALL[seed % 3];
        let mut session = CumulativeVwap::new(BandMethod::ALL[seed % 2]).with_price(price);
        let mut window = RollingVwap::new([1, 5, 64, 700][seed % 4]).unwrap().with_price(price);
        let mut single_session = session;
        let mut single_window = window.clone();
        for count in [0, 3, 256, 1000, 1] {
            let bars = bars(&mut rng, count);
            assert_eq!(
                session.batch(&bars),
                Vec::from_iter(bars.iter().map(|it| single_session.update(it)))
            );
            assert_eq!(
                window.batch(&bars),
                Vec::from_iter(bars.iter().map(|it| single_window.update(it)))
            );
            assert_eq!(window.average_price(), single_window.average_price());
        }
    }
}
