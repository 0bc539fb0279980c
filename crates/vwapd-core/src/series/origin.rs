//! This file records where a stored symbol's bars come from, and decides which bars may join them.

use std::fmt;

/// The *origin* of a stored symbol: the venue and data feed that its bars come from.
///
/// A stored symbol has one origin, so bars of two origins never meet in a value, except in a
/// composite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub venue: String,
    /// The data feed, on a venue whose data feeds have different bars. It is `None` on other
    /// venues, and for symbols that release 0.1.0 stored.
    pub data_feed: Option<String>,
}

impl Origin {
    /// The venue name of [`Self::file`].
    pub const FILE: &str = "file";

    pub fn new(venue: &str, data_feed: Option<&str>) -> Self {
        Self { venue: venue.to_owned(), data_feed: data_feed.map(str::to_owned) }
    }

    /// Returns the origin of bars that were imported for a symbol that no feed lists.
    pub fn file() -> Self {
        Self::new(Self::FILE, None)
    }

    /// Returns whether bars of this origin may be added to a symbol whose origin is `stored`. If
    /// they may, the symbol takes this origin.
    ///
    /// The venue must be the same, and so must the data feed if one is stored. A symbol without an
    /// origin accepts any. So does a symbol whose origin is [`Self::file`]: its imported bars go to
    /// the first feed that lists the symbol, as they would have if the feed had listed it before
    /// the import.
    pub fn may_join(&self, stored: Option<&Self>) -> bool {
        stored.is_none_or(|stored| {
            let has_same_data = stored.data_feed.is_none() || stored.data_feed == self.data_feed;
            stored.venue == Self::FILE || stored.venue == self.venue && has_same_data
        })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.venue.escape_debug())?;
        self.data_feed.iter().try_for_each(|feed| write!(f, " ({})", feed.escape_debug()))
    }
}
