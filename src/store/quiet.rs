//! Quiet minutes, stored as one bit each in a mask for every symbol and hour.

use std::collections::BTreeMap;

use crate::market::{Minute, MinuteSet, Span, Symbol};

pub struct QuietHour<'a> {
    pub symbol: &'a str,
    pub hour: Minute,
    pub mask: i64,
}

pub fn hour_of(minute: Minute) -> Minute {
    minute - minute.0.rem_euclid(60)
}

pub fn to_hours<'a>(spans: impl Iterator<Item = &'a (Symbol, Span)>) -> Vec<QuietHour<'a>> {
    let mut masks = BTreeMap::<_, i64>::new();
    for (symbol, span) in spans.filter(|(_, span)| !span.is_empty()) {
        for hour in Span::new(hour_of(span.start), span.end).chunks(60) {
            let part = hour.intersect(*span);
            *masks.entry((&**symbol, hour.start)).or_default() |=
                ((1 << part.len()) - 1) << (part.start - hour.start);
        }
    }
    masks.into_iter().map(|((symbol, hour), mask)| QuietHour { symbol, hour, mask }).collect()
}

/// The runs within `span`, from the masks of symbols by index and hour.
pub fn to_spans(
    hours: impl Iterator<Item = (usize, Minute, i64)>,
    span: Span,
) -> Vec<(usize, Span)> {
    let mut sets = BTreeMap::<_, MinuteSet>::new();
    for (index, hour, mut mask) in hours {
        let set = sets.entry(index).or_default();
        mask &= (1 << 60) - 1;
        while mask != 0 {
            let start = i64::from(mask.trailing_zeros());
            let end = start + i64::from((mask >> start).trailing_ones());
            set.insert(Span::new(hour + start, hour + end).intersect(span));
            mask &= -1 << end;
        }
    }
    sets.iter().flat_map(|(index, set)| set.spans().iter().map(|run| (*index, *run))).collect()
}
