//! This part compares a minute from a custom source with a minute from Binance.

use anyhow::Context;

use crate::daemon::{Daemon, Setup, Source};
use crate::measure::{MIDNIGHT, median};

const DEFAULT_SYMBOLS: usize = 10_000;
const ROUNDS: usize = 21;
const GOAL_RATIO: f64 = 1.1;

/// Lets a daemon on Binance and a daemon on a bridge take turns. Both get the same bars.
pub async fn run() -> anyhow::Result<()> {
    let symbols = match std::env::var("BENCH_CUSTOM_SYMBOLS") {
        Ok(text) => text.parse().context("BENCH_CUSTOM_SYMBOLS is not a whole number")?,
        Err(_) => DEFAULT_SYMBOLS,
    };
    let custom = Setup { source: Source::Bridge, database: "custom", ..Setup::default() };
    let mut daemons = vec![];
    for setup in [Setup::default(), custom] {
        daemons.push(Daemon::start_with(symbols, MIDNIGHT + 10, setup).await?);
    }
    // The first daemon's clock has run on while the second daemon started.
    daemons[0].until_current().await?;

    let mut writes = [vec![], vec![]];
    for _ in 0..ROUNDS {
        for (daemon, times) in daemons.iter_mut().zip(&mut writes) {
            daemon.database.vacuum_today().await?;
            times.push(daemon.burst().await?.from_first_frame);
            daemon.check_rows().await?;
        }
    }
    let binance = median(&writes[0]);
    let custom = median(&writes[1]);
    let ratio = custom.div_duration_f64(binance);
    let verdict = if ratio <= GOAL_RATIO { "meets" } else { "MISSES" };
    println!("  {symbols} symbols from Binance: {binance:.1?} from the first frame");
    println!(
        "  from a custom source: {custom:.1?}, ratio {ratio:.2}, which {verdict} the goal of {GOAL_RATIO}"
    );
    Ok(())
}
