//! Adding to the webhooks' queues.

use sqlx::{FromRow, QueryBuilder, SqliteConnection};
use vwapd_engine::crossing::{CrossingEvent, FoundEvent};

use super::dialect::{SqliteDialect, SqliteQuery, about, text};
use crate::store::changes::{BatchWriter, DatabaseError};
use crate::store::crossings::{COLUMNS, EventStatement, event, select_relevant};
use crate::webhooks::admission::admit;

pub fn bound(EventStatement { text, symbols, texts }: EventStatement<'_>) -> SqliteQuery<'_> {
    texts.into_iter().fold(about(&symbols, text).persistent(false), SqliteQuery::bind)
}

/// Queues the new ones of one webhook's events, and gives them. Runs inside a write transaction.
pub async fn enqueue(
    connection: &mut SqliteConnection,
    found: &[&FoundEvent],
) -> Result<Vec<FoundEvent>, DatabaseError> {
    let stored = bound(select_relevant::<SqliteDialect>(found)).fetch_all(&mut *connection).await?;
    let stored = stored.iter().map(|row| FromRow::from_row(row).map(event));
    let new = admit(found, &stored.collect::<Result<Vec<_>, _>>()?);
    for part in new.chunks(SqliteConnection::PART_SIZE) {
        let mut insert = QueryBuilder::new(format!("INSERT INTO vwapd_crossings ({COLUMNS}) "));
        insert.push_values(part, |mut values, found| {
            let CrossingEvent { symbol, indicator, crossing } = &found.event;
            values.push_bind(&found.watch.receiver).push_bind(&**symbol);
            values.push_bind(text(crossing.minute)).push_bind(&*crossing.level);
            values.push_bind(&**indicator).push_bind(crossing.direction.name());
            values.push_bind(crossing.close).push_bind(crossing.value);
            values.push_bind(found.expires_at.seconds());
            values.push_bind(found.watch.max_age_seconds());
        });
        insert.build().persistent(false).execute(&mut *connection).await?;
    }
    Ok(new.into_iter().cloned().collect())
}
