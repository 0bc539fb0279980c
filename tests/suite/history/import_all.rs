//! `import --all-symbols`, and the checksums beside files.

use std::io::Write;

use super::*;

const ETH: &str = "ETHUSDT";

async fn two_symbols() -> Rig {
    let mut rig = Rig::binance(&[SYMBOL, ETH], "2025-03-05T00:00:30Z").await;
    rig.first_minute = minute("03T00:00");
    rig
}

fn bars_of(rig: &Rig, symbol: &str, day: u8) -> Vec<Candle> {
    let start = minute(&format!("0{day}T00:00"));
    rig.exchange.market().candles(symbol, Span::new(start, start + 1440)).collect()
}

/// Writes one day of a symbol into `archive`, as a zip with a checksum in the form of Binance's.
fn write_archive(rig: &Rig, symbol: &str, day: u8) -> PathBuf {
    let name = format!("{symbol}-1m-2025-03-0{day}");
    let folder = rig.folder.path().join("archive").join(symbol);
    std::fs::create_dir_all(&folder).unwrap();
    let path = folder.join(format!("{name}.zip"));
    let mut zip = zip::ZipWriter::new(std::fs::File::create(&path).unwrap());
    zip.start_file(format!("{name}.csv"), zip::write::SimpleFileOptions::default()).unwrap();
    for Candle { time, open, high, low, close, volume, quote_volume, .. } in
        bars_of(rig, symbol, day)
    {
        let micros = time.millis() * 1000;
        let quote = quote_volume.unwrap();
        let end = micros + 59_999_999;
        writeln!(zip, "{micros},{open},{high},{low},{close},{volume},{end},{quote},9,0,0,0")
            .unwrap();
    }
    zip.finish().unwrap();
    let digest = ring::digest::digest(&ring::digest::SHA256, &std::fs::read(&path).unwrap());
    let digits = String::from_iter(digest.as_ref().iter().map(|byte| format!("{byte:02x}")));
    std::fs::write(folder.join(format!("{name}.zip.CHECKSUM")), format!("{digits}  {name}.zip\n"))
        .unwrap();
    path
}

/// Writes `all.csv` with a symbol column, newest bar first.
fn write_with_column(rig: &Rig, symbols: &[&str]) {
    let mut lines = vec![];
    for (symbol, day) in symbols.iter().flat_map(|symbol| [(symbol, 3), (symbol, 4)]) {
        for Candle { time, open, high, low, close, volume, .. } in
            bars_of(rig, &symbol.to_uppercase(), day)
        {
            lines.push(format!("{time},{symbol},{open},{high},{low},{close},{volume}\n"));
        }
    }
    lines.sort_by(|a, b| b.cmp(a));
    let text = format!("time,symbol,open,high,low,close,volume\n{}", lines.concat());
    std::fs::write(rig.folder.path().join("all.csv"), text).unwrap();
}

#[tokio::test]
async fn the_names_of_files_tell_the_symbols_and_checksums_are_checked_first() {
    let rig = two_symbols().await;
    let files = [(SYMBOL, 3), (SYMBOL, 4), (ETH, 3), (ETH, 4)]
        .map(|(name, day)| write_archive(&rig, name, day));
    std::fs::copy(&files[2], &files[3]).unwrap();
    for flags in ["archive --all-symbols", "archive/ETHUSDT --symbol ETHUSDT"] {
        fail(&rig, "import", flags, "ETHUSDT-1m-2025-03-04.zip does not match its .CHECKSUM").await;
    }
    std::fs::write(files[3].with_extension("zip.CHECKSUM"), "<Error>NoSuchKey</Error>").unwrap();
    fail(&rig, "import", "archive --all-symbols", "does not start with a SHA-256 checksum").await;
    assert!(!rig.folder.path().join("vwapd.db").exists());

    write_archive(&rig, ETH, 4);
    let log = succeed(&rig, "import", "archive --all-symbols").await;
    assert!(
        log.contains("match their .CHECKSUM: 4") && log.contains("2 symbols in SQLite"),
        "{log}"
    );
    assert!(log.contains("bars read: 5760, stored: 5760"), "{log}");
    assert!(log.contains("rows written: 8, already right: 0, incomplete: 0"), "{log}");
    assert_right(&rig).await;
    assert!(succeed(&rig, "import", "archive --all-symbols").await.contains("stored: 0"));
}

#[tokio::test]
async fn a_column_tells_the_symbols_even_if_it_has_only_one_and_beside_named_files() {
    let rig = two_symbols().await;
    write_with_column(&rig, &["btcusdt", ETH]);
    succeed(&rig, "import", "all.csv --all-symbols").await;
    assert_right(&rig).await;

    let rig = two_symbols().await;
    write_with_column(&rig, &[ETH]);
    write_archive(&rig, SYMBOL, 3);
    write_archive(&rig, SYMBOL, 4);
    succeed(&rig, "import", "all.csv archive --all-symbols").await;
    assert_right(&rig).await;
    write_archive(&rig, ETH, 4);
    fail(&rig, "import", "all.csv archive --all-symbols", "both in a column and in a file's name")
        .await;
}

#[tokio::test]
async fn one_bad_symbol_stores_none_and_one_of_another_origin_stops_no_other() {
    let mut rig = two_symbols().await;
    write_archive(&rig, SYMBOL, 3);
    let mut bars = bars_of(&rig, ETH, 3);
    bars[700].low /= 1e6;
    let file = write_file(&rig, &bars);
    fail(&rig, "import", "archive bars.csv --all-symbols", "bars.csv has no symbol column").await;
    std::fs::rename(&file, file.with_file_name("ETHUSDT.csv")).unwrap();
    fail(
        &rig,
        "import",
        "archive ETHUSDT.csv --all-symbols",
        "ETHUSDT.csv: the bar of 2025-03-03T11:40",
    )
    .await;
    assert!(!rig.folder.path().join("vwapd.db").exists());

    rig.venue = "bybit";
    succeed(&rig, "import", "archive --all-symbols").await;
    rig.venue = "binance";
    let flags = "archive ETHUSDT.csv --all-symbols --skip-bad-rows";
    let log = fail(&rig, "import", flags, "symbols not imported: 1").await;
    assert!(log.contains("are from bybit") && log.contains("stored: 1439"), "{log}");
    assert!(log.contains("incomplete: 1\n") && log.contains("marked incomplete"), "{log}");
    assert!(log.contains("note: ETHUSDT: bars with an anomalous price skipped: 1"), "{log}");
}
