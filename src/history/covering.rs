//! Which stored rows depend on some minutes, without their bars. Pure.

use vwapd_core::indicator::{VwapSettings, warm_up_lookbacks};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::{WindowLength, parse};
use vwapd_engine::definition::Definitions;

use crate::query::saved_anchor;
use crate::store::StoredRow;

/// A session of unknown settings is taken to span at most this many minutes: a long weekend.
pub const SESSION_REACH: i64 = 5 * 1440;

/// The complete ones among a symbol's `rows` that cover one of `minutes`, or may if their definition is not known.
pub fn covering<'a>(
    definitions: &'a Definitions,
    rows: &'a [StoredRow],
    minutes: &'a MinuteSet,
) -> impl Iterator<Item = &'a StoredRow> {
    rows.iter().filter(move |row| {
        let vwap =
            definitions.at(row.session_end() - 1).map(|stretch| &**stretch.definition.vwap());
        let vwap =
            vwap.filter(|vwap| row.is_of(vwap.calendar.session_at(row.calculation_timestamp)));
        row.is_complete()
            && !minutes.within(Span::new(start(vwap, rows, row), row.session_end())).is_empty()
    })
}

/// A minute at or before the first that a row covers. `vwap` is given if the row has its session times.
fn start(vwap: Option<&VwapSettings>, rows: &[StoredRow], row: &StoredRow) -> Minute {
    let minute = row.minute();
    let session_start =
        |minute| vwap.map_or(minute - SESSION_REACH, |it| it.calendar.session_start(minute));
    if let Some(saved) = saved_anchor(row) {
        return saved.since;
    }
    if let Some(name) = row.indicator_type.strip_prefix("vwap_") {
        let period = vwap.and_then(|vwap| {
            let anchor = vwap.anchors.iter().find(|anchor| anchor.name == name)?;
            Some(anchor.kind.period_from(&vwap.calendar, minute.start()))
        });
        return period.map_or(Span::ALL_TIME.start, |period| period.span().start);
    }
    match row.indicator_type.strip_prefix("rolling_vwap_").and_then(|it| parse::window(it).ok()) {
        None => session_start(minute),
        Some(WindowLength::Time(length)) => minute + 1 - length.minutes(),
        Some(WindowLength::Bars(length)) => {
            // Back through the sessions, until they have held enough bars.
            let earlier = rows
                .iter()
                .rev()
                .filter(|it| it.indicator_type == row.indicator_type && it.minute() <= minute);
            let counts = earlier.scan(0, |bars, it| {
                *bars += it.bars_in_day().unwrap_or(0);
                Some((it.minute(), *bars))
            });
            let filled = counts.filter(|(_, bars)| *bars >= length.get()).map(|(at, _)| at).next();
            let [.., lookback] = warm_up_lookbacks(length.get());
            filled.map_or(session_start(minute) - lookback, session_start)
        }
    }
}
