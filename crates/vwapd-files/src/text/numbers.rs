//! Numbers with either decimal mark, and with or without marks between thousands.

use crate::Decimal;

const GROUP_MARKS: [&[u8]; 6] =
    [b" ", b"'", "\u{a0}".as_bytes(), "\u{202f}".as_bytes(), "’".as_bytes(), b"\xa0"];

const POWERS_OF_TEN: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

#[inline(always)]
pub fn parse(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let mark = if decimal == Decimal::Point { b'.' } else { b',' };
    parse_short(cell, mark).or_else(|| parse_any(cell, decimal))
}

/// Up to 15 digits with at most a decimal mark among them, as nearly all prices are. The digits and
/// the power of ten are then exact as floats, so one division gives the nearest float.
#[inline(always)]
fn parse_short(cell: &[u8], mark: u8) -> Option<f64> {
    if cell.len() > 15 || !cell.first()?.is_ascii_digit() {
        return None;
    }
    let mut digits = 0_i64;
    let mut rest = cell;
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        digits = digits * 10 + i64::from(digit & 0xf);
        rest = after;
    }
    let Some(mut fraction) = rest.strip_prefix(&[mark]) else {
        return rest.is_empty().then_some(digits as f64);
    };
    let divisor = POWERS_OF_TEN[fraction.len()];
    while let [digit @ b'0'..=b'9', after @ ..] = fraction {
        digits = digits * 10 + i64::from(digit & 0xf);
        fraction = after;
    }
    fraction.is_empty().then(|| digits as f64 / divisor)
}

#[inline(never)]
fn parse_any(cell: &[u8], decimal: Decimal) -> Option<f64> {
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
    fn short_numbers_give_the_nearest_float() {
        for seed in 1..20_000_u64 {
            let digits =
                seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) % 10_u64.pow(1 + seed as u32 % 16);
            let mut text = digits.to_string();
            text.insert(1 + (seed / 16) as usize % text.len(), '.');
            assert_eq!(parse(text.as_bytes(), Decimal::Point), text.parse().ok(), "{text}");
        }
    }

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
