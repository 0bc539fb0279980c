//! Reads a text table of candles or trades. The first line holds options, and the rest is the file.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};
use vwapd_fuzz::{files, split_settings};

fuzz_target!(|input: &[u8]| -> Corpus {
    let (settings, content) = split_settings(input);
    if files::is_binary(content) {
        return Corpus::Reject;
    }
    files::read_checked(content, &files::options(settings));
    Corpus::Keep
});
