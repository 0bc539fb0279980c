//! Throwaway databases.

use std::sync::Arc;

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, SqliteConnection};
use tempfile::TempDir;
use vwapd::internal::daemon::open_store;
use vwapd::internal::net::Secret;
use vwapd::internal::store::Store;

const SERVICES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/services.sh");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Sqlite,
    /// Needs `TEST_POSTGRES_URL`, and `postgres` in the test's path.
    Postgres,
    /// Needs `TEST_DATABASE_URL`, and `timescale` in the test's path.
    Timescale,
}

/// An empty database that is removed when this is dropped.
pub struct Database {
    pub kind: Kind,
    pub url: String,
    place: Place,
}

enum Place {
    Folder { _folder: TempDir },
    Server { url: String, name: String },
}

impl Database {
    pub async fn new(kind: Kind) -> Self {
        let variable = match kind {
            Kind::Postgres => "TEST_POSTGRES_URL",
            Kind::Timescale => "TEST_DATABASE_URL",
            Kind::Sqlite => {
                let folder = tempfile::tempdir().unwrap();
                let url = format!("sqlite://{}", folder.path().join("vwapd.db").display());
                return Self { kind, url, place: Place::Folder { _folder: folder } };
            }
        };
        let server = std::env::var(variable).unwrap_or_else(|_| panic!("{variable} is not set"));
        let name = format!("vwapd_test_{:016x}", fastrand::u64(..));
        query(&server, &format!("CREATE DATABASE {name} TEMPLATE template0")).await.unwrap();
        let mut url = url::Url::parse(&server).unwrap();
        url.set_path(&name);
        Self { kind, url: url.into(), place: Place::Server { url: server, name } }
    }

    /// A store with connections of its own, after its migrations.
    pub async fn store(&self) -> Arc<dyn Store> {
        let store = open(&self.url);
        store.migrate().await.unwrap();
        store
    }

    /// Runs one or more statements, and gives each cell as text; a null is `"NULL"`.
    pub async fn query(&self, sql: &str) -> Vec<Vec<String>> {
        query(&self.url, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    /// The only cell of the result.
    pub async fn value(&self, sql: &str) -> String {
        let mut cells = self.query(sql).await.concat();
        assert_eq!(cells.len(), 1, "{sql} gave {cells:?}");
        cells.remove(0)
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let Place::Server { url, name } = &self.place else { return };
        let sql = format!("DROP DATABASE {name} WITH (FORCE)");
        // A runtime cannot start on a thread that is inside another.
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
                if let Err(error) = runtime.unwrap().block_on(query(url, &sql)) {
                    eprintln!("{sql}: {error}");
                }
            });
        });
    }
}

/// A TimescaleDB server of one test's own, which it may stop. Needs `TEST_SERVER`, and both
/// `timescale` and `private_server` in the test's path.
pub struct PrivateServer {
    /// Of an empty database.
    pub url: String,
    state: TempDir,
}

impl PrivateServer {
    pub async fn new() -> Self {
        let mut server = Self { url: String::new(), state: tempfile::tempdir().unwrap() };
        let url = server.service(&["server_create", "timescale"], &[]).await;
        query(&url, "CREATE DATABASE vwapd TEMPLATE template0").await.unwrap();
        server.url = format!("{}vwapd", url.trim_end_matches("postgres"));
        server
    }

    pub async fn stop(&self) {
        self.service(&["server_stop"], &["fast"]).await;
    }

    /// Stops it without a checkpoint, so that it must recover.
    pub async fn crash(&self) {
        self.service(&["server_stop"], &["immediate"]).await;
    }

    /// Starts it again, at the same URL.
    pub async fn start(&self) {
        self.service(&["server_start"], &[]).await;
    }

    /// Copies its database into a new one by `pg_dump` and `pg_restore`, and gives that one's URL.
    pub async fn restored_copy(&self) -> String {
        let url = format!("{}_copy", self.url);
        query(&self.url, "CREATE DATABASE vwapd_copy TEMPLATE template0").await.unwrap();
        query(&url, "CREATE EXTENSION timescaledb").await.unwrap();
        query(&url, "SELECT timescaledb_pre_restore()").await.unwrap();
        let script = r#"set -o pipefail; "$0" server_client "$1" pg_dump -Fc vwapd |
            "$0" server_client "$1" pg_restore --exit-on-error -d vwapd_copy"#;
        let mut command = tokio::process::Command::new("bash");
        let output = command.args(["-c", script, SERVICES]).arg(self.state.path()).output();
        let output = output.await.unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        query(&url, "SELECT timescaledb_post_restore()").await.unwrap();
        url
    }

    async fn service(&self, before: &[&str], after: &[&str]) -> String {
        let mut command = tokio::process::Command::new(SERVICES);
        let output =
            command.args(before).arg(self.state.path()).args(after).output().await.unwrap();
        assert!(output.status.success(), "{before:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

impl Drop for PrivateServer {
    fn drop(&mut self) {
        let _ = std::process::Command::new(SERVICES)
            .arg("server_remove")
            .arg(self.state.path())
            .status();
    }
}

/// A store that has not run its migrations.
pub fn open(url: &str) -> Arc<dyn Store> {
    open_store(&Secret::new(url)).unwrap()
}

/// As [`Database::query`], for any URL and on a connection of its own.
pub async fn query(url: &str, sql: &str) -> Result<Vec<Vec<String>>, sqlx::Error> {
    let script = sqlx::raw_sql(AssertSqlSafe(sql));
    if url.starts_with("sqlite:") {
        let mut connection = SqliteConnection::connect(&format!("{url}?mode=rwc")).await?;
        let rows = script.fetch_all(&mut connection).await?;
        connection.close().await?;
        rows.iter().map(cells).collect()
    } else {
        let mut connection = PgConnection::connect(url).await?;
        let rows = script.fetch_all(&mut connection).await?;
        connection.close().await?;
        rows.iter().map(cells).collect()
    }
}

fn cells<R: Row>(row: &R) -> Result<Vec<String>, sqlx::Error>
where
    usize: sqlx::ColumnIndex<R>,
    for<'r> String: sqlx::Decode<'r, R::Database>,
{
    let cell = |index| row.try_get_unchecked::<Option<String>, _>(index);
    (0..row.len()).map(|index| Ok(cell(index)?.unwrap_or_else(|| "NULL".into()))).collect()
}

/// Makes tests of `async fn name(database: Database)`s: one for each kind of database.
macro_rules! on_every_database {
    ($($test:ident),* $(,)?) => { $(mod $test {
        crate::support::database::on_kind!($test, sqlite, Sqlite);
        crate::support::database::on_kind!($test, postgres, Postgres, "needs TEST_POSTGRES_URL");
        crate::support::database::on_kind!($test, timescale, Timescale, "needs TEST_DATABASE_URL");
    })* };
}

/// As [`on_every_database`], without SQLite.
macro_rules! on_every_server {
    ($($test:ident),* $(,)?) => { $(mod $test {
        crate::support::database::on_kind!($test, postgres, Postgres, "needs TEST_POSTGRES_URL");
        crate::support::database::on_kind!($test, timescale, Timescale, "needs TEST_DATABASE_URL");
    })* };
}

macro_rules! on_kind {
    ($test:ident, $name:ident, $kind:ident $(, $needs:literal)?) => {
        #[tokio::test]
        $(#[ignore = $needs])?
        async fn $name() {
            use crate::support::database::{Database, Kind};
            super::$test(Database::new(Kind::$kind).await).await;
        }
    };
}

pub(crate) use on_every_database;
pub(crate) use on_every_server;
pub(crate) use on_kind;
