//! What a webhook's deliverer asks of a database. Events join a queue in [`super::Store::write`].

use async_trait::async_trait;
use vwapd_core::market::{Span, Symbol, Time};
use vwapd_engine::crossing::{CrossingEvent, Watch};

use super::StoreError;

/// Each receiver has a queue of its own. Times are by the host's clock.
#[async_trait]
pub trait EventQueue: Send + Sync {
    /// The events of these symbols' bars in `span`, whether or not they are still queued, in any order.
    async fn stored(
        &self,
        receiver: &str,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<CrossingEvent>, StoreError>;

    /// The front of the queue, without the events of some symbols. Each comes with its expiry.
    async fn queued(
        &self,
        receiver: &str,
        except: &[Symbol],
        most: usize,
    ) -> Result<Vec<(CrossingEvent, Time)>, StoreError>;

    /// Takes these events off the queue.
    async fn settle(
        &self,
        receiver: &str,
        events: &[CrossingEvent],
        fate: DeliveryState,
    ) -> Result<(), StoreError>;

    /// Gives the webhook's `max_age` to the queued events that were found under another age. With
    /// `revives`, the events that have expired under a shorter age return to the queue if they are now young enough.
    async fn apply_max_age(
        &self,
        watch: &Watch,
        now: Time,
        revives: bool,
    ) -> Result<(), StoreError>;

    /// Takes the expired events off the queue, and the oldest beyond `most`.
    async fn trim(&self, receiver: &str, now: Time, most: usize) -> Result<Trimmed, StoreError>;

    /// Deletes the old events of every receiver, also of those that no config has any more.
    async fn delete_expired_before(&self, time: Time) -> Result<(), StoreError>;
}

/// Why an event has left its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeliveryState {
    Delivered,
    Expired,
    Overflowed,
}

impl DeliveryState {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Expired => "expired",
            Self::Overflowed => "overflowed",
        }
    }
}

/// Numbers of events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trimmed {
    pub expired: u64,
    pub overflowed: u64,
    pub left: u64,
}
