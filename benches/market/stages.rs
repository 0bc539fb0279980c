//! What the stages after the commit add to a minute's write.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use vwapd::internal::mock::symbol_names;

use crate::daemon::{Daemon, Setup};
use crate::measure::{MIDNIGHT, median};

const SYMBOLS: usize = 10_000;
const COMPOSITES: usize = 100;
const ROUNDS: usize = 21;

/// Each has one member from either half of the symbols, which different transactions write.
fn composites() -> anyhow::Result<String> {
    let names = symbol_names(SYMBOLS);
    let mut config = String::new();
    for index in 0..COMPOSITES {
        let first = index * SYMBOLS / 2 / COMPOSITES;
        let members = [&names[first], &names[SYMBOLS - 1 - first]];
        writeln!(config, "[[composites]]\nsymbol = 'ALL:{index}'\nmembers = {members:?}")?;
    }
    Ok(config)
}

/// Three levels of every symbol, to a receiver on loopback that counts its requests.
async fn webhook() -> anyhow::Result<(String, Arc<AtomicUsize>)> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let received = Arc::<AtomicUsize>::default();
    let counter = received.clone();
    let count = async move |_: String| _ = counter.fetch_add(1, Ordering::Relaxed);
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(count)).into_future());
    let levels = "levels = ['vwap', 'vwap_upper_2sd', 'vwap_lower_2sd']";
    Ok((format!("[[webhooks]]\nurl = 'http://{address}'\n{levels}\n"), received))
}

/// As in the rest of a real minute, the events are delivered before the next bars close.
async fn until_delivered(daemon: &mut Daemon) -> anyhow::Result<()> {
    let queued = "SELECT count(*) FROM vwapd_crossings WHERE state = 'queued'";
    for _ in 0..6000 {
        if daemon.database.number(queued).await? == 0 {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    anyhow::bail!("the events were not delivered")
}

/// A daemon with the stages and one without take turns.
pub async fn run() -> anyhow::Result<()> {
    let (webhook, received) = webhook().await?;
    let config = composites()? + &webhook;
    let staged = Setup { database: "stages", config, composites: COMPOSITES, ..Setup::default() };
    let mut daemons = vec![];
    for setup in [Setup::default(), staged] {
        daemons.push(Daemon::start_with(SYMBOLS, MIDNIGHT + 10, setup).await?);
    }
    until_delivered(&mut daemons[1]).await?;
    received.store(0, Ordering::Relaxed);
    let mut writes = [vec![], vec![]];
    let mut with_composites = vec![];
    for _ in 0..ROUNDS {
        for (daemon, times) in daemons.iter_mut().zip(&mut writes) {
            daemon.database.vacuum_today().await?;
            let latency = daemon.burst().await?;
            daemon.check_rows().await?;
            until_delivered(daemon).await?;
            times.push(latency.from_first_frame);
            with_composites.extend(latency.with_composites);
        }
    }
    let plain = median(&writes[0]);
    println!("  {SYMBOLS} symbols: {plain:.1?} from the first frame");
    println!("  {} events a minute", received.load(Ordering::Relaxed) / ROUNDS);
    for (what, times) in
        [("the symbols' rows", &writes[1]), ("the composites' too", &with_composites)]
    {
        let time = median(times);
        println!(
            "  with {COMPOSITES} composites and a webhook, {what}: {time:.1?}, ratio {:.2}",
            time.div_duration_f64(plain)
        );
    }
    Ok(())
}
