//! Where a stored symbol's bars come from.

use std::fmt;

const FILE: &str = "file";

/// A venue and its data feed. Bars of two origins never meet in a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub venue: String,
    /// Only where a venue's data feeds have different bars, and not for what 0.1.0 stored.
    pub data_feed: Option<String>,
}

impl Origin {
    pub fn new(venue: &str, data_feed: Option<&str>) -> Self {
        Self { venue: venue.to_owned(), data_feed: data_feed.map(str::to_owned) }
    }

    /// Of bars that were imported for a symbol that no feed lists.
    pub fn file() -> Self {
        Self::new(FILE, None)
    }

    /// Whether bars of this origin may join those stored. If so, the symbol takes this origin.
    ///
    /// Imported bars go to the first feed that lists their symbol, as they would have if it had
    /// listed the symbol before the import.
    pub fn may_join(&self, stored: Option<&Self>) -> bool {
        stored.is_none_or(|stored| {
            let has_same_data = stored.data_feed.is_none() || stored.data_feed == self.data_feed;
            stored.venue == FILE || stored.venue == self.venue && has_same_data
        })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.venue.escape_debug())?;
        self.data_feed.iter().try_for_each(|feed| write!(f, " ({})", feed.escape_debug()))
    }
}
