//! What happened on a feed, as a recording holds it. Times are the venue's, in Unix milliseconds.

use serde::{Deserialize, Serialize};
use vwapd_core::market::Time;

use crate::venue::Reply;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum RecordingEntry {
    /// A feed's first entry.
    Start(RecordingStart),
    Frame {
        at: Millis,
        text: String,
    },
    /// A frame that is no text, or too large.
    Unreadable {
        cause: String,
    },
    /// All that was sent before this time has been read.
    ReadUntil {
        at: Millis,
    },
    Rest(RestQuery),
    /// The connection ended, or REST could not be asked.
    Failure {
        cause: String,
    },
    /// A feed's last entry, with what the comparison leaves out.
    End {
        notes: Vec<String>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordingStart {
    pub venue: String,
    pub data_feed: Option<String>,
    pub delay_seconds: u32,
    pub subscriptions: Vec<String>,
    /// Whether the feed is a bridge with `history = "none"`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_history: bool,
}

/// One symbol's minutes, and the venue's replies.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RestQuery {
    pub symbol: String,
    pub from: Millis,
    pub until: Millis,
    pub asked_at: Millis,
    pub replied_at: Millis,
    pub pages: Vec<RestPage>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RestPage {
    pub status: u16,
    pub body: String,
}

impl RestPage {
    pub const fn reply(&self) -> Reply<'_> {
        Reply { status: self.status, body: self.body.as_bytes() }
    }
}

/// A time that a venue can have told.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(into = "i64", try_from = "i64")]
pub struct Millis(pub Time);

impl From<Millis> for i64 {
    fn from(time: Millis) -> Self {
        time.0.millis()
    }
}

impl TryFrom<i64> for Millis {
    type Error = String;

    fn try_from(millis: i64) -> Result<Self, String> {
        let time = Some(Time::from_millis(millis)).filter(|time| time.is_plausible_for_a_venue());
        time.map(Self).ok_or_else(|| format!("{millis} is not a time in milliseconds"))
    }
}
