//! 10,000 symbols through three days: wear on the table, memory, and a restart.

use crate::daemon::Daemon;
use crate::measure::{MIDNIGHT, median};

/// Minutes whose median stands for the first or the last.
const SAMPLE: usize = 15;
/// After the first day, this many minutes are sent before their rows are awaited.
const MINUTES_AT_ONCE: usize = 20;

pub async fn run() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(10_000, MIDNIGHT + 1).await?;
    // The shortest there is. A simulated minute takes a little less.
    daemon.database.run("ALTER SYSTEM SET autovacuum_naptime = '1s'").await?;
    daemon.database.run("SELECT pg_reload_conf()").await?;
    let size = "SELECT hypertable_size('daily_indicators')";
    let (size_before, mut times) = (daemon.database.number(size).await?, vec![]);
    while daemon.exchange.minute() < MIDNIGHT + 1439 {
        times.push(daemon.burst().await?.from_last_frame);
    }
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
    report_memory(&daemon, "end of day 1");

    for day in 2..=3 {
        for _ in 0..1440 / MINUTES_AT_ONCE {
            for _ in 0..MINUTES_AT_ONCE {
                daemon.exchange.close_minute().await;
            }
            daemon.until_current().await?;
        }
        report_memory(&daemon, &format!("end of day {day}"));
    }

    daemon.exchange.advance_to(daemon.exchange.now() + std::time::Duration::from_secs(25)).await;
    let requests = |daemon: &Daemon| {
        daemon
            .exchange
            .requests()
            .iter()
            .filter(|logged| logged.request.path().ends_with("klines"))
            .count()
    };
    let before = requests(&daemon);
    let restart = daemon.restart().await?;
    println!(
        "  restart: every row current after {restart:.1?}, with {} requests for candles",
        requests(&daemon) - before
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
