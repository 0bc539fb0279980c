//! The lines of a text.
//!
//! A row is one line. A general CSV reader would let a stray quote swallow the rows after it,
//! and would count neither blank lines nor those that end in a bare CR.

use std::io::Read;
use std::ops::Range;

use crate::Result;

/// Also the longest line.
const BUFFER_BYTES: usize = 1 << 20;

pub struct Lines<'a> {
    text: &'a mut dyn Read,
    buffer: Vec<u8>,
    unread: Range<usize>,
    number: u64,
    is_after_cr: bool,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a mut dyn Read) -> Self {
        Self { text, buffer: vec![0; BUFFER_BYTES], unread: 0..0, number: 0, is_after_cr: false }
    }

    /// The next line with its number, from 1.
    #[inline]
    pub fn next_line(&mut self) -> Result<Option<(u64, &[u8])>> {
        let line = loop {
            let start = self.unread.start;
            if let Some(length) = memchr::memchr2(b'\n', b'\r', &self.buffer[self.unread.clone()]) {
                let is_cr = self.buffer[start + length] == b'\r';
                let ends_crlf = self.is_after_cr && !is_cr && length == 0;
                self.unread.start = start + length + 1;
                self.is_after_cr = is_cr;
                if !ends_crlf {
                    break start..start + length;
                }
            } else if !self.refill()? {
                if self.unread.is_empty() {
                    return Ok(None);
                }
                break std::mem::take(&mut self.unread);
            }
        };
        self.number += 1;
        Ok(Some((self.number, &self.buffer[line])))
    }

    fn refill(&mut self) -> Result<bool> {
        let kept = self.unread.len();
        if kept == BUFFER_BYTES {
            let line = self.number + 1;
            refuse!(TooLarge, "line {line} is longer than 1 MiB, so this is not a table");
        }
        self.buffer.copy_within(self.unread.clone(), 0);
        let count = self.text.read(&mut self.buffer[kept..])?;
        self.unread = 0..kept + count;
        Ok(count > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_line_end_counts_once_even_across_reads() {
        let mut text = b"a\r".chain(&b"\nb\r\r\nc\n\nd"[..]);
        let mut lines = Lines::new(&mut text);
        let mut seen = vec![];
        while let Some((number, line)) = lines.next_line().unwrap() {
            seen.push(format!("{number}{}", String::from_utf8_lossy(line)));
        }
        assert_eq!(seen, ["1a", "2b", "3", "4c", "5", "6d"]);
    }
}
