//! Lines and their cells.
//!
//! A row is one line. A general CSV reader would let a stray quote swallow the rows after it,
//! and would count neither blank lines nor those that end in a bare CR.

use std::io::Read;
use std::ops::Range;

use anyhow::{Result, bail};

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
                (self.unread.start, self.is_after_cr) = (start + length + 1, is_cr);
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
            bail!("line {} is longer than 1 MiB, so this is not a table", self.number + 1);
        }
        self.buffer.copy_within(self.unread.clone(), 0);
        let count = self.text.read(&mut self.buffer[kept..])?;
        self.unread = 0..kept + count;
        Ok(count > 0)
    }
}

/// Cuts lines into cells, without allocating.
pub struct Splitter {
    delimiter: u8,
    ends: Vec<usize>,
}

pub struct Cells<'a> {
    line: &'a [u8],
    ends: &'a [usize],
}

impl Splitter {
    pub const fn new(delimiter: u8) -> Self {
        Self { delimiter, ends: vec![] }
    }

    #[inline]
    pub fn split<'a>(&'a mut self, line: &'a [u8]) -> Cells<'a> {
        self.ends.clear();
        let mut is_quoted = false;
        for at in memchr::memchr2_iter(self.delimiter, b'"', line) {
            if line[at] == b'"' {
                is_quoted = !is_quoted;
            } else if !is_quoted {
                self.ends.push(at);
            }
        }
        self.ends.push(line.len());
        Cells { line, ends: &self.ends }
    }
}

impl<'a> Cells<'a> {
    pub const fn count(&self) -> usize {
        self.ends.len()
    }

    /// Without its quotes and the spaces around it. Empty past the last cell.
    #[inline]
    pub fn get(&self, index: usize) -> &'a [u8] {
        let Some(&end) = self.ends.get(index) else { return b"" };
        let start = if index == 0 { 0 } else { self.ends[index - 1] + 1 };
        match self.line[start..end].trim_ascii() {
            [b'"', inner @ .., b'"'] => inner.trim_ascii(),
            cell => cell,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.count()).map(|index| self.get(index))
    }

    /// Whether the line has no values, is a comment, or is the fence of a pasted code block.
    pub fn is_blank(&self) -> bool {
        let is_comment = self.line.starts_with(b"# ") || self.line.starts_with(b"```");
        is_comment || self.iter().all(|cell| cell.is_empty() || cell == b"\x1a")
    }
}

/// A cell as a message shows it: quoted, escaped and short.
pub fn show(cell: &[u8]) -> String {
    let text: String = String::from_utf8_lossy(cell).chars().take(60).collect();
    format!("{text:?}")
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

    #[test]
    fn quotes_protect_delimiters() {
        let mut splitter = Splitter::new(b',');
        let cells: Vec<_> = splitter.split(br#"a, "1,5" ,,"x"#).iter().collect();
        assert_eq!(cells, [&b"a"[..], b"1,5", b"", b"\"x"]);
    }
}
