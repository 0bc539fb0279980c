//! Reads a database whose migrations may not have run, for `check --connect`.

use vwapd_core::series::Origin;

use super::changes::DatabaseError;
use super::json_query::{Access, JsonQuery, run};
use super::schema::missing_migrations;
use super::{Inspection, SchemaState};

/// What differs between the databases.
pub struct Migrations {
    pub all: &'static [&'static str],
    /// The version that added `venue` and `data_feed` to `vwapd_symbols`.
    pub with_origins: i64,
    /// What follows a `SELECT` that gives a row if `vwapd_migrations` exists.
    pub if_recorded: &'static str,
}

pub async fn inspect(
    mut database: impl JsonQuery,
    migrations: &Migrations,
) -> Result<Inspection, DatabaseError> {
    let array = database.spelling().array;
    let none = [(); 0];
    let exists = format!("SELECT {} {}", array("1"), migrations.if_recorded);
    if run::<(i64,)>(&mut database, Access::Read, &exists, &none).await?.is_empty() {
        return Ok(Inspection { schema: SchemaState::Absent, origins: vec![] });
    }
    let select = format!("SELECT {} FROM vwapd_migrations", array("version"));
    let versions = run::<(i64,)>(&mut database, Access::Read, &select, &none).await?;
    let version = versions.into_iter().max().map_or(0, |(version,)| version);
    let is_current = missing_migrations(migrations.all, version)?.is_empty();
    let schema = if is_current { SchemaState::Current } else { SchemaState::Older };
    if version < migrations.with_origins {
        return Ok(Inspection { schema, origins: vec![] });
    }
    let columns = array("symbol, venue, data_feed");
    let select =
        format!("SELECT {columns} FROM vwapd_symbols WHERE venue IS NOT NULL ORDER BY symbol");
    let rows = run(&mut database, Access::Read, &select, &none).await?;
    let origin = |(symbol, venue, data_feed)| (symbol, Origin { venue, data_feed });
    Ok(Inspection { schema, origins: rows.into_iter().map(origin).collect() })
}
