//! What ten clients of `/api/v1/stream` cost the minute's write, and how soon they have the minute.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use memchr::memmem::Finder;
use tokio::sync::mpsc;
use vwapd_core::market::Span;

use crate::daemon::{Daemon, Setup};
use crate::database::Database;
use crate::measure::{MIDNIGHT, median};

const SYMBOLS: usize = 10_000;
const LATE_SYMBOLS: usize = 1000;
const CLIENTS: usize = 10;
const MINUTES: usize = 21;
const REST: Duration = Duration::from_millis(700);
const BAR: &[u8] = b"\nevent: bar\n";
const MINUTE: &[u8] = b"\nevent: minute\n";

/// What a client has had up to a `minute` event.
struct MinuteReceipt {
    at: Instant,
    bars: usize,
    bytes: usize,
}

pub async fn run() -> anyhow::Result<()> {
    beside_writes().await?;
    Database::drop_all().await?;
    first_records_late_in_a_day().await
}

/// Measures how long a client waits for its first records when two whole sessions are stored.
async fn first_records_late_in_a_day() -> anyhow::Result<()> {
    let mut daemon = Daemon::start(LATE_SYMBOLS, MIDNIGHT + 1430).await?;
    // The daemon has stored a few bars of yesterday for its rolling windows.
    daemon.database.run(&format!("DELETE FROM vwapd_candles WHERE time < '{MIDNIGHT}'")).await?;
    daemon.add_bars(LATE_SYMBOLS, Span::new(MIDNIGHT - 1440, MIDNIGHT)).await?;
    daemon.database.run("VACUUM ANALYZE vwapd_candles").await?;
    for client in ["the first client", "a later client"] {
        let (sender, mut receipts) = mpsc::unbounded_channel();
        let started = Instant::now();
        let socket = TcpStream::connect(&daemon.address)?;
        std::thread::spawn(move || take_everything(socket, &sender));
        let receipt = receipts.recv().await.context("the client has gone")?;
        ensure!(receipt.bars >= LATE_SYMBOLS, "a client has {} bars", receipt.bars);
        println!(
            "  at 23:50, {client} has the records of {LATE_SYMBOLS} symbols after {:.1?}",
            receipt.at - started
        );
    }
    Ok(())
}

async fn beside_writes() -> anyhow::Result<()> {
    let mut alone = Daemon::start(SYMBOLS, MIDNIGHT + 10).await?;
    let setup = Setup { database: "streamed", ..Setup::default() };
    let mut streamed = Daemon::start_with(SYMBOLS, MIDNIGHT + 10, setup).await?;
    let (sender, mut receipts) = mpsc::unbounded_channel();
    let started = Instant::now();
    for _ in 0..CLIENTS {
        let socket = TcpStream::connect(&streamed.address)?;
        let sender = sender.clone();
        std::thread::spawn(move || take_everything(socket, &sender));
    }
    let (joined, _) = last_receipt(&mut receipts).await?;
    println!(
        "  {CLIENTS} clients have the newest records of {SYMBOLS} symbols after {:.1?}",
        joined - started
    );

    // The first daemon's clock has run on while the second daemon started.
    alone.until_current().await?;

    let mut times = [const { Vec::new() }; 3];
    let mut bytes = 0;
    for _ in 0..MINUTES {
        tokio::time::sleep(REST).await;
        times[0].push(alone.burst().await?.from_first_frame);
        tokio::time::sleep(REST).await;
        let burst = streamed.burst().await?;
        let received;
        (received, bytes) = last_receipt(&mut receipts).await?;
        times[1].push(burst.from_first_frame);
        times[2].push(received - burst.started);
        for daemon in [&mut alone, &mut streamed] {
            daemon.check_rows().await?;
            daemon.database.vacuum_today().await?;
        }
    }
    let [without, with, last] = times.map(|times| median(&times));
    println!(
        "  the minute's write: {without:.1?} without clients, {with:.1?} with them, ratio {:.2}",
        with.div_duration_f64(without)
    );
    println!(
        "  the last client has the minute after {last:.1?}, ratio {:.2} to that write",
        last.div_duration_f64(with)
    );
    println!("  each client gets {:.1} MB a minute", bytes as f64 / 1e6);
    println!(
        "  resident: {:.0} MB without clients, {:.0} MB with them",
        alone.memory("VmRSS"),
        streamed.memory("VmRSS")
    );
    Ok(())
}

/// Waits until every client has had a bar of each symbol and then a `minute` event. Returns when the
/// last client had that event, and how many bytes it took.
async fn last_receipt(
    receipts: &mut mpsc::UnboundedReceiver<MinuteReceipt>,
) -> anyhow::Result<(Instant, usize)> {
    let mut all = vec![];
    for _ in 0..CLIENTS {
        let receipt = tokio::time::timeout(Duration::from_mins(3), receipts.recv()).await?;
        let MinuteReceipt { at, bars, bytes } = receipt.context("the clients have gone")?;
        ensure!(bars == SYMBOLS, "a client has {bars} bars of the minute");
        all.push((at, bytes));
    }
    all.into_iter().max().context("there is no client")
}

/// Reads every byte of the stream and counts the events, without parsing their JSON.
fn take_everything(
    mut socket: TcpStream,
    receipts: &mpsc::UnboundedSender<MinuteReceipt>,
) -> anyhow::Result<()> {
    socket.write_all(b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let finder = Finder::new(b"\nevent: ");
    let mut buffer = vec![0; 256 << 10];
    let mut kept = 0;
    let mut bars = 0;
    let mut bytes = 0;
    loop {
        let read = socket.read(&mut buffer[kept..])?;
        ensure!(read > 0, "the stream has ended");
        bytes += read;
        let text = &buffer[..kept + read];
        // The last bytes may be the start of an event's name, and are searched with the next read.
        let searched = text.len().saturating_sub(MINUTE.len());
        for start in finder.find_iter(text).take_while(|start| *start < searched) {
            bars += usize::from(text[start..].starts_with(BAR));
            if text[start..].starts_with(MINUTE) {
                let bars = std::mem::take(&mut bars);
                receipts.send(MinuteReceipt {
                    at: Instant::now(),
                    bars,
                    bytes: std::mem::take(&mut bytes),
                })?;
            }
        }
        kept = text.len() - searched;
        buffer.copy_within(searched..searched + kept, 0);
    }
}
