//! Composites on a real SQLite file, while their members are written, corrected and forgotten in random order.

use fastrand::Rng;
use futures_util::stream;
use vwapd::Candle;
use vwapd::internal::composites::{Composer, CompositeTables};
use vwapd::internal::config::Config;
use vwapd::internal::history::{SymbolStore, forget, import_bars, read_retention};
use vwapd::internal::store::{DeleteMode, Store, StoredRow};
use vwapd_core::indicator::{Calculator, Row};
use vwapd_core::market::{Minute, MinuteSet, Source, Span, Symbol};
use vwapd_engine::batch::{Batch, Edit, StoredBar};

use super::market::{self, Bars};
use super::oracle::DAY;
use crate::support::composite::Expected;
use crate::support::database::{self, Database, Kind};

const ACTS: u64 = 50;
const DAYS: Span = Span::new(Minute(20_000 * DAY), Minute(20_003 * DAY));
const MEMBERS: [&str; 3] = ["A", "B", "C"];
const CONFIG: &str = "[[feeds]]\nvenue = 'binance'\nsymbols = ['A', 'B', 'C']\nrolling = []\n\
    ws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'\n\
    [[composites]]\nsymbol = 'AB'\nmembers = ['B', 'A']\n\
    [[composites]]\nsymbol = 'ABC'\nmembers = ['C', 'A', 'B']\nbands = 'weighted'";
/// Each has the first members, as many as its name has letters.
const COMPOSITES: [&str; 2] = ["AB", "ABC"];

struct Member {
    truth: Bars,
    /// Its daemon has stored the bars before this.
    delivered: Minute,
    presumed: MinuteSet,
    is_down: bool,
}

struct World {
    rng: Rng,
    config: Config,
    database: Database,
    store: std::sync::Arc<dyn Store>,
    now: Minute,
    members: Vec<Member>,
    /// Two daemons that each take themselves for the leader, as when their configs have other composites.
    composers: [Option<Composer>; 2],
    /// Bars before this have expired.
    expired: Minute,
    /// Corrections leave no note, to show that the checks can fail.
    is_sabotaged: bool,
    checked: u64,
}

fn day_of(minute: Minute) -> Span {
    let start = minute - minute.0.rem_euclid(DAY);
    Span::new(start, start + DAY)
}

impl World {
    async fn new(seed: u64, is_sabotaged: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let database = Database::new(Kind::Sqlite).await;
        let members = (0..MEMBERS.len()).map(|at| {
            let mut truth = market::generate(&mut rng, DAYS, at > 0);
            // Prices of one size, so that every member weighs in σ.
            let scale = (100.0 + at as f64) / truth.values().next().unwrap().open;
            for bar in truth.values_mut() {
                [bar.open, bar.high, bar.low, bar.close] = bar.prices().map(|price| price * scale);
            }
            Member { truth, delivered: DAYS.start, presumed: MinuteSet::default(), is_down: false }
        });
        Self {
            members: members.collect(),
            now: DAYS.start + rng.i64(1..DAY),
            config: Config::from_toml(CONFIG).unwrap(),
            store: database.store().await,
            composers: [None, None],
            expired: DAYS.start,
            checked: 0,
            is_sabotaged,
            database,
            rng,
        }
    }

    fn bars(&self, member: usize, span: Span) -> Vec<Candle> {
        self.members[member]
            .truth
            .range(span.start..span.end.max(span.start))
            .map(|it| *it.1)
            .collect()
    }

    fn target(&self, member: usize) -> SymbolStore<'_> {
        let feed = &self.config.feeds[0];
        let symbol = MEMBERS[member].into();
        SymbolStore {
            store: &*self.store,
            lease: None,
            vwap: feed.vwap.clone().into(),
            origin: feed.origin(),
            symbol,
        }
    }

    async fn import(&self, member: usize, span: Span, has_every_bar: bool) {
        let chunks = stream::iter([Ok(self.bars(member, span))]);
        import_bars(&self.target(member), chunks, has_every_bar, self.now).await.unwrap();
    }

    /// A member's daemon stores the bars that are new, with a row for each of their sessions.
    async fn deliver(&mut self, at: usize, is_complete: bool) {
        let symbol = Symbol::from(MEMBERS[at]);
        let vwap = &self.config.feeds[0].vwap;
        let span = Span::new(self.members[at].delivered, self.now);
        let mut batch = Batch::default();
        let mut calculator = Calculator::new(vwap.clone());
        let mut silent = MinuteSet::from(span);
        let indicator = vwap.indicators("binance").remove(0);
        for candle in self.bars(at, Span::new(day_of(span.start - 1).start, span.end)) {
            calculator.push(&candle, Source::Websocket);
            if let Some((value, session)) =
                calculator.values().next().flatten().zip(calculator.session())
            {
                batch.rows.pop_if(|last| last.session == session);
                batch.rows.push(Row::new(&symbol, &indicator, session, value, is_complete));
            }
            if span.contains(candle.minute()) {
                silent.remove(Span::single(candle.minute()));
                batch.bars.push(StoredBar {
                    symbol: symbol.clone(),
                    candle,
                    source: Source::Websocket,
                });
            }
        }
        let member = &mut self.members[at];
        member.delivered = self.now;
        member.presumed.insert_all(&silent);
        if self.rng.u8(..4) == 0 {
            batch.quiet = std::mem::take(&mut member.presumed)
                .spans()
                .iter()
                .map(|run| (symbol.clone(), *run))
                .collect();
        }
        self.store.write(&batch, None).await.unwrap();
        CompositeTables::of(&*self.store)
            .set_presumed(&[(symbol, member.presumed.clone())])
            .await
            .unwrap();
    }

    /// The venue changes or withdraws a bar that was delivered. Gives the write that says so.
    async fn revise(&mut self, at: usize) -> Batch {
        let symbol = Symbol::from(MEMBERS[at]);
        let mut batch = Batch::default();
        let member = &mut self.members[at];
        let before =
            (member.delivered - self.rng.i64(0..2) * self.rng.i64(0..2 * DAY)).max(self.expired);
        let Some((&minute, candle)) = member.truth.range_mut(self.expired..before).next_back()
        else {
            return batch;
        };
        if self.rng.u8(..4) == 0 {
            member.truth.remove(&minute);
            batch.edits.push((symbol.clone(), Edit::DeleteBars(Span::single(minute))));
            batch.quiet.push((symbol, Span::single(minute)));
        } else {
            candle.close = candle.high;
            candle.volume = candle.volume * 3.0 + 1.0;
            batch.bars.push(StoredBar { symbol, candle: *candle, source: Source::Rest });
        }
        if self.is_sabotaged {
            database::query(&self.database.url, "DELETE FROM vwapd_members").await.unwrap();
        }
        batch
    }

    /// Lets a composer work until it has nothing left, or for one round.
    async fn compose(&mut self, which: usize, to_the_end: bool) -> Result<(), String> {
        let composer =
            self.composers[which].get_or_insert_with(|| Composer::new(&self.config.composites));
        for _ in 0..20 {
            if !composer.round(&*self.store, None, |_| self.now).await.unwrap().has_more
                || !to_the_end
            {
                return Ok(());
            }
        }
        Err("the composer never comes to rest".into())
    }

    async fn act(&mut self) -> Result<(), String> {
        let at = self.rng.usize(..MEMBERS.len());
        let which = usize::from(self.rng.u8(..5) == 0);
        match self.rng.u8(..20) {
            0..=8 => {
                let minutes =
                    if self.rng.u8(..6) == 0 { self.rng.i64(1..DAY) } else { self.rng.i64(1..4) };
                self.now = (self.now + minutes).min(DAYS.end);
                for at in 0..MEMBERS.len() {
                    if !self.members[at].is_down && self.rng.u8(..10) > 0 {
                        let is_complete = self.rng.u8(..20) > 0;
                        self.deliver(at, is_complete).await;
                    }
                }
            }
            9 => self.members[at].is_down = true,
            10 | 11 => self.members.iter_mut().for_each(|member| member.is_down = false),
            12 => self.composers[which] = None,
            13 | 14 => drop(self.store.clone().write(&self.revise(at).await, None).await.unwrap()),
            15 => {
                for bar in self.revise(at).await.bars {
                    self.import(at, Span::single(bar.candle.minute()), false).await;
                }
                // An import cannot withdraw a bar.
                self.withdraw_lost(at).await;
            }
            16 | 17 => {
                let first = self.revise(at).await;
                let second = self.revise(at).await;
                let store = self.store.clone();
                store.write(&first, None).await.unwrap();
                // The second commits at some point of the round that the first has caused.
                let reads = self.rng.u8(..12);
                let write = async {
                    for _ in 0..reads {
                        read_retention(&*store).await.unwrap();
                    }
                    store.write(&second, None).await.unwrap()
                };
                tokio::join!(self.compose(which, false), write).0?;
            }
            18 => {
                let start = self.now - self.rng.i64(1..2 * DAY);
                let span = [Span::ALL_TIME, day_of(start), Span::new(start, start + 30)]
                    [self.rng.usize(..3)];
                forget(&self.target(at), span, self.now).await.unwrap();
            }
            _ => self.expire().await?,
        }
        self.check_complete_rows().await?;
        if self.rng.u8(..4) > 0 {
            self.compose(which, true).await?;
            self.check_complete_rows().await?;
            self.check_missing_members().await?;
        }
        Ok(())
    }

    /// Removes the stored bars that the venue no longer has.
    async fn withdraw_lost(&self, at: usize) {
        let symbol = Symbol::from(MEMBERS[at]);
        let mut batch = Batch::default();
        let mut note = |_, bar: Candle, _| {
            if !self.members[at].truth.contains_key(&bar.minute()) {
                batch.edits.push((symbol.clone(), Edit::DeleteBars(Span::single(bar.minute()))));
            }
        };
        self.store.scan_bars(std::slice::from_ref(&symbol), DAYS, &mut note).await.unwrap();
        self.store.write(&batch, None).await.unwrap();
    }

    /// The first day's bars go, which no closed row of it may feel, even when its daemon looks at it again.
    async fn expire(&mut self) -> Result<(), String> {
        let first = day_of(DAYS.start);
        if self.members.iter().any(|member| member.delivered <= first.end + 1) {
            return Ok(());
        }
        self.compose(0, true).await?;
        let closed =
            |rows: Vec<StoredRow>| Vec::from_iter(rows.into_iter().filter(|row| row.is_complete()));
        let before = closed(self.rows(first).await);
        self.store
            .drop_bars(&MEMBERS.map(Symbol::from), first, DeleteMode::WholeChunks)
            .await
            .unwrap();
        self.expired = first.end;
        self.composers = [None, None];
        self.compose(0, true).await?;
        (closed(self.rows(first).await) == before)
            .then_some(())
            .ok_or(format!("{before:?} is lost"))
    }

    async fn rows(&self, span: Span) -> Vec<StoredRow> {
        self.store.rows(&COMPOSITES.map(Symbol::from), span).await.unwrap()
    }

    fn expected(&self, composite: &str, span: Span) -> Option<Expected> {
        Expected::of(&Vec::from_iter((0..composite.len()).map(|at| self.bars(at, span))))
    }

    /// Whether or not a composer runs, a complete row is right for its stamp, or if closed for its whole session.
    async fn check_complete_rows(&mut self) -> Result<(), String> {
        for row in self.rows(DAYS).await.iter().filter(|row| row.is_complete()) {
            let day = day_of(row.minute());
            let end = if row.metadata["closed"] == true { day.end } else { row.minute() + 1 };
            let expected = self.expected(&row.symbol, Span::new(day.start, end));
            let checked = expected
                .ok_or(format!("{row:?} has no value"))?
                .check(row, &MEMBERS[..row.symbol.len()]);
            checked.map_err(|error| format!("a row is complete, but {error}"))?;
            self.checked += 1;
        }
        Ok(())
    }

    /// After a composer's work, a row names each member whose next bar is overdue.
    async fn check_missing_members(&self) -> Result<(), String> {
        for row in self.rows(DAYS).await {
            for (member, name) in self.members.iter().zip(&MEMBERS[..row.symbol.len()]) {
                let day = day_of(row.minute());
                let is_overdue = member.delivered.max(day.start) < (self.now - 2).min(day.end);
                let is_named =
                    row.metadata["missing"].as_array().unwrap().contains(&(*name).into());
                if is_overdue && (row.is_complete() || !is_named) {
                    return Err(format!(
                        "{name} stopped at {}, but at {} there is {row:?}",
                        member.delivered, self.now
                    ));
                }
            }
        }
        Ok(())
    }

    /// Once every bar is imported, every session has its closing row, and no change is left.
    async fn finish(&mut self) -> Result<(), String> {
        self.now = DAYS.end;
        for at in 0..MEMBERS.len() {
            self.import(at, DAYS, true).await;
        }
        self.compose(0, true).await?;
        self.check_complete_rows().await?;
        let rows = self.rows(DAYS).await;
        let is_closed = |row: &StoredRow| row.is_complete() && row.metadata["closed"] == true;
        let left =
            CompositeTables::of(&*self.store).changes(&COMPOSITES.map(Symbol::from)).await.unwrap();
        let is_right = rows.len() == 6 && rows.iter().all(is_closed) && left.is_empty();
        is_right.then_some(()).ok_or(format!("at the end: {rows:?}, {left:?}"))
    }
}

fn run(seed: u64, is_sabotaged: bool) -> Result<[u64; 2], String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut world = World::new(seed, is_sabotaged).await;
        for act in 0..ACTS {
            world.act().await.map_err(|error| format!("act {act}: {error}"))?;
        }
        world.finish().await.map(|()| [ACTS, world.checked])
    })
}

#[test]
fn a_composite_is_right_or_incomplete_whatever_happens_to_its_members() {
    let (count, [acts, values]) = super::seeds::run(6, |seed| run(seed, false));
    println!("{count} schedules, {acts} acts, {values} complete rows checked");
    assert!(values >= 20 * count);
}

#[test]
fn it_notices_a_correction_that_leaves_no_note() {
    assert!(
        (0..20)
            .filter_map(|seed| run(seed, true).err())
            .any(|error| error.contains("is complete, but"))
    );
}
