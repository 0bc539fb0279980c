//! Damaged and oversized files are refused, under a memory cap, and never crash the reader.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use arrow_array::{ArrayRef, DictionaryArray, Int8Array, StringArray};
use arrow_ipc::CompressionType;
use parquet::basic::Compression;

use super::fixtures::{
    self, HEADER, ROW, batch, batch_with, json_list, market, reference, sheet, table,
};
use super::{Run, gzip, run};

/// Runs `calc` with a limit of `ulimit`.
pub fn calc_under(limit: &str, path: &Path) -> Run {
    let mut shell = Command::new("sh");
    shell.env_clear().stdin(Stdio::null());
    shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" calc \"$1\"")]);
    run(shell.arg(env!("CARGO_BIN_EXE_vwapd")).arg(path))
}

/// With 200 MiB of data.
fn calc_capped(content: impl AsRef<[u8]>) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    calc_under("-d 204800", file.path())
}

fn replace_first(bytes: &mut Vec<u8>, old: &[u8], new: &[u8]) {
    let at = memchr::memmem::find(bytes, old).unwrap();
    bytes.splice(at..at + old.len(), new.iter().copied());
}

#[test]
fn packed_bombs() {
    let start = table(HEADER, ROW, &market(60, 1, 3));
    let comments = format!("# {}\n", "x".repeat(1 << 16)).repeat(16);
    let gzipped = gzip(comments.as_bytes());
    let zstd = zstd::encode_all(comments.as_bytes(), 1).unwrap();
    // Each unpacks to 4 GiB.
    calc_capped([zstd::encode_all(start.as_bytes(), 1).unwrap(), zstd.repeat(4096)].concat())
        .assert_refused(&["unpacks to over 250 times"]);
    calc_capped(gzip(&vec![0; 1 << 20]).repeat(4096)).assert_refused(&["longer than 1 MiB"]);
    calc_capped(gzip(&gzipped)).assert_refused(&["archive inside an archive"]);
}

#[test]
fn json_without_end() {
    for (start, filler) in [("[[1,\"", "x"), ("[[", "["), ("{\"a\":", " "), ("{\"a\":[", "1,")] {
        calc_capped(start.to_owned() + &filler.repeat(3 << 20)).assert_refused(&["over 1 MiB"]);
    }
    calc_capped("{\"a\":".repeat(10_000)).assert_refused(&["JSON is damaged"]);
}

#[test]
fn oversized_workbooks() {
    let bars = market(61, 1, 3);
    let huge_cell = fixtures::workbook(&[("A", &"x".repeat(2 << 20))]);
    calc_capped(huge_cell).assert_refused(&["longer than 1 MiB"]);

    // The archive's directory states the size of each part.
    let mut book = fixtures::workbook(&[("A", &sheet(&bars))]);
    let entry = memchr::memmem::find(&book, b"PK\x01\x02").unwrap();
    book[entry + 24..entry + 28].copy_from_slice(&(3_u32 << 30).to_le_bytes());
    calc_capped(book).assert_refused(&["unpacks to over"]);

    // A cell in the last corner makes a sheet of 17 billion.
    let mut parts = fixtures::workbook_parts(&[("A", &sheet(&bars))]);
    let corner = r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>"#;
    parts[0].1 = parts[0].1.replace("</sheetData>", corner);
    calc_capped(fixtures::zip_of_parts(&parts)).assert_like(&reference(&bars, ""), &[]);
}

/// As Thrift writes a number after the byte that names its field.
fn thrift(field: u8, number: u64) -> Vec<u8> {
    let mut bytes = vec![field];
    let mut rest = number << 1;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
    bytes
}

#[test]
fn oversized_parquet() {
    let bars = market(62, 1, 37);
    let file = fixtures::parquet(&batch(&bars), Compression::SNAPPY, 100);
    let mut huge_page = file.clone();
    let size = thrift(0x15, 2_000_000_000);
    huge_page[6..6 + size.len() + 1].copy_from_slice(&[&size[..], &[0x15]].concat());
    calc_capped(huge_page).assert_refused(&["page", "over 64 MiB"]);
    let mut huge_dictionary = file.clone();
    let count = memchr::memmem::find(&file, &thrift(0x15, 37)).unwrap();
    huge_dictionary[count..count + size.len()].copy_from_slice(&size);
    calc_capped(huge_dictionary).assert_refused(&["page", "over 64 MiB"]);

    for (rows, cause) in
        [(1 << 40, "a row group has"), (1 << 25, "rows for each byte"), (38, "as many rows")]
    {
        let (body, tail) = file.split_at(file.len() - 8);
        let (data, footer) =
            body.split_at(body.len() - u32::from_le_bytes(tail[..4].try_into().unwrap()) as usize);
        // The row group's count is the last of that value.
        let old = thrift(0x16, 37);
        let mut footer = footer.to_vec();
        let at = memchr::memmem::rfind(&footer, &old).unwrap();
        footer.splice(at..at + old.len(), thrift(0x16, rows));
        let mut lying = [data, &footer].concat();
        lying.write_all(&[(footer.len() as u32).to_le_bytes(), *b"PAR1"].concat()).unwrap();
        calc_capped(lying).assert_refused(&[cause]);
    }
    calc_capped(&file[..file.len() - 20]).assert_refused(&["cut short"]);
}

#[test]
fn oversized_arrow() {
    let bars = market(63, 1, 501);
    let file = fixtures::feather(&batch(&bars), Some(CompressionType::ZSTD));
    let mut lying = file.clone();
    let zstd_frame = |length: u64| [&length.to_le_bytes()[..], b"\x28\xb5\x2f\xfd"].concat();
    replace_first(&mut lying, &zstd_frame(4000), &zstd_frame(1 << 40));
    calc_capped(lying).assert_refused(&["over 256 MiB"]);
    calc_capped(&file[..file.len() - 20]).assert_refused(&["cut short"]);

    // One long text in every row is not copied for each.
    let long: ArrayRef = Arc::new(StringArray::from(vec!["x".repeat(1 << 20)]));
    let notes = DictionaryArray::new(Int8Array::from(vec![0; 501]), long);
    let with_notes = batch_with(&bars, vec![("note", Arc::new(notes))]);
    calc_capped(fixtures::feather(&with_notes, None)).assert_like(&reference(&bars, ""), &[]);
}

/// `VWAPD_MUTATIONS` sets the number of rounds for a longer search.
#[test]
fn mutated_files_never_crash() {
    let rounds = std::env::var("VWAPD_MUTATIONS").map_or(40, |text| text.parse().unwrap());
    let bars = market(64, 2, 12);
    let symbols =
        bars.iter().map(|_| "A").collect::<DictionaryArray<arrow_array::types::Int8Type>>();
    let typed = batch_with(&bars, vec![("symbol", Arc::new(symbols))]);
    let parts = fixtures::workbook_parts(&[("A", &sheet(&bars))]);
    let samples = [
        fixtures::parquet(&typed, Compression::UNCOMPRESSED, 10),
        fixtures::parquet(&typed, Compression::SNAPPY, 100),
        fixtures::feather(&typed, Some(CompressionType::LZ4_FRAME)),
        fixtures::arrow_stream(&typed),
        fixtures::zip_of_parts(&parts),
        zstd::encode_all(table(HEADER, ROW, &bars).as_bytes(), 1).unwrap(),
        json_list(r#"{"t":%s,"o":<o>,"h":<h>,"l":<l>,"c":<c>,"x":{"v":"<v>"}}"#, &bars).into(),
        table("", "47,<c>,<v>,<q>,%s000000,True,True", &bars[..3]).into(),
        table("", "A;1;%Y%m%d;%H%M%S;<O>;<H>;<L>;<C>;<v>", &bars[..3]).into(),
    ];
    for seed in 0..rounds {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut mutate = |bytes: &[u8]| {
            let mut bytes = bytes.to_vec();
            for _ in 0..rng.usize(1..4) {
                let at = rng.usize(..bytes.len());
                let from = rng.usize(..bytes.len());
                bytes[at] = [0, 0x7f, 0xff, rng.u8(..), bytes[from], bytes[at] ^ 1][rng.usize(..6)];
            }
            bytes
        };
        let mut files: Vec<_> = samples.iter().map(|sample| mutate(sample)).collect();
        // An archive's checksums would keep the damage from the XML.
        let mut parts = parts.clone();
        let (_, xml) = &mut parts[[0, 0, 3, 5][seed as usize % 4]];
        *xml = String::from_utf8_lossy(&mutate(xml.as_bytes())).into();
        files.push(fixtures::zip_of_parts(&parts));

        for (index, file) in files.iter().enumerate() {
            let run = calc_capped(file);
            let is_readable =
                !run.messages.contains(|c: char| c == '\u{fffd}' || c.is_control() && c != '\n');
            let is_clean = run.code == Some(0) || run.code == Some(1) && run.output.is_empty();
            assert!(
                is_clean && is_readable,
                "seed {seed}, sample {index}: {:?} {}",
                run.code,
                run.messages
            );
        }
    }
}
