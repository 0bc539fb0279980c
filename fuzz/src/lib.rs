//! Helpers that several fuzz targets share.

pub mod files;
pub mod venues;

/// Splits an input into its first line, which holds the target's settings, and the data to parse.
pub fn split_settings(input: &[u8]) -> (&str, &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let settings = parts.next().unwrap_or_default();
    let data = parts.next().unwrap_or_default();
    (str::from_utf8(settings).unwrap_or_default(), data)
}
