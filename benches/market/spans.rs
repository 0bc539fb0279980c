//! A month of one symbol among 1,000: its time, what it costs the minute's write, and memory.

use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::{TryStreamExt, future};
use vwapd::internal::mock::symbol_names;
use vwapd::internal::net;
use vwapd_core::market::{Minute, Span};

use crate::daemon::Daemon;
use crate::database::Database;
use crate::measure::{MIDNIGHT, median};

const SYMBOLS: usize = 1000;
const MONTH: Span = Span::new(Minute(MIDNIGHT.0 - 30 * 1440), MIDNIGHT);
const TWO_YEARS: Span = Span::new(Minute(MIDNIGHT.0 - 731 * 1440), MIDNIGHT);
const ROUNDS: usize = 15;
/// How many clients ask for the month without a pause.
const CLIENTS: usize = 4;

pub async fn run() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(SYMBOLS, MIDNIGHT + 10).await?;
    let symbols = symbol_names(SYMBOLS);
    // The daemon has stored a few bars for its rolling windows.
    daemon.database.run(&format!("DELETE FROM vwapd_candles WHERE time < '{MIDNIGHT}'")).await?;
    daemon.add_bars(1, Span::new(TWO_YEARS.start, MONTH.start)).await?;
    daemon.add_bars(SYMBOLS, MONTH).await?;
    daemon.database.run("VACUUM ANALYZE vwapd_candles").await?;
    daemon.database.run("CHECKPOINT").await?;
    daemon.until_streaming().await?;
    let url = |route: &str, span: Span| {
        let address = &daemon.address;
        let symbol = &symbols[0];
        format!(
            "http://{address}/api/v1/{route}?symbol={symbol}&from={}&to={}",
            span.start, span.end
        )
    };
    let month = url("vwap", MONTH);
    let series = [url("series", MONTH), url("series", TWO_YEARS)];

    against_the_database(&mut daemon.database, &symbols[0], &month).await?;
    beside_writes(&mut daemon, &month).await?;
    for (url, span) in series.iter().zip([MONTH, TWO_YEARS]) {
        let (time, bytes) = ask(url, span).await?;
        let days = span.len() / 1440;
        let peak = daemon.memory("VmHWM");
        println!(
            "  every point of {days} days: {} MB in {time:.1?}; peak {peak:.0} MB",
            bytes >> 20
        );
    }
    Ok(())
}

/// The time and size of a reply, which must count a bar for each minute of `span`.
async fn ask(url: &str, span: Span) -> anyhow::Result<(Duration, usize)> {
    let tls = rustls::ClientConfig::clone(&*net::tls_config()?);
    let client = reqwest::Client::builder().no_proxy().tls_backend_preconfigured(tls).build()?;
    let started = Instant::now();
    let mut bytes = 0;
    let mut end = vec![];
    let mut reply = client.get(url).send().await?;
    while let Some(chunk) = reply.chunk().await? {
        bytes += chunk.len();
        end.extend(chunk);
        end.drain(..end.len().saturating_sub(500));
    }
    let time = started.elapsed();
    let end = String::from_utf8_lossy(&end);
    ensure!(end.contains(&format!(r#""bars":{},"#, span.len())), "{url}: {end}");
    Ok((time, bytes))
}

async fn against_the_database(
    database: &mut Database,
    symbol: &str,
    url: &str,
) -> anyhow::Result<()> {
    let from = MONTH.start;
    let to = MONTH.end;
    let arguments = format!("'{symbol}', '{from}', '{to}'");
    let reads = [
        format!("vwapd_candles WHERE symbol = '{symbol}' AND time >= '{from}' AND time < '{to}'"),
        format!("vwapd_bars({arguments})"),
    ];
    let mut times = [const { Vec::new() }; 4];
    for _ in 0..ROUNDS {
        for (rows, times) in reads.iter().zip(&mut times) {
            let copy = format!("COPY (SELECT * FROM {rows}) TO STDOUT (FORMAT binary)");
            let started = Instant::now();
            let bytes = database.connection.copy_out_raw(&copy).await?;
            bytes.try_for_each(|_| future::ok(())).await?;
            times.push(started.elapsed());
        }
        times[2].push(ask(url, MONTH).await?.0);
        let started = Instant::now();
        let query = format!("SELECT bars::int8 FROM vwapd_between({arguments})");
        ensure!(database.number(&query).await? == MONTH.len());
        times[3].push(started.elapsed());
    }
    let [by_range, by_function, http, sql] = times.map(|times| median(&times));
    println!("  the database's own read: {by_range:.1?} by WHERE, {by_function:.1?} by vwapd_bars");
    for (name, time) in [("/api/v1/vwap", http), ("vwapd_between", sql)] {
        let ratio = time.div_duration_f64(by_range.min(by_function));
        println!("  {name}: {time:.1?}, ratio {ratio:.2} to the faster");
    }
    Ok(())
}

async fn beside_writes(daemon: &mut Daemon, url: &str) -> anyhow::Result<()> {
    let mut times = [vec![], vec![]];
    for _ in 0..ROUNDS {
        for (clients, times) in [0, CLIENTS].into_iter().zip(&mut times) {
            daemon.database.vacuum_today().await?;
            let asking: Vec<_> =
                (0..clients).map(|_| tokio::spawn(keep_asking(url.into()))).collect();
            // The clients get going, and the last round's queries end.
            tokio::time::sleep(Duration::from_millis(300)).await;
            times.push(daemon.burst().await?.from_first_frame);
            for client in asking {
                client.abort();
                client.await.unwrap_or(Ok(()))?;
            }
            daemon.check_rows().await?;
        }
    }
    let [alone, beside] = times.map(|times| median(&times));
    let ratio = beside.div_duration_f64(alone);
    println!(
        "  the minute's write: {alone:.1?} alone, {beside:.1?} beside {CLIENTS} clients, ratio {ratio:.2}"
    );
    Ok(())
}

async fn keep_asking(url: String) -> anyhow::Result<()> {
    loop {
        ask(&url, MONTH).await?;
    }
}
