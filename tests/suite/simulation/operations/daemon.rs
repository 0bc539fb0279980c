//! A daemon with one symbol: the real engine, audit, sweep and retention, without their timers.

use vwapd::Time;
use vwapd::internal::batch::Progress;
use vwapd::internal::config::{FeedConfig, SymbolList};
use vwapd::internal::daemon::read_once;
use vwapd::internal::engine::{Engine, FetchFailure, StreamEvent};
use vwapd::internal::history::{
    Auditor, Retention, RetentionEntry, VenueHistory, mark_unfinished_rows,
};
use vwapd::internal::market::{Minute, Symbol};
use vwapd::internal::rest::{FetchError, fill};
use vwapd::internal::store::Store;
use vwapd::internal::venue::RestError;

use super::Sabotage;
use super::store::stored_row;
use super::world::World;
use crate::simulation::venue::{Venue, at_once, index_of};

pub struct Daemon {
    pub engine: Engine,
    pub feed: FeedConfig,
    symbol: Symbol,
    started: Time,
    is_subscribed: bool,
    progress_at_start: Option<Vec<(String, Progress)>>,
    auditor: Auditor,
    retention: Retention,
}

impl Daemon {
    pub fn start(world: &World, feed: FeedConfig) -> Self {
        let (symbol, store): (Symbol, _) = (feed.symbols[0].as_str().into(), &world.store);
        let mut engine = Engine::new(feed.engine_settings(&world.rest.spec));
        if !(world.has_stopped(&symbol) && world.breaks(Sabotage::DropsDelistedSymbols)) {
            engine.add(symbol.clone());
        }
        let entry = RetentionEntry::new(&feed, false, world.setups[index_of(&symbol)].keep);
        let mut retention = Retention::default();
        store.led.lock().unwrap().insert(feed.lock_key.clone());
        at_once(retention.register(store, vec![entry], world.now)).unwrap();
        let progress_at_start = at_once(store.find_progress(None)).ok();
        let (started, auditor) = (world.now, Auditor::default());
        Self {
            engine,
            feed,
            symbol,
            started,
            is_subscribed: false,
            progress_at_start,
            auditor,
            retention,
        }
    }

    pub fn stop(self, world: &World) {
        world.store.led.lock().unwrap().remove(&self.feed.lock_key);
    }

    /// What happens at one instant. Bars come early in a minute, and requests to rebuild are polled late in it.
    pub fn step(&mut self, world: &World, venue: &Venue) -> Result<(), String> {
        let (minute, engine, symbol) = (world.minute(), &mut self.engine, &self.symbol);
        engine.advance(world.now.since(self.started), world.now);
        engine.hear(0, StreamEvent::Clock(world.now));
        let is_trading = !world.has_stopped(symbol);
        engine.set_trading(symbol, is_trading);
        let was_subscribed = std::mem::replace(&mut self.is_subscribed, is_trading);
        let second = world.now.seconds() % 60;
        if let Some(&candle) = venue.truth[index_of(symbol)]
            .get(&(minute - 1))
            .filter(|_| was_subscribed && second < 5)
        {
            engine.hear(
                0,
                StreamEvent::Bar { symbol: symbol.clone(), candle, is_provisional: false },
            );
        }
        match (was_subscribed, is_trading) {
            (false, true) => engine.hear(0, StreamEvent::Subscribed(Some(symbol.clone()))),
            (true, false) => engine.hear(0, StreamEvent::Unsubscribed(symbol.clone())),
            _ => {}
        }
        if second > 30 {
            if world.is_sparse {
                engine.hear(0, StreamEvent::Settled(minute));
            }
            at_once(world.store.rebuild_requests())
                .unwrap()
                .iter()
                .for_each(|name| engine.rebuild(name));
        }
        let known = world.store.tables().events.len();
        self.work(world, venue)?;
        // Without a bar to write, it learns of a command's correction only at its next poll.
        let requests = at_once(world.store.rebuild_requests()).unwrap();
        let is_current = self.engine.has(&self.symbol)
            && self.engine.incomplete_count() == 0
            && requests.iter().all(|name| **name != *self.symbol);
        world.check_crossings(index_of(&self.symbol), known, is_current)
    }

    /// Writes, reads and fetches until the engine wants nothing more.
    fn work(&mut self, world: &World, venue: &Venue) -> Result<(), String> {
        for _ in 0..1000 {
            let outcome =
                at_once(world.store.write(&self.engine.take_output().batch, None)).unwrap();
            for row in outcome.kept.iter().map(stored_row) {
                if !world.store.tables().symbols[&*row.symbol]
                    .rows
                    .iter()
                    .any(|(stored, _)| *stored == row)
                {
                    return Err(format!("{row:?} is announced, but not stored"));
                }
            }
            let outdated: Vec<_> =
                outcome.foreign.into_iter().map(|it| it.0).chain(outcome.outdated).collect();
            outdated.iter().for_each(|symbol| self.engine.rebuild(symbol));
            if !outdated.is_empty() {
                continue;
            }
            if let Some(read) = self.engine.next_read() {
                self.engine.finish_read(&read, at_once(read_once(&world.store, &read)).unwrap());
            } else if let Some((id, gap)) = self.engine.next_gap() {
                match at_once(fill(venue, &gap, world.now)) {
                    Ok(answer) => self.engine.answer(id, Ok(&answer)),
                    Err(FetchError::BadBars { answer, .. }) => self.engine.answer(id, Ok(&answer)),
                    Err(FetchError::Rest(RestError::UnknownSymbol(_))) => {
                        self.engine.answer(id, Err(FetchFailure::UnknownSymbol));
                    }
                    Err(_) => self.engine.answer(id, Err(FetchFailure::Passing)),
                }
            } else {
                return Ok(());
            }
        }
        Err("the engine never comes to rest".into())
    }

    /// The audit, the sweep and retention, each once.
    pub fn keep_house(&mut self, world: &World) {
        let (store, feed, now) = (&world.store, &self.feed, world.now);
        let (api, has_stopped) = (&world.venue(), &|symbol: &str| world.has_stopped(symbol));
        let history = VenueHistory { feed, api, store, lease: None, has_stopped };
        let symbols: Vec<_> = self.engine.names().map(|(_, name)| name.clone()).collect();
        at_once(self.auditor.round(history, &symbols, now, now.since(self.started))).unwrap();

        let progress = self
            .progress_at_start
            .take()
            .unwrap_or_else(|| at_once(store.find_progress(None)).unwrap());
        let (settings, listed) = (feed.engine_settings(&world.rest.spec), SymbolList::of(feed));
        at_once(mark_unfinished_rows(
            store,
            &settings,
            &listed,
            &progress,
            Minute::containing(now),
        ))
        .unwrap();
        if world.setups[index_of(&self.symbol)].keep.is_some() {
            at_once(self.retention.expire(store, now)).unwrap();
        }
    }

    pub fn reconnect(&mut self, since: Minute) {
        self.engine.reload(since);
        self.auditor = Auditor::default();
    }
}
