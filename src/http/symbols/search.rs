//! This file decides which names a search finds, and which of them fit best.

use crate::venue::without_separators;

/// How well a name fits a search, from the best fit to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SearchFit {
    /// The search text equals the name, separators included.
    Exact,
    /// The search text equals the name if separators are ignored.
    Whole,
    /// The name starts with the search.
    Start,
    /// The search lies further on in the name.
    Part,
}

pub struct NameSearch<'a> {
    text: &'a str,
    letters: String,
}

impl<'a> NameSearch<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.trim(), letters: without_separators(text) }
    }

    /// Returns `None` if the search does not find `name`.
    pub fn fit(&self, name: &str) -> Option<SearchFit> {
        // A search for nothing but separators, such as `:`, finds the names that have them.
        if self.letters.is_empty() {
            return name.contains(self.text).then_some(SearchFit::Part);
        }
        let letters = without_separators(name);
        Some(match letters.find(&self.letters)? {
            0 if name.eq_ignore_ascii_case(self.text) => SearchFit::Exact,
            0 if letters == self.letters => SearchFit::Whole,
            0 => SearchFit::Start,
            _ => SearchFit::Part,
        })
    }
}
