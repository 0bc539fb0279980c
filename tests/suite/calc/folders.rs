//! Several files as one input, for `calc` and `import`.

use std::fs;

use parquet::basic::Compression;
use tempfile::TempDir;

use super::fixtures::{self, Bar, HEADER, ROW, market, reference, table};
use super::trades::{of_bars, trades};
use super::{calc_file, gzip, run, zip_of};
use crate::support::exchange::Rig;
use crate::support::process::vwapd;

fn folder(files: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

#[test]
fn days_in_any_format_and_order_are_one_series() {
    let bars = market(50, 4, 10);
    let right = reference(&bars, "--anchor week");
    let folder = folder([
        ("1.csv.gz", gzip(table(HEADER, ROW, &bars[..12]).as_bytes())),
        ("2.zip", zip_of(&[("2.csv", &table("", "%s,<o>,<h>,<l>,<c>,<v>", &bars[30..]))])),
        ("2.zip.CHECKSUM", "abc  2.zip".into()),
        (
            "3/part-0.parquet",
            fixtures::parquet(&fixtures::batch(&bars[10..30]), Compression::SNAPPY, 9),
        ),
        ("4.csv", format!("{HEADER}\n").into()),
        ("metadata.json", "{}".into()),
        (".hidden.csv", "x".into()),
    ]);
    let notes = ["counted once: 2", "not those of candles: 2", "without rows left out: 1"];
    calc_file(folder.path(), "--anchor week").assert_like(&right, &notes);
    let names = ["3/part-0.parquet", "2.zip", "1.csv.gz", "--anchor=week"];
    run(vwapd().current_dir(&folder).arg("calc").args(names)).assert_like(&right, &[]);
    let onto_input = format!("-o {}/2.zip", folder.path().display());
    calc_file(folder.path(), &onto_input).assert_refused(&["would replace the input"]);
}

#[test]
fn many_files_share_their_date_order_and_need_no_descriptor_each() {
    let bars = market(51, 150, 2);
    let days = bars.chunks(2).zip(100..);
    let folder = folder(days.map(|(day, name)| {
        (format!("{name}.csv"), table(HEADER, "%d/%m/%Y %R,<o>,<h>,<l>,<c>,<v>", day))
    }));
    super::damage::calc_under("-n 100", folder.path()).assert_like(&reference(&bars, ""), &[]);
}

#[test]
fn a_fault_names_its_file() {
    let bars = market(52, 1, 4);
    let text = table(HEADER, ROW, &bars);
    for (other, causes) in [
        (text.clone() + "x", ["b.csv line 6: ", "--skip-bad-rows"]),
        (
            table(HEADER, ROW, &[Bar { volume: 1, ..bars[1] }]),
            ["a.csv line 3 and ", "b.csv line 2 are both"],
        ),
        ("Not found".into(), ["b.csv: found no table", "Not found"]),
        ("1741910300,83.5,2".into(), ["candles and the other trades", "b.csv"]),
    ] {
        calc_file(folder([("a.csv", &text), ("b.csv", &other)]).path(), "").assert_refused(&causes);
    }
    calc_file(folder([("a.pdf", "")]).path(), "").assert_refused(&["no file that ends in csv"]);
}

#[test]
fn a_minute_of_trades_may_span_files_but_a_copy_counts_once() {
    let trades = trades(7, 80);
    let file = |trades: &[Bar]| table("", "%s,<c>,<v>", trades);
    let splits_a_minute = |&at: &usize| {
        let [a, b] = [trades[at - 1].seconds, trades[at].seconds];
        a < b && a / 60 == b / 60
    };
    let (first, second) = trades.split_at((30..).find(splits_a_minute).unwrap());
    let right = of_bars(&trades, "");
    calc_file(folder([("a.csv", file(first)), ("b.csv", file(second))]).path(), "")
        .assert_like(&right, &[]);
    let copies = folder([("a.csv", file(&trades)), ("b.csv", file(&trades))]);
    calc_file(copies.path(), "").assert_like(&right, &["repeated bars counted once"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn import_takes_trades_and_names_the_length_of_other_bars() {
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-20T00:00:30Z").await;
    let import = |text: String, flags: &[&str]| {
        let folder = folder([("a.csv", text)]);
        run(rig.command("import").arg(folder.path()).args(["--symbol", "BTCUSDT"]).args(flags))
    };
    let spaced = |steps: &[i64]| {
        let mut seconds = 1_741_910_400;
        let bars = market(53, 1, 12).into_iter().zip(steps.iter().cycle()).map(|(bar, step)| {
            seconds += step;
            Bar { seconds, ..bar }
        });
        table(HEADER, ROW, &bars.collect::<Vec<_>>())
    };
    for (steps, length) in [
        (&[300, 300, 900][..], "5-minute"),
        (&[3600], "1-hour"),
        (&[86_400, 86_400, 82_800], "1-day"),
        (&[15], "15-second"),
    ] {
        let run = import(spaced(steps), &[]);
        run.assert_refused(&[&format!("these are {length} bars")]);
        assert!(!run.messages.contains("--interval"), "{}", run.messages);
    }
    let sparse = spaced(&[120, 420, 180]);
    import(sparse.clone(), &[]).assert_refused(&["--interval 1m"]);
    assert!(import(sparse, &["--interval", "1m"]).output.contains("bars read: 12"));

    let hourly_trades = "1742000400,740.5,2\n1742000401,741,1\n1742004000,742,1\n1742007600,742,1\n1742011200,742,1";
    let run = import(hourly_trades.into(), &[]);
    assert!(run.output.contains("bars read: 2, stored: 2"), "{}", run.messages);
    let run = import(hourly_trades.into(), &["--assume-complete"]);
    assert!(run.output.contains("bars read: 4, stored: 2"), "{}", run.messages);
    let of_other = table(&format!("{HEADER},symbol"), &format!("{ROW},4242"), &market(54, 1, 3));
    import(of_other, &[]).assert_refused(&["only of \"4242\"", "--file-symbol"]);
}
