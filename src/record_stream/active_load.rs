//! This file chooses the next load, and applies its sessions and its end. It does no I/O.

use std::sync::Arc;

use vwapd_core::market::{Minute, Span, Time};

use super::client::{Audience, StreamClient};
use super::follower::Staleness;
use super::followers::{Followers, SymbolSlot};
use super::load::{JoinLoad, LoadStep, SymbolLoad};
use super::places::Places;
use super::session_events::{ForJoin, send_session};
use crate::monitor::Commit;

/// The most symbols in one load. Their sessions of one day take about 15 MB.
const SYMBOLS_PER_LOAD: usize = 100;
/// A load for a joining client takes no further symbol once the load has about this many records.
const RECORDS_PER_JOIN: i64 = 20_000;
/// The most commits that wait for the end of a load. After more, its symbols are loaded again.
const MAX_WAITING_COMMITS: usize = 256;

/// The hub's record of the load that is under way.
pub struct ActiveLoad {
    /// Each symbol's slot, and the staleness that the load is to end.
    symbols: Vec<(SymbolSlot, Option<Staleness>)>,
    /// The number of the client that joins these symbols, until the client's queue is full.
    client: Option<u64>,
    /// The watermark that the load holds back.
    pub watermark: Option<Time>,
    /// The commits that wrote these symbols during the load. They are taken in afterwards.
    waiting: Vec<Arc<Commit>>,
}

impl ActiveLoad {
    /// Begins a load of the followers that have been stale longest, if there are any.
    pub fn of_stale(followers: &mut Followers, places: &Places) -> Option<(Self, Vec<SymbolLoad>)> {
        let slots =
            Vec::from_iter(followers.stale_slots().take(SYMBOLS_PER_LOAD).map(|slot| (slot, None)));
        Self::begin(slots, None, followers, places)
    }

    /// Begins a load of the next symbols that a client has to join, if the client's queue has room.
    pub fn of_join(
        client: &StreamClient,
        followers: &mut Followers,
        places: &Places,
    ) -> Option<(Self, Vec<SymbolLoad>)> {
        let mut slots = vec![];
        let mut records = 0;
        for (symbol, joining) in client.joining.iter().take(SYMBOLS_PER_LOAD) {
            if records >= RECORDS_PER_JOIN || !client.queue.has_room_for_replay() {
                break;
            }
            let from = client.first_unjoined(joining.slot);
            let follower = followers.follow(joining.slot, symbol, places);
            let present = places.present_on(follower.place.feed_name());
            let lacked_from = if joining.as_of.is_some() { client.minute } else { from };
            records +=
                follower.newest.or(present).map_or(0, |newest| (newest - lacked_from).max(0));
            if follower.follow_from(from, present) {
                followers.mark_stale(joining.slot, Span::ALL_TIME.start);
            }
            let join = JoinLoad {
                from,
                as_of: joining.as_of,
                is_resuming: client.is_resuming,
                left_at: client.minute,
            };
            slots.push((joining.slot, Some(join)));
        }
        Self::begin(slots, Some(client.number), followers, places)
    }

    fn begin(
        slots: Vec<(SymbolSlot, Option<JoinLoad>)>,
        client: Option<u64>,
        followers: &mut Followers,
        places: &Places,
    ) -> Option<(Self, Vec<SymbolLoad>)> {
        let mut load =
            Self { symbols: vec![], client, watermark: followers.watermark(), waiting: vec![] };
        let mut wanted = vec![];
        for (slot, join) in slots {
            let stale = followers.take_staleness(slot);
            let Some(follower) = followers.get_mut(slot) else { continue };
            follower.is_loading = true;
            load.symbols.push((slot, stale));
            wanted.push(SymbolLoad {
                symbol: follower.symbol.clone(),
                definition: places.definition(&follower.place),
                since: follower.since(),
                stale_from: stale.map_or(Span::ALL_TIME.end, |stale| stale.from),
                start: follower.open.as_ref().map(|open| open.start.clone()),
                newest: follower.newest,
                present: places.present_on(follower.place.feed_name()),
                join,
            });
        }
        (!wanted.is_empty()).then_some((load, wanted))
    }

    /// Keeps a commit that has entries for this load's symbols.
    pub fn keep(&mut self, commit: &Arc<Commit>, followers: &mut Followers) {
        if self.waiting.len() == MAX_WAITING_COMMITS {
            self.waiting.clear();
            self.symbols
                .iter()
                .for_each(|(slot, _)| followers.mark_stale(*slot, Span::ALL_TIME.start));
        }
        self.waiting.push(commit.clone());
    }

    /// Sends the events of one loaded session. If the joining client has no room, it gets nothing
    /// more from this load, and a later load goes on from there.
    pub fn take_step(
        &mut self,
        (session, changes): LoadStep,
        followers: &mut Followers,
        audience: &mut Audience,
        present: Option<Minute>,
    ) {
        let has_room =
            |it: &StreamClient| Some(it.number) == self.client && it.queue.has_room_for_replay();
        let client = audience.clients.iter().position(has_room);
        self.client = self.client.filter(|_| client.is_some());
        let join = client.map(|client| ForJoin { client, changes: &changes, present });
        let slot = followers.slot(session.symbol());
        if let Some(follower) = slot.and_then(|slot| Some((slot, followers.get_mut(slot)?))) {
            send_session(follower, session, audience, join);
        }
    }

    /// Ends the load. Returns its slots, and the commits that their followers have yet to take in.
    pub fn end(
        self,
        has_succeeded: bool,
        followers: &mut Followers,
        clients: &mut [StreamClient],
    ) -> (Vec<SymbolSlot>, Vec<Arc<Commit>>) {
        let mut client =
            clients.iter_mut().find(|it| has_succeeded && Some(it.number) == self.client);
        for &(slot, stale) in &self.symbols {
            let Some(follower) = followers.get_mut(slot) else { continue };
            follower.is_loading = false;
            client.iter_mut().for_each(|client| client.finish_join(&follower.symbol));
            if !has_succeeded {
                // The follower may have been left at an earlier session than its newest.
                let from = stale.map_or(Span::ALL_TIME.end, |stale| stale.from);
                followers.restore_staleness(slot, Staleness { from, watermark: self.watermark });
            }
        }
        (self.symbols.into_iter().map(|(slot, _)| slot).collect(), self.waiting)
    }
}
