//! What TimescaleDB says of one of our tables.

use crate::store::DatabaseError;
use crate::store::postgres::connection::{ConnectionPool, statement};

pub struct Hypertable {
    /// Where TimescaleDB's functions are, quoted.
    pub extension_schema: String,
    /// A condition that picks this table's rows of the views in `timescaledb_information`.
    pub is_this: String,
    pub chunk_seconds: i64,
    pub chunk_count: i64,
    pub has_compression: bool,
    /// Only the owner may alter it, or drop and compress its chunks.
    pub is_role_owner: bool,
}

impl Hypertable {
    /// None for a plain table, and for one that is partitioned by more than time.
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
