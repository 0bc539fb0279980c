//! What the stages after the commit add to a minute's write.

use std::fmt::Write;

use vwapd::internal::sim::symbol_names;

use crate::daemon::{Daemon, Setup};
use crate::measure::{MIDNIGHT, median};

const SYMBOLS: usize = 10_000;
const COMPOSITES: usize = 100;
const ROUNDS: usize = 21;

/// Each has one member from either half of the symbols, which different transactions write.
fn composites() -> anyhow::Result<String> {
    let (names, mut config) = (symbol_names(SYMBOLS), String::new());
    for index in 0..COMPOSITES {
        let first = index * SYMBOLS / 2 / COMPOSITES;
        let members = [&names[first], &names[SYMBOLS - 1 - first]];
        writeln!(config, "[[composites]]\nsymbol = 'ALL:{index}'\nmembers = {members:?}")?;
    }
    Ok(config)
}

/// A daemon with the stages and one without take turns.
pub async fn run() -> anyhow::Result<()> {
    let staged = Setup { database: "stages", config: composites()?, composites: COMPOSITES };
    let mut daemons = vec![];
    for setup in [Setup::default(), staged] {
        daemons.push(Daemon::start_with(SYMBOLS, MIDNIGHT + 10, setup).await?);
    }
    let (mut writes, mut with_composites) = ([vec![], vec![]], vec![]);
    for _ in 0..ROUNDS {
        for (daemon, times) in daemons.iter_mut().zip(&mut writes) {
            daemon.database.vacuum_today().await?;
            let latency = daemon.burst().await?;
            daemon.check_rows().await?;
            times.push(latency.from_first_frame);
            with_composites.extend(latency.with_composites);
        }
    }
    let plain = median(&writes[0]);
    println!("  {SYMBOLS} symbols: {plain:.1?} from the first frame");
    for (what, times) in
        [("the symbols' rows", &writes[1]), ("the composites' too", &with_composites)]
    {
        let time = median(times);
        println!(
            "  with {COMPOSITES} composites, {what}: {time:.1?}, ratio {:.2}",
            time.div_duration_f64(plain)
        );
    }
    Ok(())
}
