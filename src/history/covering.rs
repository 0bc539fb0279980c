//! Which stored rows depend on some minutes, without their bars. Pure.

use crate::indicator::{Indicator, IndicatorKind, VwapSettings};
use crate::market::{Minute, MinuteSet, Span};
use crate::store::StoredRow;
use crate::vwap::{WindowLength, parse};

/// A session of unknown settings is taken to span at most this many minutes: a long weekend.
pub const SESSION_REACH: i64 = 5 * 1440;

/// The complete ones among a symbol's `rows` that cover one of `minutes`, or may if they were made with other settings.
pub fn covering<'a>(
    vwap: &'a VwapSettings,
    rows: &'a [StoredRow],
    minutes: &'a MinuteSet,
) -> impl Iterator<Item = &'a StoredRow> {
    let indicators = vwap.indicators("");
    rows.iter().filter(move |row| {
        let is_of = |indicator: &Indicator| {
            let since = indicator.saved().map(|anchor| anchor.since.to_string());
            indicator.name == row.indicator_type
                && since.as_deref() == row.metadata["since"].as_str()
                && row.is_of(vwap.calendar.session_at(row.calculation_timestamp))
        };
        let kind = indicators.iter().find(|it| is_of(it)).map(|it| it.kind);
        let end = row.expiration_date.map_or(row.minute(), Minute::at_or_after);
        row.is_complete()
            && !minutes.within(Span::new(start(vwap, rows, row, kind), end)).is_empty()
    })
}

/// A minute at or before the first that a row covers. `kind` is given if it was made with these settings.
fn start(
    vwap: &VwapSettings,
    rows: &[StoredRow],
    row: &StoredRow,
    kind: Option<IndicatorKind>,
) -> Minute {
    let (minute, calendar) = (row.minute(), &vwap.calendar);
    let length =
        row.indicator_type.strip_prefix("rolling_vwap_").and_then(|it| parse::window(it).ok());
    match (kind, length) {
        (_, Some(WindowLength::Time(length))) => minute + 1 - length.minutes(),
        (Some(_), Some(WindowLength::Bars(length))) => {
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
            let [.., lookback] = vwap.warm_up_lookbacks();
            filled
                .map_or(calendar.session_start(minute) - lookback, |at| calendar.session_start(at))
        }
        (None, Some(WindowLength::Bars(length))) => minute - SESSION_REACH - length.get() as i64,
        (Some(IndicatorKind::Anchor(kind)), _) => {
            kind.period_from(calendar, minute.start()).span().start
        }
        (Some(_), None) => calendar.session_start(minute),
        (None, None) if row.indicator_type.starts_with("vwap_") => Span::ALL_TIME.start,
        (None, None) => minute - SESSION_REACH,
    }
}
