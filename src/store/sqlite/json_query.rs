//! Runs the statements that take and give JSON.

use async_trait::async_trait;
use sqlx::{AssertSqlSafe, SqliteConnection};

use super::Sqlite;
use super::dialect::SqliteDialect;
use crate::store::changes::DatabaseError;
use crate::store::json_query::{Access, JsonQuery, Spelling};
use crate::store::statements::SqlDialect;

const SPELLING: Spelling = Spelling {
    entries: "json_each($1)",
    array: |columns| format!("json_array({columns})"),
    among: |subquery| format!("IN {subquery}"),
    has_key: |object, key| format!("({key}) IN (SELECT key FROM json_each({object}))"),
    for_update: "",
    unless_locked: "",
    within: SqliteDialect::within,
    seconds: SqliteDialect::seconds,
    mark_incomplete: SqliteDialect::mark_incomplete,
};

#[async_trait]
impl JsonQuery for SqliteConnection {
    fn spelling(&self) -> Spelling {
        SPELLING
    }

    async fn query(
        &mut self,
        text: String,
        entries: String,
        _: Access,
    ) -> Result<Vec<String>, DatabaseError> {
        Ok(sqlx::query_scalar(AssertSqlSafe(text)).bind(entries).fetch_all(self).await?)
    }
}

#[async_trait]
impl JsonQuery for &Sqlite {
    fn spelling(&self) -> Spelling {
        SPELLING
    }

    async fn query(
        &mut self,
        text: String,
        entries: String,
        access: Access,
    ) -> Result<Vec<String>, DatabaseError> {
        let _turn = match access {
            Access::Read => None,
            Access::Write => Some(self.writing.lock().await),
        };
        self.pool.acquire().await?.query(text, entries, access).await
    }
}
