//! Copies of one database that holds 90 days of rows.

use anyhow::Context;
use sqlx::postgres::PgConnection;
use sqlx::{AssertSqlSafe, Connection};
use vwapd::internal::secret::Secret;
use vwapd::internal::sim::symbol_names;
use vwapd::internal::store;

use crate::measure::MIDNIGHT;

const TEMPLATE: &str = "ninety_days";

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
        let mut server = Self::open("postgres").await?;
        if server
            .number(&format!("SELECT count(*) FROM pg_database WHERE datname = '{TEMPLATE}'"))
            .await?
            == 0
        {
            server.run(&format!("CREATE DATABASE {TEMPLATE}")).await?;
            Self::open(TEMPLATE).await?.seed().await?;
        }
        server.run(&format!("DROP DATABASE IF EXISTS {name} (FORCE)")).await?;
        server.run(&format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{TEMPLATE}'")).await?;
        server
            .run(&format!("CREATE DATABASE {name} TEMPLATE {TEMPLATE} STRATEGY FILE_COPY"))
            .await?;
        Self::open(name).await
    }

    /// Replaces any earlier database of this name.
    pub async fn empty(name: &str) -> anyhow::Result<Self> {
        let mut server = Self::open("postgres").await?;
        server.run(&format!("DROP DATABASE IF EXISTS {name} (FORCE)")).await?;
        server.run(&format!("CREATE DATABASE {name}")).await?;
        Self::open(name).await
    }

    async fn seed(mut self) -> anyhow::Result<()> {
        store::open(&Secret::new(&self.url))?.migrate().await?;
        self.add_past_rows(10_000, 90).await?;
        self.run("VACUUM ANALYZE").await?;
        Ok(self.connection.close().await?)
    }

    /// A row for each symbol and each of the days before [`MIDNIGHT`].
    pub async fn add_past_rows(&mut self, symbols: usize, days: i64) -> anyhow::Result<()> {
        let insert = "INSERT INTO daily_indicators \
            SELECT symbol, 'vwap', '1min', day - interval '1 minute', day, \
                jsonb_build_object('vwap', random(), 'vwap_upper_1sd', random(), 'vwap_upper_2sd', random(), \
                    'vwap_lower_1sd', random(), 'vwap_lower_2sd', random(), 'position', 'above'), \
                '{\"source\": \"websocket_1min\", \"bars_in_day\": 1440, \"complete\": true, \"venue\": \"binance\", \"band_method\": \"running\"}' \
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
