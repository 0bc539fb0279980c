//! The symbols of an input.

use rustc_hash::FxHashMap;

use crate::Result;

const MOST_SYMBOLS: usize = 200_000;
const LONGEST_SYMBOL: usize = 255;

/// In order of appearance. Letter case does not tell symbols apart.
#[derive(Default)]
pub struct Symbols {
    /// As first spelled.
    pub names: Vec<Vec<u8>>,
    indices: FxHashMap<Vec<u8>, usize>,
    last: usize,
}

impl Symbols {
    #[inline]
    pub fn index(&mut self, name: &[u8]) -> Result<usize> {
        // Most files have no symbols, and then need no call to compare bytes.
        let is_same = |last: &Vec<u8>| last.is_empty() && name.is_empty() || last == name;
        if self.names.get(self.last).is_some_and(is_same) {
            return Ok(self.last);
        }
        self.last = match self.indices.get(name) {
            Some(index) => *index,
            None => self.add(name)?,
        };
        Ok(self.last)
    }

    fn add(&mut self, name: &[u8]) -> Result<usize> {
        if self.names.first().is_some_and(|first| first.is_empty() || name.is_empty()) {
            refuse!(BadRow, "some rows have a symbol and others have none");
        }
        if self.indices.len() >= MOST_SYMBOLS {
            refuse!(TooLarge, "there are more than {MOST_SYMBOLS} symbols; check "[SymbolColumn]);
        }
        if name.len() > LONGEST_SYMBOL {
            refuse!(
                BadRow,
                "the symbol is longer than {LONGEST_SYMBOL} bytes; check "[SymbolColumn]
            );
        }
        let index = *self.indices.entry(name.to_ascii_uppercase()).or_insert(self.names.len());
        self.indices.insert(name.to_vec(), index);
        if index == self.names.len() {
            self.names.push(name.to_vec());
        }
        Ok(index)
    }
}
