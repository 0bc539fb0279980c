//! Many symbols through whole days: wear on the table, and memory.

use std::time::Duration;

use crate::daemon::{Daemon, Setup};
use crate::measure::{MIDNIGHT, VWAPD, median, released};

/// Minutes whose median stands for the first or the last.
const SAMPLE: i64 = 15;
/// As between real minutes, the checkpoints and autovacuum finish before the next burst.
const REST: Duration = Duration::from_millis(1500);
/// To get through three days, this many minutes are sent before their rows are awaited.
const MINUTES_AT_ONCE: u64 = 20;

pub async fn wear() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(10_000, MIDNIGHT + 1).await?;
    // The shortest there is. A simulated minute takes a little less.
    daemon.database.run("ALTER SYSTEM SET autovacuum_naptime = '1s'").await?;
    daemon.database.run("SELECT pg_reload_conf()").await?;
    let size = "SELECT hypertable_size('daily_indicators')";
    let size_before = daemon.database.number(size).await?;
    let mut times = vec![];
    while daemon.exchange.minute() < MIDNIGHT + (1439 - SAMPLE) {
        times.push(daemon.burst().await?.from_last_frame);
    }
    let sample = |minute: usize| median(&times[minute..][..SAMPLE as usize]);
    let samples = [0, 60, 360, 720, 1080, 1380].map(|it| format!("{:.0?} at {it}", sample(it)));
    println!("  minutes without a rest: {}", samples.join(", "));

    // In turns with a daemon at the start of its day, since the machine's speed drifts.
    let setup = Setup { database: "fresh", ..Setup::default() };
    let mut fresh = Daemon::start_with(10_000, MIDNIGHT + 1, setup).await?;
    let mut first = vec![];
    let mut last = vec![];
    for _ in 0..SAMPLE {
        for (daemon, times) in [(&mut fresh, &mut first), (&mut daemon, &mut last)] {
            tokio::time::sleep(REST).await;
            times.push(daemon.burst().await?.from_last_frame);
        }
    }
    daemon.database.run("ALTER SYSTEM RESET autovacuum_naptime").await?;
    daemon.database.run("SELECT pg_reload_conf()").await?;
    daemon.check_rows().await?;
    fresh.check_rows().await?;
    let first = median(&first);
    let last = median(&last);
    println!(
        "  a day of writes: first {first:.1?}, last {last:.1?}, ratio {:.2}",
        last.div_duration_f64(first)
    );
    let grown = daemon.database.number(size).await? - size_before;
    let candles = daemon.database.number("SELECT hypertable_size('vwapd_candles')").await?;
    println!(
        "  daily_indicators grew by {} MB; vwapd_candles holds {} MB",
        grown / 1_000_000,
        candles / 1_000_000
    );
    report_memory(&daemon, "end of the day");
    Ok(())
}

/// By then each symbol holds as many bars as it ever will.
pub async fn memory() -> anyhow::Result<()> {
    for (name, binary) in [("vwapd", Some(VWAPD.to_owned())), ("0.1.0", released())] {
        let Some(binary) = binary else { continue };
        let setup = Setup { binary, ..Setup::default() };
        let mut daemon = Daemon::start_with(10_000, MIDNIGHT + 1, setup).await?;
        for _ in 0..90 {
            daemon.burst().await?;
        }
        report_memory(&daemon, &format!("{name} after 90 minutes"));
    }
    Ok(())
}

pub async fn day_after_day() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(1000, MIDNIGHT + 19).await?;
    for day in 1..=3 {
        while daemon.exchange.minute() < MIDNIGHT + (day * 1440 - 1) {
            // The exchange cuts each connection after 24 hours.
            daemon.until_streaming().await?;
            daemon.exchange.advance(MINUTES_AT_ONCE).await;
            daemon.until_current().await?;
        }
        report_memory(&daemon, &format!("end of day {day}"));
    }

    Ok(())
}

fn report_memory(daemon: &Daemon, when: &str) {
    println!(
        "  {when}: {:.0} MB resident, peak {:.0} MB",
        daemon.memory("VmRSS"),
        daemon.memory("VmHWM")
    );
}
