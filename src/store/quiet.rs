//! This file converts between spans of marked minutes and their form in `vwapd_quiet_minutes`.
//!
//! A *marked* minute is either quiet, or has no bar although trades were seen. The table has one
//! bit mask of each kind for a symbol and hour, in which bit `n` stands for minute `n` of the hour.
//! A minute with trades is never also marked as quiet.

use std::collections::BTreeMap;

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_engine::batch::MarkedMinutes;

use super::dialect::SqlDialect;

/// The marked minutes of one symbol and hour, which make one row of `vwapd_quiet_minutes`.
pub struct MarkedHour<'a> {
    pub symbol: &'a str,
    /// The first minute of the hour.
    pub hour: Minute,
    /// The mask of the quiet minutes, which is stored in the column `minutes`.
    pub quiet: i64,
    /// The mask of the minutes in which trades were seen.
    pub traded: i64,
}

/// Returns the first minute of the hour that contains `minute`.
pub fn hour_of(minute: Minute) -> Minute {
    minute - minute.0.rem_euclid(60)
}

/// Returns the mask of the minutes of this hour that lie in `span`.
pub fn mask(hour: Minute, span: Span) -> i64 {
    let part = Span::new(hour, hour + 60).intersect(span);
    if part.is_empty() { 0 } else { ((1 << part.len()) - 1) << (part.start - hour) }
}

/// Returns the whole hours within `span`, and the hour at each end of `span` with the mask of its
/// minutes that lie in `span`.
fn split(span: Span) -> (Span, [(Minute, i64); 2]) {
    let ends = [hour_of(span.start), hour_of(span.end)].map(|hour| (hour, mask(hour, span)));
    (Span::new(hour_of(span.start + 59), hour_of(span.end)), ends)
}

/// Converts spans of quiet minutes and of minutes with trades to masks, sorted by symbol and hour.
pub fn to_hours<'a>(
    quiet: &'a [(Symbol, Span)],
    traded: &'a [(Symbol, Span)],
) -> Vec<MarkedHour<'a>> {
    let mut masks = BTreeMap::<_, [i64; 2]>::new();
    for (kind, entries) in [quiet, traded].into_iter().enumerate() {
        for (symbol, span) in entries.iter().filter(|(_, span)| !span.is_empty()) {
            for hour in Span::new(hour_of(span.start), span.end).chunks(60) {
                masks.entry((&**symbol, hour.start)).or_default()[kind] |= mask(hour.start, *span);
            }
        }
    }
    let hour = |((symbol, hour), [quiet, traded]): (_, [i64; 2])| MarkedHour {
        symbol,
        hour,
        quiet: quiet & !traded,
        traded,
    };
    masks.into_iter().map(hour).collect()
}

/// Converts stored masks to runs of minutes, clipped to `span`. Each item of `hours` holds a
/// symbol's index, an hour, and the masks of the quiet minutes and of the minutes with trades.
pub fn to_spans(
    hours: impl Iterator<Item = (usize, Minute, [i64; 2])>,
    span: Span,
) -> MarkedMinutes {
    let mut sets = [BTreeMap::<_, MinuteSet>::new(), BTreeMap::new()];
    for (index, hour, masks) in hours {
        for (sets, mut mask) in sets.iter_mut().zip(masks) {
            mask &= (1 << 60) - 1;
            while mask != 0 {
                let start = i64::from(mask.trailing_zeros());
                let end = start + i64::from((mask >> start).trailing_ones());
                let run = Span::new(hour + start, hour + end);
                sets.entry(index).or_default().insert(run.intersect(span));
                mask &= -1 << end;
            }
        }
    }
    let [quiet, traded] = sets.map(|sets| {
        sets.iter().flat_map(|(index, set)| set.spans().iter().map(|run| (*index, *run))).collect()
    });
    MarkedMinutes { quiet, traded, overridden: vec![] }
}

/// The conflict clause for an insert of marked hours. It adds the new marks to the stored marks,
/// and clears the quiet mark of each minute with trades.
pub const MERGE_MARKED_HOURS: &str = " ON CONFLICT (symbol, hour) DO UPDATE SET \
    minutes = (vwapd_quiet_minutes.minutes | excluded.minutes) & ~(vwapd_quiet_minutes.traded | excluded.traded), \
    traded = vwapd_quiet_minutes.traded | excluded.traded, marked_ms = excluded.marked_ms";

/// Returns the statements that clear the marks in `span`. In each statement, `$1` is the list of
/// symbols.
pub fn clear_marks(dialect: &dyn SqlDialect, span: Span) -> Vec<String> {
    let (whole, ends) = split(span);
    let clear = |(hour, mask): (Minute, i64)| {
        let kept = !mask;
        format!(
            "UPDATE vwapd_quiet_minutes SET minutes = minutes & ({kept}), traded = traded & ({kept}) \
             WHERE {} AND hour = {}",
            dialect.is_asked(),
            dialect.time(hour)
        )
    };
    let delete = format!(
        "DELETE FROM vwapd_quiet_minutes WHERE {} AND {}",
        dialect.is_asked(),
        dialect.within("hour", whole)
    );
    ends.into_iter().filter(|(_, mask)| *mask != 0).map(clear).chain([delete]).collect()
}
