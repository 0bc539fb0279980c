//! Reads bytes as a file of candles or trades, through the public reader.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use tempfile::NamedTempFile;
use vwapd_core::Candle;
use vwapd_core::vwap::{Calendar, parse};
use vwapd_files::{
    CandleReader, DateOrder, Decimal, Error, Input, Keep, ReadOptions, Stamp, VolumeKind,
};

thread_local! {
    static FILE: NamedTempFile = NamedTempFile::new().unwrap();
}

/// Turns words such as `dmy comma skip` into options, and ignores unknown words.
pub fn options(settings: &str) -> ReadOptions {
    let mut options = ReadOptions::default();
    for word in settings.split(' ') {
        match word {
            "dmy" => options.date_order = Some(DateOrder::Dmy),
            "mdy" => options.date_order = Some(DateOrder::Mdy),
            "ymd" => options.date_order = Some(DateOrder::Ymd),
            "point" => options.decimal = Some(Decimal::Point),
            "comma" => options.decimal = Some(Decimal::Comma),
            "open" => options.stamp = Some(Stamp::Open),
            "close" => options.stamp = Some(Stamp::Close),
            "first" => options.duplicates = Some(Keep::First),
            "last" => options.duplicates = Some(Keep::Last),
            "bar" => options.volume_kind = Some(VolumeKind::PerBar),
            "total" => options.volume_kind = Some(VolumeKind::RunningTotal),
            "skip" => options.skip_bad_rows = true,
            "minute" => options.interval = Some(Duration::from_secs(60)),
            "scale" => options.price_scale = Some(100.0),
            "symbol" => options.symbol = Some("A".into()),
            "member" => options.member = Some("data".into()),
            "day" => options.file_date = Some(jiff::civil::date(2025, 3, 9)),
            "zone" => options.input_timezone = parse::zone("America/New_York").ok(),
            _ => {}
        }
    }
    options
}

/// Tells whether the bytes start like an archive or a binary table, which other crates decode.
///
/// The reader turns a panic in those crates into an error, but libFuzzer would abort first.
pub fn is_binary(content: &[u8]) -> bool {
    let signatures: [&[u8]; 6] =
        [b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"PK", b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"];
    let is_skippable_zstd_frame = matches!(content, [_, 0x2a, 0x4d, 0x18, ..]);
    is_skippable_zstd_frame || signatures.iter().any(|signature| content.starts_with(signature))
}

/// Tells whether the bytes start like a JSON array or object.
pub fn looks_like_json(content: &[u8]) -> bool {
    matches!(content.trim_ascii_start(), [b'[' | b'{', ..])
}

/// Returns the file's bars, or `None` if the reader refuses the file.
///
/// It asserts that every bar is valid, that each symbol's times rise, and that a refusal has a message.
pub fn read_checked(content: &[u8], options: &ReadOptions) -> Option<Vec<Candle>> {
    let outcome = read(content, options);
    if let Err(error) = &outcome {
        assert!(!error.to_string().is_empty());
    }
    outcome.ok()
}

fn read(content: &[u8], options: &ReadOptions) -> Result<Vec<Candle>, Error> {
    let path = FILE.with(|file| {
        // Some file systems flush a file that is cut to nothing, so this overwrites the old content.
        file.as_file().write_all_at(content, 0).unwrap();
        file.as_file().set_len(content.len() as u64).unwrap();
        file.path().to_owned()
    });
    let reader = CandleReader::open(Input::Paths(vec![path]), options, &Calendar::default(), true)?;
    let survey = reader.survey()?;
    let mut candles = vec![];
    let mut newest_times = BTreeMap::new();
    reader.read::<Error>(&survey, |bar| {
        assert_eq!(bar.candle.validate(), Ok(()), "{bar:?}");
        let previous = newest_times.insert(bar.symbol, bar.candle.time);
        assert!(previous < Some(bar.candle.time), "{bar:?} follows {previous:?}");
        candles.push(bar.candle);
        Ok(())
    })?;
    Ok(candles)
}
