//! The SQL that is the same in both databases but for a few spellings.

use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Minute, Span, Time};
use vwapd_core::series::Origin;
use vwapd_engine::batch::{Edit, Progress};

use super::quiet;
use super::schema::IS_OUR_ROW;

/// How a database differs.
pub trait SqlDialect {
    /// The condition that `symbol` is among those in the first parameter.
    const IS_ASKED: &str;

    /// A minute as a constant.
    fn time(minute: Minute) -> String;

    /// A time column in epoch seconds.
    fn seconds(column: &str) -> String;

    /// Sets `complete` to false in the rows that meet the condition.
    fn mark_incomplete(condition: &str) -> String;

    fn within(column: &str, span: Span) -> String {
        format!("{column} >= {} AND {column} < {}", Self::time(span.start), Self::time(span.end))
    }
}

/// The condition that a stored row, stamped in the session that ends at `end`, gives way to that session's row.
/// One of ours does not if it is of other session times and had closed by `now`.
pub fn is_replaced(end: &str, now: &str) -> String {
    format!("(expiration_date = {end} OR (expiration_date <= {now} AND {IS_OUR_ROW}) IS NOT TRUE)")
}

/// One statement, and the texts that it takes after the symbol, which is `$1`.
pub type EditStatement<'a> = (String, Vec<Option<&'a str>>);

pub fn edit<D: SqlDialect>(edit: &Edit) -> Vec<EditStatement<'_>> {
    let plain = |text: String| (text, vec![]);
    let rows = |span| {
        format!("symbol = $1 AND {} AND {IS_OUR_ROW}", D::within("calculation_timestamp", span))
    };
    let raise = "UPDATE vwapd_symbols SET revision = revision + 1 WHERE symbol = $1";
    let void = |span| plain(void_checkpoints("symbol = $1", span));
    match edit {
        Edit::DeleteBars(span) => {
            let bars = D::within("time", *span);
            vec![
                plain(format!("DELETE FROM vwapd_candles WHERE symbol = $1 AND {bars}")),
                void(*span),
            ]
        }
        Edit::DeleteRow(indicator, session) => {
            let rows = rows(session.span());
            let end = D::time(session.span().end);
            let delete = format!(
                "DELETE FROM daily_indicators WHERE {rows} AND indicator_type = $2 AND expiration_date = {end}"
            );
            vec![(delete, vec![Some(&indicator.name)])]
        }
        // The bars go next, perhaps as whole chunks.
        Edit::DeleteRows(span) => {
            let delete = format!("DELETE FROM daily_indicators WHERE {}", rows(*span));
            // A late bar overrules a presumed minute only while it is stored. The daemon lists the true ones again.
            let stop_presuming = "UPDATE vwapd_members SET presumed = '[]' WHERE member = $1";
            vec![plain(delete), plain(stop_presuming.into()), void(*span)]
        }
        Edit::MarkIncomplete(span, kind) => {
            let rows = format!("{} AND indicator_type = coalesce($2, indicator_type)", rows(*span));
            vec![(D::mark_incomplete(&rows), vec![kind.as_deref()])]
        }
        Edit::RequestRebuild(since) => {
            let request = format!(
                "INSERT INTO vwapd_rebuilds VALUES ($1, {}) ON CONFLICT (symbol) \
                 DO UPDATE SET since = excluded.since WHERE excluded.since < vwapd_rebuilds.since",
                D::time(*since)
            );
            vec![plain(request), plain(raise.into())]
        }
        Edit::NoteChange(Span { start, end }) => vec![plain(format!(
            "UPDATE vwapd_symbols SET revision = revision + 1, {}, {} WHERE symbol = $1",
            extend("changed_since_minute", '<', *start),
            extend("changed_until_minute", '>', *end)
        ))],
        Edit::Rebuilt(revision) => {
            let is_current = format!("symbol = $1 AND revision = {revision}");
            vec![
                plain(format!(
                    "DELETE FROM vwapd_rebuilds WHERE symbol = $1 \
                     AND EXISTS (SELECT 1 FROM vwapd_symbols WHERE {is_current})"
                )),
                plain(format!(
                    "UPDATE vwapd_symbols SET changed_since_minute = NULL, changed_until_minute = NULL \
                     WHERE {is_current} AND changed_since_minute IS NOT NULL"
                )),
            ]
        }
        Edit::RequestReplay(since) => vec![plain(format!(
            "UPDATE vwapd_symbols SET replay_number = coalesce(replay_number, 0) + 1, {} WHERE symbol = $1",
            extend("replay_minute", '<', *since)
        ))],
        Edit::Replayed(number) => vec![plain(format!(
            "UPDATE vwapd_symbols SET replay_minute = NULL WHERE symbol = $1 AND replay_number = {number}"
        ))],
        Edit::Reset(origin) => {
            let reset = "UPDATE vwapd_symbols SET venue = $2, data_feed = $3, \
                resume_from = NULL, audited_until = NULL, replay_minute = NULL, anchored_minute = NULL \
                WHERE symbol = $1";
            let undefine = plain("DELETE FROM vwapd_definitions WHERE symbol = $1".into());
            let as_composite = ["vwapd_members", "vwapd_member_changes"]
                .map(|table| plain(format!("DELETE FROM {table} WHERE composite = $1")));
            [(reset.into(), origin_texts(origin.as_ref()).to_vec()), undefine]
                .into_iter()
                .chain(as_composite)
                .collect()
        }
        Edit::SetAnchor(name, since) => {
            let change = match since {
                Some(since) => format!(
                    "INSERT INTO vwapd_anchors (symbol, name, since) VALUES ($1, $2, {})",
                    D::time(*since)
                ),
                None => "DELETE FROM vwapd_anchors WHERE symbol = $1 AND name = $2".into(),
            };
            vec![(change, vec![Some(name)])]
        }
    }
}

/// The assignment that sets a column to `minute`, unless it holds a minute that is further in this order.
fn extend(column: &str, order: char, Minute(minute): Minute) -> String {
    format!("{column} = CASE WHEN {column} {order} {minute} THEN {column} ELSE {minute} END")
}

/// The symbols whose daemon has something to take in.
pub const SELECT_CHANGED: &str = "SELECT symbol FROM vwapd_rebuilds UNION SELECT symbol FROM vwapd_symbols \
    WHERE changed_since_minute IS NOT NULL AND resume_from IS NOT NULL";

/// Deletes the checkpoints that stand for a minute of `span`, of the symbols that meet the condition.
pub fn void_checkpoints(condition: &str, Span { start, end }: Span) -> String {
    format!(
        "DELETE FROM vwapd_checkpoints WHERE {condition} AND until_minute > {} AND since_minute < {}",
        start.0, end.0
    )
}

pub fn origin_texts(origin: Option<&Origin>) -> [Option<&str>; 2] {
    [origin.map(|origin| &*origin.venue), origin.and_then(|origin| origin.data_feed.as_deref())]
}

/// Gives the symbols of the first parameter the origin in the next two.
pub fn claim<D: SqlDialect>() -> String {
    format!("UPDATE vwapd_symbols SET venue = $2, data_feed = $3 WHERE {}", D::IS_ASKED)
}

pub type ProgressColumns = (
    String,
    Option<String>,
    Option<String>,
    i64,
    Option<i64>,
    Option<i64>,
    Option<i64>,
    Option<String>,
    Option<i64>,
    Option<i64>,
    Option<i64>,
);

/// Selects the [`ProgressColumns`] of the symbols that meet the condition.
pub fn select_progress<D: SqlDialect>(condition: &str) -> String {
    let [resume, audited, since] = ["resume_from", "audited_until", "since"].map(D::seconds);
    format!(
        "SELECT symbol, venue, data_feed, revision, {resume}, {audited}, {since}, anchors, \
         anchored_minute, changed_since_minute, changed_until_minute \
         FROM vwapd_symbols LEFT JOIN vwapd_rebuilds USING (symbol) LEFT JOIN ( \
             SELECT symbol, string_agg(name || '=' || {since}, ',') AS anchors FROM vwapd_anchors GROUP BY symbol \
         ) saved USING (symbol) WHERE {condition}"
    )
}

pub fn progress(columns: ProgressColumns) -> (String, Progress) {
    let (symbol, venue, data_feed, revision, resume, audited, since, anchors, anchored, first, end) =
        columns;
    let anchored_at = anchored.map(Minute);
    let changed = first.zip(end).map(|(first, end)| Span::new(Minute(first), Minute(end)));
    let origin = venue.map(|venue| Origin { venue, data_feed });
    let [resume_from, audited_until, rebuild_from] =
        [resume, audited, since].map(|seconds| seconds.map(minute));
    let mut anchors: Vec<_> =
        anchors.iter().flat_map(|list| list.split(',')).filter_map(anchor).collect();
    anchors.sort();
    (
        symbol,
        Progress {
            origin,
            revision,
            resume_from,
            audited_until,
            rebuild_from,
            anchors,
            anchored_at,
            changed,
        },
    )
}

/// From `NAME=SECONDS`.
fn anchor(text: &str) -> Option<SavedAnchor> {
    let (name, seconds) = text.split_once('=')?;
    let since = Minute::at_or_after(Time::from_seconds(seconds.parse().ok()?));
    Some(SavedAnchor { name: name.to_owned(), since })
}

pub fn minute(seconds: i64) -> Minute {
    Minute::containing(Time::from_seconds(seconds))
}

/// What follows an insert of progress. The audit starts with the first session that is written.
pub const MERGE_PROGRESS: &str = " ON CONFLICT (symbol) DO UPDATE SET resume_from = excluded.resume_from, \
    audited_until = coalesce(vwapd_symbols.audited_until, vwapd_symbols.resume_from, excluded.resume_from) \
    WHERE vwapd_symbols.resume_from IS DISTINCT FROM excluded.resume_from";

/// What follows an insert of marked hours.
pub const MERGE_MARKED_HOURS: &str = " ON CONFLICT (symbol, hour) DO UPDATE SET \
    minutes = (vwapd_quiet_minutes.minutes | excluded.minutes) & ~(vwapd_quiet_minutes.traded | excluded.traded), \
    traded = vwapd_quiet_minutes.traded | excluded.traded";

/// Clears the marks of the symbols in the first parameter.
pub fn clear_marks<D: SqlDialect>(span: Span) -> Vec<String> {
    let (whole, ends) = quiet::split(span);
    let clear = |(hour, mask): (Minute, i64)| {
        let kept = !mask;
        format!(
            "UPDATE vwapd_quiet_minutes SET minutes = minutes & ({kept}), traded = traded & ({kept}) \
             WHERE {} AND hour = {}",
            D::IS_ASKED,
            D::time(hour)
        )
    };
    let delete = format!(
        "DELETE FROM vwapd_quiet_minutes WHERE {} AND {}",
        D::IS_ASKED,
        D::within("hour", whole)
    );
    ends.into_iter().filter(|(_, mask)| *mask != 0).map(clear).chain([delete]).collect()
}

pub const PUT_RETENTION: &str = "INSERT INTO vwapd_retention VALUES ($1, $2) \
    ON CONFLICT (holder) DO UPDATE SET settings = excluded.settings";
pub const DELETE_RETENTION: &str = "DELETE FROM vwapd_retention WHERE holder = $1";
pub const SELECT_RETENTION: &str = "SELECT holder, settings FROM vwapd_retention";
