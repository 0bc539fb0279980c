//! `vwapd migrate`: what it reports, and the privileges that it gives.

use crate::support::database::{Database, Kind, on_every_server, query};
use crate::support::process::{Process, vwapd};

on_every_server!(each_role_gets_its_privileges_and_no_more);

pub async fn migrate(url: &str, flags: &[&str]) -> (bool, String) {
    let mut process = Process::spawn(vwapd().arg("migrate").args(flags).env("DATABASE_URL", url));
    (process.exit().await.success(), process.log())
}

async fn each_role_gets_its_privileges_and_no_more(database: Database) {
    let writer = database.value("SELECT current_database()").await;
    let reader = format!("{writer} \"R\";");
    let quoted = format!("\"{}\"", reader.replace('"', "\"\""));
    let setup = format!(
        "CREATE ROLE {writer}; CREATE ROLE {quoted} LOGIN PASSWORD 'test'; \
         REVOKE ALL ON SCHEMA public FROM public; ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM public"
    );
    database.query(&setup).await;
    let (has_succeeded, output) =
        migrate(&database.url, &["--grant", &writer, "--reader", &reader]).await;
    assert!(has_succeeded && output.contains("from schema version 0 to "), "{output}");

    let lacking = |role: &str, privilege: &str| {
        format!(
            "SELECT coalesce(string_agg(relname, ' ' ORDER BY relname), '') FROM pg_class \
             WHERE relkind IN ('r', 'v') AND relname ~ '^(vwapd_|daily_indicators)' \
                 AND NOT has_table_privilege('{role}', oid, '{privilege}')"
        )
    };
    assert_eq!(database.value(&lacking(&reader, "SELECT")).await, "");
    let unwritten = database.value(&lacking(&writer, "DELETE")).await;
    assert_eq!(unwritten, "vwapd_latest vwapd_live vwapd_migrations vwapd_own_tables");

    let mut url = url::Url::parse(&database.url).unwrap();
    url.set_username(&reader).and(url.set_password(Some("test"))).unwrap();
    for source in
        ["vwapd_latest", "vwapd_latest_of('A')", "vwapd_series('A')", "vwapd_between('A', now())"]
    {
        query(url.as_str(), &format!("SELECT count(*) FROM {source}")).await.unwrap();
    }
    assert!(query(url.as_str(), "DELETE FROM vwapd_candles").await.is_err());
    let (has_succeeded, output) = migrate(url.as_str(), &["--grant", &reader]).await;
    assert!(!has_succeeded && output.contains("only the owner"), "{output}");
    let (has_succeeded, output) = migrate(&database.url, &["--reader", "nobody_here"]).await;
    assert!(!has_succeeded && output.contains("no such role"), "{output}");
    database
        .query(&format!("DROP OWNED BY {writer}, {quoted}; DROP ROLE {writer}, {quoted}"))
        .await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn a_host_that_does_not_allow_timescale_gets_plain_tables() {
    let database = Database::new(Kind::Timescale).await;
    let refuse = "DROP EXTENSION IF EXISTS timescaledb; \
        CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS \
            $$ BEGIN RAISE feature_not_supported USING MESSAGE = 'not allow-listed'; END $$; \
        CREATE EVENT TRIGGER refuse ON ddl_command_start WHEN TAG IN ('CREATE EXTENSION') EXECUTE FUNCTION refuse()";
    database.query(refuse).await;
    let (has_succeeded, output) = migrate(&database.url, &[]).await;
    assert!(has_succeeded, "{output}");
    assert_eq!(
        database.value("SELECT count(*) FROM pg_extension WHERE extname = 'timescaledb'").await,
        "0"
    );
}
