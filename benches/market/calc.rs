//! `vwapd calc`, file to file, against pandas.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::ensure;
use vwapd::Candle;

use crate::measure::{MIDNIGHT, VWAPD, megabytes, peer, walk};

pub fn run() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let [input, ours, theirs] =
        ["in.csv", "ours.csv", "theirs.csv"].map(|name| folder.path().join(name));
    let mut our_time = Duration::ZERO;
    for count in [100_000, 1_000_000, 10_000_000] {
        let mut file = BufWriter::new(File::create(&input)?);
        writeln!(file, "time,open,high,low,close,volume")?;
        for Candle { time, open, high, low, close, volume, .. } in
            walk(MIDNIGHT - count).take(count as usize)
        {
            writeln!(file, "{},{open},{high},{low},{close},{volume}", time.seconds())?;
        }
        file.into_inner()?.sync_all()?;

        let (started, mut peak) = (Instant::now(), 0.0);
        let mut child = Command::new(VWAPD).arg("calc").arg(&input).arg("-o").arg(&ours).spawn()?;
        while child.try_wait()?.is_none() {
            peak = megabytes(child.id(), "VmHWM").unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(5));
        }
        our_time = started.elapsed();
        ensure!(child.wait()?.success());
        println!(
            "  {count} bars: {our_time:.2?}, {:?} a bar, {peak:.0} MB",
            our_time / count as u32
        );
    }

    let their_time =
        peer("pandas_calc.py", &[&input.to_string_lossy(), &theirs.to_string_lossy()])?;
    let (ours, theirs) = (last_line(&ours)?, last_line(&theirs)?);
    let agree = |(ours, theirs): (&str, &str)| match (ours.parse::<f64>(), theirs.parse::<f64>()) {
        (Ok(ours), Ok(theirs)) => (ours - theirs).abs() <= 1e-9 * theirs.abs(),
        _ => ours == theirs,
    };
    ensure!(ours.split(',').zip(theirs.split(',')).all(agree), "{ours} is not {theirs}");
    println!(
        "  pandas: {their_time:.2?}, {:.1} times as long",
        their_time.div_duration_f64(our_time)
    );
    Ok(())
}

fn last_line(path: &Path) -> anyhow::Result<String> {
    let (mut file, mut tail) = (File::open(path)?, String::new());
    file.seek(SeekFrom::End(-1000))?;
    file.read_to_string(&mut tail)?;
    Ok(tail.lines().last().unwrap_or_default().into())
}
