//! This file defines what a client asks for, how far back it may ask, and why it may be refused.

use vwapd_core::market::Minute;

use crate::store::StoreError;

/// How many minutes back `since` and an event's id may lie. That spans a weekend.
pub const REACH_MINUTES: i64 = 72 * 60;
/// For how many minutes a record is followed. The margin lets a replay that began at the limit of
/// the reach finish.
pub const FOLLOWED_MINUTES: i64 = REACH_MINUTES + 60;

pub struct StreamRequest {
    /// Names and patterns, separated by commas.
    pub symbols: String,
    pub since: Option<Minute>,
    /// The id of the last event that the client has. With an id, `since` is not used.
    pub last_id: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum StreamRefusal {
    #[error("{0}")]
    Invalid(String),
    /// No symbol has this name or matches this pattern.
    #[error("no feed, composite or stored symbol is {0:?}")]
    Unknown(String),
    /// The id has this minute, which lies beyond the reach.
    #[error(
        "Last-Event-ID is of {0}, and the stream reaches back only {hours} hours; \
         get the older records with `vwapd export`, and connect without the id",
        hours = REACH_MINUTES / 60
    )]
    Expired(Minute),
    /// The request may work later, or on another daemon.
    #[error("{0}")]
    Unavailable(String),
}

impl From<StoreError> for StreamRefusal {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(format!("database: {error}"))
    }
}
