//! `vwapd import`, against a binary COPY of the same bars.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::ensure;
use futures_util::TryStreamExt;

use crate::database::Database;
use crate::measure::{VWAPD, timed, write_bars};

const BARS: i64 = 5_000_000;

pub async fn run() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let [file, config] = ["bars.csv", "vwapd.toml"].map(|name| folder.path().join(name));
    write_bars(&file, BARS)?;
    let mut ours = Database::migrated("imported", VWAPD).await?;
    let feed = "venue = 'binance'\nsymbols = ['BTCUSDT']\nws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'";
    std::fs::write(&config, format!("database.url = '{}'\n[[feeds]]\n{feed}", ours.url))?;

    ours.run("CHECKPOINT").await?;
    let mut command = Command::new(VWAPD);
    command.env_clear().args(["import", "--symbol", "BTCUSDT", "--config"]).args([&config, &file]);
    let (time, output) = timed(|| command.stdin(Stdio::null()).output());
    let output = output?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let rows = ours.number("SELECT count(*) FROM daily_indicators").await?;
    ensure!(rows == 2 * (BARS as u64).div_ceil(1440) as i64, "{rows} rows");

    let out = "COPY (SELECT * FROM vwapd_candles ORDER BY time) TO STDOUT (FORMAT binary)";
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
    ensure!(copy.finish().await? == BARS as u64);
    let floor = started.elapsed();
    println!(
        "  {BARS} bars and their {rows} rows: {time:.1?}; a binary COPY of the bars: {floor:.1?}, ratio {:.2}",
        time.div_duration_f64(floor)
    );
    Ok(())
}
