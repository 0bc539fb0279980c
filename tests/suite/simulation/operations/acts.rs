//! What an operator, the venue and the database do.

use futures_util::stream;
use vwapd::Candle;
use vwapd::internal::batch::{Batch, Edit};
use vwapd::internal::history::{SymbolStore, VenueHistory, forget, import_bars, repair_checkpoint};
use vwapd::internal::market::{Minute, Span};
use vwapd::internal::series::Origin;
use vwapd::internal::store::Store;

use super::Sabotage;
use super::daemon::Daemon;
use super::world::{FIRST_DAY, LAST_ACT, SYMBOLS, World, feed};
use crate::simulation::oracle::DAY;
use crate::simulation::venue::{ReplyFault, Venue, at_once};
use crate::support::checkpoint::damage;

/// Seconds into each minute at which a daemon is stepped.
const STEPS: [u64; 3] = [1, 12, 40];

impl World {
    /// One random act under a random fault of REST, and the checks after it.
    pub fn act(&mut self) -> Result<(), String> {
        let (before, index) = (self.store.tables().clone(), self.rng.usize(..2));
        self.choose_fault();
        // Minutes of which bars and rows may go.
        let mut forgotten = None;
        match self.rng.u8(..21) {
            0..=3 => {
                self.start_daemons();
                let minutes = self.rng.i64(3..50);
                self.run_for(minutes)?;
            }
            4..=6 => self.go_down(),
            7 => self.backfill(index),
            8 => {
                let repairs = self.rng.bool();
                let session = self.past_minute();
                self.verify(index, session, repairs);
            }
            9 => self.import(),
            10 => self.revise()?,
            11 => self.change_session_start(index),
            12 => self.roll_back()?,
            13 => self.run_another_origin(index)?,
            14 => forgotten = Some((index, self.forget(index)?)),
            15 => self.import(),
            16 | 17 => self.restart(index)?,
            18 => self.damage_checkpoint(index)?,
            _ => self.set_anchor(index),
        }
        self.check_nothing_lost(&before, forgotten)?;
        self.check_rows()?;
        self.check_checkpoints()?;
        self.check_series()
    }

    fn choose_fault(&mut self) {
        use ReplyFault::*;
        // Where minutes are omitted, bars that are withheld without a word cannot be told from silence.
        let withheld = if self.is_sparse { Down } else { Withholds(self.rng.i64(10..400)) };
        let faults =
            [Down, UnknownSymbol, Empty, FirstHalf, SecondHalf, OutOfRange, withheld, BadBar];
        let times = [0, 0, 1, 2, 5, u32::MAX][self.rng.usize(..6)];
        let fault = faults[self.rng.usize(..faults.len())];
        self.note(format_args!("REST: {fault:?} {times} times"));
        *self.spoiler.lock().unwrap() = Some((fault, times));
    }

    pub fn calm(&self) {
        *self.spoiler.lock().unwrap() = None;
    }

    fn past_minute(&mut self) -> Minute {
        (self.minute() - 1 - self.rng.i64(0..2) * self.rng.i64(0..3 * DAY)).max(FIRST_DAY - DAY)
    }

    pub fn start_daemons(&mut self) {
        for index in 0..2 {
            if self.daemons[index].is_none() {
                self.daemons[index] = Some(Daemon::start(self, self.feed(index)));
            }
        }
    }

    fn stop_daemon(&mut self, index: usize) {
        self.daemons[index].take().into_iter().for_each(|daemon| daemon.stop(self));
    }

    pub fn run_for(&mut self, minutes: i64) -> Result<(), String> {
        self.note(format_args!("{minutes} minutes pass"));
        for minute in Span::new(self.minute() + 1, self.minute() + 1 + minutes).minutes() {
            for second in STEPS {
                self.set_time(minute, second);
                self.step_daemons()?;
                self.check_rows()?;
            }
        }
        self.with_daemons(|daemon, world| {
            daemon.keep_house(world);
            daemon.step(world, &world.venue())
        })
    }

    pub fn step_daemons(&mut self) -> Result<(), String> {
        self.with_daemons(|daemon, world| daemon.step(world, &world.venue()))
    }

    fn with_daemons(
        &mut self,
        act: impl Fn(&mut Daemon, &Self) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut daemons = std::mem::take(&mut self.daemons);
        let outcome = daemons.iter_mut().flatten().try_for_each(|daemon| act(daemon, self));
        self.daemons = daemons;
        outcome
    }

    /// For minutes or for days, and often until just before a session ends.
    fn go_down(&mut self) {
        (0..2).for_each(|index| self.stop_daemon(index));
        let until_end =
            (self.setups[0].session_start - self.minute().0).rem_euclid(DAY) - self.rng.i64(0..20);
        let minutes = [self.rng.i64(1..200), until_end.max(1), self.rng.i64(DAY..5 * DAY / 2)]
            [self.rng.usize(..3)];
        self.set_time((self.minute() + minutes).min(LAST_ACT).max(self.minute()), 40);
        self.note(format_args!("the daemons have been down"));
    }

    /// After long enough a run for a checkpoint, and without a pause.
    fn restart(&mut self, index: usize) -> Result<(), String> {
        self.start_daemons();
        self.run_for(3)?;
        self.stop_daemon(index);
        self.note(format_args!("daemon {index} restarts"));
        self.start_daemons();
        self.run_for(2)
    }

    fn damage_checkpoint(&mut self, index: usize) -> Result<(), String> {
        self.stop_daemon(index);
        if let Some(data) = self.store.tables().symbols.get_mut(SYMBOLS[index]) {
            data.checkpoint.iter_mut().for_each(|it| damage(it, &mut self.rng));
        }
        self.note(format_args!("the checkpoint of {index} is damaged"));
        self.restart(index)
    }

    /// The audit finds no fault with any.
    fn check_checkpoints(&self) -> Result<(), String> {
        for (index, name) in SYMBOLS[..2].iter().enumerate() {
            let (feed, mut target) = (self.feed(index), self.target(index));
            let progress = at_once(self.store.progress(&[Self::symbol(index)])).unwrap();
            target.vwap = feed.vwap.with_saved(&progress[0].anchors).into();
            let before = self.store.tables().symbols.get(*name).map(|it| it.checkpoint.clone());
            let settings = feed.engine_settings(&self.rest.spec).digest;
            if at_once(repair_checkpoint(&target, &settings)).unwrap() {
                return Err(format!("a checkpoint differs from a rebuild: {before:?}"));
            }
        }
        Ok(())
    }

    pub fn with_history<T>(&self, index: usize, job: impl AsyncFnOnce(VenueHistory) -> T) -> T {
        let (feed, api, store) = (&self.feed(index), &self.venue(), &self.store);
        let has_stopped = &|symbol: &str| self.has_stopped(symbol);
        at_once(job(VenueHistory { feed, api, store, lease: None, has_stopped }))
    }

    fn backfill(&mut self, index: usize) {
        let (one, other, calendar) =
            (self.past_minute(), self.past_minute(), self.feed(index).vwap.calendar);
        let end = calendar.session_at(one.max(other).start()).span().end;
        self.backfill_sessions(index, Span::new(calendar.session_start(one.min(other)), end));
    }

    pub fn backfill_sessions(&mut self, index: usize, sessions: Span) {
        let outcome = self.with_history(index, async |it| {
            it.backfill(&Self::symbol(index), sessions, &|_| ()).await
        });
        self.note(format_args!("backfill {index} {sessions}: {:?}", outcome.unwrap()));
    }

    fn verify(&mut self, index: usize, minute: Minute, repairs: bool) {
        let session = self.feed(index).vwap.calendar.session_at(minute.start());
        let outcome = self.with_history(index, async |it| {
            it.verify(&Self::symbol(index), session, repairs).await
        });
        self.note(format_args!(
            "verify {index} {} {repairs}: {:?}",
            session.date,
            outcome.unwrap()
        ));
    }

    fn target(&self, index: usize) -> SymbolStore<'_> {
        let feed = self.feed(index);
        let origin = if index < 2 { feed.origin() } else { Origin::file() };
        SymbolStore {
            store: &self.store,
            lease: None,
            vwap: feed.vwap.into(),
            origin,
            symbol: Self::symbol(index),
        }
    }

    fn import(&mut self) {
        let (index, minute) = (self.rng.usize(..3), self.past_minute());
        let session = self.feed(index).vwap.calendar.session_at(minute.start()).span();
        let has_every_bar = self.rng.u8(..3) == 0;
        let start =
            session.start + if has_every_bar || self.rng.bool() { 0 } else { self.rng.i64(0..DAY) };
        let end = if has_every_bar { session.end } else { start + self.rng.i64(1..DAY) };
        self.import_span(index, Span::new(start, end.min(self.minute())), has_every_bar);
    }

    fn import_span(&mut self, index: usize, span: Span, has_every_bar: bool) {
        let bars = self.truth[index].range(span.start..span.end.max(span.start));
        let bars: Vec<Candle> = bars.map(|(_, bar)| *bar).collect();
        let now = if self.breaks(Sabotage::JudgesImportsToTheirLastBar) {
            span.end
        } else {
            self.minute()
        };
        let chunks = stream::iter(bars.chunks(500).map(|chunk| Ok(chunk.to_vec())));
        at_once(import_bars(&self.target(index), chunks, has_every_bar, now)).unwrap();
        self.note(format_args!("import {index} {span}, whole: {has_every_bar}"));
    }

    /// The venue changes a bar without a word, and the operator brings the change in while the daemon runs.
    fn revise(&mut self) -> Result<(), String> {
        let before = self.past_minute();
        let newest = self.truth[0].range(..before).next_back().map(|(minute, _)| *minute);
        let is_lone = self.rng.bool() && self.lone_trade < self.minute() - 1;
        let Some(minute) = is_lone.then_some(self.lone_trade).or(newest) else { return Ok(()) };
        // Rows whose bars have expired cannot follow a revision.
        if !self.store.tables().symbols.get("A").is_some_and(|data| data.bars.contains_key(&minute))
        {
            return Ok(());
        }
        let bar = self.truth[0].get_mut(&minute).unwrap();
        bar.volume = if is_lone { 0.0 } else { bar.volume * 3.0 + 1.0 };
        self.oracles[0].set(minute, *bar);
        self.crossing_oracles[0].get_mut().unwrap().set(minute, *bar);
        self.calm();
        match self.rng.bool() {
            true => self.import_span(0, Span::single(minute), false),
            false => self.verify(0, minute, true),
        }
        self.check_rows()?;
        self.run_for(1)
    }

    /// Saves an anchor of up to three days ago, or removes the one that is saved.
    fn set_anchor(&mut self, index: usize) {
        let since = self.anchor(index).is_none().then(|| self.past_minute());
        let edits = vec![(Self::symbol(index), Edit::SetAnchor("since".into(), since))];
        at_once(self.store.write(&Batch { edits, ..Batch::default() }, None)).unwrap();
        self.note(format_args!("anchor of {index}: {since:?}"));
    }

    pub fn anchor(&self, index: usize) -> Option<Minute> {
        Some(self.store.tables().symbols.get(SYMBOLS[index])?.progress.anchors.first()?.since)
    }

    fn change_session_start(&mut self, index: usize) {
        self.stop_daemon(index);
        self.setups[index].session_start = 17 * 60 - self.setups[index].session_start;
        self.note(format_args!("settings of {index} changed"));
    }

    /// A failover to a replica that lacks the last minutes.
    fn roll_back(&mut self) -> Result<(), String> {
        self.calm();
        self.start_daemons();
        self.run_for(2)?;
        let since = self.minute();
        let (replica, minutes) = (self.store.tables().clone(), self.rng.i64(1..45));
        self.run_for(minutes)?;
        let before = std::mem::replace(&mut *self.store.tables(), replica);
        self.note(format_args!("the database rolls back"));
        if !self.breaks(Sabotage::MissesRollbacks) {
            self.daemons.iter_mut().flatten().for_each(|daemon| daemon.reconnect(since));
        }
        self.run_for(4)?;
        self.check_nothing_lost(&before, None)
    }

    /// A daemon for the same name on a venue where prices are twice as high.
    fn run_another_origin(&mut self, index: usize) -> Result<(), String> {
        let name = Self::symbol(index);
        if self.store.tables().symbols.get(&*name).is_none_or(|data| data.bars.is_empty()) {
            return Ok(());
        }
        let mut truth = self.truth.clone();
        for bar in truth[index].values_mut() {
            (bar.open, bar.high, bar.low, bar.close) =
                (bar.open * 2.0, bar.high * 2.0, bar.low * 2.0, bar.close * 2.0);
        }
        let mut other = Daemon::start(self, feed("bybit", &name, self.setups[index]));
        other.step(self, &Venue { truth: &truth, ..self.venue() })?;
        let is_refused = !other.engine.has(&name);
        other.stop(self);
        is_refused.then_some(()).ok_or(format!("{name} is not refused to another origin"))
    }

    fn forget(&mut self, index: usize) -> Result<Span, String> {
        let start = self.past_minute();
        let span = if self.rng.u8(..4) == 0 {
            Span::ALL_TIME
        } else {
            Span::new(start, start + self.rng.i64(1..DAY))
        };
        at_once(forget(&self.target(index), span, self.minute())).unwrap();
        self.note(format_args!("forget {index} {span}"));
        self.run_for(1).map(|()| span)
    }
}
