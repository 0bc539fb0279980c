//! What `known_at`, the revisions and the minute notes cost, against release 0.2.0, which has none
//! of them.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, ensure};
use vwapd::internal::mock::symbol_names;

use crate::daemon::{Daemon, Setup};
use crate::measure::{MIDNIGHT, VWAPD, median, write_bars, write_config};

const SYMBOLS: usize = 10_000;
const MINUTES: usize = 61;
/// After each minute, the venue corrects the bar of one in this many symbols.
const SYMBOLS_PER_CORRECTION: usize = 1000;
const IMPORTED_BARS: i64 = 500_000;

pub async fn run() -> anyhow::Result<()> {
    let released = std::env::var("BENCH_RELEASED_2").ok().filter(|path| !path.is_empty());
    let released = released.context("this part needs the commit of release 0.2.0")?;
    let setup = Setup { binary: released.clone(), database: "released", ..Setup::default() };
    let mut daemons = [
        Daemon::start_with(SYMBOLS, MIDNIGHT + 1, setup).await?,
        Daemon::start(SYMBOLS, MIDNIGHT + 1).await?,
    ];
    let mut times = [vec![], vec![]];
    for _ in 0..MINUTES {
        for (daemon, times) in daemons.iter_mut().zip(&mut times) {
            daemon.database.vacuum_today().await?;
            times.push(daemon.burst().await?.from_first_frame);
            correct_some_bars(daemon).await?;
        }
    }
    let [before, now] = times.map(|times| median(&times));
    println!(
        "  the minute's write: 0.2.0 {before:.1?}, now {now:.1?}, ratio {:.3}",
        now.div_duration_f64(before)
    );

    let [old, new] = &mut daemons;
    let revisions = new.database.number("SELECT count(*) FROM vwapd_revisions").await?;
    ensure!(
        revisions as usize == MINUTES * SYMBOLS / SYMBOLS_PER_CORRECTION,
        "{revisions} revisions"
    );
    let bars = new.database.number("SELECT count(*) FROM vwapd_candles").await?;
    let candles = "SELECT hypertable_size('vwapd_candles')";
    let all = format!(
        "{candles} + pg_total_relation_size('vwapd_revisions') + pg_total_relation_size('vwapd_minute_notes')"
    );
    let sizes = [old.database.number(candles).await?, new.database.number(&all).await?];
    report_sizes("PostgreSQL, streamed", sizes.map(|size| size as f64 / bars as f64));

    let folder = tempfile::tempdir()?;
    write_bars(&folder.path().join("bars.csv"), IMPORTED_BARS)?;
    let sizes = [imported_size(&released, folder.path())?, imported_size(VWAPD, folder.path())?];
    report_sizes("SQLite, imported", sizes.map(|size| size / IMPORTED_BARS as f64));
    Ok(())
}

/// Has the venue correct some bars of the last minute, and waits until their rows are committed.
async fn correct_some_bars(daemon: &mut Daemon) -> anyhow::Result<()> {
    let minute = daemon.exchange.minute() - 1;
    for symbol in symbol_names(SYMBOLS).iter().step_by(SYMBOLS_PER_CORRECTION) {
        let mut bar = daemon.exchange.market().candle(symbol, minute).context("no bar")?;
        bar.volume += 1.0;
        daemon.exchange.market().set(symbol, bar);
        daemon.exchange.push(symbol, bar).await;
    }
    tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    daemon.until_current().await
}

/// Returns the size of a new SQLite file into which `binary` has imported the folder's bars.
fn imported_size(binary: &str, folder: &Path) -> anyhow::Result<f64> {
    let place = tempfile::tempdir()?;
    let config = write_config(folder, &format!("sqlite://{}/vwapd.db", place.path().display()))?;
    let mut import = Command::new(binary);
    import.env_clear().args(["import", "bars.csv", "--symbol", "BTCUSDT", "--config"]).arg(config);
    let output = import.current_dir(folder).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let file = place.path().join("vwapd.db");
    let mut checkpoint = Command::new("sqlite3");
    ensure!(
        checkpoint.arg(&file).arg("PRAGMA wal_checkpoint(TRUNCATE)").output()?.status.success()
    );
    Ok(file.metadata()?.len() as f64)
}

fn report_sizes(name: &str, [before, now]: [f64; 2]) {
    println!(
        "  bytes for each bar in {name}: 0.2.0 {before:.1}, now {now:.1}, ratio {:.3}",
        now / before
    );
}
