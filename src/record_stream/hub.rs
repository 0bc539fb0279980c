//! This file holds the hub's loop, which moves data between the announcements, the reads of the store
//! and the clients.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::broadcast::error::TryRecvError;
use tokio::sync::{broadcast, mpsc};
use tokio::task::{JoinSet, yield_now};
use tokio::time::{MissedTickBehavior, interval};
use vwapd_core::market::{MinuteSet, Symbol, Time};

use super::active_load::ActiveLoad;
use super::admission::Admitted;
use super::client::{Audience, StreamClient};
use super::commit_events::{NewRecords, entries_of};
use super::followers::{Followers, SymbolSlot};
use super::load::{LoadStep, load};
use super::minutes::{Deadlines, ask_for_presumed, send_minutes, silent_symbols};
use super::places::Places;
use super::poll::{PollMemory, PollRequest, PollResult, poll};
use super::queue::EventSender;
use super::request::FOLLOWED_MINUTES;
use super::sources::StreamSources;
use crate::monitor::{Announcement, Commit};
use crate::store::StoreError;

const TICK: Duration = Duration::from_millis(200);
/// The shortest pause between two polls, and the wait after a read has failed.
const POLL_PAUSE: Duration = Duration::from_secs(1);
/// A poll is followed by a pause of at least this many times its own length.
const POLL_PAUSE_FACTOR: u32 = 5;
/// A slow poll makes the next pause no longer than this.
const LONGEST_POLL_PAUSE: Duration = Duration::from_secs(5);
/// A symbol is followed for this long after its last client has left, so that a resume is cheap.
const IDLE_LIMIT: Duration = Duration::from_mins(10);
/// A commit's records are sent in parts of this many symbols, so that the connections can start on
/// the first part while the next is printed.
const SYMBOLS_PER_PART: usize = 500;
/// The most loaded sessions that wait for the hub.
const WAITING_STEPS: usize = 4;

/// A client that has been admitted.
pub type Arrival = (Admitted, EventSender);

/// The result of one of the hub's tasks.
enum HubTaskResult {
    Loaded(Result<(), StoreError>),
    Polled(Result<PollResult, StoreError>, Duration),
    Presumed(Vec<(Symbol, MinuteSet)>),
}

pub struct Hub {
    daemon: StreamSources,
    announcements: broadcast::Receiver<Announcement>,
    places: Places,
    followers: Followers,
    /// The clients, beginning with the client whose turn it is to join symbols.
    clients: Vec<StreamClient>,
    arrival_count: u64,
    deadlines: Deadlines,
    polled: PollMemory,
    tasks: JoinSet<HubTaskResult>,
    load: Option<ActiveLoad>,
    steps: (mpsc::Sender<LoadStep>, mpsc::Receiver<LoadStep>),
    /// Whether the next load is for a joining client, if stale followers are waiting too.
    is_turn_of_joins: bool,
    /// When the next load may start.
    load_at: Instant,
    /// When the next poll starts, or `None` while a poll is under way.
    poll_at: Option<Instant>,
    is_asking_feeds: bool,
    has_failed: bool,
}

impl Hub {
    pub fn new(daemon: StreamSources) -> Self {
        Self {
            announcements: daemon.status.announcer.subscribe(),
            places: Places::of(&daemon.status),
            daemon,
            followers: Followers::default(),
            clients: vec![],
            arrival_count: 0,
            deadlines: Deadlines::default(),
            polled: PollMemory::default(),
            tasks: JoinSet::new(),
            load: None,
            steps: mpsc::channel(WAITING_STEPS),
            is_turn_of_joins: true,
            load_at: Instant::now(),
            poll_at: Some(Instant::now()),
            is_asking_feeds: false,
            has_failed: false,
        }
    }

    /// Serves the first client and all later clients. Returns once no symbol is followed any more, or
    /// if one of the hub's tasks has died. The clients are then cut off.
    pub async fn serve(mut self, first: Arrival, arrivals: &mut mpsc::Receiver<Arrival>) {
        self.add_client(first);
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while !self.clients.is_empty() || self.followers.iter().next().is_some() {
            tokio::select! {
                announcement = self.announcements.recv() => {
                    self.daemon.status.writes.give_way().await;
                    self.take_announcement(announcement.ok()).await;
                    self.take_waiting_announcements().await;
                }
                Some(step) = self.steps.1.recv() => {
                    self.take_step(step);
                    self.drop_lost_clients();
                    continue;
                }
                Some(arrival) = arrivals.recv() => self.add_client(arrival),
                Some(ended) = self.tasks.join_next() => match ended {
                    Ok(result) => self.take_result(result).await,
                    Err(error) => return tracing::error!(%error, "a task of the stream has died"),
                },
                _ = ticks.tick() => self.tick(),
            }
            self.send_minutes();
            self.drop_lost_clients();
            self.start_load();
        }
    }

    fn watermark(&self) -> Option<Time> {
        let watermark = self.followers.watermark();
        self.load.as_ref().map_or(watermark, |load| watermark.min(load.watermark))
    }

    fn add_client(&mut self, (admitted, queue): Arrival) {
        self.places = Places::of(&self.daemon.status);
        for symbol in &admitted.symbols {
            self.slot_of(symbol);
        }
        self.arrival_count += 1;
        let mut client = StreamClient::new(self.arrival_count, admitted, queue);
        for (symbol, slot) in self.followers.symbols() {
            if client.choice.has(symbol) {
                client.add_first_symbol(symbol, slot);
            }
        }
        client.slots.sort_unstable();
        self.clients.push(client);
    }

    /// Returns a symbol's slot. A symbol that is new to the hub is added to each client that has
    /// chosen it.
    fn slot_of(&mut self, name: &str) -> SymbolSlot {
        if let Some(slot) = self.followers.slot(name) {
            return slot;
        }
        let symbol = Symbol::from(name);
        let slot = self.followers.add_symbol(symbol.clone());
        let watermark = self.watermark();
        for client in self.clients.iter_mut().filter(|client| client.choice.has(name)) {
            client.add_new_symbol(&symbol, slot, watermark);
        }
        slot
    }

    /// Cuts off the clients that this daemon can no longer serve, and forgets those that have gone.
    fn drop_lost_clients(&mut self) {
        let places = &self.places;
        let oldest = places.present().map(|present| present - FOLLOWED_MINUTES);
        self.clients.retain(|client| {
            let cause = if client.queue.is_overfull() {
                "it is too slow"
            } else if Some(client.minute) < oldest {
                "it is further behind than the stream reaches"
            } else if places.are_all_standbys(&client.needed_feeds) {
                "another daemon has taken over"
            } else {
                return !client.queue.is_closed();
            };
            tracing::info!("a client of the stream is cut off, because {cause}");
            false
        });
    }

    /// Takes in an announcement. `None` stands for announcements that the hub has missed.
    async fn take_announcement(&mut self, announcement: Option<Announcement>) {
        match announcement {
            Some(Announcement::Committed(commit)) => self.take_commit(&commit, |_| true).await,
            Some(Announcement::Abandoned) | None => self.followers.mark_all_stale(),
        }
    }

    async fn take_waiting_announcements(&mut self) {
        for _ in 0..self.announcements.len() {
            match self.announcements.try_recv() {
                Err(TryRecvError::Empty | TryRecvError::Closed) => break,
                announcement => self.take_announcement(announcement.ok()).await,
            }
        }
    }

    /// Takes in the entries that a commit has for the wanted slots.
    async fn take_commit(&mut self, commit: &Arc<Commit>, is_wanted: impl Fn(SymbolSlot) -> bool) {
        let mut entries = vec![];
        let mut concerns_load = false;
        for (symbol, entry) in entries_of(commit) {
            let slot = self.slot_of(symbol);
            match self.followers.get(slot).filter(|_| is_wanted(slot)) {
                Some(follower) if follower.is_loading => concerns_load = true,
                Some(_) => entries.push((slot, entry)),
                None => {}
            }
        }
        if let Some(load) = self.load.as_mut().filter(|_| concerns_load) {
            load.keep(commit, &mut self.followers);
        }
        entries.sort_by_key(|(slot, _)| *slot);
        let by_symbol = Vec::from_iter(entries.chunk_by(|a, b| a.0 == b.0));
        let mut records = NewRecords::default();
        let mut own = vec![];
        for part in by_symbol.chunks(SYMBOLS_PER_PART) {
            for entries in part {
                own.clear();
                own.extend(entries.iter().map(|(_, entry)| *entry));
                records.take_in(&mut self.followers, entries[0].0, &own, commit);
            }
            let mut audience = Audience { watermark: self.watermark(), clients: &mut self.clients };
            records.send(&mut self.followers, &mut audience);
            self.drop_lost_clients();
            yield_now().await;
        }
    }

    fn start_load(&mut self) {
        // The first poll comes first, so that later polls find every change that follows a load.
        if self.load.is_some() || !self.polled.has_polled() || Instant::now() < self.load_at {
            return;
        }
        let Self { followers, places, .. } = self;
        let may_join = self.is_turn_of_joins || followers.stale_slots().next().is_none();
        let mut clients = self.clients.iter().enumerate().filter(|_| may_join);
        let join = clients
            .find_map(|(index, it)| Some((index, ActiveLoad::of_join(it, followers, places)?)));
        self.is_turn_of_joins = join.is_none();
        let begun = match join {
            Some((index, begun)) => {
                self.clients.rotate_left(index + 1);
                Some(begun)
            }
            None => ActiveLoad::of_stale(followers, places),
        };
        if let Some((active, symbols)) = begun {
            self.load = Some(active);
            let loading = load(self.daemon.clone(), symbols, self.steps.0.clone());
            self.tasks.spawn(async move { HubTaskResult::Loaded(loading.await) });
        }
    }

    fn take_step(&mut self, step: LoadStep) {
        let mut audience = Audience { watermark: self.watermark(), clients: &mut self.clients };
        if let Some(load) = &mut self.load {
            load.take_step(step, &mut self.followers, &mut audience, self.places.present());
        }
    }

    async fn take_result(&mut self, result: HubTaskResult) {
        match result {
            HubTaskResult::Loaded(result) => {
                self.note_outcome(result.as_ref().err());
                self.end_load(result.is_ok()).await;
            }
            HubTaskResult::Polled(result, took) => {
                let pause = (took * POLL_PAUSE_FACTOR).clamp(POLL_PAUSE, LONGEST_POLL_PAUSE);
                self.poll_at = Some(Instant::now() + pause);
                self.note_outcome(result.as_ref().err());
                if let Ok(result) = result {
                    self.end_poll(result).await;
                }
            }
            HubTaskResult::Presumed(answers) => {
                self.is_asking_feeds = false;
                for (symbol, presumed) in answers {
                    let slot = self.followers.slot(&symbol);
                    if let Some(follower) = slot.and_then(|slot| self.followers.get_mut(slot)) {
                        follower.presume(presumed);
                    }
                }
            }
        }
    }

    /// Logs the first failed read after a success.
    fn note_outcome(&mut self, error: Option<&StoreError>) {
        if let Some(error) = error.filter(|_| !self.has_failed) {
            tracing::warn!(%error, "the stream cannot read the database; trying again");
        }
        self.has_failed = error.is_some();
    }

    async fn end_load(&mut self, has_succeeded: bool) {
        while let Ok(step) = self.steps.1.try_recv() {
            self.take_step(step);
        }
        let Some(load) = self.load.take() else { return };
        if !has_succeeded {
            self.load_at = Instant::now() + POLL_PAUSE;
        }
        // The load's watermark holds until the commits that have waited for the load are taken in.
        let noticed_until = std::mem::replace(&mut self.followers.noticed_until, load.watermark);
        let (slots, commits) = load.end(has_succeeded, &mut self.followers, &mut self.clients);
        for commit in commits {
            self.take_commit(&commit, |slot| slots.contains(&slot)).await;
        }
        self.followers.noticed_until = noticed_until;
    }

    async fn end_poll(&mut self, result: PollResult) {
        self.take_waiting_announcements().await;
        self.places = Places::of(&self.daemon.status);
        for (symbol, _) in &result.versions {
            self.slot_of(symbol);
        }
        let covers_until = result.covers_until;
        self.polled.compare(result, &mut self.followers, &self.places);
        self.followers.noticed_until = covers_until.or(self.followers.noticed_until);
        self.forget_the_unused();
    }

    /// Removes the followers that no client has chosen for a while, and the old records of the rest.
    fn forget_the_unused(&mut self) {
        let now = Instant::now();
        for slot in self.clients.iter().flat_map(|client| &client.slots) {
            self.followers.get_mut(*slot).into_iter().for_each(|follower| follower.used_at = now);
        }
        let present = self.places.present();
        for slot in self.followers.followed_slots() {
            let Some(follower) = self.followers.get_mut(slot) else { continue };
            follower.forget_old_records(present);
            if now - follower.used_at > IDLE_LIMIT && !follower.is_loading {
                self.followers.remove(slot);
            }
        }
    }

    fn tick(&mut self) {
        self.places = Places::of(&self.daemon.status);
        self.deadlines.observe(&self.places);
        let watermark = self.watermark();
        self.clients.iter_mut().for_each(|client| client.keep_alive(watermark));
        if self.poll_at.take_if(|at| *at <= Instant::now()).is_some() {
            let request = PollRequest::of(&self.followers, self.places.present());
            let polling = poll(self.daemon.clone(), request);
            let started = Instant::now();
            self.tasks
                .spawn(async move { HubTaskResult::Polled(polling.await, started.elapsed()) });
        }
        let may_ask = !self.is_asking_feeds && !self.clients.is_empty();
        let silent = if may_ask { silent_symbols(&self.followers, &self.places) } else { vec![] };
        if !silent.is_empty() {
            self.is_asking_feeds = true;
            let live = self.daemon.live.clone();
            self.tasks.spawn(async move {
                HubTaskResult::Presumed(ask_for_presumed(&live, silent).await)
            });
        }
    }

    fn send_minutes(&mut self) {
        let watermark = self.watermark();
        for client in &mut self.clients {
            send_minutes(client, &self.followers, &self.places, &self.deadlines, watermark);
        }
    }
}
