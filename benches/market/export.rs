//! `vwapd export`: its time against a binary COPY of the same bars, its memory, and what it costs a
//! daemon that writes beside it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::TryStreamExt;
use parquet::file::reader::{FileReader, SerializedFileReader};
use vwapd_core::market::Span;

use crate::daemon::Daemon;
use crate::database::Database;
use crate::measure::{MIDNIGHT, VWAPD, median, megabytes, write_config};

const SYMBOLS: usize = 300;
const DAYS: i64 = 30;
const ROUNDS: usize = 5;
const MINUTES: usize = 21;

pub async fn run() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let mut daemon = Daemon::start(SYMBOLS, MIDNIGHT + 10).await?;
    add_history(&mut daemon).await?;
    println!("  beside an idle daemon");
    against_copy(&mut daemon.database, folder.path()).await?;
    daemon.kill().await?;
    println!("  without a daemon");
    against_copy(&mut daemon.database, folder.path()).await?;
    memory(&daemon.database, folder.path())?;
    drop(daemon);
    for symbols in [1000, 10_000] {
        beside_writes(symbols, folder.path()).await?;
    }
    Ok(())
}

/// Stores the bars to export, in place of the few that the daemon has fetched from before its day.
async fn add_history(daemon: &mut Daemon) -> anyhow::Result<()> {
    daemon.database.run(&format!("DELETE FROM vwapd_candles WHERE time < '{MIDNIGHT}'")).await?;
    daemon.add_bars(SYMBOLS, Span::new(MIDNIGHT - DAYS * 1440, MIDNIGHT)).await?;
    daemon.database.run("VACUUM ANALYZE vwapd_candles").await?;
    daemon.database.run("CHECKPOINT").await
}

/// Starts an export of the last `days` sessions before [`MIDNIGHT`] to `records.parquet`.
fn start_export(
    database: &Database,
    folder: &Path,
    days: i64,
    flags: &[&str],
) -> anyhow::Result<Child> {
    let [from, to] = [days, 1].map(|days| (MIDNIGHT - days * 1440).to_string()[..10].to_owned());
    let mut command = Command::new(VWAPD);
    command.env_clear().args(["export", "--from", &from, "--to", &to, "--config"]);
    command.arg(write_config(folder, &database.url)?).arg("-o").arg(folder.join("records.parquet"));
    Ok(command.args(flags).stderr(Stdio::null()).spawn()?)
}

/// Checks that the export has a record for each bar of `days` sessions, and removes its file.
fn take_records(folder: &Path, days: i64) -> anyhow::Result<()> {
    let path = folder.join("records.parquet");
    let records =
        SerializedFileReader::new(File::open(&path)?)?.metadata().file_metadata().num_rows();
    ensure!(records == SYMBOLS as i64 * days * 1440, "{records} records");
    Ok(std::fs::remove_file(path)?)
}

async fn against_copy(database: &mut Database, folder: &Path) -> anyhow::Result<()> {
    let copy = format!(
        "COPY (SELECT * FROM vwapd_candles WHERE time < '{MIDNIGHT}' \
        AND time >= '{}') TO STDOUT (FORMAT binary)",
        MIDNIGHT - DAYS * 1440
    );
    let mut times = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        let started = Instant::now();
        let mut file = BufWriter::with_capacity(1 << 18, tempfile::tempfile_in(folder)?);
        let mut pieces = database.connection.copy_out_raw(&copy).await?;
        while let Some(piece) = pieces.try_next().await? {
            file.write_all(&piece)?;
        }
        file.flush()?;
        times[0].push(started.elapsed());
        drop((file, pieces));
        for (flags, times) in [&[][..], &["--as-seen"]].into_iter().zip(&mut times[1..]) {
            let started = Instant::now();
            ensure!(start_export(database, folder, DAYS, flags)?.wait()?.success());
            times.push(started.elapsed());
            take_records(folder, DAYS)?;
        }
    }
    let [floor, now, seen] = times.map(|times| median(&times));
    println!("    a binary COPY of {DAYS} days of {SYMBOLS} symbols to a file: {floor:.1?}");
    for (name, time) in [("Parquet", now), ("Parquet, as seen", seen)] {
        println!("    {name}: {time:.1?}, ratio {:.2}", time.div_duration_f64(floor));
    }
    Ok(())
}

fn memory(database: &Database, folder: &Path) -> anyhow::Result<()> {
    let mut peaks = vec![];
    for days in [DAYS / 10, DAYS] {
        let mut export = start_export(database, folder, days, &[])?;
        let mut peak = 0.0;
        while export.try_wait()?.is_none() {
            peak = megabytes(export.id(), "VmHWM").unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(2));
        }
        take_records(folder, days)?;
        println!("  peak memory for {days} days: {peak:.0} MB");
        peaks.push(peak);
    }
    println!("  ratio {:.2}", peaks[1] / peaks[0]);
    Ok(())
}

/// Measures the minute's write alone and beside an export of other symbols' history, in turns.
async fn beside_writes(symbols: usize, folder: &Path) -> anyhow::Result<()> {
    let mut daemon = Daemon::start(symbols, MIDNIGHT + 10).await?;
    add_history(&mut daemon).await?;
    let names = vwapd::internal::mock::symbol_names(symbols)[..SYMBOLS].join(",");
    let mut rng = fastrand::Rng::with_seed(1);
    let mut times = [vec![], vec![]];
    for _ in 0..MINUTES {
        for (is_beside, times) in [false, true].into_iter().zip(&mut times) {
            daemon.database.vacuum_today().await?;
            let start = || start_export(&daemon.database, folder, DAYS, &["--symbol", &names]);
            let export = is_beside.then(start).transpose()?;
            // The export gets going, and the minute ends at any point of its work.
            tokio::time::sleep(Duration::from_millis(rng.u64(1000..1500))).await;
            times.push(daemon.burst().await?.from_first_frame);
            if let Some(mut export) = export {
                ensure!(export.try_wait()?.is_none(), "the export ended before the write");
                export.kill().and_then(|()| export.wait())?;
            }
            daemon.check_rows().await?;
        }
    }
    let [alone, beside] = times.map(|times| median(&times));
    let ratio = beside.div_duration_f64(alone);
    println!(
        "  the minute's write of {symbols} symbols: {alone:.1?} alone, {beside:.1?} beside an export, ratio {ratio:.2}"
    );
    Ok(())
}
