//! The cost of a bar, against the `wickra` crate.

use std::hint::black_box;

use vwapd::{BandMethod, Candle, CumulativeVwap, RollingVwap};
use wickra::Indicator;

use crate::measure::{MIDNIGHT, timed, walk};

/// Few enough to stay in the cache, so that arithmetic is what is measured.
const BARS: usize = 4096;
const PASSES: usize = 500;

/// Nanoseconds a bar, best of seven runs.
fn per_bar<C, T>(bars: &[C], mut update: impl FnMut(&C) -> T) -> f64 {
    let mut run = || {
        (0..PASSES).for_each(|_| bars.iter().for_each(|bar| _ = black_box(update(black_box(bar)))))
    };
    let best = (0..7).map(|_| timed(&mut run).0).min().unwrap_or_default();
    best.as_secs_f64() * 1e9 / (PASSES * bars.len()) as f64
}

fn report(work: &str, ours: f64, theirs: f64) {
    println!("  {work}: {ours:.2} ns a bar, wickra {theirs:.2} ns, ratio {:.2}", ours / theirs);
}

pub fn run() -> anyhow::Result<()> {
    let ours: Vec<Candle> = walk(MIDNIGHT).take(BARS).collect();
    let convert = |bar: &Candle| {
        wickra::Candle::new(bar.open, bar.high, bar.low, bar.close, bar.volume, bar.time.millis())
    };
    let theirs = ours.iter().map(convert).collect::<Result<Vec<_>, _>>()?;

    for length in [1440, 1_000_000] {
        let (mut session, mut left) = (CumulativeVwap::new(BandMethod::Weighted), length);
        let our_time = per_bar(&ours, |bar| {
            left -= 1;
            if left == 0 {
                left = length;
                session.reset();
            }
            session
                .update(bar)
                .map(|value| (value.upper(2.0), value.vwap, value.lower(2.0), value.sigma))
        });
        let mut peer = wickra::VwapStdDevBands::new(2.0)?;
        let their_time = per_bar(&theirs, |bar| {
            left -= 1;
            if left == 0 {
                left = length;
                peer.reset();
            }
            peer.update(*bar)
        });
        report(&format!("session of {length} bars, with bands"), our_time, their_time);
    }
    for period in [5, 200, 10_000] {
        let (mut window, mut peer) = (RollingVwap::new(period)?, wickra::RollingVwap::new(period)?);
        let our_time = per_bar(&ours, |bar| window.update(bar));
        report(
            &format!("rolling window of {period}"),
            our_time,
            per_bar(&theirs, |bar| peer.update(*bar)),
        );
    }
    Ok(())
}
