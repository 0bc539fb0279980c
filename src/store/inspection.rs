//! This file reads a database whose migrations may not have run, for `check --connect` and `migrate`.

use vwapd_core::series::Origin;

use super::DatabaseError;
use super::migrations::Migrations;
use super::sql::{Sql, Statement};

/// What `Store::inspect` has found.
#[derive(Clone, Debug, PartialEq)]
pub struct Inspection {
    pub schema: SchemaState,
    /// The number of the newest migration that has been applied, or 0.
    pub version: i64,
    /// Each stored symbol that has a recorded origin, with that origin.
    pub origins: Vec<(String, Origin)>,
}

/// How the database's schema compares with the schema of this release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchemaState {
    /// The database has no table `vwapd_migrations`, so vwapd has never migrated it.
    Absent,
    /// Some migrations of this release have not been applied.
    Older,
    /// Every migration of this release has been applied.
    Current,
}

/// Reads the schema's version and, if that version records them, the origins. A schema from a later
/// release is an error.
pub async fn inspect(
    sql: &mut dyn Sql,
    migrations: &Migrations,
) -> Result<Inspection, DatabaseError> {
    if sql.run(Statement::new(migrations.select_history_table)).await?.is_empty() {
        return Ok(Inspection { schema: SchemaState::Absent, version: 0, origins: vec![] });
    }
    let versions = sql.fetch(Statement::new("SELECT version FROM vwapd_migrations")).await?;
    let version = versions.into_iter().max().map_or(0, |(version,): (i64,)| version);
    let is_current = migrations.missing_after(version)?.is_empty();
    let schema = if is_current { SchemaState::Current } else { SchemaState::Older };
    if version < migrations.with_origins {
        return Ok(Inspection { schema, version, origins: vec![] });
    }
    let select = Statement::new(
        "SELECT symbol, venue, data_feed FROM vwapd_symbols WHERE venue IS NOT NULL ORDER BY symbol",
    );
    let rows = sql.fetch(select).await?;
    let origin = |(symbol, venue, data_feed)| (symbol, Origin { venue, data_feed });
    Ok(Inspection { schema, version, origins: rows.into_iter().map(origin).collect() })
}
