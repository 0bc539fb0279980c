//! Tells the symbol of a file from the file's name. This file does no I/O.

use std::path::Path;

/// The words that follow the symbol in the names of archives, in lower case.
const CONTENT_WORDS: [&str; 9] =
    ["1m", "1min", "minute", "trades", "aggtrades", "candlesticks", "candles", "klines", "ohlcv"];
/// The units that follow the number in a bar's length, such as the `m` of `1m`.
const LENGTH_UNITS: [&str; 7] = ["s", "m", "min", "h", "d", "w", "mo"];

/// Returns the symbol in a name such as `BTCUSDT-1m-2025-01.zip`, `BTC_USDT-202501.csv.gz` or
/// `SPY.csv`.
///
/// The symbol ends before a word for the content, or before a date. A name that has neither is a
/// symbol only if it has no lower-case letter, so that `data.csv` is none. A name that shows
/// another bar length than a minute has no symbol either.
pub fn symbol_of_file(path: &Path) -> Option<&str> {
    let stem = without_endings(path.file_name()?.to_str()?);
    let separators = || stem.match_indices(['-', '_']).map(|(at, _)| at);
    let word_after = |at: usize| stem[at + 1..].split(['-', '_']).next().unwrap_or_default();
    if separators().map(word_after).any(|word| is_bar_length(word) && !tells_content(word)) {
        return None;
    }
    // A dated future has a date in its symbol, so a date ends the symbol only if nothing else does.
    let end = separators()
        .find(|&at| tells_content(word_after(at)))
        .or_else(|| separators().find(|&at| is_date(word_after(at))))
        .or_else(|| stem.strip_suffix("_1").map(str::len));
    let symbol = match end {
        Some(end) => &stem[..end],
        None if stem.contains(char::is_lowercase) || has_length_in_minutes(stem) => return None,
        None => stem,
    };
    let is_plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    Some(symbol).filter(|it| it.contains(char::is_alphabetic) && it.chars().all(is_plain))
}

/// Returns a file's name without the endings of formats. Another dot, as in `BRK.B`, stays.
fn without_endings(mut name: &str) -> &str {
    while let Some((stem, ending)) = name.rsplit_once('.')
        && vwapd_files::EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(ending))
    {
        name = stem;
    }
    name
}

fn tells_content(word: &str) -> bool {
    CONTENT_WORDS.iter().any(|known| known.eq_ignore_ascii_case(word))
}

/// Returns whether a name ends with the bars' length in minutes, as Kraken's `XBTUSD_60` does.
fn has_length_in_minutes(stem: &str) -> bool {
    stem.rsplit_once('_').is_some_and(|(_, end)| end.parse::<u32>().is_ok())
}

fn is_bar_length(word: &str) -> bool {
    let unit = word.trim_start_matches(|c: char| c.is_ascii_digit());
    unit.len() < word.len() && LENGTH_UNITS.contains(&unit)
}

/// Returns whether a word is a year, or a year with its month or its month and day.
fn is_date(word: &str) -> bool {
    let has_century = word.starts_with("19") || word.starts_with("20");
    has_century && matches!(word.len(), 4 | 6 | 8) && word.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_symbol_ends_where_the_name_turns_to_the_content() {
        for (name, symbol) in [
            ("klines/BTCUSDT-1m-2025-01.zip", Some("BTCUSDT")),
            ("1000PEPEUSDT-1m-2025-01-02.csv", Some("1000PEPEUSDT")),
            ("BTCUSDT_200925-1m-2020-09.zip", Some("BTCUSDT_200925")),
            ("ETHUSDT-aggTrades-2025-01.zip", Some("ETHUSDT")),
            ("BTC-USDT-SWAP-candlesticks-2025-01-02.zip", Some("BTC-USDT-SWAP")),
            ("BTC_USDT-202501.csv.gz", Some("BTC_USDT")),
            ("XBTUSD_1.csv", Some("XBTUSD")),
            ("spy_1min.CSV", Some("spy")),
            ("BRK.B.parquet", Some("BRK.B")),
            ("BTCUSDT-5m-2025-01.zip", None),
            ("XBTUSD_60.csv", None),
            ("data.csv", None),
            ("2025-01-02.csv.gz", None),
            ("BTCUSDT (1).csv", None),
            ("-", None),
        ] {
            assert_eq!(symbol_of_file(Path::new(name)), symbol, "{name}");
        }
    }
}
