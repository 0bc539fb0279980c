//! All symbols close their bars together.

use crate::daemon::{Daemon, Setup};
use crate::database::Database;
use crate::floor::{self, METHODS};
use crate::measure::{MIDNIGHT, median, peer, released};

const ROUNDS: usize = 15;

pub async fn against_peers() -> anyhow::Result<()> {
    for symbols in [1000, 10_000] {
        let mut twins = vec![];
        for method in METHODS {
            twins.push((method, Database::fresh(&format!("floor_{method}")).await?, vec![]));
        }
        let mut daemon = Daemon::start(symbols, MIDNIGHT + 10).await?;
        let mut from_first = vec![];
        let mut from_last = vec![];
        let mut earlier = None;
        if let Some(binary) = released() {
            let setup = Setup { binary, database: "released", ..Setup::default() };
            earlier = Some((Daemon::start_with(symbols, MIDNIGHT + 10, setup).await?, vec![]));
        }
        for _ in 0..ROUNDS {
            if let Some((daemon, times)) = &mut earlier {
                daemon.database.vacuum_today().await?;
                times.push(daemon.burst().await?.from_last_frame);
            }
            let minute = daemon.exchange.minute();
            daemon.database.vacuum_today().await?;
            let latency = daemon.burst().await?;
            from_first.push(latency.from_first_frame);
            from_last.push(latency.from_last_frame);
            daemon.check_rows().await?;
            for (method, twin, times) in &mut twins {
                times.push(floor::write(method, &mut daemon.database, twin, minute).await?);
                twin.vacuum_today().await?;
            }
        }
        let ours = median(&from_last);
        println!(
            "  {symbols} symbols: {ours:.1?} from the last frame, {:.1?} from the first",
            median(&from_first)
        );
        for (method, _, times) in &twins {
            let floor = median(times);
            println!(
                "    database alone, {method}: {floor:.1?}, ratio {:.2}",
                ours.div_duration_f64(floor)
            );
        }

        if let Some(time) = earlier.map(|(_, times)| median(&times)) {
            println!("    0.1.0: {time:.1?}, ratio {:.2}", ours.div_duration_f64(time));
        }
        // It would take minutes.
        if symbols > 1000 {
            continue;
        }
        daemon.burst().await?;
        let source = daemon.database.url.clone();
        let target = twins[0].1.url.clone();
        drop(daemon);
        let pandas = peer("pandas_daemon.py", &[&source, &target])?;
        println!(
            "    pandas and a transaction each: {pandas:.1?}, {:.0} times as long",
            pandas.div_duration_f64(ours)
        );
    }
    Ok(())
}

pub async fn at_scale() -> anyhow::Result<()> {
    let mut results = vec![];
    for symbols in [10_000, 100_000] {
        let mut daemon = Daemon::start(symbols, MIDNIGHT + 10).await?;
        let mut times = vec![];
        for _ in 0..7 {
            daemon.database.vacuum_today().await?;
            times.push(daemon.burst().await?.from_first_frame);
            daemon.check_rows().await?;
        }
        let time = median(&times);
        let memory = daemon.memory("VmRSS");
        println!("  {symbols} symbols: {time:.1?} from the first frame, {memory:.0} MB");
        results.push((time, memory));
    }
    let small = results[0];
    let large = results[1];
    println!(
        "  ratios: time {:.1}, memory {:.1}",
        large.0.div_duration_f64(small.0),
        large.1 / small.1
    );
    Ok(())
}
