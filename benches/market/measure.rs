//! Clocks, memory, peers and made-up bars.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use vwapd::Candle;
use vwapd_core::market::Minute;

pub const VWAPD: &str = env!("CARGO_BIN_EXE_vwapd");

/// The binary of release 0.1.0, where the repository has its commit.
pub fn released() -> Option<String> {
    std::env::var("BENCH_RELEASED").ok().filter(|path| !path.is_empty())
}

/// 2025-06-02.
pub const MIDNIGHT: Minute = Minute(20_241 * 1440);

pub fn timed<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let started = Instant::now();
    let result = work();
    (started.elapsed(), result)
}

pub fn percentile(times: &[Duration], percent: usize) -> Duration {
    let mut times = times.to_vec();
    times.sort();
    times[(times.len() * percent / 100).min(times.len() - 1)]
}

pub fn median(times: &[Duration]) -> Duration {
    percentile(times, 50)
}

/// A field of `/proc/PID/status`, such as `VmRSS` or its peak `VmHWM`.
pub fn megabytes(pid: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with(field))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

/// Runs a script of `benches/peers`, which prints how long its work took.
pub fn peer(script: &str, arguments: &[&str]) -> anyhow::Result<Duration> {
    let python =
        std::env::var("BENCH_PYTHON").context("BENCH_PYTHON is not set: use benches/run.sh")?;
    let script = format!("{}/benches/peers/{script}", env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(python).arg("-B").arg(&script).args(arguments).output()?;
    ensure!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(Duration::from_secs_f64(String::from_utf8(output.stdout)?.trim().parse()?))
}

/// Writes a config for commands that need no exchange into `folder`, and returns its path.
pub fn write_config(folder: &Path, database_url: &str) -> anyhow::Result<PathBuf> {
    let feed = "venue = 'binance'\nsymbols = ['*']\nws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'";
    let path = folder.join("vwapd.toml");
    std::fs::write(&path, format!("database.url = '{database_url}'\n[[feeds]]\n{feed}"))?;
    Ok(path)
}

/// Writes the bars that lead up to [`MIDNIGHT`] as CSV.
pub fn write_bars(path: &Path, count: i64) -> anyhow::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "time,open,high,low,close,volume")?;
    for Candle { time, open, high, low, close, volume, .. } in
        walk(MIDNIGHT - count).take(count as usize)
    {
        writeln!(file, "{time},{open},{high},{low},{close},{volume}")?;
    }
    Ok(file.into_inner()?.sync_all()?)
}

/// An endless random walk in cents, a bar a minute.
pub fn walk(from: Minute) -> impl Iterator<Item = Candle> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut cents = 4_200_000_i32;
    (0..).map(move |index| {
        let open = cents;
        cents = (cents + rng.i32(-500..=500)).max(100_000);
        let [open, high, low, close] =
            [open, open.max(cents) + rng.i32(0..200), open.min(cents) - rng.i32(0..200), cents]
                .map(|cents| f64::from(cents) / 100.0);
        Candle::new(
            (from + index).start(),
            open,
            high,
            low,
            close,
            f64::from(rng.u32(1..5_000_000)) / 1e5,
        )
    })
}
