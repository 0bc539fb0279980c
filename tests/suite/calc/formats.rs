//! Each format gives what the same bars give as CSV.

use std::fs::{self, File};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int8Type, Int32Type, TimestampMillisecondType};
use arrow_array::{
    Array, ArrayRef, Date32Array, Decimal128Array, DictionaryArray, Float64Array, Int64Array,
    LargeStringArray, ListArray, RecordBatch, StringArray, Time64NanosecondArray,
    TimestampNanosecondArray,
};
use arrow_ipc::CompressionType;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::basic::Compression;

use super::fixtures::{
    self, Bar, HEADER, ROW, batch, batch_with, json_list, market, reference, sheet, table, workbook,
};
use super::{Line, calc, gzip, zip_of};

#[test]
fn any_bars_in_any_order_read_the_same_in_every_format() {
    for seed in 0..4 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bars = market(seed, rng.i64(1..4), rng.i64(2..40 << (seed / 3 * 5)));
        let right = reference(&bars, "");
        if seed % 2 == 1 {
            bars.extend_from_within(..2);
            rng.shuffle(&mut bars);
        }
        let batch = batch(&bars);
        let text = table(HEADER, ROW, &bars);
        let (first, second) = text.as_bytes().split_at(text.len() / 2);
        let codecs = [
            Compression::SNAPPY,
            Compression::ZSTD(Default::default()),
            Compression::LZ4_RAW,
            Compression::GZIP(Default::default()),
        ];
        let object = r#"{"t":%s000,"o":<o>,"h":"<h>","l":<l>,"c":<c>,"v":<v>}"#;
        for file in [
            fixtures::parquet(&batch, codecs[seed as usize], 1 + bars.len() / 3),
            gzip(&fixtures::parquet(&batch, Compression::UNCOMPRESSED, 5000)),
            fixtures::feather(
                &batch,
                [None, Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD)]
                    [seed as usize % 3],
            ),
            fixtures::arrow_stream(&batch),
            workbook(&[("Bars", &sheet(&bars))]),
            json_list("[%s000,<o>,<h>,<l>,<c>,<v>]", &bars).into(),
            json_list(object, &bars).into(),
            table("", object, &bars).into(),
            [first, second].map(|frame| zstd::encode_all(frame, 1).unwrap()).concat(),
        ] {
            calc(file, "").assert_like(&right, &[]);
        }
    }
}

#[test]
fn typed_columns_of_every_usual_kind() {
    let bars = market(30, 2, 5);
    let numbers = |of: fn(&Bar) -> i64| bars.iter().map(of).collect::<Vec<_>>();
    let texts = |template: &str| bars.iter().map(|bar| bar.row(template)).collect::<Vec<_>>();
    let cents = Decimal128Array::from_iter_values(bars.iter().map(|bar| bar.cents[3].into()));
    let lists =
        ListArray::from_iter_primitive::<Int32Type, _, _>(bars.iter().map(|_| Some([Some(1)])));
    let cases: Vec<Vec<(&str, ArrayRef)>> = vec![
        vec![(
            "time",
            Arc::new(TimestampNanosecondArray::from(numbers(|bar| bar.seconds * 1_000_000_000))),
        )],
        vec![("time", Arc::new(Int64Array::from(numbers(|bar| bar.seconds * 1000))))],
        vec![(
            "time",
            Arc::new(Float64Array::from_iter_values(bars.iter().map(|bar| bar.seconds as f64))),
        )],
        vec![("time", Arc::new(LargeStringArray::from(texts("%d/%m/%Y %R"))))],
        vec![
            (
                "date",
                Arc::new(Date32Array::from_iter_values(
                    bars.iter().map(|bar| (bar.seconds / 86_400) as i32),
                )),
            ),
            (
                "time",
                Arc::new(Time64NanosecondArray::from(numbers(|bar| {
                    bar.seconds % 86_400 * 1_000_000_000
                }))),
            ),
        ],
        vec![
            ("close", Arc::new(cents.with_precision_and_scale(18, 2).unwrap())),
            ("volume", Arc::new(StringArray::from(texts("<v>")))),
            ("symbol", Arc::new(bars.iter().map(|_| "ABC").collect::<DictionaryArray<Int8Type>>())),
            ("conditions", Arc::new(lists)),
        ],
    ];
    for batch in cases.into_iter().map(|changes| batch_with(&bars, changes)) {
        for file in
            [fixtures::parquet(&batch, Compression::SNAPPY, 4), fixtures::feather(&batch, None)]
        {
            calc(file, "").assert_like(&reference(&bars, ""), &[]);
        }
    }
}

#[test]
fn a_null_is_a_bad_row_unless_all_prices_are_null() {
    let mut bars = market(31, 1, 6);
    let file = |names: &[&'static str]| {
        let full = batch(&bars);
        let with_null = |name: &&'static str| -> (&str, ArrayRef) {
            let index = full.schema().index_of(name).unwrap();
            let value =
                |bar: &Bar| bar.prices().get(index - 1).copied().unwrap_or(bar.volume as f64);
            let values = bars.iter().zip(0..).map(|(bar, row)| (row != 2).then(|| value(bar)));
            (name, Arc::new(values.collect::<Float64Array>()))
        };
        fixtures::parquet(
            &batch_with(&bars, names.iter().map(with_null).collect()),
            Compression::SNAPPY,
            2,
        )
    };
    let one = file(&["high"]);
    let all = file(&["open", "high", "low", "close", "volume"]);
    bars.remove(2);
    calc(&one, "").assert_refused(&["row 3: high"]);
    calc(&one, "--skip-bad-rows").assert_like(&reference(&bars, ""), &["skipped row 3"]);
    calc(&all, "").assert_like(&reference(&bars, ""), &["rows without prices left out: 1"]);
}

#[test]
fn json_as_apis_and_pandas_write_it() {
    let bars = market(32, 1, 6);
    let array = r#"["%s000","<o>","<h>","<l>","<c>","<v>"]"#;
    let list = json_list(array, &bars);
    let nested = r#"{"hd":{"ts_event":"%s000000000"},"open":"<O>0000000","high":"<H>0000000","low":"<L>0000000","close":"<C>0000000","volume":"<v>"}"#;
    let mut turns = [
        r#"{"time":"%F %T","open":<o>,"high":<h>,"low":<l>,"close":<c>,"volume":<v>,"x":null}"#,
        r#"{"volume":<v>,"close":<c>,"low":<l>,"high":<h>,"open":<o>,"time":"%Y\/%m\/%d %T"}"#,
    ]
    .into_iter()
    .cycle();
    for file in [
        format!("\u{feff}\n {}\n", list.replace("],", "],\n  ")),
        format!(
            r#"{{"error":[],"ok":true,"result":{{"symbol":"ABC","list":{list}}},"next":null}}"#
        ),
        format!(
            r#"{{"columns":["date","close","high","low","open","volume"],"index":[0,1],"data":{}}}"#,
            json_list("[%s,<c>,<h>,<l>,<o>,<v>]", &bars)
        ),
        format!(r#"{{"schema":{{"fields":[{{"name":"a"}}]}},"data":{list}}}"#),
        table("", array, &bars),
        table("", nested, &bars),
        fixtures::table_with("", &bars, |bar| bar.row(turns.next().unwrap())),
        table(&format!("[2024 export]\n{HEADER}"), ROW, &bars),
    ] {
        calc(&file, "").assert_like(&reference(&bars, ""), &[]);
        calc(zip_of(&[("a.json", &file)]), "").assert_like(&reference(&bars, ""), &[]);
    }
    let two = format!(r#"{{"bars":{{"A":{},"B":{list}}}}}"#, json_list(array, &bars[..2]));
    calc(&two, "").assert_refused(&[r#""A", "B""#, "--member"]);
    calc(&two, "--member B").assert_like(&reference(&bars, ""), &[]);
    calc(&list[..list.len() - 9], "").assert_refused(&["JSON is damaged"]);
    calc(r#"{"open":{"1":2},"close":{"1":2}}"#, "").assert_refused(&["orient=\"records\""]);
}

#[test]
fn a_workbook_s_only_table_is_found() {
    let mut bars = market(33, 1, 6);
    bars[5].seconds += 86_400 - bars[5].seconds % 86_400;
    let right = reference(&bars, "");
    // Sums of fractions leave a time a hair before midnight.
    let untidy = sheet(&bars).replace("@45365,", "@45364.99999999999,");
    let untidy = format!("My bars\n\n{untidy}Total,,,,,9");
    calc(workbook(&[("Notes", "Read me"), ("Bars", &untidy), ("Empty", "")]), "")
        .assert_like(&right, &["row 10 is a closing row"]);

    let apart = fixtures::table_with(&format!("date,{HEADER}"), &bars, |bar| {
        format!(
            "@{},@{},{}",
            bar.serial().trunc(),
            bar.serial().fract(),
            bar.row("<o>,<h>,<l>,<c>,<v>")
        )
    });
    let two = workbook(&[("A", &sheet(&bars[..3])), ("B", &apart)]);
    calc(&two, "").assert_refused(&[r#""A", "B""#, "--member"]);
    calc(&two, "--member B").assert_like(&right, &[]);
}

/// A batch of values as the lines of `calc`'s CSV.
pub fn as_lines(batch: &RecordBatch) -> Vec<Line> {
    let cell = |array: &ArrayRef, row: usize| {
        if array.is_null(row) {
            String::new()
        } else if let Some(numbers) = array.as_primitive_opt::<Float64Type>() {
            format!("{:?}", numbers.value(row))
        } else if let Some(times) = array.as_primitive_opt::<TimestampMillisecondType>() {
            vwapd::Time::from_millis(times.value(row)).to_string()
        } else if let Some(words) = array.as_any_dictionary_opt() {
            let key = array.slice(row, 1).as_any_dictionary().normalized_keys()[0];
            words.values().as_string::<i32>().value(key).into()
        } else if let Some(flags) = array.as_boolean_opt() {
            flags.value(row).to_string()
        } else {
            array.as_primitive::<Int32Type>().value(row).to_string()
        }
    };
    let columns = || batch.schema_ref().fields().iter().zip(batch.columns());
    let line =
        |row| columns().map(|(field, array)| (field.name().clone(), cell(array, row))).collect();
    (0..batch.num_rows()).map(line).collect()
}

#[test]
fn parquet_and_arrow_output_hold_the_values_of_csv() {
    let folder = tempfile::tempdir().unwrap();
    let mut bars = market(34, 2, 20);
    bars[0].volume = 0;
    let two = table(&format!("{HEADER},symbol"), &format!("{ROW},A\n%FT%TZ,1,1,1,1,1,B"), &bars);
    for text in [table(HEADER, ROW, &bars), two] {
        let flags = "--price traded --anchor x=09:35-09:40 --rolling 2,3";
        let write = |name: &str| {
            let path = folder.path().join(name);
            assert_eq!(calc(&text, &format!("{flags} -o {}", path.display())).code, Some(0));
            File::open(path).unwrap()
        };
        let parquet = ParquetRecordBatchReader::try_new(write("a.parquet"), 30).unwrap();
        let feather = arrow_ipc::reader::FileReader::try_new(write("a.Feather"), None).unwrap();
        for batches in [parquet.collect::<Vec<_>>(), feather.collect()] {
            let lines: Vec<_> =
                batches.into_iter().flat_map(|batch| as_lines(&batch.unwrap())).collect();
            assert_eq!(lines, calc(&text, flags).lines());
        }
        let path = folder.path().join("a.parquet");
        calc(&text, &format!("--format csv -o {}", path.display()));
        assert_eq!(fs::read_to_string(path).unwrap(), calc(&text, "").output);
    }
}
