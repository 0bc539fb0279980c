//! How far the stream has covered one symbol.

use std::time::Duration;

use vwapd_core::market::{Candle, Minute, Span};

/// A subscription that the venue has confirmed.
#[derive(Clone, Copy, Debug)]
pub struct Subscription {
    pub connection: usize,
    /// The stream has sent all that it has for the minutes from the subscription's first whole one up to this.
    sent_until: Minute,
    /// The minute after the last bar that the stream has sent or missed.
    next_bar: Minute,
    /// How many bars with trades in a row REST had and the stream did not send.
    missed: u32,
}

impl Subscription {
    /// `from` is the first minute that it sees from the start.
    pub const fn new(connection: usize, from: Minute) -> Self {
        Self { connection, sent_until: from, next_bar: from, missed: 0 }
    }

    pub const fn start(&self) -> Minute {
        self.sent_until
    }
}

#[derive(Debug)]
pub struct StreamState {
    subscription: Option<Subscription>,
    /// The last minute that a lost subscription had covered.
    lost_at: Option<Minute>,
}

impl StreamState {
    pub const fn new(subscription: Option<Subscription>) -> Self {
        Self { subscription, lost_at: None }
    }

    pub fn connection(&self) -> Option<usize> {
        self.subscription.map(|subscription| subscription.connection)
    }

    /// Whether the subscription has seen a whole minute before `due` pass without a later bar.
    pub fn is_silent(&self, due: Minute) -> bool {
        self.subscription.is_some_and(|subscription| subscription.sent_until < due)
    }

    /// Whether no bar before `until` can have a correction that is yet to be heard or doubted.
    pub fn has_heard_corrections(&self, until: Minute, revises_for: Duration) -> bool {
        let has_passed = |it: Subscription| {
            revisable(Span::single(it.sent_until - 1), revises_for).start >= until
        };
        revises_for.is_zero() || self.subscription.is_some_and(has_passed)
    }

    /// Gives the minutes in which there was no subscription to hear corrections.
    pub fn subscribe(&mut self, subscription: Subscription) -> Option<Span> {
        let last = subscription.sent_until - 1;
        let had_one = self.subscription.is_some();
        self.subscription = Some(subscription);
        Some(Span::new(self.lost_at.take().or(had_one.then_some(last))?, last))
    }

    pub fn unsubscribe(&mut self) {
        // A dead connection is noticed late, so the last sign of life is what counts.
        if let Some(subscription) = self.subscription.take() {
            self.lost_at = Some(subscription.sent_until - 1);
        }
    }

    /// Lets the subscription, if there is one, count from this minute.
    pub fn restart(&mut self, from: Minute) {
        self.subscription = self.connection().map(|connection| Subscription::new(connection, from));
    }

    /// The stream has sent all that it has before `until`. Gives the minutes in which it has newly turned out
    /// to be silent. A minute whose bar has come is not among them, even if the store has lost that bar since.
    pub fn sent_until(&mut self, until: Minute) -> Option<Span> {
        let subscription = self.subscription.as_mut().filter(|it| it.sent_until < until)?;
        let start = subscription.sent_until.max(subscription.next_bar);
        subscription.sent_until = until;
        (start < until).then(|| Span::new(start, until))
    }

    pub fn sent_bar(&mut self, minute: Minute) {
        if let Some(subscription) = self.subscription.as_mut().filter(|it| minute >= it.next_bar) {
            subscription.next_bar = minute + 1;
            subscription.missed = 0;
        }
    }

    /// Counts the bars from REST that the stream should have sent. Gives the last one's minute, and
    /// whether more than one in a row was missed. A closed market gives REST no bars, so it never counts.
    pub fn count_missed<'a>(
        &mut self,
        bars: impl Iterator<Item = &'a Candle>,
    ) -> Option<(Minute, bool)> {
        let subscription = self.subscription.as_mut()?;
        let mut last = None;
        for minute in bars.filter(|bar| bar.volume > 0.0).map(Candle::minute) {
            if minute >= subscription.next_bar {
                subscription.next_bar = minute + 1;
                last = Some(minute);
                subscription.missed += 1;
            }
        }
        Some((last?, subscription.missed > 1))
    }
}

/// The minutes whose bars may have been corrected during `unheard`, where bars are revised for this long.
pub fn revisable(unheard: Span, revises_for: Duration) -> Span {
    if revises_for.is_zero() {
        return Span::default();
    }
    Span::new(Minute::containing(unheard.start.start() - revises_for), unheard.end)
}
