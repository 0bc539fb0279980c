//! Tells composites about a write of their members, within that write's transaction.
//!
//! For each composite that the write affects, [`note_changes`] does three things:
//!
//! - It raises the composite's revision, so that a row which was calculated before the write is not
//!   stored as complete after the write.
//! - It marks the composite's rows incomplete where the write may have made them wrong.
//! - It leaves change notes for the composite's daemon, at most one for each day.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use vwapd_core::composite::COMPOSITE_VENUE;
use vwapd_core::indicator::{IndicatorKind, Row, SESSION_INDICATOR};
use vwapd_core::market::{Minute, Span};
use vwapd_core::vwap::LONGEST_SESSION_DAYS;
use vwapd_engine::batch::{Edit, Override};

use crate::store::sql::{IN_NAMES, Sql, Statement, integer};
use crate::store::{DatabaseError, IS_OUR_ROW, SortedBatch};

/// The minutes in a day.
const DAY: i64 = 1440;
/// If a member's change starts this many minutes or more after a composite's resume point, the
/// composite is taken to have no daemon. Its last row then stops short, and is marked incomplete.
const ABANDONED_AFTER: i64 = 120;
/// If a batch has more symbols than this, reading all members is cheaper than sending the symbols'
/// names to the database.
const FEW_SYMBOLS: usize = 64;

/// The effect of one entry of a batch, such as a bar or an edit, on one member.
#[derive(Clone, Copy)]
struct Touch {
    /// The minutes that the composite's daemon must read again.
    changed: Span,
    /// The minutes for which a composite's stored row may be wrong after the write.
    doubted: Option<Span>,
}

impl Touch {
    const fn doubting(span: Span) -> Self {
        Self { changed: span, doubted: Some(span) }
    }
}

/// Raises the revisions, marks the rows and leaves the change notes for the composites whose
/// members `batch` writes. `kept` holds the rows of `batch` that the database stored.
pub async fn note_changes(
    sql: &mut dyn Sql,
    batch: &SortedBatch<'_>,
    kept: &[Row],
) -> Result<(), DatabaseError> {
    let dialect = sql.dialect();
    let mut asked: Vec<&str> = vec![];
    let is_few = batch.entry_symbols().all(|symbol| {
        if !asked.contains(&symbol) {
            asked.push(symbol);
        }
        asked.len() <= FEW_SYMBOLS
    });
    let select = format!(
        "SELECT member, composite, left_minute FROM vwapd_members WHERE {} OR member {IN_NAMES}",
        !is_few
    );
    let members: Vec<(String, String, Option<i64>)> =
        sql.fetch(Statement::with_names(dialect, &select, asked)?).await?;
    let touched = touches_by_composite(&members, batch, kept);
    if touched.is_empty() {
        return Ok(());
    }

    // Lock the composites in order of name, as every writer does, to avoid deadlocks.
    let lock = format!(
        "(SELECT symbol FROM vwapd_symbols WHERE symbol {IN_NAMES} ORDER BY symbol {})",
        dialect.locking("FOR UPDATE")
    );
    let raise = format!(
        "UPDATE vwapd_symbols SET revision = revision + 1 WHERE symbol {} RETURNING symbol, revision, {}",
        dialect.among(&lock),
        dialect.seconds("resume_from")
    );
    let raise = Statement::with_names(dialect, &raise, touched.keys().copied())?;
    let raised: Vec<(String, i64, Option<i64>)> = sql.fetch(raise).await?;

    let mut changes = BTreeMap::<&str, Vec<Span>>::new();
    let mut marks = BTreeMap::<_, Vec<[&str; 2]>>::new();
    for (name, _, seconds) in &raised {
        let touches = touched.get(&**name).map_or(&[][..], Vec::as_slice);
        let until = seconds.map(|seconds| Minute(seconds / 60));
        let (changed, _) = consequences(touches.iter().map(|(_, touch)| *touch), until);
        changes.insert(name, changed);
        for member in BTreeSet::from_iter(touches.iter().map(|(member, _)| *member)) {
            let own = touches.iter().filter(|(other, _)| *other == member).map(|(_, touch)| *touch);
            for span in consequences(own, until).1 {
                marks.entry((span.start, span.end)).or_default().push([name, member]);
            }
        }
    }
    for ((start, end), names) in marks {
        let reach = LONGEST_SESSION_DAYS as i64 * DAY;
        let stamps = Span::new(start - reach, end + reach).intersect(Span::ALL_TIME);
        // Select only rows whose `shares` name the member. A row of a session that had other
        // members does not include this member's bars.
        let rows = format!(
            "symbol {IN_NAMES} AND {} AND {} AND {IS_OUR_ROW} AND metadata ->> 'session_start' < '{end}' \
             AND CAST(metadata ->> 'complete' AS text) IN ('true', '1') \
             AND EXISTS (SELECT 1 FROM {{entries}} AS asked WHERE asked.value ->> 0 = symbol AND {})",
            dialect.within("calculation_timestamp", stamps),
            dialect.within("expiration_date", Span::since(start + 1)),
            dialect.has_key("metadata -> 'shares'", "asked.value ->> 1"),
        );
        // A member's session may overlap two sessions of the composite. Every marked row must be
        // calculated again, so each gets a change note for its own minute.
        let stamp = dialect.seconds("calculation_timestamp");
        let select =
            format!("SELECT CAST(symbol AS text), {stamp} FROM daily_indicators WHERE {rows}");
        let marked: Vec<(String, i64)> =
            sql.fetch(Statement::with_entries(dialect, &select, &names)?).await?;
        for (name, seconds) in &marked {
            if let Some(spans) = changes.get_mut(&**name) {
                spans.push(Span::single(Minute(seconds / 60)));
            }
        }
        if !marked.is_empty() {
            let mark = dialect.mark_incomplete(&rows);
            sql.execute(Statement::with_entries(dialect, &mark, &names)?).await?;
        }
    }
    let mut log = vec![];
    for (name, revision, _) in &raised {
        let spans = one_for_each_day(changes.remove(&**name).unwrap_or_default());
        log.extend(spans.into_iter().map(|span| (&**name, span, *revision)));
    }
    log_changes(sql, &log).await
}

/// Returns whether the database holds any composite. The query reads only `vwapd_symbols`, so it
/// works even if the composites' own tables cannot be read.
pub async fn has_composites(sql: &mut dyn Sql) -> Result<bool, DatabaseError> {
    let select = format!("SELECT 1 FROM vwapd_symbols WHERE venue = '{COMPOSITE_VENUE}' LIMIT 1");
    Ok(!sql.run(Statement::new(select)).await?.is_empty())
}

/// Returns the batch's touches for each composite, each with the name of its member.
///
/// `members` holds a member, its composite, and the minute at which the member left, if it has. A
/// change that lies wholly after that minute does not concern the composite.
fn touches_by_composite<'a>(
    members: &'a [(String, String, Option<i64>)],
    batch: &SortedBatch<'_>,
    kept: &[Row],
) -> BTreeMap<&'a str, Vec<(&'a str, Touch)>> {
    let mut touched = BTreeMap::<_, Vec<_>>::new();
    let mut by_member = FxHashMap::<_, Vec<_>>::default();
    for (member, composite, left) in members {
        let counted = Span::new(Span::ALL_TIME.start, left.map_or(Span::ALL_TIME.end, Minute));
        by_member.entry(&**member).or_default().push((&**member, &**composite, counted));
    }
    if by_member.is_empty() {
        return touched;
    }
    let mut note = |symbol: &str, touch: Touch| {
        for &(member, composite, counted) in by_member.get(symbol).into_iter().flatten() {
            let changed = touch.changed.intersect(counted);
            if !changed.is_empty() {
                touched.entry(composite).or_default().push((member, Touch { changed, ..touch }));
            }
        }
    };
    for (symbol, edit) in &batch.edits {
        doubted_by(edit).into_iter().for_each(|span| note(symbol, Touch::doubting(span)));
    }
    for bar in &batch.bars {
        note(&bar.symbol, Touch::doubting(Span::single(bar.candle.minute())));
    }
    for hour in &batch.quiet {
        let marked = |mask: i64| {
            let first = mask.trailing_zeros();
            let end = i64::BITS - mask.leading_zeros();
            (mask != 0).then(|| Span::new(hour.hour + first.into(), hour.hour + end.into()))
        };
        if let Some(changed) = marked(hour.quiet | hour.traded) {
            note(hour.symbol, Touch { changed, doubted: marked(hour.traded) });
        }
    }
    for row in kept.iter().filter(|row| row.indicator.kind == IndicatorKind::Session) {
        let doubted = (!row.complete).then(|| row.session.span());
        note(&row.symbol, Touch { changed: Span::single(row.minute()), doubted });
    }
    touched
}

/// Returns the minutes in which an edit of a member may make a composite's rows wrong.
fn doubted_by(edit: &Edit) -> Option<Span> {
    match edit {
        Edit::DeleteBars(span) | Edit::DeleteRows(span) => Some(*span),
        Edit::MarkIncomplete(span, kind) => {
            kind.as_ref().is_none_or(|it| it == SESSION_INDICATOR).then_some(*span)
        }
        Edit::DeleteRow(indicator, session) => {
            (indicator.kind == IndicatorKind::Session).then(|| session.span())
        }
        Edit::Reset(_) => Some(Span::ALL_TIME),
        Edit::SetOverride(Override { minute, .. })
        | Edit::RemoveOverride(minute)
        | Edit::RestoreOverride(minute) => Some(Span::single(*minute)),
        _ => None,
    }
}

/// Returns two lists for a composite whose resume point is `until`: the spans that need change
/// notes, and the spans whose sessions' rows must be marked incomplete.
///
/// The composite's rows include only the minutes before `until`, so a later change marks no row,
/// unless it is [`ABANDONED_AFTER`] minutes later or more.
fn consequences(
    touches: impl Iterator<Item = Touch> + Clone,
    until: Option<Minute>,
) -> (Vec<Span>, Vec<Span>) {
    let mut changed: Vec<Span> = touches.clone().map(|touch| touch.changed).collect();
    let taken_in = Span::new(Span::ALL_TIME.start, until.unwrap_or(Span::ALL_TIME.start));
    let doubted = touches.filter_map(|touch| Some(touch.doubted?.intersect(taken_in)));
    let mut doubted: Vec<Span> = doubted.filter(|span| !span.is_empty()).collect();
    if let Some(until) =
        until.filter(|until| changed.iter().any(|it| it.start >= *until + ABANDONED_AFTER))
    {
        changed.push(Span::single(until));
        doubted.push(Span::single(until));
    }
    (one_for_each_day(changed), one_for_each_day(doubted))
}

/// Merges the spans that start on the same UTC day into one span that covers them.
fn one_for_each_day(mut spans: Vec<Span>) -> Vec<Span> {
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|later, kept| {
        let is_same_day = day_of(*later) == day_of(*kept);
        if is_same_day {
            kept.end = kept.end.max(later.end);
        }
        is_same_day
    });
    spans
}

/// Returns the UTC day on which the span starts, counted from 1970.
const fn day_of(span: Span) -> i64 {
    span.start.0.div_euclid(DAY)
}

/// Stores change notes, and merges each into the stored note of the same composite and day.
///
/// Each entry is a composite, a span and a revision. No two entries may have the same composite and
/// start on the same day.
pub async fn log_changes(
    sql: &mut dyn Sql,
    changes: &[(&str, Span, i64)],
) -> Result<(), DatabaseError> {
    let entry = |&(name, span, revision): &(_, Span, _)| {
        (name, day_of(span), span.start.0, span.end.0, revision)
    };
    let entries: Vec<(&str, _, _, _, i64)> = changes.iter().map(entry).collect();
    let [day, since, until, revision] = [1, 2, 3, 4].map(integer);
    let extreme = |column: &str, order: char| {
        format!(
            "{column} = CASE WHEN excluded.{column} {order} noted.{column} THEN excluded.{column} ELSE noted.{column} END"
        )
    };
    let upsert = format!(
        "INSERT INTO vwapd_member_changes AS noted \
         SELECT value ->> 0, {day}, {since}, {until}, {revision}, {revision} FROM {{entries}} WHERE true \
         ON CONFLICT (composite, day) DO UPDATE SET {}, {}, {}",
        extreme("since_minute", '<'),
        extreme("until_minute", '>'),
        extreme("last_revision", '>'),
    );
    sql.execute(Statement::with_entries(sql.dialect(), &upsert, &entries)?).await
}
