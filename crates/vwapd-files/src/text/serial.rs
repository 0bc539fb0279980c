//! A spreadsheet's serial dates: days since 1899-12-30, with the time of day as a fraction.

use std::ops::Range;

use super::numbers;

const DAY_MILLIS: f64 = 86_400_000.0;
/// From 1970 to 2079.
const DAYS: Range<i64> = 25_569..65_745;

/// Milliseconds since 1970, on the sheet's own clock.
pub fn parse_date(cell: &[u8]) -> Option<i64> {
    let (days, millis) = parse(cell)?;
    DAYS.contains(&days).then(|| (days - DAYS.start) * DAY_MILLIS as i64 + millis)
}

/// Milliseconds since midnight.
pub fn parse_time(cell: &[u8]) -> Option<i64> {
    parse(cell).filter(|(days, _)| *days == 0).map(|(_, millis)| millis)
}

/// The fraction was rounded when it was saved, so it gives the roundest time that it can stand for.
/// With fewer than four digits it could stand for several minutes, and counts only if it is exact.
fn parse(cell: &[u8]) -> Option<(i64, i64)> {
    let Some(mark) = cell.iter().position(|byte| b".,".contains(byte)) else {
        return Some((numbers::whole(cell)?, 0));
    };
    let digits = cell[mark + 1..].get(..12).unwrap_or(&cell[mark + 1..]);
    let unit = DAY_MILLIS / 10_f64.powi(digits.len() as i32);
    let millis = numbers::whole(digits)? as f64 * unit;
    let slack = if digits.len() < 4 { 0.0 } else { unit / 2.0 } + 0.5;
    let steps =
        [60_000.0, 1000.0, 1.0].into_iter().filter(|step| *step == 60_000.0 || unit < *step);
    let mut rounded = steps.map(|step| (millis / step).round() * step);
    let millis = rounded.find(|rounded| (rounded - millis).abs() <= slack)?;
    Some((numbers::whole(&cell[..mark])?, millis as i64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_fraction_gives_its_minute_or_nothing() {
        let half_past_two = Some(1_706_711_400_000);
        for text in ["45322.6042", "45322,60417", "45322.604166667", "45322.60416666666424"] {
            assert_eq!(parse_date(text.as_bytes()), half_past_two, "{text}");
        }
        assert_eq!(parse_date(b"45322.604340278"), Some(1_706_711_415_000));
        assert_eq!(parse_date(b"45322.375"), Some(1_706_691_600_000));
        for text in ["45322.604", "45322.6043", "17.5", "45322.", "-45322"] {
            assert_eq!(parse_date(text.as_bytes()), None, "{text}");
        }
    }
}
