//! PostgreSQL, with or without TimescaleDB.

mod address;
mod connection;
mod copy;
mod lease;
mod literal;
mod migrate;
mod scan;
mod write;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::connection::{Pool, decode, statement};
use self::lease::Election;
pub use self::write::delete_statement;
use super::schema::{IS_OUR_ROW, RowColumns, SymbolIndex, stored_row};
use super::{BarSink, Lease, Progress, Store, StoreError, StoredRow, WriteOutcome, quiet};
use crate::engine::Batch;
use crate::market::{Minute, Span, Symbol, Time};
use crate::venue::Secret;

/// Without chunks, old bars go about this many at a time, so that no statement is long.
const BARS_PER_DELETE: i64 = 100_000;

pub struct Postgres {
    pool: Arc<Pool>,
    election: Election,
    description: String,
}

impl Postgres {
    pub fn new(url: &Secret, timeout: Duration) -> Result<Self, StoreError> {
        let options = address::parse(url)?;
        let description = address::describe(&options);
        let pool = Arc::new(Pool::new(options, timeout));
        Ok(Self { pool, election: Election::default(), description })
    }
}

fn names(symbols: &[Symbol]) -> Vec<&str> {
    symbols.iter().map(|symbol| &**symbol).filter(|name| !name.contains('\0')).collect()
}

fn seconds(column: &str) -> String {
    format!("date_part('epoch', {column})::int8")
}

fn minute(seconds: i64) -> Minute {
    Minute::containing(Time::from_seconds(seconds))
}

#[async_trait]
impl Store for Postgres {
    fn describe(&self) -> String {
        self.description.clone()
    }

    async fn migrate(&self) -> Result<(), StoreError> {
        migrate::migrate(&self.pool).await
    }

    async fn try_lead(&self, feed: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        Ok(self.election.try_lead(&self.pool, feed).await?.map(|lease| Arc::new(lease) as _))
    }

    async fn write(
        &self,
        batch: &Batch,
        lease: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let lease =
            lease.map(|lease| (lease as &dyn Any).downcast_ref().ok_or(StoreError::Deposed));
        write::write(&self.pool, batch, lease.transpose()?).await
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        Ok(scan::scan_bars(&self.pool, symbols, span, sink).await?)
    }

    async fn quiet_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<(usize, Span)>, StoreError> {
        let query = statement(format!(
            "SELECT symbol, {}, minutes FROM vwapd_quiet_minutes WHERE symbol = ANY($1) AND {}",
            seconds("hour"),
            literal::within("hour", Span::new(quiet::hour_of(span.start), span.end))
        ));
        let hours: Vec<(String, i64, i64)> = self.pool.fetch(query.bind(names(symbols))).await?;
        let index = SymbolIndex::new(symbols);
        let place = |(symbol, hour, mask)| Some((index.get(symbol)?, minute(hour), mask));
        Ok(quiet::to_spans(hours.into_iter().filter_map(place), span))
    }

    async fn progress(&self, symbols: &[Symbol]) -> Result<Vec<Progress>, StoreError> {
        let query = statement(format!(
            "SELECT {}, {} FROM unnest($1) WITH ORDINALITY AS asked (symbol, place) \
             LEFT JOIN vwapd_symbols USING (symbol) ORDER BY place",
            seconds("resume_from"),
            seconds("audited_until")
        ));
        let asked: Vec<_> =
            symbols.iter().map(|name| Some(&**name).filter(|name| !name.contains('\0'))).collect();
        let progress = |(resume, audited): (Option<i64>, Option<i64>)| Progress {
            resume_from: resume.map(minute),
            audited_until: audited.map(minute),
        };
        Ok(self.pool.fetch(query.bind(asked)).await?.into_iter().map(progress).collect())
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
            seconds("calculation_timestamp"),
            seconds("expiration_date"),
            literal::within("calculation_timestamp", span)
        ));
        let rows = self.pool.fetch::<RowColumns>(query.bind(names(symbols))).await?;
        Ok(rows.into_iter().map(stored_row).collect())
    }

    async fn delete_bars(&self, symbol: &Symbol, minutes: &[Minute]) -> Result<(), StoreError> {
        let (Some(first), Some(last)) = (minutes.iter().min(), minutes.iter().max()) else {
            return Ok(());
        };
        let delete = statement(format!(
            "DELETE FROM vwapd_candles WHERE symbol = $1 AND time = ANY($2::timestamptz[]) AND {}",
            literal::within("time", Span::new(*first, *last + 1))
        ));
        let times: Vec<_> = minutes.iter().map(Minute::to_string).collect();
        self.pool.fetch::<()>(delete.bind(&**symbol).bind(times)).await?;
        Ok(())
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        // In the order in which writers lock these rows.
        let upsert = statement(format!(
            "INSERT INTO vwapd_symbols (symbol, audited_until) \
             SELECT DISTINCT symbol COLLATE \"C\", {} FROM unnest($1) AS symbol ORDER BY 1 \
             ON CONFLICT (symbol) DO UPDATE SET audited_until = excluded.audited_until",
            literal::time(end.start())
        ));
        self.pool.fetch::<()>(upsert.bind(names(symbols))).await?;
        Ok(())
    }

    async fn request_rebuild(&self, symbol: &Symbol, from: Minute) -> Result<(), StoreError> {
        let upsert = statement(format!(
            "INSERT INTO vwapd_rebuilds AS old VALUES ($1, {}) \
             ON CONFLICT (symbol) DO UPDATE SET since = least(old.since, excluded.since)",
            literal::time(from.start())
        ));
        self.pool.fetch::<()>(upsert.bind(&**symbol)).await?;
        Ok(())
    }

    async fn take_rebuilds(&self, symbols: &[Symbol]) -> Result<Vec<(usize, Minute)>, StoreError> {
        let open: Vec<(String,)> =
            self.pool.fetch(statement("SELECT symbol FROM vwapd_rebuilds")).await?;
        if open.is_empty() {
            return Ok(vec![]);
        }
        let index = SymbolIndex::new(symbols);
        let ours: Vec<_> =
            open.into_iter().map(|(name,)| name).filter(|name| index.get(name).is_some()).collect();
        if ours.is_empty() {
            return Ok(vec![]);
        }
        let take = statement(format!(
            "DELETE FROM vwapd_rebuilds WHERE symbol = ANY($1) RETURNING symbol, {}",
            seconds("since")
        ));
        let taken: Vec<(String, i64)> = self.pool.fetch(take.bind(ours)).await?;
        let place = |(symbol, since)| Some((index.get(symbol)?, minute(since)));
        Ok(taken.into_iter().filter_map(place).collect())
    }

    async fn drop_bars_before(&self, cutoff: Minute) -> Result<(), StoreError> {
        // Quiet minutes go first: bars without them are only asked for again.
        let last_hour = literal::time((cutoff - 60).start());
        let forget =
            statement(format!("DELETE FROM vwapd_quiet_minutes WHERE hour <= {last_hour}"));
        self.pool.fetch::<()>(forget).await?;

        let cutoff = literal::time(cutoff.start());
        let mut transaction = self.pool.begin().await?;
        // Only the table's owner may drop its chunks.
        let has_chunks = "SELECT extnamespace::regnamespace::text FROM pg_extension \
            WHERE extname = 'timescaledb' \
            AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = 'vwapd_candles'::regclass) \
            AND (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'vwapd_candles'::regclass)";
        if let Some((schema,)) =
            decode::<(String,)>(&transaction.link.script(has_chunks).await?)?.pop()
        {
            let drop = format!(
                "SELECT {schema}.drop_chunks('vwapd_candles', older_than => {cutoff}); COMMIT"
            );
            return Ok(transaction.end_with(&drop).await?);
        }
        transaction.commit().await?;
        // Whole minutes at a time, oldest first.
        let delete = format!(
            "WITH gone AS (DELETE FROM vwapd_candles WHERE time < {cutoff} AND time <= coalesce( \
                 (SELECT time FROM vwapd_candles ORDER BY time OFFSET {BARS_PER_DELETE} LIMIT 1), {cutoff} \
             ) RETURNING 1) SELECT count(*) FROM gone"
        );
        while self.pool.fetch::<(i64,)>(statement(&delete)).await? != [(0,)] {}
        Ok(())
    }
}
