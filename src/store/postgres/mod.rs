//! This module implements [`Store`] on PostgreSQL, with or without TimescaleDB.
//!
//! No code here may depend on the state of a server session, so that vwapd works through PgBouncer.
//! Every exchange with the server has a time limit. Transactions lock the rows of `vwapd_symbols`
//! in sorted order, so that writers do not deadlock. TimescaleDB splits a table by time into
//! *chunks*, and calls such a table a *hypertable*.
//!
//! - `address/` parses the URL, and `connection.rs` opens connections and transactions.
//! - `migrate.rs` brings the schema up to date, and `grants.rs` gives roles their privileges.
//! - `lease.rs` elects a leader, and stops the writes of a deposed leader.
//! - `write.rs` commits a batch, and `bars.rs` writes the batch's bars. `copy.rs` encodes the rows
//!   and bars. `trial.rs` tests a write and rolls it back.
//! - `scan.rs` reads bars, and `drop.rs` deletes them. This file reads rows and marks.
//!   `courtesy.rs` makes a bulk read of bars wait for the writers that `writers.rs` finds.
//! - `sql.rs` and `dialect.rs` run the statements that both databases share, and `literal.rs`
//!   writes values as SQL text.
//! - `upkeep/` merges and compresses chunks, and gives advice to the operator.

mod address;
mod bars;
mod connection;
mod copy;
mod courtesy;
mod dialect;
mod drop;
mod grants;
mod lease;
mod literal;
mod migrate;
mod scan;
mod sql;
mod trial;
mod upkeep;
mod write;
mod writers;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::KnownBar;
use vwapd_engine::batch::{Batch, MarkedMinutes};

use self::connection::{ConnectionPool, statement, with_patience};
use self::courtesy::Courtesy;
use self::dialect::PostgresDialect;
use self::lease::Election;
use self::literal::names;
use self::scan::ScanKind;
use super::dialect::SqlDialect;
use super::hook::WriteHooks;
use super::schema::{IS_OUR_ROW, RowColumns, SymbolIndex, stored_row};
use super::sql::{Sql, minute, span_of_seconds};
use super::{
    BarSink, DeleteMode, Inspection, KnownBarSink, Lease, RoleAccess, Store, StoreError, StoredRow,
    WriteOutcome, inspection, migrations, overrides, quiet,
};
use crate::net::Secret;

pub struct Postgres {
    pool: Arc<ConnectionPool>,
    election: Election,
    courtesy: Courtesy,
    description: String,
    warnings: Vec<String>,
    hooks: WriteHooks,
}

impl Postgres {
    pub fn new(url: &Secret, timeout: Duration, hooks: WriteHooks) -> Result<Self, StoreError> {
        let options = address::parse(url)?;
        let description = address::describe(&options);
        let warnings = options.warnings.clone();
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let pool = Arc::new(ConnectionPool::new(options, timeout));
        Ok(Self {
            pool,
            election: Election::default(),
            courtesy: Courtesy::new(),
            description,
            warnings,
            hooks,
        })
    }
}

#[async_trait]
impl Store for Postgres {
    fn describe(&self) -> String {
        self.description.clone()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    async fn grant(&self, role: &str, access: RoleAccess) -> Result<(), StoreError> {
        Ok(with_patience(|| grants::grant(&self.pool, role, access)).await?)
    }

    async fn migrate(&self) -> Result<(), StoreError> {
        migrate::migrate(&self.pool).await
    }

    async fn inspect(&self) -> Result<Inspection, StoreError> {
        Ok(inspection::inspect(&mut *self.sql(), &migrations::POSTGRES).await?)
    }

    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        Ok(self.election.try_lead(&self.pool, feed).await?.map(|lease| Arc::new(lease) as _))
    }

    async fn is_led(&self, feed: &str) -> Result<bool, StoreError> {
        Ok(lease::is_led(&self.pool, Some(feed)).await?)
    }

    async fn has_leader(&self) -> Result<bool, StoreError> {
        Ok(lease::is_led(&self.pool, None).await?)
    }

    async fn write(
        &self,
        batch: &Batch,
        lease: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let lease =
            lease.map(|lease| (lease as &dyn Any).downcast_ref().ok_or(StoreError::Deposed));
        write::write(&self.pool, batch, lease.transpose()?, self.hooks).await
    }

    async fn try_write(&self, batch: &Batch) -> Result<(), StoreError> {
        Ok(trial::try_write(&self.pool, batch).await?)
    }

    async fn merge_row_chunks(&self) -> Result<(), StoreError> {
        Ok(upkeep::merge_row_chunks(&self.pool).await?)
    }

    async fn compress_bars_before(&self, cutoff: Minute) -> Result<(), StoreError> {
        Ok(upkeep::compress_bars_before(&self.pool, cutoff).await?)
    }

    async fn advice(&self, wants_compression: bool) -> Result<Vec<String>, StoreError> {
        Ok(upkeep::advice(&self.pool, wants_compression).await?)
    }

    fn sql(&self) -> Box<dyn Sql + '_> {
        Box::new(&*self.pool)
    }

    fn connection_losses(&self) -> u64 {
        self.pool.losses()
    }

    async fn idle_time(&self) -> Result<Option<Time>, StoreError> {
        Ok(writers::idle_time(&self.pool).await?)
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        let mut sink = |index, bar: KnownBar| sink(index, bar.candle, bar.source);
        Ok(scan::scan_bars(&self.pool, symbols, span, ScanKind::Urgent, &mut sink).await?)
    }

    async fn scan_known_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: KnownBarSink<'_>,
    ) -> Result<(), StoreError> {
        Ok(scan::scan_bars(&self.pool, symbols, span, ScanKind::Bulk(&self.courtesy), sink).await?)
    }

    async fn join_bulk_pause(&self) {
        self.courtesy.join_pause().await;
    }

    async fn bar_bounds(&self, _: &[Symbol]) -> Result<Span, StoreError> {
        let [first, last] = ["min(time)", "max(time)"].map(|time| PostgresDialect.seconds(time));
        let query = statement(format!("SELECT {first}, {last} FROM vwapd_candles"));
        Ok(span_of_seconds(self.pool.fetch(query).await?.pop().unwrap_or_default()))
    }

    async fn marked_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<MarkedMinutes, StoreError> {
        let query = statement(format!(
            "SELECT symbol, {}, minutes, traded FROM vwapd_quiet_minutes WHERE symbol = ANY($1) AND {}",
            PostgresDialect.seconds("hour"),
            literal::within("hour", Span::new(quiet::hour_of(span.start), span.end))
        ));
        let hours: Vec<(String, i64, i64, i64)> =
            self.pool.fetch(query.bind(names(symbols))).await?;
        let index = SymbolIndex::new(symbols);
        let place = |(symbol, hour, quiet, traded)| {
            Some((index.get(symbol)?, minute(hour), [quiet, traded]))
        };
        let overridden = overrides::minutes(&mut *self.sql(), symbols, span).await?;
        Ok(MarkedMinutes {
            overridden,
            ..quiet::to_spans(hours.into_iter().filter_map(place), span)
        })
    }

    async fn symbols_of(&self, venue: &str, span: Span) -> Result<Vec<String>, StoreError> {
        let query = statement(format!(
            "SELECT DISTINCT symbol::text FROM daily_indicators \
             WHERE {} AND indicator_type = 'vwap' AND metadata->>'venue' = $1",
            literal::within("calculation_timestamp", span)
        ));
        Ok(self.pool.fetch(query.bind(venue)).await?.into_iter().map(|(symbol,)| symbol).collect())
    }

    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError> {
        let query = statement(format!(
            "SELECT symbol::text, indicator_type::text, {}, {}, value_data::text, metadata::text \
             FROM daily_indicators WHERE symbol = ANY($1) AND {} AND {IS_OUR_ROW} \
             ORDER BY calculation_timestamp, symbol COLLATE \"C\", indicator_type COLLATE \"C\"",
            PostgresDialect.seconds("calculation_timestamp"),
            PostgresDialect.seconds("expiration_date"),
            literal::within("calculation_timestamp", span)
        ));
        let rows = self.pool.fetch::<RowColumns>(query.bind(names(symbols))).await?;
        Ok(rows.into_iter().map(stored_row).collect())
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        // The symbols are sorted as a write sorts them, so that the two cannot deadlock.
        let upsert = statement(format!(
            "INSERT INTO vwapd_symbols (symbol, audited_until) \
             SELECT DISTINCT symbol COLLATE \"C\", {} FROM unnest($1) AS symbol ORDER BY 1 \
             ON CONFLICT (symbol) DO UPDATE SET audited_until = excluded.audited_until",
            literal::time(end.start())
        ));
        self.pool.fetch::<()>(upsert.bind(names(symbols))).await?;
        Ok(())
    }

    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        mode: DeleteMode,
    ) -> Result<(), StoreError> {
        Ok(drop::drop_bars(&self.pool, &names(symbols), span, mode).await?)
    }
}
