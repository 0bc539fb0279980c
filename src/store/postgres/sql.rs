//! This file runs the shared statements on PostgreSQL.

use async_trait::async_trait;

use super::connection::{ConnectionPool, TimedConnection, statement};
use super::copy::encode_fields;
use super::dialect::PostgresDialect;
use crate::store::DatabaseError;
use crate::store::dialect::SqlDialect;
use crate::store::hook::Savepoint;
use crate::store::sql::{Parameter, Sql, SqlRow, SqlValue, Statement};

#[async_trait]
impl Sql for TimedConnection {
    fn dialect(&self) -> &'static dyn SqlDialect {
        &PostgresDialect
    }

    async fn run(&mut self, shared: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError> {
        let mut query = statement(shared.text);
        for parameter in shared.parameters {
            query = match parameter {
                Parameter::Text(text) => query.bind(text),
                Parameter::Float(number) => query.bind(number),
                Parameter::Entries(json) => query.bind(json),
                Parameter::Symbols(mut symbols) => {
                    // PostgreSQL refuses text with a NUL, so no stored symbol has one.
                    symbols.retain(|symbol| !symbol.contains('\0'));
                    query.bind(symbols)
                }
            };
        }
        Ok(self.fetch_rows(query).await?.into_iter().map(SqlRow::Postgres).collect())
    }

    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError> {
        if fields.is_empty() {
            return Ok(());
        }
        let copy = format!("COPY {table} ({}) FROM STDIN (FORMAT binary)", columns.join(", "));
        let rows = Vec::from_iter(fields.chunks(columns.len()));
        self.copy_in(&copy, encode_fields(&rows)).await
    }
}

#[async_trait]
impl Savepoint for TimedConnection {
    async fn keep(&mut self) -> Result<(), DatabaseError> {
        self.script("RELEASE part; SAVEPOINT part").await.map(drop)
    }

    async fn undo(&mut self) -> Result<(), DatabaseError> {
        self.script("ROLLBACK TO part").await.map(drop)
    }
}

/// The pool runs each call in a transaction of its own.
#[async_trait]
impl Sql for &ConnectionPool {
    fn dialect(&self) -> &'static dyn SqlDialect {
        &PostgresDialect
    }

    async fn run(&mut self, statement: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError> {
        let mut transaction = self.begin().await?;
        let rows = transaction.link.run(statement).await?;
        transaction.commit().await?;
        Ok(rows)
    }

    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError> {
        let mut transaction = self.begin().await?;
        transaction.link.insert(table, columns, fields).await?;
        transaction.commit().await
    }
}
