//! The webhooks' queues.

use async_trait::async_trait;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use vwapd_engine::crossing::FoundEvent;

use super::connection::{ConnectionPool, PostgresQuery, TimedConnection, statement};
use super::copy::encode_events;
use super::dialect::PostgresDialect;
use crate::store::changes::DatabaseError;
use crate::store::crossings::{COLUMNS, EventStatement, EventTable, event, select_relevant};
use crate::webhooks::admission::admit;

fn bound(EventStatement { text, symbols, texts }: EventStatement<'_>) -> PostgresQuery<'_> {
    texts.into_iter().fold(statement(text).bind(symbols), PostgresQuery::bind)
}

/// Queues the new ones of one webhook's events, and gives them. Their symbols must be locked.
pub async fn enqueue(
    link: &mut TimedConnection,
    found: &[&FoundEvent],
) -> Result<Vec<FoundEvent>, DatabaseError> {
    let stored = link.fetch(bound(select_relevant::<PostgresDialect>(found))).await?;
    let new = admit(found, &Vec::from_iter(stored.into_iter().map(event)));
    if !new.is_empty() {
        let copy = format!("COPY vwapd_crossings ({COLUMNS}) FROM STDIN (FORMAT binary)");
        link.copy_in(&copy, encode_events(&new)).await?;
    }
    Ok(new.into_iter().cloned().collect())
}

#[async_trait]
impl EventTable for ConnectionPool {
    type Sql = PostgresDialect;

    async fn run<T>(&self, statement: EventStatement<'_>) -> Result<Vec<T>, DatabaseError>
    where
        T: for<'r> FromRow<'r, PgRow> + Send,
    {
        self.fetch(bound(statement)).await
    }
}
