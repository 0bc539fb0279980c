//! The steps of one symbol's minute.

use std::time::{Duration, Instant};

use anyhow::ensure;
use vwapd::internal::daemon::open_store;
use vwapd::internal::net::Secret;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::StreamEvent;
use vwapd_engine::batch::Batch;

use crate::daemon::Daemon;
use crate::database::Database;
use crate::decode::caught_up_engine;
use crate::measure::{MIDNIGHT, percentile, timed, walk};

const SAMPLES: usize = 300;

fn report(step: &str, times: &[Duration]) {
    println!("  {step}: p50 {:.2?}, p99 {:.2?}", percentile(times, 50), percentile(times, 99));
}

pub async fn run() -> anyhow::Result<()> {
    let symbols: [Symbol; 1] = ["BTCUSDT".into()];
    let (mut engine, _) = caught_up_engine(&symbols, MIDNIGHT)?;
    let mut bars = vec![];
    let mut boundaries = vec![];
    let mut first_day = Vec::<Batch>::new();
    for candle in walk(MIDNIGHT).take(1440 * SAMPLES) {
        let minute = Minute::containing(candle.time);
        let (time, output) = timed(|| {
            engine.hear(0, StreamEvent::Clock(minute.end()));
            engine.hear(
                0,
                StreamEvent::Bar { symbol: symbols[0].clone(), candle, is_provisional: false },
            );
            engine.take_output()
        });
        ensure!(output.batch.rows.len() == 2);
        (if minute.0 % 1440 == 0 { &mut boundaries } else { &mut bars }).push(time);
        first_day.extend((minute < MIDNIGHT + 1440).then_some(output.batch));
    }
    report("calculation", &bars);
    report("session boundary", &boundaries);

    let store = open_store(&Secret::new(Database::fresh("budgets").await?.url))?;
    let mut writes = vec![];
    let mut loads = vec![];
    for batch in &first_day {
        let started = Instant::now();
        store.write(batch, None).await?;
        writes.push(started.elapsed());
    }
    for _ in 0..SAMPLES {
        let started = Instant::now();
        let mut count = 0;
        store
            .scan_bars(&symbols, Span::new(MIDNIGHT, MIDNIGHT + 1440), &mut |_, _, _| count += 1)
            .await?;
        loads.push(started.elapsed());
        ensure!(count == 1440);
    }
    report("loading a session's candles", &loads);
    report("delete and insert", &writes);

    let mut daemon = Daemon::start(1, MIDNIGHT + 10).await?;
    let mut latencies = vec![];
    for _ in 0..SAMPLES {
        latencies.push(daemon.burst().await?.from_first_frame);
    }
    daemon.check_rows().await?;
    report("frame to commit", &latencies);
    Ok(())
}
