//! The engine under random faults, on virtual time.
//!
//! `VWAPD_SCHEDULES` sets how many schedules run, and `VWAPD_SEED` the first seed.

mod checks;
mod faults;
mod market;
mod oracle;
mod rest;
mod scenarios;
mod storage;
mod stream;
mod world;

use std::sync::atomic::{AtomicU64, Ordering};

use world::{Sabotage, World};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// Names the seed if the engine panics.
struct Running(u64);

impl Drop for Running {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("repeat with VWAPD_SEED={} VWAPD_SCHEDULES=1", self.0);
        }
    }
}

#[test]
fn random_fault_schedules_never_give_a_wrong_row() {
    let (first, count) = (setting("VWAPD_SEED", 0), setting("VWAPD_SCHEDULES", 1000));
    let (next, faults, rows) = (AtomicU64::new(first), AtomicU64::new(0), AtomicU64::new(0));
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for seed in seeds.take_while(|seed| *seed < first + count) {
            let _running = Running(seed);
            let calculator = World::random(seed, Sabotage::None).run().unwrap_or_else(|error| {
                next.store(first + count, Ordering::Relaxed);
                panic!("seed {seed}: {error}")
            });
            faults.fetch_add(calculator.faults, Ordering::Relaxed);
            rows.fetch_add(calculator.rows_checked, Ordering::Relaxed);
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    println!("{count} schedules, {faults:?} faults, {rows:?} complete rows checked");
    assert!(faults.into_inner() >= 5 * count && rows.into_inner() >= 100 * count);
}

fn first_failure(sabotage: Sabotage) -> String {
    (0..20)
        .find_map(|seed| World::random(seed, sabotage).run().err())
        .expect("the sabotage went unnoticed")
}

#[test]
fn it_notices_broken_deduplication() {
    let failure = first_failure(Sabotage::AddsDuplicates);
    assert!(failure.contains("is marked complete"), "{failure}");
}

#[test]
fn it_notices_broken_gap_repair() {
    let failure = first_failure(Sabotage::RepairsHalfOfEachGap);
    assert!(failure.contains("at the end"), "{failure}");
}
