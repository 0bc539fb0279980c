//! This file keeps a write from changing an overridden minute. The writers know of overrides and
//! leave those minutes alone, but an override can be added while a write is on its way.

use vwapd_core::market::Span;

use super::table::{self, VenueMinute};
use crate::store::hook::Savepoint;
use crate::store::{DatabaseError, SortedBatch, quiet};

/// Takes the bars and marks of overridden minutes out of the batch, and keeps them behind the
/// overrides. Returns whether the batch had any. The batch's symbols must be locked.
pub async fn shield(
    writer: &mut impl Savepoint,
    batch: &mut SortedBatch<'_>,
) -> Result<bool, DatabaseError> {
    let ends = batch.bars.first().into_iter().chain(batch.bars.last());
    let bars = ends.map(|bar| Span::single(bar.candle.minute()));
    let hours = batch.quiet.iter().map(|it| Span::new(it.hour, it.hour + 60));
    let Some(span) = bars.chain(hours).reduce(Span::hull) else { return Ok(false) };

    let mut has_met_override = false;
    for (symbol, minute) in table::all_minutes(writer, span).await? {
        let mut behind = None;
        let hour = quiet::hour_of(minute);
        let mask = quiet::mask(hour, Span::single(minute));
        if let Ok(index) =
            batch.quiet.binary_search_by_key(&(&*symbol, hour), |it| (it.symbol, it.hour))
        {
            let marks = &mut batch.quiet[index];
            let quiet = (marks.quiet & mask != 0).then_some(VenueMinute::Quiet);
            behind = (marks.traded & mask != 0).then_some(VenueMinute::Traded).or(quiet);
            marks.quiet &= !mask;
            marks.traded &= !mask;
        }
        let key = (minute.start(), &*symbol);
        if let Ok(index) =
            batch.bars.binary_search_by_key(&key, |bar| (bar.candle.time, &*bar.symbol))
        {
            let bar = batch.bars.remove(index);
            behind = Some(VenueMinute::Bar(bar.candle, bar.source));
        }
        if let Some(behind) = behind {
            table::keep_behind(writer, &symbol, minute, behind).await?;
            has_met_override = true;
        }
    }
    if has_met_override {
        batch.quiet.retain(|marks| marks.quiet | marks.traded != 0);
        writer.keep().await?;
    }
    Ok(has_met_override)
}
