//! The cost of a bar, against the `wickra` crate.

use std::hint::black_box;

use vwapd::{BandMethod, Candle, CumulativeVwap, RollingVwap};
use wickra::{BatchExt, Indicator};

use crate::measure::{MIDNIGHT, timed, walk};

/// Few enough to stay in the cache, so that arithmetic is what is measured.
const BARS: usize = 4096;
const PASSES: usize = 100;

/// Nanoseconds a bar.
fn per_bar<C, T>(bars: &[C], mut update: impl FnMut(&C) -> T) -> f64 {
    let pass = |_| bars.iter().for_each(|bar| _ = black_box(update(black_box(bar))));
    timed(|| (0..PASSES).for_each(pass)).0.as_secs_f64() * 1e9 / (PASSES * bars.len()) as f64
}

/// The same, a day at a time.
fn per_bar_in_batches<C, T>(bars: &[C], mut batch: impl FnMut(&[C]) -> T) -> f64 {
    let pass = |_| bars.chunks(1440).for_each(|day| _ = black_box(batch(black_box(day))));
    timed(|| (0..PASSES).for_each(pass)).0.as_secs_f64() * 1e9 / (PASSES * bars.len()) as f64
}

/// The best of many short runs, taken in turns so that both meet the same machine.
fn compare(work: &str, mut ours: impl FnMut() -> f64, mut theirs: impl FnMut() -> f64) {
    let best = |(a, b): (f64, f64), _| (a.min(ours()), b.min(theirs()));
    let (ours, theirs) = (0..200).fold((f64::MAX, f64::MAX), best);
    println!("  {work}: {ours:.2} ns a bar, wickra {theirs:.2} ns, ratio {:.2}", ours / theirs);
}

pub fn run() -> anyhow::Result<()> {
    let ours: Vec<Candle> = walk(MIDNIGHT).take(BARS).collect();
    let convert = |bar: &Candle| {
        wickra::Candle::new(bar.open, bar.high, bar.low, bar.close, bar.volume, bar.time.millis())
    };
    let theirs = ours.iter().map(convert).collect::<Result<Vec<_>, _>>()?;

    let peer = wickra::VwapStdDevBands::new(2.0)?;
    compare(
        "session with bands, in a batch",
        || per_bar_in_batches(&ours, |day| CumulativeVwap::new(BandMethod::Weighted).batch(day)),
        || per_bar_in_batches(&theirs, |day| peer.clone().batch(day)),
    );
    let mut window = RollingVwap::new(5)?;
    let mut peer = wickra::RollingVwap::new(5)?;
    compare(
        "rolling window of 5, in a batch",
        || per_bar_in_batches(&ours, |day| window.batch(day)),
        || per_bar_in_batches(&theirs, |day| peer.batch(day)),
    );

    for length in [1440, 1_000_000] {
        let mut session = CumulativeVwap::new(BandMethod::Weighted);
        let mut peer = wickra::VwapStdDevBands::new(2.0)?;
        let mut our_count = 0;
        let mut their_count = 0;
        let mut our_update = |bar: &Candle| {
            our_count += 1;
            if our_count == length {
                our_count = 0;
                session.reset();
            }
            session
                .update(bar)
                .map(|value| (value.upper(2.0), value.vwap, value.lower(2.0), value.sigma))
        };
        let mut their_update = |bar: &wickra::Candle| {
            their_count += 1;
            if their_count == length {
                their_count = 0;
                peer.reset();
            }
            peer.update(*bar)
        };
        let work = format!("session of {length} bars, with bands");
        compare(&work, || per_bar(&ours, &mut our_update), || per_bar(&theirs, &mut their_update));
    }
    for period in [5, 200, 10_000] {
        let mut window = RollingVwap::new(period)?;
        let mut peer = wickra::RollingVwap::new(period)?;
        let work = format!("rolling window of {period}");
        compare(
            &work,
            || per_bar(&ours, |bar| window.update(bar)),
            || per_bar(&theirs, |bar| peer.update(*bar)),
        );
    }
    Ok(())
}
