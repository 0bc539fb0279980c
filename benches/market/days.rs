//! 10,000 symbols through whole days: wear on the table, memory, and a restart.

use vwapd::internal::sim::Logged;

use crate::daemon::Daemon;
use crate::measure::{MIDNIGHT, median};

/// Minutes whose median stands for the first or the last.
const SAMPLE: usize = 15;
/// To get through three days, this many minutes are sent before their rows are awaited.
const MINUTES_AT_ONCE: u64 = 20;

pub async fn wear() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(10_000, MIDNIGHT + 1).await?;
    // The shortest there is. A simulated minute takes a little less.
    daemon.database.run("ALTER SYSTEM SET autovacuum_naptime = '1s'").await?;
    daemon.database.run("SELECT pg_reload_conf()").await?;
    let size = "SELECT hypertable_size('daily_indicators')";
    let (size_before, mut times) = (daemon.database.number(size).await?, vec![]);
    while daemon.exchange.minute() < MIDNIGHT + 1439 {
        times.push(daemon.burst().await?.from_last_frame);
    }
    daemon.database.run("ALTER SYSTEM RESET autovacuum_naptime").await?;
    daemon.database.run("SELECT pg_reload_conf()").await?;
    daemon.check_rows().await?;
    let (first, last) = (median(&times[..SAMPLE]), median(&times[times.len() - SAMPLE..]));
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

pub async fn memory_and_restart() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(10_000, MIDNIGHT + 19).await?;
    for day in 1..=3 {
        while daemon.exchange.minute() < MIDNIGHT + (day * 1440 - 1) {
            // The exchange cuts each connection after 24 hours.
            daemon.until_streaming().await?;
            daemon.exchange.advance(MINUTES_AT_ONCE).await;
            daemon.until_current().await?;
        }
        report_memory(&daemon, &format!("end of day {day}"));
    }

    let killed = std::time::Instant::now();
    let restart = daemon.restart().await?;
    let is_for_candles =
        |logged: &&Logged| logged.at > killed && logged.request.path().ends_with("klines");
    let requests = daemon.exchange.requests().iter().filter(is_for_candles).count();
    println!(
        "  restart: every row current after {restart:.1?}, with {requests} requests for candles"
    );
    report_memory(&daemon, "after the restart");
    Ok(())
}

fn report_memory(daemon: &Daemon, when: &str) {
    println!(
        "  {when}: {:.0} MB resident, peak {:.0} MB",
        daemon.memory("VmRSS"),
        daemon.memory("VmHWM")
    );
}
