//! Numbers with either decimal mark, and with or without marks between thousands.

use super::options::Decimal;

const GROUP_MARKS: [&[u8]; 6] =
    [b" ", b"'", "\u{a0}".as_bytes(), "\u{202f}".as_bytes(), "’".as_bytes(), b"\xa0"];

#[inline]
pub fn parse(cell: &[u8], decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point
        && let Ok(number) = fast_float2::parse(cell)
    {
        return Some(number);
    }
    parse_localised(cell, decimal)
}

/// Whether the cell is a number by either mark.
pub fn is_number(cell: &[u8]) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}

fn parse_localised(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { (b'.', b",") } else { (b',', b".") };
    let cell = cell.strip_prefix(b"$").unwrap_or(cell);
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (first, mut rest) = cell.split_at(digits(cell));
    let mut plain = first.to_vec();
    while let Some(group) =
        GROUP_MARKS.iter().chain([&&other[..]]).find_map(|mark| rest.strip_prefix(*mark))
    {
        if digits(group) != 3 || !matches!(first, [b'1'..=b'9', ..]) || first.len() > 3 {
            return None;
        }
        plain.extend(&group[..3]);
        rest = &group[3..];
    }
    if rest.contains(&other[0]) {
        return None;
    }
    plain.extend(rest.iter().map(|&byte| if byte == mark { b'.' } else { byte }));
    fast_float2::parse(plain).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_between_thousands_must_stand_between_thousands() {
        for (text, by_point, by_comma) in [
            ("1,234.5", Some(1234.5), None),
            ("1.234,5", None, Some(1234.5)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0,234", None, Some(0.234)),
            ("1234.567", Some(1234.567), None),
            ("2,85E-05", None, Some(2.85e-5)),
            ("12 5", None, None),
            ("", None, None),
        ] {
            assert_eq!(parse(text.as_bytes(), Decimal::Point), by_point, "{text}");
            assert_eq!(parse(text.as_bytes(), Decimal::Comma), by_comma, "{text}");
        }
    }
}
