//! A minute's write and `vwapd_latest` on the first day, and after five years of rows.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::ensure;
use vwapd::internal::daemon::open_store;
use vwapd::internal::mock::symbol_names;
use vwapd::internal::net::Secret;
use vwapd::internal::store::Store;
use vwapd_core::indicator::{Calculator, Row, VwapSettings};
use vwapd_core::market::{Source, Symbol};
use vwapd_engine::batch::{Batch, StoredBar};

use crate::database::Database;
use crate::measure::{MIDNIGHT, median, walk};

const SYMBOLS: usize = 20;
const DAYS: i64 = 1825;
const MINUTES: usize = 200;
const RELEASED_SCHEMA: &str = concat!(
    "CREATE TABLE vwapd_migrations (version int8 PRIMARY KEY); INSERT INTO vwapd_migrations VALUES (1), (2);",
    include_str!("../../migrations/postgres/0001_tables.sql"),
    include_str!("../../migrations/postgres/0002_queries.sql"),
);

struct Subject {
    name: &'static str,
    database: Database,
    store: Arc<dyn Store>,
    writes: Vec<Duration>,
    reads: Vec<Duration>,
}

impl Subject {
    /// `schema` makes the tables that get `days` of rows; without one, today's migrations do.
    async fn new(name: &'static str, schema: Option<&str>, days: i64) -> anyhow::Result<Self> {
        let mut database =
            Database::empty(&name.replace(|c: char| !c.is_alphanumeric(), "_")).await?;
        let store = open_store(&Secret::new(&database.url))?;
        match schema {
            Some(schema) => database.run(schema).await?,
            None => store.migrate().await?,
        }
        database.add_past_rows(SYMBOLS, days).await?;
        // A bar a day gives the table of bars its chunks too.
        let bars = "INSERT INTO vwapd_candles (time, open, high, low, close, volume, symbol, source) \
            SELECT calculation_timestamp, 1, 1, 1, 1, 1, symbol, 'file_1min' FROM daily_indicators";
        database.run(bars).await?;
        database
            .run("INSERT INTO vwapd_symbols (symbol) SELECT DISTINCT symbol FROM vwapd_candles")
            .await?;
        database.run("VACUUM ANALYZE").await?;
        Ok(Self { name, database, store, writes: vec![], reads: vec![] })
    }

    /// Migrates and merges, while a reader asks for the latest values again and again.
    async fn upgrade(&mut self) -> anyhow::Result<()> {
        let asked = Instant::now();
        self.database.number("SELECT count(*) FROM vwapd_latest").await?;
        println!("  a read of vwapd_latest under 0.1.0 took {:.0?}", asked.elapsed());
        let started = Instant::now();
        let is_done = AtomicBool::new(false);
        let upgrade = async {
            let done =
                async { self.store.migrate().await.and(self.store.merge_row_chunks().await) };
            let done = done.await;
            is_done.store(true, Ordering::Relaxed);
            done
        };
        let read = async {
            let mut longest = Duration::ZERO;
            while !is_done.load(Ordering::Relaxed) {
                let asked = Instant::now();
                let count = self.database.number("SELECT count(*) FROM vwapd_latest").await?;
                ensure!(count == SYMBOLS as i64, "a reader saw {count} rows");
                longest = longest.max(asked.elapsed());
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            Ok(longest)
        };
        let (done, longest) = tokio::join!(upgrade, read);
        done?;
        println!(
            "  the upgrade took {:.1?}; the slowest read meanwhile {:.0?}",
            started.elapsed(),
            longest?
        );
        self.database.run("VACUUM ANALYZE").await
    }
}

pub async fn run() -> anyhow::Result<()> {
    let mut subjects = [
        Subject::new("the first day", None, 0).await?,
        Subject::new("five years", None, DAYS).await?,
        Subject::new("five years of 0.1.0, upgraded", Some(RELEASED_SCHEMA), DAYS).await?,
        Subject::new("the same with its chunks unmerged", Some(RELEASED_SCHEMA), DAYS).await?,
    ];
    subjects[2].upgrade().await?;
    subjects[3].store.migrate().await?;

    let settings = VwapSettings::default();
    let indicators = settings.indicators("binance");
    let mut calculator = Calculator::new(settings.clone());
    let symbols: Vec<Symbol> = symbol_names(SYMBOLS).into_iter().map(Symbol::from).collect();
    // In turns, so that a change in the machine's speed meets all alike.
    for candle in walk(MIDNIGHT).take(MINUTES) {
        calculator.push(&candle, Source::Websocket);
        let mut batch = Batch::default();
        let session = settings.calendar.session_at(candle.time);
        for symbol in &symbols {
            for (indicator, value) in indicators.iter().zip(calculator.values()) {
                batch
                    .rows
                    .extend(value.map(|value| Row::new(symbol, indicator, session, value, true)));
            }
            batch.bars.push(StoredBar {
                symbol: symbol.clone(),
                candle,
                source: Source::Websocket,
            });
        }
        for subject in &mut subjects {
            let started = Instant::now();
            let kept = subject.store.write(&batch, None).await?.kept.len();
            subject.writes.push(started.elapsed());
            let started = Instant::now();
            let read = subject.database.number("SELECT count(close) FROM vwapd_latest").await?;
            subject.reads.push(started.elapsed());
            ensure!(
                [kept, read as usize] == [batch.rows.len(); 2],
                "{kept} rows kept, {read} read"
            );
        }
    }
    let first = (median(&subjects[0].writes), median(&subjects[0].reads));
    for Subject { name, database, writes, reads, .. } in &mut subjects {
        let chunks =
            database.number("SELECT count(*) FROM show_chunks('daily_indicators')").await?;
        let write = median(writes);
        let read = median(reads);
        println!(
            "  {name}, {chunks} chunks: a write {write:.1?} ({:.2}), vwapd_latest {read:.1?} ({:.2})",
            write.div_duration_f64(first.0),
            read.div_duration_f64(first.1)
        );
    }
    Ok(())
}
