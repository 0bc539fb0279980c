//! Quiet minutes and those with trades, stored as one bit each in two masks for every symbol and hour.

use std::collections::BTreeMap;

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_engine::batch::MarkedMinutes;

use super::dialect::SqlDialect;

pub struct MarkedHour<'a> {
    pub symbol: &'a str,
    pub hour: Minute,
    pub quiet: i64,
    pub traded: i64,
}

pub fn hour_of(minute: Minute) -> Minute {
    minute - minute.0.rem_euclid(60)
}

/// The bits of the minutes of `span` in this hour.
fn mask(hour: Minute, span: Span) -> i64 {
    let part = Span::new(hour, hour + 60).intersect(span);
    if part.is_empty() { 0 } else { ((1 << part.len()) - 1) << (part.start - hour) }
}

/// The hours that lie wholly in `span`, and the two at its ends, each with the bits that it has in it.
fn split(span: Span) -> (Span, [(Minute, i64); 2]) {
    let ends = [hour_of(span.start), hour_of(span.end)].map(|hour| (hour, mask(hour, span)));
    (Span::new(hour_of(span.start + 59), hour_of(span.end)), ends)
}

/// Sorted by symbol and hour.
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

/// The runs within `span`, from the two masks of symbols by index and hour.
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
    MarkedMinutes { quiet, traded }
}

/// What follows an insert of marked hours.
pub const MERGE_MARKED_HOURS: &str = " ON CONFLICT (symbol, hour) DO UPDATE SET \
    minutes = (vwapd_quiet_minutes.minutes | excluded.minutes) & ~(vwapd_quiet_minutes.traded | excluded.traded), \
    traded = vwapd_quiet_minutes.traded | excluded.traded";

/// Clears the marks of the symbols in the first parameter.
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
