//! This file turns each [`Edit`] of a batch into its SQL.

use vwapd_core::market::{Minute, Span};
use vwapd_engine::batch::{Edit, Override};

use super::dialect::SqlDialect;
use super::progress::origin_texts;
use super::schema::IS_OUR_ROW;
use super::sql::Statement;

/// Returns the statements that make one edit, in order. In each of them, `$1` is the symbol.
pub fn edit_statements<'a>(
    dialect: &dyn SqlDialect,
    symbol: &'a str,
    edit: &'a Edit,
) -> Vec<Statement<'a>> {
    let plain = |text: String| Statement::new(text).bind(symbol);
    let rows = |span| {
        format!(
            "symbol = $1 AND {} AND {IS_OUR_ROW}",
            dialect.within("calculation_timestamp", span)
        )
    };
    let raise = "UPDATE vwapd_symbols SET revision = revision + 1 WHERE symbol = $1";
    let void = |span| plain(void_checkpoints("symbol = $1", span));
    match edit {
        Edit::DeleteBars(span) => {
            let bars = withdrawable_bars(dialect, *span);
            vec![plain(format!("DELETE FROM vwapd_candles WHERE {bars}")), void(*span)]
        }
        Edit::DeleteRow(indicator, session) => {
            let rows = rows(session.span());
            let end = dialect.time(session.span().end);
            let delete = format!(
                "DELETE FROM daily_indicators WHERE {rows} AND indicator_type = $2 AND expiration_date = {end}"
            );
            vec![plain(delete).bind(&*indicator.name)]
        }
        // The caller deletes the bars next, perhaps by dropping whole chunks. That would delete no
        // checkpoint, so the checkpoints are deleted here.
        Edit::DeleteRows(span) => {
            let delete = format!("DELETE FROM daily_indicators WHERE {}", rows(*span));
            let minutes = dialect.within("time", *span);
            let overrides = format!("DELETE FROM vwapd_overrides WHERE symbol = $1 AND {minutes}");
            vec![plain(delete), plain(overrides), void(*span)]
        }
        // The module `overrides` makes these changes, because they depend on what is stored.
        Edit::SetOverride(Override { minute, .. })
        | Edit::RemoveOverride(minute)
        | Edit::RestoreOverride(minute) => vec![void(Span::single(*minute))],
        Edit::KeepBehindOverride(..) => vec![],
        Edit::MarkIncomplete(span, kind) => {
            let rows = format!("{} AND indicator_type = coalesce($2, indicator_type)", rows(*span));
            vec![plain(dialect.mark_incomplete(&rows)).bind(kind.as_deref())]
        }
        Edit::RequestRebuild(since) => {
            let request = format!(
                "INSERT INTO vwapd_rebuilds VALUES ($1, {}) ON CONFLICT (symbol) \
                 DO UPDATE SET since = excluded.since WHERE excluded.since < vwapd_rebuilds.since",
                dialect.time(*since)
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
            let [venue, data_feed] = origin_texts(origin.as_ref());
            vec![plain(reset.into()).bind(venue).bind(data_feed), undefine]
        }
        Edit::SetAnchor(name, since) => {
            let change = match since {
                Some(since) => format!(
                    "INSERT INTO vwapd_anchors (symbol, name, since) VALUES ($1, $2, {})",
                    dialect.time(*since)
                ),
                None => "DELETE FROM vwapd_anchors WHERE symbol = $1 AND name = $2".into(),
            };
            vec![plain(change).bind(&**name)]
        }
    }
}

/// Returns the condition for the bars of the symbol `$1` in `span` that no override protects.
pub fn withdrawable_bars(dialect: &dyn SqlDialect, span: Span) -> String {
    format!(
        "symbol = $1 AND {} AND time NOT IN (SELECT o.time FROM vwapd_overrides o WHERE o.symbol = $1)",
        dialect.within("time", span)
    )
}

/// Returns an assignment that sets a column to the lesser (for `order` `'<'`) or the greater (for
/// `'>'`) of its value and `minute`. A null column is set to `minute`.
fn extend(column: &str, order: char, Minute(minute): Minute) -> String {
    format!("{column} = CASE WHEN {column} {order} {minute} THEN {column} ELSE {minute} END")
}

/// Returns a statement that deletes each checkpoint that covers a minute of the span, for the
/// symbols that meet the condition.
pub fn void_checkpoints(condition: &str, Span { start, end }: Span) -> String {
    format!(
        "DELETE FROM vwapd_checkpoints WHERE {condition} AND until_minute > {} AND since_minute < {}",
        start.0, end.0
    )
}
