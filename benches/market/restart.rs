//! A restart after kill -9: early and late in a day, and with long anchors.

use std::time::Duration;

use vwapd_core::market::{Minute, Span};

use crate::daemon::Daemon;
use crate::measure::{MIDNIGHT, median};

const ROUNDS: usize = 5;
/// Enough for each symbol's checkpoint to be as old as it gets.
const SETTLING_MINUTES: usize = 16;

struct Restart {
    time: Duration,
    /// By the database's own count.
    bars_read: i64,
}

/// A server process adds its counts when it ends.
async fn bars_read(daemon: &mut Daemon) -> anyhow::Result<i64> {
    daemon.kill().await?;
    tokio::time::sleep(Duration::from_millis(500)).await;
    let count = "SELECT coalesce(sum(seq_tup_read + coalesce(idx_tup_fetch, 0)), 0)::int8 \
        FROM pg_stat_all_tables WHERE relid IN (SELECT show_chunks('vwapd_candles'))";
    daemon.database.number(count).await
}

/// Lets a running daemon go on for a while, and leaves it stopped.
async fn restarts(daemon: &mut Daemon) -> anyhow::Result<Restart> {
    for _ in 0..SETTLING_MINUTES {
        daemon.burst().await?;
    }
    daemon.until_current().await?;
    let before = bars_read(daemon).await?;
    let mut times = vec![];
    for _ in 0..ROUNDS {
        daemon.kill().await?;
        times.push(daemon.start_again().await?);
    }
    Ok(Restart {
        time: median(&times),
        bars_read: (bars_read(daemon).await? - before) / ROUNDS as i64,
    })
}

/// Replaces the stopped daemon's bars by those of `span`, and moves to its end.
async fn store_bars(daemon: &mut Daemon, span: Span) -> anyhow::Result<()> {
    daemon.database.run("TRUNCATE vwapd_candles, vwapd_checkpoints").await?;
    daemon.add_bars(daemon.symbols, span).await?;
    daemon.database.run("VACUUM ANALYZE vwapd_candles").await?;
    daemon.database.run("CHECKPOINT").await?;
    daemon.exchange.skip_to(span.end.start() + Duration::from_secs(25));
    Ok(())
}

fn report(when: &str, restart: &Restart, stored: i64, first: &Restart) {
    let Restart { time, bars_read } = restart;
    println!(
        "    {when}: {time:.2?}, ratio {:.2}; {bars_read} of {stored} bars read, {:.1}%",
        time.div_duration_f64(first.time),
        100.0 * *bars_read as f64 / stored as f64
    );
}

async fn within_a_day() -> anyhow::Result<()> {
    const SYMBOLS: usize = 10_000;
    println!("  {SYMBOLS} symbols");
    let stored = |daemon: &Daemon| (daemon.exchange.minute() - MIDNIGHT + 4) * SYMBOLS as i64;
    let mut daemon = Daemon::start(SYMBOLS, MIDNIGHT + 14).await?;
    let early = restarts(&mut daemon).await?;
    report("at 00:30", &early, stored(&daemon), &early);

    store_bars(&mut daemon, Span::new(MIDNIGHT - 4, MIDNIGHT + 1420)).await?;
    let without = daemon.start_again().await?;
    report("at 23:56", &restarts(&mut daemon).await?, stored(&daemon), &early);
    println!("    at 23:40 without checkpoints: {without:.2?}");
    Ok(())
}

async fn with_anchors() -> anyhow::Result<()> {
    const SYMBOLS: usize = 50;
    /// 2026-01-01, and late on 31 May.
    const YEAR: Span = Span::new(Minute(20_454 * 1440), Minute(20_605 * 1440 - 100));
    println!("  {SYMBOLS} symbols, at the end of May");
    let mut daemon = Daemon::start(SYMBOLS, YEAR.end - 1300).await?;
    daemon.kill().await?;
    store_bars(&mut daemon, YEAR).await?;
    let mut first = None;
    for (anchor, days) in [("day=00:00-23:59", 1), ("month", 31), ("year", 151)] {
        daemon.set_anchor(anchor)?;
        let without = daemon.start_again().await?;
        let restart = restarts(&mut daemon).await?;
        let when = format!("an anchor of {days} days ({without:.2?} without checkpoints)");
        report(&when, &restart, days * 1440 * SYMBOLS as i64, first.as_ref().unwrap_or(&restart));
        first.get_or_insert(restart);
    }
    Ok(())
}

pub async fn run() -> anyhow::Result<()> {
    within_a_day().await?;
    with_anchors().await
}
