//! Tells the store which of a symbol's minutes the tracker lacks or doubts, so that a reader can
//! later work out whether a value was complete when it was published.

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::NoteKind;

use super::coverage::Coverage;
use crate::batch::Batch;

#[derive(Debug, Default)]
pub struct NotedMinutes {
    /// The minute after the newest bar that is stored or on its way to the store. A missing minute
    /// from there on affects no stored bar's record.
    stored_until: Option<Minute>,
    /// The missing minutes as they were last handed out. The value is `None` if the store may have
    /// others, such as those of an earlier process.
    missing: Option<MinuteSet>,
}

impl NotedMinutes {
    pub fn saw_stored_bar(&mut self, minute: Minute) {
        self.stored_until = self.stored_until.max(Some(minute + 1));
    }

    /// Adds the minutes that were wrongly taken to be quiet to `batch`, and also the missing
    /// minutes from `oldest` on if they have changed.
    pub fn publish(
        &mut self,
        batch: &mut Batch,
        symbol: &Symbol,
        coverage: &mut Coverage,
        oldest: Minute,
    ) {
        batch.note(symbol, NoteKind::Quiet, &coverage.take_formerly_quiet());
        let Some(until) = self.stored_until else { return };
        let missing = match coverage.first_missing(oldest) < until {
            true => coverage.missing(Span::new(oldest, until)),
            false => MinuteSet::default(),
        };
        if self.missing.as_ref() != Some(&missing) {
            batch.missing.push((symbol.clone(), missing.clone()));
            self.missing = Some(missing);
        }
    }
}
