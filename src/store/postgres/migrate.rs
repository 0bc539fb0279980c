//! This file brings the PostgreSQL schema up to date. It changes nothing if the schema is current.

use super::connection::{ConnectionPool, TimedConnection, decode, statement, with_patience};
use crate::store::migrations::POSTGRES;
use crate::store::schema::{Column, check_columns};
use crate::store::{DatabaseError, StoreError};

pub async fn migrate(pool: &ConnectionPool) -> Result<(), StoreError> {
    let mut transaction = pool.begin().await?;
    let is_new = transaction.link.script(POSTGRES.select_history_table).await?.is_empty();
    let applied = if is_new { 0 } else { version(&mut transaction.link).await? };
    let columns = indicator_columns(&mut transaction.link).await?;
    transaction.commit().await?;
    if !(is_new && columns.is_empty()) {
        check_columns(&columns)?;
    }
    if !POSTGRES.missing_after(applied)?.is_empty() {
        apply_missing(pool).await.map_err(|failure| match failure.into() {
            StoreError::Setup(reason) if reason.contains("permission denied") => StoreError::Setup(
                format!("{reason}; run `vwapd migrate` as a role that may create tables"),
            ),
            other => other,
        })?;
    }
    Ok(())
}

/// Returns the version of the newest applied migration, or 0.
async fn version(link: &mut TimedConnection) -> Result<i64, DatabaseError> {
    let versions = link.script("SELECT version FROM vwapd_migrations").await?;
    Ok(decode::<(i64,)>(&versions)?.into_iter().max().map_or(0, |(version,)| version))
}

/// Applies each missing migration in a transaction of its own, so that no reader waits for more
/// than one migration.
async fn apply_missing(pool: &ConnectionPool) -> Result<(), DatabaseError> {
    while with_patience(|| apply_next(pool)).await? {}
    Ok(())
}

/// Applies the oldest missing migration, and returns whether any was missing.
async fn apply_next(pool: &ConnectionPool) -> Result<bool, DatabaseError> {
    let mut transaction = pool.begin_exclusive().await?;
    let link = &mut transaction.link;
    // New objects are created in the schema that holds `vwapd_migrations`, even if another schema
    // comes first in the search path.
    link.script(
        "SELECT set_config('search_path', \
             relnamespace::regnamespace || ', ' || current_setting('search_path'), true) \
         FROM pg_class WHERE oid = to_regclass('vwapd_migrations'); \
         CREATE TABLE IF NOT EXISTS vwapd_migrations \
             (version int8 PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())",
    )
    .await?;
    let next = POSTGRES.missing_after(version(link).await?)?.into_iter().next();
    if let Some((version, migration)) = next {
        link.script(&tolerate_refused_extension(migration)).await?;
        link.script(&format!("INSERT INTO vwapd_migrations VALUES ({version})")).await?;
    }
    transaction.commit().await?;
    Ok(next.is_some())
}

/// The first migration makes plain tables if the role may not create the TimescaleDB extension. This
/// function extends that fallback to a host that does not allow the extension, which Azure reports as
/// `feature_not_supported`. The released file itself may not change.
fn tolerate_refused_extension(migration: &str) -> String {
    let handler =
        "CREATE EXTENSION timescaledb;\n    END IF;\nEXCEPTION WHEN insufficient_privilege";
    migration.replace(handler, &format!("{handler} OR feature_not_supported"))
}

/// Returns the columns of `daily_indicators`, or an empty list if the table does not exist.
async fn indicator_columns(link: &mut TimedConnection) -> Result<Vec<Column>, DatabaseError> {
    // A trigger may fill a required column. If the table has a trigger, no column therefore counts
    // as required, and the first write shows whether the rows fit.
    let columns = statement(
        "SELECT attname::text, typname::text, \
             attnotnull AND NOT atthasdef AND attidentity = '' \
             AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = attrelid \
                 AND NOT tgisinternal AND tgname <> 'ts_insert_blocker') \
         FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid \
         WHERE attrelid = to_regclass('daily_indicators') AND attnum > 0 AND NOT attisdropped",
    );
    let column = |(name, kind, is_required)| Column { name, type_name: Some(kind), is_required };
    Ok(link.fetch(columns).await?.into_iter().map(column).collect())
}
