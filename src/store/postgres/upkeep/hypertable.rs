//! This file reads what TimescaleDB records about a table.

use crate::store::DatabaseError;
use crate::store::postgres::connection::{ConnectionPool, statement};

pub struct Hypertable {
    /// The schema that holds TimescaleDB's functions, quoted for use in SQL.
    pub extension_schema: String,
    /// A SQL condition that selects this table's rows in the views of `timescaledb_information`.
    pub is_this: String,
    /// The length of time that a new chunk covers.
    pub chunk_seconds: i64,
    pub chunk_count: i64,
    pub has_compression: bool,
    /// Whether the current role owns the table. Only the owner may alter the table, or drop and
    /// compress its chunks.
    pub is_role_owner: bool,
}

impl Hypertable {
    /// Looks a table up. Returns `None` if TimescaleDB is not installed, the table is no
    /// hypertable, or the table is not partitioned by time alone.
    pub async fn find(
        pool: &ConnectionPool,
        table: &'static str,
    ) -> Result<Option<Self>, DatabaseError> {
        let extension = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'timescaledb'";
        let Some((extension_schema,)) = pool.fetch(statement(extension)).await?.pop() else {
            return Ok(None);
        };
        let is_this = format!(
            "(hypertable_schema, hypertable_name) = (SELECT nspname, relname FROM pg_class c \
             JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = to_regclass('{table}'))"
        );
        let facts = statement(format!(
            "SELECT date_part('epoch', time_interval)::int8, num_chunks, compression_enabled, \
                 pg_has_role(owner, 'USAGE') \
             FROM timescaledb_information.hypertables \
             JOIN timescaledb_information.dimensions USING (hypertable_schema, hypertable_name) \
             WHERE {is_this} AND num_dimensions = 1 AND time_interval IS NOT NULL"
        ));
        let facts = pool.fetch(facts).await?.pop();
        Ok(facts.map(|(chunk_seconds, chunk_count, has_compression, is_role_owner)| Self {
            extension_schema,
            is_this,
            chunk_seconds,
            chunk_count,
            has_compression,
            is_role_owner,
        }))
    }
}
