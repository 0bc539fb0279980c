//! Finds the stored rows that depend on given minutes, without reading any bars. This file does no
//! I/O.

use vwapd_core::indicator::{VwapSettings, warm_up_lookbacks};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::{WindowLength, parse};
use vwapd_engine::definition::Definitions;

use crate::query::saved_anchor;
use crate::store::StoredRow;

/// The greatest length in minutes that is assumed for a session whose settings are unknown. It
/// allows for a long weekend.
pub const SESSION_REACH: i64 = 5 * 1440;

/// Returns the complete rows among a symbol's `rows` that cover any of `minutes`. A row whose
/// definition is unknown is included if it may cover any of them.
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

/// Returns a minute at or before the first minute that `row` covers.
///
/// `vwap` holds the settings of the row's definition. It is `None` if the row has no definition or
/// was written with other session times.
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
            // Walk back through this window's rows, one for each session, until the sessions hold
            // enough bars to fill the window.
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
