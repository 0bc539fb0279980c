//! This file runs the shared statements on SQLite.

use async_trait::async_trait;
use sqlx::{AssertSqlSafe, QueryBuilder, SqliteConnection};

use super::dialect::{SqliteDialect, text};
use super::file::SqliteFile;
use crate::store::DatabaseError;
use crate::store::dialect::SqlDialect;
use crate::store::hook::Savepoint;
use crate::store::sql::{Parameter, Sql, SqlRow, SqlValue, Statement};

/// This many rows keep an insert well below SQLite's limit of 32,766 parameters.
pub const ROWS_PER_INSERT: usize = 500;

#[async_trait]
impl Sql for SqliteConnection {
    fn dialect(&self) -> &'static dyn SqlDialect {
        &SqliteDialect
    }

    async fn run(&mut self, statement: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError> {
        let mut query = sqlx::query(AssertSqlSafe(statement.text)).persistent(statement.is_reused);
        for parameter in statement.parameters {
            query = match parameter {
                Parameter::Text(text) => query.bind(text),
                Parameter::Float(number) => query.bind(number),
                Parameter::Entries(json) => query.bind(json),
                Parameter::Symbols(symbols) => {
                    query.bind(serde_json::Value::from(symbols).to_string())
                }
            };
        }
        Ok(query.fetch_all(self).await?.into_iter().map(SqlRow::Sqlite).collect())
    }

    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError> {
        for part in fields.chunks(ROWS_PER_INSERT * columns.len()) {
            let mut insert =
                QueryBuilder::new(format!("INSERT INTO {table} ({}) ", columns.join(", ")));
            insert.push_values(part.chunks(columns.len()), |mut values, row| {
                for field in row {
                    match *field {
                        SqlValue::Text(text) => values.push_bind(text),
                        SqlValue::Integer(number) => values.push_bind(number),
                        SqlValue::Float(number) => values.push_bind(number),
                        SqlValue::Time(minute) => values.push_bind(text(minute)),
                    };
                }
            });
            // The text differs with the number of rows, so caching the statement would not pay.
            insert.build().persistent(false).execute(&mut *self).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl Savepoint for SqliteConnection {
    async fn keep(&mut self) -> Result<(), DatabaseError> {
        sqlx::raw_sql("RELEASE part; SAVEPOINT part").execute(self).await?;
        Ok(())
    }

    async fn undo(&mut self) -> Result<(), DatabaseError> {
        sqlx::raw_sql("ROLLBACK TO part").execute(self).await?;
        Ok(())
    }
}

/// The file runs each call in a transaction of its own. Every statement but a `SELECT` waits for
/// its turn among this process's writers.
#[async_trait]
impl Sql for &SqliteFile {
    fn dialect(&self) -> &'static dyn SqlDialect {
        &SqliteDialect
    }

    async fn run(&mut self, statement: Statement<'_>) -> Result<Vec<SqlRow>, DatabaseError> {
        let is_read = statement.text.starts_with("SELECT");
        let _turn = if is_read { None } else { Some(self.writing.lock().await) };
        self.pool.acquire().await?.run(statement).await
    }

    async fn insert(
        &mut self,
        table: &str,
        columns: &[&str],
        fields: &[SqlValue<'_>],
    ) -> Result<(), DatabaseError> {
        let _turn = self.writing.lock().await;
        let mut transaction = self.pool.begin_with("BEGIN IMMEDIATE").await?;
        transaction.insert(table, columns, fields).await?;
        Ok(transaction.commit().await?)
    }
}
