//! This file carries events from the hub to one client's connection, and prints them there.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use tokio::sync::mpsc;

/// A client is cut off once its queue has more than this many bytes, which is eight minutes of 10,000
/// symbols. Clients share the bytes of the same events.
const MAX_WAITING_BYTES: usize = 64 << 20;
/// A replay pauses while more than this many bytes wait.
const REPLAY_WAITING_BYTES: usize = 16 << 20;
/// About this many bytes are handed to the connection at a time.
const CHUNK_BYTES: usize = 96 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    Bar,
    Revised,
    Withdrawn,
    Minute,
}

impl EventKind {
    /// Returns the text between an event's id and its data.
    const fn lead(self) -> &'static str {
        match self {
            Self::Bar => "\nevent: bar\ndata: ",
            Self::Revised => "\nevent: revised\ndata: ",
            Self::Withdrawn => "\nevent: withdrawn\ndata: ",
            Self::Minute => "\nevent: minute\ndata: ",
        }
    }
}

/// The data of some events, which several clients can share.
#[derive(Default)]
pub struct EventData {
    text: String,
    /// Where each entry ends in `text`.
    ends: Vec<usize>,
}

impl EventData {
    /// Makes an entry of each line of JSON.
    pub fn of(lines: &[impl AsRef<str>]) -> Arc<Self> {
        let bytes = lines.iter().map(|line| line.as_ref().len()).sum();
        let mut data = Self { text: String::with_capacity(bytes), ends: vec![] };
        for line in lines {
            data.text.push_str(line.as_ref().trim_end_matches('\n'));
            data.ends.push(data.text.len());
        }
        Arc::new(data)
    }

    fn entry(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start..self.ends[index]]
    }
}

/// Events for one client, which all have the same id. A delivery without events only passes on the id.
pub struct Delivery {
    pub id: String,
    pub data: Arc<EventData>,
    /// Each event's kind, and the index of its entry in `data`.
    pub events: Vec<(EventKind, usize)>,
}

impl Delivery {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.id.len() + self.data.text.len()
    }
}

#[derive(Default)]
struct QueueState {
    waiting_bytes: AtomicUsize,
    is_cut_off: AtomicBool,
}

pub fn event_queue() -> (EventSender, EventReader) {
    let (sender, receiver) = mpsc::unbounded_channel();
    let state = Arc::<QueueState>::default();
    (EventSender { sender, state: state.clone() }, EventReader { receiver, state, current: None })
}

/// The hub's end of a queue. Dropping it cuts the client off.
pub struct EventSender {
    sender: mpsc::UnboundedSender<Delivery>,
    state: Arc<QueueState>,
}

impl EventSender {
    /// Adds a delivery without waiting. The hub must drop a sender that [`Self::is_overfull`].
    pub fn send(&self, delivery: Delivery) {
        self.state.waiting_bytes.fetch_add(delivery.bytes(), Ordering::Relaxed);
        // The send fails if the client has gone, which `is_closed` reports.
        let _ = self.sender.send(delivery);
    }

    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    pub fn is_overfull(&self) -> bool {
        self.state.waiting_bytes.load(Ordering::Relaxed) > MAX_WAITING_BYTES
    }

    pub fn has_room_for_replay(&self) -> bool {
        self.state.waiting_bytes.load(Ordering::Relaxed) <= REPLAY_WAITING_BYTES
    }
}

impl Drop for EventSender {
    fn drop(&mut self) {
        self.state.is_cut_off.store(true, Ordering::Relaxed);
    }
}

/// The connection's end of a queue.
pub struct EventReader {
    receiver: mpsc::UnboundedReceiver<Delivery>,
    state: Arc<QueueState>,
    /// The delivery that is being printed, and how many of its events are done.
    current: Option<(Delivery, usize)>,
}

impl EventReader {
    /// Returns the text of some whole events, or `None` once the client has been cut off. The events
    /// that were still waiting are then dropped, since a resume sends them.
    pub async fn next_chunk(&mut self) -> Option<String> {
        let (delivery, mut done) = match self.current.take() {
            Some(current) => current,
            None => (self.receiver.recv().await?, 0),
        };
        if self.state.is_cut_off.load(Ordering::Relaxed) {
            return None;
        }
        let mut chunk =
            String::with_capacity((delivery.events.len() * 1024).min(CHUNK_BYTES + 4096));
        if delivery.events.is_empty() {
            chunk.extend([": keep-alive\nid: ", &delivery.id, "\n\n"]);
        }
        while let Some(&(kind, index)) =
            delivery.events.get(done).filter(|_| chunk.len() < CHUNK_BYTES)
        {
            chunk.extend(["id: ", &delivery.id, kind.lead(), delivery.data.entry(index), "\n\n"]);
            done += 1;
        }
        if done < delivery.events.len() {
            self.current = Some((delivery, done));
        } else {
            self.state.waiting_bytes.fetch_sub(delivery.bytes(), Ordering::Relaxed);
        }
        Some(chunk)
    }
}
