//! This file holds the form in which a row of `daily_indicators` is read back from the database.

use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::vwap::Session;
use vwapd_engine::batch::Edit;

/// A row of `daily_indicators` that vwapd wrote. Each field is named after its column.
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
    /// Returns the minute in which the row is stamped.
    pub fn minute(&self) -> Minute {
        Minute::containing(self.calculation_timestamp)
    }

    /// Returns the first minute after the row's session. A row without an expiration date is
    /// assumed to be stamped in the last minute of its session.
    pub fn session_end(&self) -> Minute {
        self.expiration_date.map_or(self.minute() + 1, Minute::at_or_after)
    }

    pub fn is_complete(&self) -> bool {
        self.metadata["complete"] == true
    }

    /// Returns whether the row was made with the session times of `session`, judging by the
    /// session's end. The row must be stamped in `session`. A row without an expiration date always
    /// matches.
    pub fn is_of(&self, session: Session) -> bool {
        self.expiration_date.is_none_or(|end| end == session.period.end)
    }

    /// Returns the edit that marks this row incomplete. If a later row of the session has replaced
    /// this row since it was read, the edit marks the later row.
    pub fn incomplete_mark(&self) -> Edit {
        let stamps = Span::new(self.minute(), self.session_end().max(self.minute() + 1));
        Edit::MarkIncomplete(stamps, Some(self.indicator_type.clone()))
    }

    pub fn bars_in_day(&self) -> Option<usize> {
        self.metadata["bars_in_day"].as_u64()?.try_into().ok()
    }
}
