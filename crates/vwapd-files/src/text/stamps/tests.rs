use super::*;

/// 2024-01-31 14:30 UTC.
const MILLIS: i64 = 1_706_711_400_000;

#[test]
fn spellings_of_one_instant() {
    for text in [
        "1706711400",
        "1706711400.0",
        "1.706711400000e+09",
        "1.706711400E12",
        "1,706,711,400",
        "1.706.711.400.000",
        "1706711400000",
        "1706711400000000",
        "1706711400000000000",
        "2024-01-31T14:30:00.000000Z",
        "2024-01-31 09:30-05",
        "2024-01-31 20:00:00+05:30",
        "31.01.2024 15:30:00.000 GMT+0100",
        "20240131T143000Z",
        "2024-01-31 14:30:00 UTC",
    ] {
        assert_eq!(parse_loosely(text.as_bytes()), Some(ParsedStamp::Instant(MILLIS)), "{text}");
    }
}

#[test]
fn spellings_of_one_local_time() {
    for text in [
        "2024.01.31 14:30",
        "1/31/2024 2:30:00 PM",
        "31/01/2024 14:30",
        "31-Jan-24 14:30",
        "January 31, 2024, 2:30pm",
        "20240131  14:30:00",
        "202401311430",
        "2024/01/31-14:30",
        "20240131143000",
    ] {
        assert_eq!(parse_loosely(text.as_bytes()), Some(ParsedStamp::Local(MILLIS)), "{text}");
    }
}

#[test]
fn near_misses_are_not_times() {
    for text in [
        "2024-02-30 10:00",
        "2024-01-31 25:00",
        "2024-01-31 14:30 CST",
        "2024-01-31 14:3",
        "1.70671E+12",
        "45322.604",
        "99999999999999999999",
        "17",
        "",
    ] {
        assert_eq!(parse_loosely(text.as_bytes()), None, "{text}");
    }
}
