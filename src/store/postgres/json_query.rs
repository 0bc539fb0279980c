//! Runs the statements that take and give JSON.

use async_trait::async_trait;

use super::connection::{ConnectionPool, TimedConnection, statement};
use super::dialect::PostgresDialect;
use crate::store::changes::DatabaseError;
use crate::store::json_query::{Access, JsonQuery, Spelling};
use crate::store::statements::SqlDialect;

const SPELLING: Spelling = Spelling {
    entries: "jsonb_array_elements($1::jsonb)",
    array: |columns| format!("json_build_array({columns})::text"),
    among: |subquery| format!("= ANY(ARRAY{subquery})"),
    has_key: |object, key| format!("jsonb_exists({object}, {key})"),
    for_update: "FOR UPDATE",
    unless_locked: "FOR UPDATE SKIP LOCKED",
    within: PostgresDialect::within,
    seconds: PostgresDialect::seconds,
    mark_incomplete: PostgresDialect::mark_incomplete,
};

#[async_trait]
impl JsonQuery for TimedConnection {
    fn spelling(&self) -> Spelling {
        SPELLING
    }

    async fn query(
        &mut self,
        text: String,
        entries: String,
        _: Access,
    ) -> Result<Vec<String>, DatabaseError> {
        Ok(self.fetch(statement(text).bind(entries)).await?.into_iter().map(|(row,)| row).collect())
    }
}

#[async_trait]
impl JsonQuery for &ConnectionPool {
    fn spelling(&self) -> Spelling {
        SPELLING
    }

    async fn query(
        &mut self,
        text: String,
        entries: String,
        access: Access,
    ) -> Result<Vec<String>, DatabaseError> {
        let mut transaction = self.begin().await?;
        let rows = transaction.link.query(text, entries, access).await?;
        transaction.commit().await.map(|()| rows)
    }
}
