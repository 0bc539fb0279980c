//! The webhooks' queues.

use async_trait::async_trait;
use sqlx::FromRow;
use sqlx::postgres::PgRow;

use super::connection::{Pool, Statement, TimedConnection, statement};
use super::dialect::Sql;
use crate::crossing::FoundEvent;
use crate::store::changes::{DatabaseError, SortedBatch};
use crate::store::crossings::{COLUMNS, EventStatement, EventTable, event, select_relevant};

fn bound(EventStatement { text, symbols, texts }: EventStatement<'_>) -> Statement<'_> {
    texts.into_iter().fold(statement(text).bind(symbols), Statement::bind)
}

/// Queues the batch's new events. Their symbols must be locked.
pub async fn enqueue(
    link: &mut TimedConnection,
    changes: &mut SortedBatch<'_>,
) -> Result<(), DatabaseError> {
    for found in changes.events_by_receiver() {
        let stored = link.fetch(bound(select_relevant::<Sql>(&found))).await?;
        let new = changes.admit_events(&found, &Vec::from_iter(stored.into_iter().map(event)));
        fn column<'a, V>(new: &[&'a FoundEvent], value: impl Fn(&'a FoundEvent) -> V) -> Vec<V> {
            new.iter().copied().map(value).collect()
        }
        let watch = &found[0].watch;
        let insert = statement(format!(
            "INSERT INTO vwapd_crossings ({COLUMNS}) \
             SELECT $1, symbol, to_timestamp(time), level, $2, direction, close, value, expires_at \
             FROM unnest($3, $4, $5, $6, $7, $8, $9) \
                 AS new (symbol, time, level, direction, close, value, expires_at)"
        ))
        .bind(&watch.receiver)
        .bind(&*watch.indicator)
        .bind(column(&new, |it| &*it.event.symbol))
        .bind(column(&new, |it| it.event.crossing.minute.start().seconds()))
        .bind(column(&new, |it| &*it.event.crossing.level))
        .bind(column(&new, |it| it.event.crossing.direction.name()))
        .bind(column(&new, |it| it.event.crossing.close))
        .bind(column(&new, |it| it.event.crossing.value))
        .bind(column(&new, |it| it.expires_at.seconds()));
        link.execute(insert).await?;
    }
    Ok(())
}

#[async_trait]
impl EventTable for Pool {
    type Sql = Sql;

    async fn run<T>(&self, statement: EventStatement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send,
    {
        self.fetch(bound(statement)).await
    }
}
