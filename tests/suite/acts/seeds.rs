//! Runs seeds of the random acts, and counts what they checked.
//!
//! `VWAPD_SEED` is the first seed and `VWAPD_SCHEDULES` their number. With `VWAPD_ACTS_MINUTES`, new
//! seeds start until that time has passed. A seed fixes the acts, but not the daemon's timing.

use std::any::Any;
use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::random::run;
use crate::support::database::Kind;

/// A world mostly waits for the daemon's polls, so several run at once.
const WORLDS_AT_ONCE: usize = 4;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().expect(name))
}

/// Prints a seed's fault at once, and returns the seed.
///
/// The harness shows what a test prints only after all tests, where a shortened log may end.
/// The harness does not capture a direct write to standard error.
fn report(seed: u64, panic: &(dyn Any + Send)) -> u64 {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let fault = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
    let line = format!("seed {seed} FAILED: {fault}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    seed
}

/// Runs seeds on the database that `kind_of` gives each, and fails after all of them if any has.
fn run_seeds(first: u64, count: u64, kind_of: fn(u64) -> Kind) {
    let first = setting("VWAPD_SEED").unwrap_or(first);
    let time = setting("VWAPD_ACTS_MINUTES").map(Duration::from_mins);
    let count =
        setting("VWAPD_SCHEDULES").unwrap_or(if time.is_some() { u64::MAX - first } else { count });
    let started = Instant::now();
    let next = AtomicU64::new(0);
    let outcomes = Mutex::new(vec![]);
    let work = || {
        while time.is_none_or(|time| started.elapsed() < time) {
            let index = next.fetch_add(1, Ordering::Relaxed);
            if index >= count {
                return;
            }
            let seed = first + index;
            let on_runtime = move || {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                    .unwrap()
                    .block_on(run(kind_of(seed), seed))
            };
            let outcome = std::thread::Builder::new()
                .name(format!("seed {seed}"))
                .spawn(on_runtime)
                .unwrap()
                .join();
            outcomes.lock().unwrap().push(outcome.map_err(|panic| report(seed, &*panic)));
        }
    };
    std::thread::scope(|scope| (0..WORLDS_AT_ONCE).for_each(|_| drop(scope.spawn(work))));
    let outcomes = outcomes.into_inner().unwrap();
    let [acts, values, events, published, streamed] =
        [0, 1, 2, 3, 4].map(|index| outcomes.iter().flatten().map(|it| it[index]).sum::<u64>());
    let failed = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.err()));
    let count = outcomes.len() as u64;
    println!(
        "{count} seeds from {first} on, {acts} acts, {values} complete values, {events} events, {published} published rows and {streamed} streamed records checked"
    );
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    assert!(values >= 200 * count && published >= 20 * count && streamed >= 50 * count);
}

#[test]
fn random_acts_keep_the_promise_on_sqlite() {
    run_seeds(0, 2, |_| Kind::Sqlite);
}

#[test]
#[ignore = "needs TEST_DATABASE_URL"]
fn random_acts_keep_the_promise_on_timescale() {
    run_seeds(2, 2, |_| Kind::Timescale);
}

#[test]
#[ignore = "tests/acts.sh runs it"]
fn soak_of_random_acts() {
    run_seeds(fastrand::u64(..1 << 32), 8, |seed| {
        if seed % 2 == 0 { Kind::Sqlite } else { Kind::Timescale }
    });
}
