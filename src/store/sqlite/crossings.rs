//! Adding to the webhooks' queues.

use sqlx::{FromRow, QueryBuilder, SqliteConnection};

use super::dialect::{Sql, Statement, about, text};
use crate::crossing::Event;
use crate::store::changes::{BatchWriter, DatabaseError, SortedBatch};
use crate::store::crossings::{COLUMNS, EventStatement, event, select_relevant};

pub fn bound(EventStatement { text, symbols, texts }: EventStatement<'_>) -> Statement<'_> {
    texts.into_iter().fold(about(&symbols, text).persistent(false), Statement::bind)
}

/// Queues the batch's new events. Runs inside a write transaction.
pub async fn enqueue(
    connection: &mut SqliteConnection,
    changes: &mut SortedBatch<'_>,
) -> Result<(), DatabaseError> {
    for found in changes.events_by_receiver() {
        let stored = bound(select_relevant::<Sql>(&found)).fetch_all(&mut *connection).await?;
        let stored = stored.iter().map(|row| FromRow::from_row(row).map(event));
        let new = changes.admit_events(&found, &stored.collect::<Result<Vec<_>, _>>()?);
        for part in new.chunks(SqliteConnection::PART_SIZE) {
            let mut insert = QueryBuilder::new(format!("INSERT INTO vwapd_crossings ({COLUMNS}) "));
            insert.push_values(part, |mut values, found| {
                let Event { symbol, indicator, crossing } = &found.event;
                values.push_bind(&found.watch.receiver).push_bind(&**symbol);
                values.push_bind(text(crossing.minute)).push_bind(&*crossing.level);
                values.push_bind(&**indicator).push_bind(crossing.direction.name());
                values.push_bind(crossing.close).push_bind(crossing.value);
                values.push_bind(found.expires_at.seconds());
            });
            insert.build().persistent(false).execute(&mut *connection).await?;
        }
    }
    Ok(())
}
