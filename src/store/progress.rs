//! This file reads and changes each symbol's [`Progress`], which is spread over `vwapd_symbols`,
//! `vwapd_rebuilds`, `vwapd_anchors` and `vwapd_overrides`.

use rustc_hash::FxHashMap;
use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::Origin;
use vwapd_engine::batch::Progress;

use super::dialect::SqlDialect;
use super::sql::{Sql, Statement, minute};
use super::{DatabaseError, StoreError};

/// The conflict clause for an insert of resume points into `vwapd_symbols`. It also sets an empty
/// `audited_until` to the symbol's first resume point, so that the audit starts with the first
/// session that was written.
pub const MERGE_PROGRESS: &str = " ON CONFLICT (symbol) DO UPDATE SET resume_from = excluded.resume_from, \
    audited_until = coalesce(vwapd_symbols.audited_until, vwapd_symbols.resume_from, excluded.resume_from) \
    WHERE vwapd_symbols.resume_from IS DISTINCT FROM excluded.resume_from";

/// Reads the progress of these symbols, or with `None` of all symbols, in any order. A symbol that
/// the database does not know is left out.
pub async fn find(
    sql: &mut dyn Sql,
    symbols: Option<Vec<&str>>,
) -> Result<Vec<(String, Progress)>, DatabaseError> {
    let dialect = sql.dialect();
    let select = match symbols {
        Some(symbols) => {
            Statement::for_symbols(select_progress(dialect, dialect.is_asked()), symbols)
        }
        None => Statement::new(select_progress(dialect, "true")),
    };
    Ok(sql.fetch(select).await?.into_iter().map(from_columns).collect())
}

/// Reads the name of every stored symbol, in any order.
pub async fn names(sql: &mut dyn Sql) -> Result<Vec<Symbol>, DatabaseError> {
    let rows: Vec<(String,)> =
        sql.fetch(Statement::new("SELECT symbol FROM vwapd_symbols")).await?;
    Ok(rows.into_iter().map(|(name,)| name.into()).collect())
}

/// Reads one progress for each symbol, in order. An unknown symbol has the default progress.
pub async fn read(sql: &mut dyn Sql, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
    let names = symbols.iter().map(|symbol| &**symbol).collect();
    let found = FxHashMap::from_iter(find(sql, Some(names)).await?);
    Ok(symbols.iter().map(|symbol| found.get(&**symbol).cloned().unwrap_or_default()).collect())
}

/// Returns the symbols that have a rebuild request or a note of changed bars that their daemon has
/// yet to handle. A note counts only if the symbol has a resume point.
pub async fn changed_symbols(sql: &mut dyn Sql) -> Result<Vec<String>, StoreError> {
    let select = Statement::new(
        "SELECT symbol FROM vwapd_rebuilds UNION SELECT symbol FROM vwapd_symbols \
         WHERE changed_since_minute IS NOT NULL AND resume_from IS NOT NULL",
    );
    Ok(sql.fetch(select).await?.into_iter().map(|(symbol,)| symbol).collect())
}

/// Records that the bars of these symbols come from `origin`.
pub async fn set_origin(
    sql: &mut dyn Sql,
    symbols: &[String],
    origin: Option<&Origin>,
) -> Result<(), DatabaseError> {
    let is_asked = sql.dialect().is_asked();
    let update = format!("UPDATE vwapd_symbols SET venue = $2, data_feed = $3 WHERE {is_asked}");
    let update = Statement::for_symbols(update, symbols.iter().map(String::as_str));
    let [venue, data_feed] = origin_texts(origin);
    sql.execute(update.bind(venue).bind(data_feed)).await
}

/// Returns an origin as the columns `venue` and `data_feed` hold it.
pub fn origin_texts(origin: Option<&Origin>) -> [Option<&str>; 2] {
    [origin.map(|origin| &*origin.venue), origin.and_then(|origin| origin.data_feed.as_deref())]
}

/// One result row of [`select_progress`]. [`from_columns`] names the fields.
type ProgressColumns = (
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
    Option<String>,
);

/// Returns a query for the [`ProgressColumns`] of the symbols that meet the condition.
fn select_progress(dialect: &dyn SqlDialect, condition: &str) -> String {
    let [resume, audited, since, time] =
        ["resume_from", "audited_until", "since", "time"].map(|column| dialect.seconds(column));
    format!(
        "SELECT symbol, venue, data_feed, revision, {resume}, {audited}, {since}, anchors, \
         anchored_minute, changed_since_minute, changed_until_minute, overrides \
         FROM vwapd_symbols LEFT JOIN vwapd_rebuilds USING (symbol) LEFT JOIN ( \
             SELECT symbol, string_agg(name || '=' || {since}, ',') AS anchors FROM vwapd_anchors GROUP BY symbol \
         ) saved USING (symbol) LEFT JOIN ( \
             SELECT symbol, string_agg(CAST({time} AS text), ',') AS overrides FROM vwapd_overrides GROUP BY symbol \
         ) overridden USING (symbol) WHERE {condition}"
    )
}

fn from_columns(columns: ProgressColumns) -> (String, Progress) {
    let (
        symbol,
        venue,
        data_feed,
        revision,
        resume,
        audited,
        since,
        anchors,
        anchored,
        first,
        end,
        overrides,
    ) = columns;
    let anchored_at = anchored.map(Minute);
    let changed = first.zip(end).map(|(first, end)| Span::new(Minute(first), Minute(end)));
    let origin = venue.map(|venue| Origin { venue, data_feed });
    let [resume_from, audited_until, rebuild_from] =
        [resume, audited, since].map(|seconds| seconds.map(minute));
    let mut anchors: Vec<_> =
        anchors.iter().flat_map(|list| list.split(',')).filter_map(anchor).collect();
    anchors.sort();
    let seconds = overrides.iter().flat_map(|list| list.split(',')).flat_map(str::parse);
    let overridden = seconds.map(|seconds| Span::single(minute(seconds))).collect();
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
            overridden,
        },
    )
}

/// Parses one saved anchor from the form `NAME=SECONDS`, in which [`select_progress`] lists it.
fn anchor(text: &str) -> Option<SavedAnchor> {
    let (name, seconds) = text.split_once('=')?;
    let since = Minute::at_or_after(Time::from_seconds(seconds.parse().ok()?));
    Some(SavedAnchor { name: name.to_owned(), since })
}
