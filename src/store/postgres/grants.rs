//! This file gives a role the privileges of a daemon or of a reader.

use super::connection::{ConnectionPool, TimedConnection, statement};
use crate::store::{DatabaseError, RoleAccess, StoreError};

/// The tables that a daemon or a command writes.
const WRITTEN: &str = "daily_indicators vwapd_anchors vwapd_candles vwapd_checkpoints \
    vwapd_clock_changes vwapd_crossings vwapd_definitions vwapd_followed vwapd_followers vwapd_leaders \
    vwapd_member_changes vwapd_members vwapd_minute_notes vwapd_overrides vwapd_quiet_minutes \
    vwapd_rebuilds vwapd_retention vwapd_revisions vwapd_symbols";
/// The tables and views that only a migration changes.
const ONLY_READ: &str = "vwapd_latest vwapd_live vwapd_migrations vwapd_own_tables";

/// Selects one `GRANT` for each privilege that the role `$1` lacks. `$2` lists the tables to read, and
/// `$3` the tables to write. Another program's `daily_indicators` may take an id from a sequence.
const SELECT_MISSING_GRANTS: &str = "
    WITH tables AS (SELECT oid, relnamespace, oid::regclass::text AS name, relname = ANY($3) AS is_written
        FROM pg_class WHERE oid IN (SELECT to_regclass(unnest($2))))
    SELECT format('GRANT %s TO %I', missing, $1) FROM (
        SELECT format('CONNECT ON DATABASE %I', current_database())
        WHERE NOT has_database_privilege($1, current_database(), 'CONNECT')
        UNION SELECT format('USAGE ON SCHEMA %s', relnamespace::regnamespace) FROM tables
        WHERE NOT has_schema_privilege($1, relnamespace, 'USAGE')
        UNION SELECT format('%s ON %s', privilege, name)
        FROM tables, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) privilege
        WHERE (is_written OR privilege = 'SELECT') AND NOT has_table_privilege($1, oid, privilege)
        UNION SELECT format('USAGE ON SEQUENCE %s', s.oid::regclass)
        FROM tables t JOIN pg_attrdef a ON a.adrelid = t.oid
            JOIN pg_depend d ON (d.classid, d.objid) = ('pg_attrdef'::regclass, a.oid)
            JOIN pg_class s ON (d.refclassid, d.refobjid) = ('pg_class'::regclass, s.oid)
        WHERE is_written AND CASE WHEN s.relkind = 'S' THEN NOT has_sequence_privilege($1, s.oid, 'USAGE') END
        UNION SELECT format('EXECUTE ON FUNCTION %s', p.oid::regprocedure)
        FROM pg_proc p JOIN pg_class home ON (home.relnamespace, home.relowner) = (pronamespace, proowner)
        WHERE home.oid = 'vwapd_migrations'::regclass AND starts_with(proname, 'vwapd_') AND NOT prosecdef
            AND NOT has_function_privilege($1, p.oid, 'EXECUTE')
    ) grants (missing) ORDER BY 1";

/// Grants all privileges that `access` needs, or none. It revokes nothing.
pub async fn grant(
    pool: &ConnectionPool,
    role: &str,
    access: RoleAccess,
) -> Result<(), DatabaseError> {
    let mut transaction = pool.begin_exclusive().await?;
    let link = &mut transaction.link;
    let exists = statement("SELECT FROM pg_roles WHERE rolname::text = $1").bind(role);
    if link.fetch::<()>(exists).await?.is_empty() {
        return Err(
            StoreError::Setup("there is no such role; create it with CREATE ROLE".into()).into()
        );
    }
    for grant in missing_grants(link, role, access).await? {
        link.script(&grant).await?;
    }
    // The server only warns about a GRANT that the current role may not make.
    if let Some(grant) = missing_grants(link, role, access).await?.first() {
        return Err(StoreError::Setup(format!("only the owner may run {grant}")).into());
    }
    transaction.commit().await
}

async fn missing_grants(
    link: &mut TimedConnection,
    role: &str,
    access: RoleAccess,
) -> Result<Vec<String>, DatabaseError> {
    let read = Vec::from_iter(WRITTEN.split(' ').chain(ONLY_READ.split(' ')));
    let written = Vec::from_iter(WRITTEN.split(' ').filter(|_| access == RoleAccess::Write));
    let select = statement(SELECT_MISSING_GRANTS).bind(role).bind(read).bind(written);
    Ok(link.fetch(select).await?.into_iter().map(|(grant,)| grant).collect())
}
