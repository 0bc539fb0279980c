//! Seeded bars, and the files that can be made of them.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, TimestampMicrosecondArray};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use jiff::Timestamp;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::{Run, calc, zip_of};

pub const HEADER: &str = "time,open,high,low,close,volume";
pub const ROW: &str = "%FT%TZ,<o>,<h>,<l>,<c>,<v>";
/// 2024-03-13 09:30 UTC.
const START: i64 = 1_710_322_200;

#[derive(Clone, Copy, Debug)]
pub struct Bar {
    pub seconds: i64,
    /// Open, high, low and close.
    pub cents: [i64; 4],
    pub volume: i64,
}

/// `each` bars from 09:30 on each of `days` days.
pub fn market(seed: u64, days: i64, each: i64) -> Vec<Bar> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut close = 74_245;
    let bar = |index: i64| {
        let open = close;
        close += rng.i64(-40..=40);
        Bar {
            seconds: START + index / each * 86_400 + index % each * 60,
            cents: [
                open,
                open.max(close) + rng.i64(0..20),
                open.min(close) - rng.i64(0..20),
                close,
            ],
            volume: rng.i64(100..9000) * 10,
        }
    };
    (0..days * each).map(bar).collect()
}

impl Bar {
    pub fn prices(&self) -> [f64; 4] {
        self.cents.map(|cents| cents as f64 / 100.0)
    }

    /// From `strftime` fields, `<o>`, `<h>`, `<l>`, `<c>`, `<v>`, `<q>` (the value at the close), and
    /// `<O>`, `<H>`, `<L>`, `<C>` for whole cents.
    pub fn row(&self, template: &str) -> String {
        let mut text = Timestamp::from_second(self.seconds).unwrap().strftime(template).to_string();
        for ((name, price), cents) in ["o", "h", "l", "c"].iter().zip(self.prices()).zip(self.cents)
        {
            text = text.replace(&format!("<{name}>"), &format!("{price:.2}"));
            text = text.replace(&format!("<{}>", name.to_uppercase()), &cents.to_string());
        }
        let value = (self.cents[3] * self.volume) as f64 / 100.0;
        text.replace("<v>", &self.volume.to_string()).replace("<q>", &value.to_string())
    }

    /// Days since 1899-12-30.
    pub fn serial(&self) -> f64 {
        self.seconds as f64 / 86_400.0 + 25_569.0
    }
}

pub fn table_with(header: &str, bars: &[Bar], row: impl FnMut(&Bar) -> String) -> String {
    let header = (!header.is_empty()).then(|| header.to_owned());
    header.into_iter().chain(bars.iter().map(row)).map(|line| line + "\n").collect()
}

pub fn table(header: &str, template: &str, bars: &[Bar]) -> String {
    table_with(header, bars, |bar| bar.row(template))
}

/// What `calc` makes of the bars as plain CSV.
pub fn reference(bars: &[Bar], flags: &str) -> Run {
    calc(table(HEADER, ROW, bars), flags)
}

/// With these columns in place of those of their names, or added.
pub fn batch_with(bars: &[Bar], changes: Vec<(&str, ArrayRef)>) -> RecordBatch {
    let times = bars.iter().map(|bar| bar.seconds * 1_000_000);
    let times = TimestampMicrosecondArray::from_iter_values(times).with_timezone("Asia/Tokyo");
    let mut columns: Vec<(&str, ArrayRef)> = vec![("time", Arc::new(times))];
    for (index, name) in ["open", "high", "low", "close"].into_iter().enumerate() {
        let prices = Float64Array::from_iter_values(bars.iter().map(|bar| bar.prices()[index]));
        columns.push((name, Arc::new(prices)));
    }
    columns.push((
        "volume",
        Arc::new(Int64Array::from_iter_values(bars.iter().map(|bar| bar.volume))),
    ));
    columns.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
    RecordBatch::try_from_iter(columns.into_iter().chain(changes)).unwrap()
}

pub fn batch(bars: &[Bar]) -> RecordBatch {
    batch_with(bars, vec![])
}

pub fn parquet(batch: &RecordBatch, compression: Compression, group_rows: usize) -> Vec<u8> {
    let properties = WriterProperties::builder().set_compression(compression).build();
    let mut writer = ArrowWriter::try_new(vec![], batch.schema(), Some(properties)).unwrap();
    for start in (0..batch.num_rows()).step_by(group_rows) {
        writer.write(&batch.slice(start, group_rows.min(batch.num_rows() - start))).unwrap();
        writer.flush().unwrap();
    }
    writer.into_inner().unwrap()
}

/// In two batches.
pub fn feather(batch: &RecordBatch, compression: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(compression).unwrap();
    let mut writer = FileWriter::try_new_with_options(vec![], &batch.schema(), options).unwrap();
    writer.write(&batch.slice(0, 1)).unwrap();
    writer.write(&batch.slice(1, batch.num_rows() - 1)).unwrap();
    writer.into_inner().unwrap()
}

pub fn arrow_stream(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = StreamWriter::try_new(vec![], &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// The parts of a workbook. Each sheet is a name and comma-separated lines, in which a cell that
/// starts with `@` is a number with a date format.
pub fn workbook_parts(sheets: &[(&str, &str)]) -> Vec<(String, String)> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |place: String, text: &str| match text.strip_prefix('@') {
        _ if text.is_empty() => String::new(),
        Some(serial) => format!(r#"<c r="{place}" s="1"><v>{serial}</v></c>"#),
        None if text.parse::<f64>().is_ok() => format!(r#"<c r="{place}"><v>{text}</v></c>"#),
        None => format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |(line, number): (&str, u32)| {
        let cells = line
            .split(',')
            .zip('A'..)
            .map(|(text, column)| cell(format!("{column}{number}"), text));
        format!(r#"<row r="{number}">{}</row>"#, cells.collect::<String>())
    };
    let link = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    };
    let mut parts = vec![];
    let mut names = String::new();
    let mut links = String::new();
    for ((name, lines), id) in sheets.iter().zip(1..) {
        let rows: String = lines.lines().zip(1..).map(row).collect();
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        parts.push((format!("xl/worksheets/sheet{id}.xml"), sheet));
        names += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#);
        links += &link(&format!("r{id}"), "worksheet", &format!("worksheets/sheet{id}.xml"));
    }
    let styles =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    let root = link("r1", "officeDocument", "xl/workbook.xml");
    parts.extend([
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml".into(),
            format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{names}</sheets></workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    parts
}

pub fn zip_of_parts(parts: &[(String, String)]) -> Vec<u8> {
    zip_of(&parts.iter().map(|(name, text)| (&**name, &**text)).collect::<Vec<_>>())
}

pub fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    zip_of_parts(&workbook_parts(sheets))
}

/// The lines of a sheet with typed dates.
pub fn sheet(bars: &[Bar]) -> String {
    table_with(HEADER, bars, |bar| format!("@{},{}", bar.serial(), bar.row("<o>,<h>,<l>,<c>,<v>")))
}

pub fn json_list(template: &str, bars: &[Bar]) -> String {
    format!("[{}]", bars.iter().map(|bar| bar.row(template)).collect::<Vec<_>>().join(","))
}
