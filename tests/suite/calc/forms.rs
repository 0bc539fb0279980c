//! The same bars, saved in the ways that people save them, give the same output.

use jiff::Timestamp;

use super::{calc, flat, gzip, zip_of};

/// 2024-01-31 23:57 UTC, so that the bars cross a day and a month.
const START: i64 = 1_706_745_420;
const HEADER: &str = "time,open,high,low,close,volume";
const ROW: &str = "%FT%TZ,<o>,<h>,<l>,<c>,<v>";

/// Six rows from a template of `strftime` fields and `<o>`, `<h>`, `<l>`, `<c>`, `<v>`, `<q>` (quote volume) and `<w>` (VWAP).
fn rows(template: &str) -> Vec<String> {
    let row = |index: i32| {
        let open = 1200.5 + f64::from(index * index % 5);
        let volume = f64::from(1024 << (index % 3));
        let time = Timestamp::from_second(START + 60 * i64::from(index)).unwrap();
        let values = [open, open + 2.25, open - 1.0, open + 0.75, volume, volume * open, open];
        let fields = ["<o>", "<h>", "<l>", "<c>", "<v>", "<q>", "<w>"].into_iter().zip(values);
        let text = time.strftime(template).to_string();
        fields.fold(text, |text, (field, value)| text.replace(field, &value.to_string()))
    };
    (0..6).map(row).collect()
}

fn table(header: &str, template: &str) -> String {
    format!("{header}\n{}\n", rows(template).join("\n"))
}

fn plain() -> String {
    table(HEADER, ROW)
}

#[track_caller]
fn assert_same(cases: impl IntoIterator<Item = impl AsRef<[u8]>>, flags: &str, reference: &str) {
    assert_eq!(reference.lines().count(), 7);
    for case in cases {
        let run = calc(&case, flags);
        let text = String::from_utf8_lossy(case.as_ref());
        assert_eq!(run.output, reference, "{text}\n{}", run.messages);
    }
}

#[test]
fn stamps() {
    let stamps = [
        "%s",
        "%s.0",
        "%s000",
        "%s000000",
        "%s000000000",
        "%F %T",
        "%F %T+00:00",
        "%F %T.000000",
        "%Y/%m/%d %R",
        "%d/%m/%Y %R",
        "%-m/%-d/%Y %-I:%M %p",
        "%d.%m.%Y %T",
        "%d %b %Y %R",
        "%Y%m%d %H%M%S",
        "%Y%m%d%H%M",
    ];
    let cases = stamps.map(|stamp| table(HEADER, &ROW.replace("%FT%TZ", stamp)));
    assert_same(cases, "", &calc(plain(), "").output);
}

#[test]
fn layouts() {
    let cases = [
        (
            "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>",
            "%Y.%m.%d\t%T\t<o>\t<h>\t<l>\t<c>\t<v>",
        ),
        (
            "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
            "X,1,%Y%m%d,%H%M%S,<o>,<h>,<l>,<c>,<v>",
        ),
        ("Date,Time,Open,High,Low,Close,Volume", "%F 00:00:00,%R,<o>,<h>,<l>,<c>,<v>"),
        (
            "Price,Close,High,Low,Open,Volume\nTicker,7203,7203,7203,7203,7203\nDatetime,,,,,",
            "%F %T+00:00,<c>,<h>,<l>,<o>,<v>",
        ),
        (
            ",Datetime,Open,High,Low,Close,Adj Close,Volume,Volume MA",
            "7,%F %T,<o>,<h>,<l>,<c>,1,<v>,3",
        ),
        (
            "ticker,volume,open,close,high,low,window_start,transactions",
            "X,<v>,<o>,<c>,<h>,<l>,%s000000000,9",
        ),
        (
            "close_time,updated_time,date,o,h,l,c,v,",
            "1706745419999,2025-01-01T00:00Z,%F %T,<o>,<h>,<l>,<c>,<v>,",
        ),
        (
            "My export,,,,,\nMade on,2024-02-02\n\nTIME , Open,High,Low,Close,Volume\n-,USD,USD,USD,USD,shares",
            ROW,
        ),
        ("sep=|\ntime|open|high|low|close|volume", "\"%s\"| \"<o>\"|<h>|<l>|<c>|<v>"),
        ("", "%s,<o>,<h>,<l>,<c>,<v>,12"),
        ("A title,,,,,,\n", "%Y.%m.%d,%R,<o>,<h>,<l>,<c>,<v>"),
    ];
    assert_same(cases.map(|(header, row)| table(header, row)), "", &calc(plain(), "").output);
}

#[test]
fn sources_of_the_traded_price() {
    let binance = "%s000,<o>,<h>,<l>,<c>,<v>,%s999,<q>,5,1,1,0";
    let cases = [
        ("", binance),
        (
            "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,taker_buy_quote_volume,ignore",
            binance,
        ),
        (
            "https://example.com\nunix,date,symbol,open,high,low,close,Volume USD,Volume ABC",
            "%s,%F %T,ABC/USD,<o>,<h>,<l>,<c>,<q>,<v>",
        ),
        ("timestamp,open,high,low,close,volume,vwap", "%s,<o>,<h>,<l>,<c>,<v>,<w>"),
    ];
    let by_open = calc(plain(), "--price close --close-column open");
    for (header, row) in cases {
        let run = calc(table(header, row), "--price traded");
        assert_eq!(run.column("vwap"), by_open.column("vwap"), "{header}");
        assert_eq!(run.column("estimated"), ["false"; 6]);
    }
    let of_a_chart = calc(
        table("time,open,high,low,close,volume,VWAP", "%s,<o>,<h>,<l>,<c>,<v>,1190"),
        "--price traded",
    );
    assert_eq!(of_a_chart.column("vwap"), calc(plain(), "").column("vwap"));
    assert_eq!(of_a_chart.column("estimated"), ["true"; 6]);
    assert!(of_a_chart.messages.contains("--vwap-column"));
}

#[test]
fn numbers() {
    let commas = plain().replace(',', ";").replace('.', ",");
    let quoted = table(HEADER, "%FT%TZ,\"<o>\",\"<h>\",\"<l>\",\"<c>\",<v>");
    let cases = [
        commas.replace(";120", ";1.20").replace(";1024", ";1.024"),
        commas.replace(";120", ";1\u{a0}20"),
        commas.replace(';', "\t"),
        commas,
        quoted.replace("\"120", "\"1,20"),
        quoted.replace('.', ","),
        plain().replace(",1024", ",1.024E+03"),
    ];
    assert_same(cases, "", &calc(plain(), "").output);
}

#[test]
fn encodings_line_ends_and_archives() {
    let text = plain();
    let utf16 = |text: &str, to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(to_bytes).collect()
    };
    let marked = format!("\u{feff}{text}");
    let with_note = table(&format!("Котировки\n{HEADER},тип"), &format!("{ROW},акция"));
    let cases = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        encoding_rs::WINDOWS_1251.encode(&with_note).0.into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\n \n,,,,,\n").into(),
        text.trim_end().into(),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        zip_of(&[("__MACOSX/._a.csv", "x"), ("a.csv", &marked)]),
        marked.into(),
    ];
    assert_same(cases, "", &calc(&text, "").output);
}

#[test]
fn any_order_of_rows_and_identical_repeats() {
    let rows = rows(ROW);
    let in_order =
        |order: &[usize]| order.iter().fold(HEADER.to_owned(), |text, &i| text + "\n" + &rows[i]);
    let cases = [
        in_order(&[5, 4, 3, 2, 1, 0]),
        in_order(&[0, 1, 2, 3, 5, 4]),
        in_order(&[0, 1, 1, 2, 3, 4, 5]),
        in_order(&[0, 1, 2, 3]) + "\n" + &in_order(&[2, 3, 4, 5]),
    ];
    assert!(calc(&cases[3], "").messages.contains("repeated bars counted once: 2"));
    assert_same(cases, "", &calc(plain(), "").output);
}

#[test]
fn a_row_without_prices_is_left_out_with_a_note() {
    let run = calc(plain() + "2024-02-01T00:03:00Z,,,,,0\n", "");
    assert_eq!(run.output, calc(plain(), "").output);
    assert!(run.messages.contains("rows without prices left out: 1"));
}

#[test]
fn one_symbol_of_several() {
    let cases = [
        table(&format!("{HEADER},symbol"), &format!("{ROW},abc\n%FT%TZ,1,1,1,1,1,XYZ")),
        table(&format!("{HEADER},pair"), &format!("{ROW},A/BC")),
        table(
            "Price,Close,Close,High,High,Low,Low,Open,Open,Volume,Volume\nTicker,X,ABC,X,ABC,X,ABC,X,ABC,X,ABC",
            "%F %T,1,<c>,1,<h>,1,<l>,1,<o>,1,<v>",
        ),
    ];
    assert_same(cases, "--symbol ABC", &calc(plain(), "").output);
}

#[test]
fn close_stamps_move_back_by_one_bar() {
    for stamps in
        [["00:00:00", "00:05:00"], ["23:59:59.999", "00:04:59.999"], ["23:59:59", "00:04:59"]]
    {
        let date = if stamps[0].starts_with("23") { "2024-01-31" } else { "2024-02-01" };
        let bars = flat(&[
            (&format!("{date} {}", stamps[0]), 1, 1),
            (&format!("2024-02-01 {}", stamps[1]), 2, 1),
        ]);
        let run = calc(bars, "--stamp close");
        assert_eq!(run.column("time"), ["2024-01-31T23:55:00Z", "2024-02-01T00:00:00Z"]);
        assert_eq!(run.column("bars_in_day"), ["1", "1"]);
    }
}

#[test]
fn a_repeated_local_hour_follows_the_direction_of_the_file() {
    let times = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
        .map(|time| format!("2024-11-03 {time}"));
    let mut bars: Vec<_> =
        times.iter().zip(1..).map(|(time, price)| (time.as_str(), price, 1)).collect();
    for _ in 0..2 {
        let run = calc(flat(&bars), "--timezone America/New_York --rolling 1");
        let hours = ["04:30", "05:00", "05:30", "06:00", "06:30", "07:00"];
        assert_eq!(run.column("time"), hours.map(|hour| format!("2024-11-03T{hour}:00Z")));
        assert_eq!(run.column("rolling_vwap"), ["1.0", "2.0", "3.0", "4.0", "5.0", "6.0"]);
        bars.reverse();
    }
}

#[test]
fn a_damaged_file_never_crashes() {
    let mut rng = fastrand::Rng::with_seed(5);
    let samples = [
        plain(),
        table("", "%d/%m/%Y;%R;<o>;<h>;<l>;<c>;<v>"),
        table("", "%s,<o>,<h>,<l>,<c>,<v>,%s,<q>,5,1,1,0"),
    ];
    for round in 0..150 {
        let mut bytes = samples[round % samples.len()].clone().into_bytes();
        for _ in 0..rng.usize(1..6) {
            let at = rng.usize(..bytes.len().min(120));
            let end = bytes.len().min(at + rng.usize(..4));
            bytes.splice(at..end, rng.choice(*b",;\"\n\0\xff9-:.e "));
        }
        let run = calc(&bytes, "--price traded --timezone Europe/Berlin");
        assert!(
            matches!(run.code, Some(0 | 1)),
            "{:?}\n{}",
            String::from_utf8_lossy(&bytes),
            run.messages
        );
    }
}
