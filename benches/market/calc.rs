//! `vwapd calc`, file to file, against pandas, Polars and DuckDB.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::ensure;

use crate::measure::{VWAPD, median, megabytes, peer, released, write_bars};

const COMPARED_BARS: i64 = 3_000_000;
const ROUNDS: usize = 5;

/// The time from start to exit, and the peak of memory.
fn calc(binary: &str, input: &Path, output: &Path) -> anyhow::Result<(Duration, f64)> {
    // Replacing a file costs a flush on some file systems.
    let _ = std::fs::remove_file(output);
    let started = Instant::now();
    let mut child = Command::new(binary).arg("calc").arg(input).arg("-o").arg(output).spawn()?;
    let pid = child.id();
    let mut peak = 0.0;
    let exit = std::thread::spawn(move || child.wait().map(|status| (status, started.elapsed())));
    while !exit.is_finished() {
        peak = megabytes(pid, "VmHWM").unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(20));
    }
    let (status, time) = exit.join().map_err(|_| anyhow::anyhow!("the wait failed"))??;
    ensure!(status.success());
    Ok((time, peak))
}

/// Runs a step of `file_calc.py`.
fn script(step: &str, from: &Path, to: &Path) -> anyhow::Result<Duration> {
    peer("file_calc.py", &[step, &from.to_string_lossy(), &to.to_string_lossy()])
}

/// In turns, so that all meet the same machine. Each peer's values must equal ours.
fn compare(input: &Path, peers: &[&str]) -> anyhow::Result<Duration> {
    let ending = input.extension().unwrap_or_default();
    let [ours, theirs] =
        ["ours", "theirs"].map(|name| input.with_file_name(name).with_extension(ending));
    let mut our_times = vec![];
    let mut their_times = vec![vec![]; peers.len()];
    let mut peak = 0.0;
    for round in 0..ROUNDS {
        let time;
        (time, peak) = calc(VWAPD, input, &ours)?;
        our_times.push(time);
        for (name, times) in peers.iter().zip(&mut their_times) {
            let _ = std::fs::remove_file(&theirs);
            times.push(script(name, input, &theirs)?);
            if round == 0 {
                script("compare", &ours, &theirs)?;
            }
        }
    }
    let time = median(&our_times);
    let size = ours.metadata()?.len() / 1_000_000;
    println!(
        "  {COMPARED_BARS} bars, {}: {time:.2?}, {peak:.0} MB; the file has {size} MB",
        ending.display()
    );
    for (name, times) in peers.iter().zip(their_times) {
        report(name, median(&times), time);
    }
    Ok(time)
}

fn report(name: &str, theirs: Duration, ours: Duration) {
    println!("    {name}: {theirs:.2?}, {:.2} times as long", theirs.div_duration_f64(ours));
}

pub fn run() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let [input, parquet, ours, theirs] =
        ["in.csv", "in.parquet", "ours.csv", "theirs.csv"].map(|name| folder.path().join(name));
    for count in [1_000_000, 10_000_000] {
        write_bars(&input, count)?;
        let (time, peak) = calc(VWAPD, &input, &ours)?;
        println!("  {count} bars: {time:.2?}, {:?} a bar, {peak:.0} MB", time / count as u32);
    }

    write_bars(&input, COMPARED_BARS)?;
    let time = compare(&input, &["polars"])?;
    if let Some(binary) = released() {
        let times = (0..3).map(|_| calc(&binary, &input, &theirs).map(|(time, _)| time));
        report("0.1.0", median(&times.collect::<Result<Vec<_>, _>>()?), time);
        ensure!(std::fs::read(&ours)? == std::fs::read(&theirs)?, "0.1.0 writes other bytes");
    }
    report("pandas", script("pandas", &input, &theirs)?, time);
    script("compare", &ours, &theirs)?;

    script("convert", &input, &parquet)?;
    compare(&parquet, &["polars", "duckdb"]).map(drop)
}
