//! One of our rows of `daily_indicators`, as it is read back from the database.

use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::vwap::Session;
use vwapd_engine::batch::Edit;

#[derive(Clone, Debug, PartialEq)]
pub struct StoredRow {
    pub symbol: Symbol,
    pub indicator_type: String,
    pub calculation_timestamp: Time,
    pub expiration_date: Option<Time>,
    pub value_data: serde_json::Value,
    pub metadata: serde_json::Value,
}

impl StoredRow {
    pub fn minute(&self) -> Minute {
        Minute::containing(self.calculation_timestamp)
    }

    /// The minute after its session. A row without an expiry is taken to be the last of its session.
    pub fn session_end(&self) -> Minute {
        self.expiration_date.map_or(self.minute() + 1, Minute::at_or_after)
    }

    pub fn is_complete(&self) -> bool {
        self.metadata["complete"] == true
    }

    /// Whether it was made with the times of this session, in which it is stamped.
    pub fn is_of(&self, session: Session) -> bool {
        self.expiration_date.is_none_or(|end| end == session.period.end)
    }

    /// The edit that marks it incomplete, or the row that has replaced it since it was read.
    pub fn incomplete_mark(&self) -> Edit {
        let stamps = Span::new(self.minute(), self.session_end().max(self.minute() + 1));
        Edit::MarkIncomplete(stamps, Some(self.indicator_type.clone()))
    }

    pub fn bars_in_day(&self) -> Option<usize> {
        self.metadata["bars_in_day"].as_u64()?.try_into().ok()
    }
}
