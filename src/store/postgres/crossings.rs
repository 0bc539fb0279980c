//! The webhooks' queues.

use async_trait::async_trait;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use vwapd_engine::crossing::FoundEvent;

use super::connection::{Pool, Statement, TimedConnection, statement};
use super::copy::encode_events;
use super::dialect::Sql;
use crate::store::changes::DatabaseError;
use crate::store::crossings::{COLUMNS, EventStatement, EventTable, event, select_relevant};
use crate::webhooks::admission::admit;

fn bound(EventStatement { text, symbols, texts }: EventStatement<'_>) -> Statement<'_> {
    texts.into_iter().fold(statement(text).bind(symbols), Statement::bind)
}

/// Queues the new ones of one webhook's events, and gives them. Their symbols must be locked.
pub async fn enqueue(
    link: &mut TimedConnection,
    found: &[&FoundEvent],
) -> Result<Vec<FoundEvent>, DatabaseError> {
    let stored = link.fetch(bound(select_relevant::<Sql>(found))).await?;
    let new = admit(found, &Vec::from_iter(stored.into_iter().map(event)));
    if !new.is_empty() {
        let copy = format!("COPY vwapd_crossings ({COLUMNS}) FROM STDIN (FORMAT binary)");
        link.copy_in(&copy, encode_events(&new)).await?;
    }
    Ok(new.into_iter().cloned().collect())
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
