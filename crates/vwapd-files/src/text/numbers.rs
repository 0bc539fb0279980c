//! Numbers with either decimal mark, and with or without marks between thousands.

use crate::Decimal;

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

/// As [`parse`], and `73.40K`, `1.35M` or `2B`.
#[inline]
pub fn parse_volume(cell: &[u8], decimal: Decimal) -> Option<f64> {
    parse(cell, decimal).or_else(|| {
        let (digits, exponent) = split_suffix(cell)?;
        parse(&[digits, exponent].concat(), decimal)
    })
}

pub fn without_suffix(cell: &[u8]) -> &[u8] {
    split_suffix(cell).map_or(cell, |(digits, _)| digits)
}

/// The digits before a suffix, and the exponent that the suffix stands for.
fn split_suffix(cell: &[u8]) -> Option<(&[u8], &'static [u8])> {
    let (suffix, digits) = cell.split_last()?;
    let exponent = match suffix {
        b'K' | b'k' => b"e3",
        b'M' => b"e6",
        b'B' => b"e9",
        _ => return None,
    };
    Some((digits.trim_ascii_end(), exponent))
}

/// Whether the cell is one of the ways to write that there is no value.
#[inline]
pub fn is_absent(cell: &[u8]) -> bool {
    let words: [&[u8]; 5] = [b"", b"nan", b"null", b"na", b"none"];
    !cell.first().is_some_and(u8::is_ascii_digit)
        && words.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The value of a cell that has nothing but digits.
pub fn whole(cell: &[u8]) -> Option<i64> {
    cell.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(cell).ok()?.parse().ok())?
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
