//! `vwapd import`, against a binary COPY of the same bars.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::ensure;
use futures_util::TryStreamExt;
use vwapd::Candle;
use vwapd::internal::mock::symbol_names;

use crate::database::Database;
use crate::measure::{MIDNIGHT, VWAPD, timed, walk, write_bars, write_config};

const BARS: i64 = 5_000_000;
const SYMBOLS: usize = 300;
/// The days of bars that each of the many symbols has.
const DAYS: i64 = 15;

pub async fn run() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    write_bars(&folder.join("bars.csv"), BARS)?;
    compare("one symbol", folder, &["bars.csv", "--symbol", "BTCUSDT"], 1, BARS).await?;

    std::fs::create_dir(folder.join("archive"))?;
    for symbol in symbol_names(SYMBOLS) {
        write_bars(&folder.join(format!("archive/{symbol}-1m-2025-05.csv")), DAYS * 1440)?;
    }
    compare("a file for each symbol", folder, &["archive", "--all-symbols"], SYMBOLS, DAYS * 1440)
        .await?;

    write_all_symbols(&folder.join("all.csv"))?;
    compare("one file for all symbols", folder, &["all.csv", "--all-symbols"], SYMBOLS, DAYS * 1440)
        .await
}

/// Writes the bars of all symbols as one CSV file, in time order.
fn write_all_symbols(path: &Path) -> anyhow::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "time,symbol,open,high,low,close,volume")?;
    let symbols = symbol_names(SYMBOLS);
    for Candle { time, open, high, low, close, volume, .. } in
        walk(MIDNIGHT - DAYS * 1440).take(DAYS as usize * 1440)
    {
        for symbol in &symbols {
            writeln!(file, "{time},{symbol},{open},{high},{low},{close},{volume}")?;
        }
    }
    Ok(file.into_inner()?.sync_all()?)
}

/// Imports `bars_each` bars of each symbol with these `words`. Then copies the stored bars into
/// another database, in time order, which suits its index best.
async fn compare(
    name: &str,
    folder: &Path,
    words: &[&str],
    symbols: usize,
    bars_each: i64,
) -> anyhow::Result<()> {
    let mut ours = Database::migrated("imported", VWAPD).await?;
    ours.run("CHECKPOINT").await?;
    let mut command = Command::new(VWAPD);
    command
        .env_clear()
        .arg("import")
        .args(words)
        .arg("--config")
        .arg(write_config(folder, &ours.url)?);
    let (time, output) = timed(|| command.current_dir(folder).stdin(Stdio::null()).output());
    let output = output?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let rows = ours.number("SELECT count(*) FROM daily_indicators").await?;
    ensure!(rows as u64 == 2 * symbols as u64 * (bars_each as u64).div_ceil(1440), "{rows} rows");

    let out = "COPY (SELECT * FROM vwapd_candles ORDER BY time, symbol) TO STDOUT (FORMAT binary)";
    let mut pieces = ours.connection.copy_out_raw(out).await?;
    let mut data = vec![];
    while let Some(piece) = pieces.try_next().await? {
        data.extend_from_slice(&piece);
    }
    let mut twin = Database::migrated("copied", VWAPD).await?;
    twin.run("CHECKPOINT").await?;
    let started = Instant::now();
    let mut copy =
        twin.connection.copy_in_raw("COPY vwapd_candles FROM STDIN (FORMAT binary)").await?;
    for piece in data.chunks(1 << 17) {
        copy.send(piece).await?;
    }
    let bars = copy.finish().await?;
    let floor = started.elapsed();
    ensure!(bars == symbols as u64 * bars_each as u64, "{bars} bars");
    println!(
        "  {name}, {bars} bars and their {rows} rows: {time:.1?}; a binary COPY of the bars: {floor:.1?}, ratio {:.2}",
        time.div_duration_f64(floor)
    );
    Ok(())
}
