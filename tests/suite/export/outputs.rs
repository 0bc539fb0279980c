//! The four formats hold the same records, and a file is written whole or not at all.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float64Type, Int32Type, TimestampMillisecondType};
use arrow_schema::DataType;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use vwapd::Time;

use super::*;
use crate::history::{fail, market_bars, span, write_file};
use crate::support::database;

/// Returns a batch's rows as JSON Lines would have them.
fn as_json(batch: &RecordBatch) -> Vec<Json> {
    let cell = |name: &str, row: usize| -> Json {
        let array = batch.column_by_name(name).unwrap();
        let instant = |millis| Time::from_millis(millis).to_jiff();
        match array.data_type() {
            _ if array.is_null(row) => Json::Null,
            DataType::Float64 => array.as_primitive::<Float64Type>().value(row).into(),
            DataType::Int32 => array.as_primitive::<Int32Type>().value(row).into(),
            DataType::Boolean => array.as_boolean().value(row).into(),
            DataType::Utf8 => array.as_string::<i32>().value(row).into(),
            DataType::Date32 => {
                let days = array.as_primitive::<Date32Type>().value(row);
                instant(i64::from(days) * 86_400_000).to_string()[..10].into()
            }
            _ => {
                let millis = array.as_primitive::<TimestampMillisecondType>().value(row);
                format!("{:.*}", if name == "time" { 0 } else { 3 }, instant(millis)).into()
            }
        }
    };
    let names = Vec::from_iter(batch.schema_ref().fields().iter().map(|field| field.name()));
    let record = |row| Json::from_iter(names.iter().map(|name| (*name, cell(name, row))));
    (0..batch.num_rows()).map(record).collect()
}

pub fn read_parquet(path: &std::path::Path) -> Vec<Json> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    reader.build().unwrap().flat_map(|batch| as_json(&batch.unwrap())).collect()
}

#[tokio::test]
async fn every_format_has_the_same_records_and_a_table_has_all_symbols_columns() {
    let mut rig = backfilled("anchors = ['week']").await;
    rig.extra_config.clear();
    write_file(&rig, &market_bars(&rig, span("05T00:00", "05T00:10")));
    succeed(&rig, "import", "bars.csv --symbol =A,\"B").await;
    let lines = export(&rig, "--from 2025-03-05").await;
    assert_eq!((lines.len(), &lines[0]["symbol"]), (50, &"=A,\"B".into()));
    assert!(!keys(&lines[0]).contains(&"vwap_week") && keys(&lines[49]).contains(&"vwap_week"));
    let padded = |line: &Json| {
        let cell = |key: &str| {
            line.get(key).cloned().unwrap_or(key.ends_with("complete").then_some(false).into())
        };
        Json::from_iter(keys(&lines[49]).into_iter().map(|key| (key, cell(key))))
    };
    let expected = Vec::from_iter(lines.iter().map(padded));

    let path = |name: &str| rig.folder.path().join(name);
    succeed(&rig, "export", "--from 2025-03-05 -o out.parquet").await;
    assert_eq!(read_parquet(&path("out.parquet")), expected);
    succeed(&rig, "export", "--from 2025-03-05 -o out.bin --format arrow").await;
    let batches =
        arrow_ipc::reader::FileReader::try_new(File::open(path("out.bin")).unwrap(), None);
    assert_eq!(Vec::from_iter(batches.unwrap().flat_map(|it| as_json(&it.unwrap()))), expected);

    let output = rig.command("export").args(["--from", "2025-03-05", "-o", "-"]).output().unwrap();
    let mut table = csv::Reader::from_reader(&output.stdout[..]);
    let header = table.headers().unwrap().clone();
    assert!(Vec::from_iter(&header).join(",").starts_with(
        "time,symbol,session_date,open,high,low,close,volume,quote_volume,vwap,vwap_upper_1sd,\
         vwap_upper_2sd,vwap_lower_1sd,vwap_lower_2sd,position,complete,rolling_vwap_5,"
    ));
    let rows = Vec::from_iter(table.records().map(Result::unwrap));
    assert_eq!(rows.len(), expected.len());
    for (row, record) in rows.iter().zip(&expected) {
        for (name, cell) in header.iter().zip(row) {
            let text = match &record[name] {
                Json::Null => String::new(),
                // A spreadsheet must not run a symbol as a formula.
                Json::String(text) => text.replace('=', "'="),
                other => other.to_string(),
            };
            assert_eq!(cell, text, "{name}");
        }
    }
}

#[tokio::test]
async fn an_export_that_fails_leaves_the_old_file_and_no_other() {
    let rig = backfilled("").await;
    let folder = rig.folder.path().join("out");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("all.csv"), "old").unwrap();
    let damage = "UPDATE vwapd_candles SET volume = 'x' WHERE time = '2025-03-05T00:05:00Z'";
    database::query(&rig.database_url, damage).await.unwrap();
    fail(&rig, "export", "--from 2025-03-03 -o out/all.csv", "SQLite").await;
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    assert_eq!(std::fs::read_to_string(folder.join("all.csv")).unwrap(), "old");
    fail(
        &rig,
        "export",
        "--from 2025-03-03 --to 2025-03-03 -o /dev/full",
        "cannot write /dev/full",
    )
    .await;
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn an_export_that_is_killed_leaves_no_file() {
    let rig = Rig::binance(&[BTC], "2025-03-05T00:20:30Z").await;
    succeed(&rig, "backfill", "--from 2025-02-01").await;
    let folder = rig.folder.path().join("out");
    std::fs::create_dir(&folder).unwrap();
    let mut export =
        rig.command("export").args(["--from", "2025-02-01", "-o", "out/all.csv"]).spawn().unwrap();
    let has_draft = |id: u32| {
        let open = std::fs::read_dir(format!("/proc/{id}/fd")).unwrap().flatten();
        open.filter_map(|it| it.path().read_link().ok()).any(|it| it.starts_with(&folder))
    };
    while !has_draft(export.id()) {
        assert!(export.try_wait().unwrap().is_none(), "the export ended too soon");
    }
    export.kill().and_then(|()| export.wait()).unwrap();
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[tokio::test]
async fn a_reader_that_has_seen_enough_is_no_failure() {
    let rig = backfilled("").await;
    let mut command = rig.command("export");
    let mut export = command.args(["--from", "2025-03-03"]).stdout(Stdio::piped()).spawn().unwrap();
    export.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert!(export.wait().unwrap().success());
}
