//! This file infers definitions from stored rows. Releases before 0.3.0 stored rows without
//! recording their definitions.
//!
//! A row names its price, bands, indicator type and members, and the date and end of its session.
//! It does not name its time zone, so the inferred calendar is the likeliest calendar that yields
//! the same sessions.
//!
//! A row does not name the start of a configured anchor either. Such an anchor is recognised only
//! by a built-in name, such as `week`, or from the *hint*: the definition that the caller's config
//! gives the symbol. A command leaves its other anchors out of the hint, and tests them against the
//! rows itself.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::civil::{self, Date};
use jiff::tz::TimeZone;
use vwapd_core::composite::{MINUTES_IN_TRANSIT, Member};
use vwapd_core::indicator::{SavedAnchor, VwapSettings};
use vwapd_core::market::Time;
use vwapd_core::vwap::{Anchor, BandMethod, Calendar, Session, TradingDays, parse};
use vwapd_engine::definition::{Definition, Stretch};

use crate::store::StoredRow;
use crate::venue::VENUES;

/// The session times that are tried first after the hint's, each as a zone and a starting hour.
const USUAL_SESSIONS: [(&str, i8); 4] =
    [("UTC", 0), ("America/New_York", 0), ("America/Chicago", 17), ("America/New_York", 17)];
/// The zones that are tried after [`USUAL_SESSIONS`] and before all other zones.
const MARKET_ZONES: [&str; 9] = [
    "UTC",
    "America/New_York",
    "America/Chicago",
    "Europe/London",
    "Europe/Berlin",
    "Asia/Tokyo",
    "Asia/Hong_Kong",
    "Asia/Kolkata",
    "Australia/Sydney",
];

/// The rows of one session.
struct StoredSession<'a> {
    end: Time,
    date: Date,
    /// The session's rows, of which there is at least one.
    rows: Vec<&'a StoredRow>,
}

impl StoredSession<'_> {
    /// Returns this session as `calendar` defines it, or `None` if the rows contradict that
    /// calendar.
    fn under(&self, calendar: &Calendar) -> Option<Session> {
        let session = calendar.session_on(self.date);
        let span = session.span();
        let fits = |row: &&StoredRow| {
            let most_bars = row.minute() + 1 - span.start;
            let start = row.metadata["session_start"].as_str();
            span.contains(row.minute())
                && row.bars_in_day().is_none_or(|bars| bars as i64 <= most_bars)
                && start.is_none_or(|start| start == span.start.to_string())
        };
        let has_same_end = session.date == self.date && session.period.end == self.end;
        (has_same_end && self.rows.iter().all(fits)).then_some(session)
    }
}

/// Returns a stretch with an inferred definition for each session in one symbol's `rows`, oldest
/// first. A session that fits no calendar is skipped.
pub fn infer(rows: &[&StoredRow], hint: &Arc<Definition>) -> Vec<Stretch> {
    let sessions = by_session(rows);
    let mut stretches = vec![];
    let mut rest = &sessions[..];
    while !rest.is_empty() {
        let (calendar, count) = likeliest_calendar(rest, &hint.vwap().calendar);
        for stored in &rest[..count] {
            let Some(session) = stored.under(&calendar) else { continue };
            let definition = definition_of(&stored.rows, &calendar, hint);
            stretches.push(Stretch { span: session.span(), definition });
        }
        rest = &rest[count.max(1)..];
    }
    stretches
}

/// Returns the saved anchor that `row` belongs to, or `None` for a row of any other indicator.
pub fn saved_anchor(row: &StoredRow) -> Option<SavedAnchor> {
    SavedAnchor::of_row(&row.indicator_type, row.metadata["since"].as_str()?)
}

/// Groups rows by session, oldest first. Skips a row that lacks a valid session date or end.
fn by_session<'a>(rows: &[&'a StoredRow]) -> Vec<StoredSession<'a>> {
    let mut sessions = BTreeMap::<(Time, Date), Vec<&StoredRow>>::new();
    for row in rows {
        let date = row.metadata["calculation_date"].as_str().and_then(|text| text.parse().ok());
        if let Some(key) = row.expiration_date.filter(|end| end.is_in_calendar()).zip(date) {
            sessions.entry(key).or_default().push(row);
        }
    }
    sessions.into_iter().map(|((end, date), rows)| StoredSession { end, date, rows }).collect()
}

/// Returns the calendar that fits the longest run of sessions at the start of `sessions`, and the
/// length of that run. In a tie, the earlier candidate wins.
fn likeliest_calendar(sessions: &[StoredSession], hint: &Calendar) -> (Calendar, usize) {
    let mut best = (hint.clone(), 0);
    for calendar in candidates(&sessions[0], hint) {
        let count = sessions.iter().take_while(|it| it.under(&calendar).is_some()).count();
        if count > best.1 {
            best = (calendar, count);
        }
        if count == sessions.len() {
            break;
        }
    }
    best
}

/// Returns the calendars to try for `session`, the likeliest first. The hint comes first, and the
/// others start their sessions at the local time at which `session` ends.
fn candidates(session: &StoredSession, hint: &Calendar) -> impl Iterator<Item = Calendar> {
    let end = session.end.to_jiff();
    let in_zone = move |name: &str| {
        let zone = TimeZone::get(name).ok()?;
        let start = zone.to_datetime(end).time();
        Some((zone, start))
    };
    let starting_at = move |(name, hour): (&str, i8)| {
        in_zone(name).filter(|(_, start)| *start == civil::time(hour, 0, 0, 0))
    };
    let usual = USUAL_SESSIONS
        .into_iter()
        .chain(MARKET_ZONES.map(|name| (name, 0)))
        .filter_map(starting_at);
    let all = std::iter::once(()).flat_map(|()| jiff::tz::db().available());
    let zones = usual
        .chain(MARKET_ZONES.into_iter().filter_map(in_zone))
        .chain(all.filter_map(move |name| in_zone(name.as_str())));

    let venue = VENUES.iter().find(|venue| session.rows[0].metadata["venue"] == venue.name);
    let by_default = TradingDays::of_venue_in(venue.map_or("", |venue| venue.timezone));
    let days = [by_default, hint.trading_days.clone(), TradingDays::Weekdays, TradingDays::Xnys];
    let others = zones.flat_map(move |(zone, start)| {
        days.clone().map(|trading_days| Calendar { zone: zone.clone(), start, trading_days })
    });
    std::iter::once(hint.clone()).chain(others)
}

/// Returns the definition that one session's rows show. Returns `hint` itself if the hint accounts
/// for all the rows. The hint may have more indicators than the rows show, because an indicator
/// without a value has no row.
fn definition_of(
    rows: &[&StoredRow],
    calendar: &Calendar,
    hint: &Arc<Definition>,
) -> Arc<Definition> {
    let hinted = hint.vwap();
    // Take the settings from the session's `vwap` row, whose type sorts before the anchors'
    // `vwap_NAME`. Failing that, use an anchor's row, and lastly a rolling window's.
    let cumulative = rows.iter().filter(|row| row.indicator_type.starts_with("vwap"));
    let cumulative = cumulative.min_by_key(|row| &row.indicator_type);
    let main = *cumulative.unwrap_or(&rows[0]);
    let band_method =
        |row: &&StoredRow| parse::band_method(row.metadata["band_method"].as_str()?).ok();
    let bands: Option<BandMethod> = cumulative.and_then(band_method);
    let price = main.metadata["price"].as_str().and_then(|name| parse::price(name).ok());

    let keys = main.value_data.as_object().into_iter().flat_map(|object| object.keys());
    let multiplier = |key: &String| {
        parse::band_multiplier(key.strip_prefix("vwap_upper_")?.strip_suffix("sd")?).ok()
    };
    let window =
        |row: &&StoredRow| parse::window(row.indicator_type.strip_prefix("rolling_vwap_")?).ok();
    let unsaved = rows.iter().filter(|row| saved_anchor(row).is_none());
    let names: BTreeSet<&str> =
        unsaved.filter_map(|row| row.indicator_type.strip_prefix("vwap_")).collect();
    let anchor = |name: &str| {
        let mut own =
            rows.iter().filter(|row| row.indicator_type.strip_prefix("vwap_") == Some(name));
        let stamp = own.next()?.calculation_timestamp;
        let has_stamp = |anchor: &&Anchor| anchor.kind.period_from(calendar, stamp).contains(stamp);
        let configured = hinted.anchors.iter().find(|anchor| anchor.name == name).filter(has_stamp);
        configured.cloned().or_else(|| parse::anchor(name).ok())
    };
    let vwap = VwapSettings {
        calendar: calendar.clone(),
        bands: bands.unwrap_or(hinted.bands),
        extra_bands: parse::extra_bands(keys.filter_map(multiplier).collect()),
        price: price.unwrap_or_default(),
        rolling: Vec::from_iter(BTreeSet::from_iter(rows.iter().filter_map(window))),
        anchors: names.iter().copied().filter_map(anchor).collect(),
    };

    let shares = main.metadata["shares"].as_object().into_iter().flat_map(|object| object.keys());
    let member = |name: &str| {
        let configured = hint.members().iter().find(|member| *member.symbol == *name);
        let other = Member { symbol: name.into(), price: vwap.price, patience: MINUTES_IN_TRANSIT };
        configured.filter(|_| hinted.price == vwap.price).cloned().unwrap_or(other)
    };
    let members = BTreeSet::from_iter(shares.map(String::as_str)).into_iter().map(member).collect();
    let shown = Definition::new(vwap, members);
    // If the hint's anchor has been moved to start after its stored row, the hint did not make that
    // row and must not take it over.
    let is_moved = |anchor: &Anchor| {
        names.contains(anchor.name.as_str()) && !shown.vwap().anchors.contains(anchor)
    };
    if hint.includes(&shown) && !hinted.anchors.iter().any(is_moved) { hint.clone() } else { shown }
}
