//! A feed's symbols, spread over as many connections as the venue's limit asks for.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tracing::Instrument;
use vwapd_core::market::{Minute, Symbol, Time};
use vwapd_engine::Stall;

use super::connection::{ConnectionEvent, ConnectionReport, StreamConnection};
use super::dial::StreamEndpoint;
use super::open_socket::FinalUntil;
use crate::venue::{Venue, VenueAccess};

/// Reports that may wait for the engine, which itself waits for nothing.
pub const MAX_WAITING_REPORTS: usize = 256;
const QUEUED_STALLS: usize = 64;

/// Dropping it closes the connections.
pub struct StreamPool {
    endpoint: Arc<StreamEndpoint>,
    slots: Vec<Slot>,
    /// While the connections are given up: the symbols to go on with.
    paused_with: Option<BTreeSet<Symbol>>,
    closed: watch::Sender<FinalUntil>,
    sender: mpsc::Sender<ConnectionReport>,
    reports: mpsc::Receiver<ConnectionReport>,
    tasks: JoinSet<()>,
}

struct Slot {
    symbols: watch::Sender<BTreeSet<Symbol>>,
    stalls: mpsc::Sender<Stall>,
    is_up: bool,
}

impl StreamPool {
    pub fn new(access: &VenueAccess, venue: Arc<dyn Venue>) -> Self {
        Self::on(StreamEndpoint::new(access, venue, false))
    }

    /// Its reports also hold the frames as they came.
    pub fn keeping_traffic(access: &VenueAccess, venue: Arc<dyn Venue>) -> Self {
        Self::on(StreamEndpoint::new(access, venue, true))
    }

    fn on(endpoint: StreamEndpoint) -> Self {
        let (sender, reports) = mpsc::channel(MAX_WAITING_REPORTS);
        Self {
            endpoint: Arc::new(endpoint),
            paused_with: None,
            slots: vec![],
            closed: watch::channel(None).0,
            sender,
            reports,
            tasks: JoinSet::new(),
        }
    }

    /// Streams exactly these symbols. Those that stay keep their connection.
    pub fn follow(&mut self, mut symbols: BTreeSet<Symbol>) {
        if let Some(waiting) = &mut self.paused_with {
            *waiting = symbols;
            return;
        }
        let limit = self.endpoint.venue.spec().symbols_per_connection.max(1);
        let mut shares: Vec<BTreeSet<Symbol>> =
            self.slots.iter().map(|slot| slot.symbols.borrow().clone()).collect();
        shares.iter_mut().for_each(|share| share.retain(|symbol| symbols.remove(symbol)));
        let mut index = 0;
        for symbol in symbols {
            while shares.get(index).is_some_and(|share| share.len() >= limit) {
                index += 1;
            }
            if index == shares.len() {
                shares.push(BTreeSet::new());
                self.open_slot();
            }
            shares[index].insert(symbol);
        }
        for (slot, share) in self.slots.iter().zip(shares) {
            slot.symbols.send_if_modified(|old| std::mem::replace(old, share) != *old);
        }
    }

    /// Closes the connections, or opens them again. Says whether that is a change.
    pub fn set_paused(&mut self, is_paused: bool) -> bool {
        if is_paused == self.paused_with.is_some() {
            return false;
        }
        if let Some(symbols) = self.paused_with.take() {
            self.follow(symbols);
        } else {
            let take = |slot: &Slot| slot.symbols.send_replace(BTreeSet::new());
            self.paused_with = Some(self.slots.iter().flat_map(take).collect());
        }
        true
    }

    /// Minutes before `closed` are final, and the venue's time is `now`.
    pub fn set_closed_minute(&self, closed: Minute, now: Time) {
        if self.closed.borrow().is_none_or(|(minute, _)| minute != closed) {
            self.closed.send_replace(Some((closed, now)));
        }
    }

    pub fn report_stall(&self, stall: Stall) {
        if let Some(slot) = self.slots.get(stall.connection) {
            // A full queue already says that the connection has stalled.
            let _ = slot.stalls.try_send(stall);
        }
    }

    /// The next report, or `None` if a connection's task has died.
    pub async fn next_report(&mut self) -> Option<ConnectionReport> {
        let report = tokio::select! {
            report = self.reports.recv() => report,
            Some(_) = self.tasks.join_next() => None,
        };
        report.inspect(|report| self.note(report))
    }

    pub fn waiting_report(&mut self) -> Option<ConnectionReport> {
        self.reports.try_recv().ok().inspect(|report| self.note(report))
    }

    /// How many connections are up, and how many are wanted.
    pub fn census(&self) -> (usize, usize) {
        let wanted = self.slots.iter().filter(|slot| !slot.symbols.borrow().is_empty());
        (
            wanted.clone().filter(|slot| slot.is_up).count(),
            wanted.count().max(usize::from(self.paused_with.is_some())),
        )
    }

    fn note(&mut self, report: &ConnectionReport) {
        match report.event {
            ConnectionEvent::Up => self.slots[report.connection].is_up = true,
            ConnectionEvent::Down { .. } | ConnectionEvent::Idle => {
                self.slots[report.connection].is_up = false
            }
            ConnectionEvent::Frames(_) | ConnectionEvent::Stalled => {}
        }
    }

    fn open_slot(&mut self) {
        let (symbols, wanted) = watch::channel(BTreeSet::new());
        let (stalls, told_stalls) = mpsc::channel(QUEUED_STALLS);
        let connection = StreamConnection {
            id: self.slots.len(),
            endpoint: self.endpoint.clone(),
            symbols: wanted,
            closed: self.closed.subscribe(),
            stalls: told_stalls,
            reports: self.sender.clone(),
        };
        self.tasks.spawn(connection.run().in_current_span());
        self.slots.push(Slot { symbols, stalls, is_up: false });
    }
}
