//! Runs a schedule for each seed, on all cores.

use std::sync::atomic::{AtomicU64, Ordering};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// Names the seed if the schedule panics.
struct Running(u64);

impl Drop for Running {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("repeat with VWAPD_SEED={} VWAPD_SCHEDULES=1", self.0);
        }
    }
}

/// Gives the number of schedules, and the sums of the figures that each gives.
pub fn run<const N: usize>(
    default_count: u64,
    schedule: impl Fn(u64) -> Result<[u64; N], String> + Sync,
) -> (u64, [u64; N]) {
    let first = setting("VWAPD_SEED", 0);
    let count = setting("VWAPD_SCHEDULES", default_count);
    let next = AtomicU64::new(first);
    let sums = [0; N].map(AtomicU64::new);
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for seed in seeds.take_while(|seed| *seed < first + count) {
            let _running = Running(seed);
            let figures = schedule(seed).unwrap_or_else(|error| {
                next.store(first + count, Ordering::Relaxed);
                panic!("seed {seed}: {error}")
            });
            sums.iter()
                .zip(figures)
                .for_each(|(sum, figure)| _ = sum.fetch_add(figure, Ordering::Relaxed));
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    (count, sums.map(AtomicU64::into_inner))
}
