//! Copies of one database that holds 90 days of rows.

use std::process::Command;

use anyhow::{Context, ensure};
use sqlx::postgres::PgConnection;
use sqlx::{AssertSqlSafe, Connection};
use vwapd::internal::mock::symbol_names;

use crate::measure::{MIDNIGHT, VWAPD, write_config};

pub struct Database {
    pub url: String,
    pub connection: PgConnection,
    pub second_connection: Option<PgConnection>,
}

impl Database {
    async fn open(name: &str) -> anyhow::Result<Self> {
        let server = std::env::var("BENCH_DATABASE_URL")
            .context("BENCH_DATABASE_URL is not set: use benches/run.sh")?;
        let mut url = url::Url::parse(&server)?;
        url.set_path(name);
        Ok(Self {
            connection: PgConnection::connect(url.as_str()).await?,
            url: url.into(),
            second_connection: None,
        })
    }

    /// Replaces any earlier copy of this name.
    pub async fn fresh(name: &str) -> anyhow::Result<Self> {
        Self::fresh_for(name, VWAPD).await
    }

    /// The same, with the schema of this binary.
    pub async fn fresh_for(name: &str, binary: &str) -> anyhow::Result<Self> {
        let program = binary.rsplit('/').next().unwrap_or(binary);
        let template = &format!("ninety_days_{}", program.replace(['-', '.'], "_"));
        let mut server = Self::open("postgres").await?;
        if server
            .number(&format!("SELECT count(*) FROM pg_database WHERE datname = '{template}'"))
            .await?
            == 0
        {
            let mut seeded = Self::migrated(template, binary).await?;
            seeded.add_past_rows(10_000, 90).await?;
            seeded.run("VACUUM ANALYZE").await?;
        }
        server.run(&format!("DROP DATABASE IF EXISTS {name} (FORCE)")).await?;
        server.run(&format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{template}'")).await?;
        server
            .run(&format!("CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY"))
            .await?;
        Self::open(name).await
    }

    /// Drops what earlier parts have left, so that its upkeep disturbs no later one.
    pub async fn drop_all() -> anyhow::Result<()> {
        let mut server = Self::open("postgres").await?;
        let list = "SELECT datname::text FROM pg_database WHERE datname !~ '^(postgres|template|ninety_days)'";
        for name in sqlx::query_scalar::<_, String>(list).fetch_all(&mut server.connection).await? {
            server.run(&format!("DROP DATABASE {name} (FORCE)")).await?;
        }
        Ok(())
    }

    /// An empty one with the schema of this binary.
    pub async fn migrated(name: &str, binary: &str) -> anyhow::Result<Self> {
        let database = Self::empty(name).await?;
        let folder = tempfile::tempdir()?;
        let output = Command::new(binary)
            .env_clear()
            .args(["migrate", "--config"])
            .arg(write_config(folder.path(), &database.url)?)
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(database)
    }

    /// Replaces any earlier database of this name.
    pub async fn empty(name: &str) -> anyhow::Result<Self> {
        let mut server = Self::open("postgres").await?;
        server.run(&format!("DROP DATABASE IF EXISTS {name} (FORCE)")).await?;
        server.run(&format!("CREATE DATABASE {name}")).await?;
        Self::open(name).await
    }

    /// A row for each symbol and each of the days before [`MIDNIGHT`]. They are of another
    /// venue than the daemons', which would otherwise try to finish the symbols that they do not list.
    pub async fn add_past_rows(&mut self, symbols: usize, days: i64) -> anyhow::Result<()> {
        let insert = "INSERT INTO daily_indicators \
            SELECT symbol, 'vwap', '1min', day - interval '1 minute', day, \
                jsonb_build_object('vwap', random(), 'vwap_upper_1sd', random(), 'vwap_upper_2sd', random(), \
                    'vwap_lower_1sd', random(), 'vwap_lower_2sd', random(), 'position', 'above'), \
                '{\"source\": \"websocket_1min\", \"bars_in_day\": 1440, \"complete\": true, \"venue\": \"bybit\", \"band_method\": \"running\"}' \
            FROM generate_series(to_timestamp($1) - ($3 - 1) * interval '24 hours', to_timestamp($1), '24 hours') day, unnest($2) symbol \
            ORDER BY day";
        let insert = sqlx::query(insert)
            .bind(MIDNIGHT.start().seconds() as f64)
            .bind(symbol_names(symbols))
            .bind(days);
        insert.execute(&mut self.connection).await?;
        Ok(())
    }

    pub async fn run(&mut self, statements: &str) -> anyhow::Result<()> {
        sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut self.connection).await?;
        Ok(())
    }

    pub async fn number(&mut self, query: &str) -> anyhow::Result<i64> {
        Ok(sqlx::query_scalar(AssertSqlSafe(query)).fetch_one(&mut self.connection).await?)
    }

    /// What autovacuum does in the minute between two bursts.
    pub async fn vacuum_today(&mut self) -> anyhow::Result<()> {
        let newest = "SELECT chunk::text FROM show_chunks('daily_indicators') chunk ORDER BY chunk::oid DESC LIMIT 1";
        let chunk: String = sqlx::query_scalar(newest).fetch_one(&mut self.connection).await?;
        self.run(&format!("VACUUM {chunk}")).await
    }
}
