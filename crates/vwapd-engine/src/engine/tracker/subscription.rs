//! Records how far the stream has covered one symbol.

use std::time::Duration;

use vwapd_core::market::{Candle, Minute, MinuteSet, Span};

/// For how many minutes a symbol that has bars waits for the venue to state that it has sent them all.
const STATEMENT_MINUTES: i64 = 60;

/// A subscription that the venue has confirmed.
#[derive(Clone, Copy, Debug)]
pub struct Subscription {
    pub connection: usize,
    /// The end of the covered minutes. From the subscription's first whole minute up to this
    /// minute, the stream has sent everything that it has.
    sent_until: Minute,
    /// The minute after the last bar that the stream has sent or is known to have missed.
    next_bar: Minute,
    /// The number of consecutive bars with trades that REST had and the stream did not send.
    missed: u32,
}

impl Subscription {
    /// Creates a subscription. `from` is the first minute that the subscription covers in full.
    pub const fn new(connection: usize, from: Minute) -> Self {
        Self { connection, sent_until: from, next_bar: from, missed: 0 }
    }

    /// Returns the first minute that is not yet covered, which for a new subscription is `from`.
    pub const fn start(&self) -> Minute {
        self.sent_until
    }

    /// Returns the last minute that the stream is known to have outlived. A venue that states its
    /// coverage may send bars far beyond its last statement.
    fn last_heard(&self) -> Minute {
        self.sent_until.max(self.next_bar - 1) - 1
    }
}

/// A symbol's current subscription, or the point at which its last subscription was lost.
#[derive(Debug)]
pub struct StreamState {
    subscription: Option<Subscription>,
    /// The last minute that the lost subscription had covered.
    lost_at: Option<Minute>,
    /// On a venue that states its coverage, the minutes that have had a bar and are not covered yet.
    uncovered_bars: MinuteSet,
}

impl StreamState {
    pub fn new(subscription: Option<Subscription>) -> Self {
        Self { subscription, lost_at: None, uncovered_bars: MinuteSet::default() }
    }

    pub fn connection(&self) -> Option<usize> {
        self.subscription.map(|subscription| subscription.connection)
    }

    /// Returns whether the subscription is silent: it has been live for a whole due minute, and has
    /// neither sent a bar for a later minute nor reported that minute as settled.
    pub fn is_silent(&self, due: Minute) -> bool {
        self.subscription.is_some_and(|subscription| subscription.sent_until < due)
    }

    /// Returns whether the stream has passed the time in which the venue may correct the bars
    /// before `until`. Any such correction has then been received, or its minute has been doubted.
    pub fn has_heard_corrections(&self, until: Minute, revises_for: Duration) -> bool {
        let has_passed =
            |it: Subscription| revisable(Span::single(it.last_heard()), revises_for).start >= until;
        revises_for.is_zero() || self.subscription.is_some_and(has_passed)
    }

    /// Records a new subscription. Returns the minutes since the previous subscription, during
    /// which corrections could not be received, or `None` if this subscription is the first.
    pub fn subscribe(&mut self, subscription: Subscription) -> Option<Span> {
        let last = subscription.sent_until - 1;
        let had_one = self.subscription.is_some();
        self.subscription = Some(subscription);
        Some(Span::new(self.lost_at.take().or(had_one.then_some(last))?, last))
    }

    pub fn unsubscribe(&mut self) {
        // A dead connection is noticed late, so the loss dates from the last covered minute.
        if let Some(subscription) = self.subscription.take() {
            self.lost_at = Some(subscription.last_heard());
        }
    }

    /// Restarts the subscription, if there is one, with `from` as its first minute.
    pub fn restart(&mut self, from: Minute) {
        self.subscription = self.connection().map(|connection| Subscription::new(connection, from));
    }

    /// Records that the stream has sent everything that it has for the minutes before `until`.
    ///
    /// Returns the newly covered minutes for which the stream sent no bar. A minute whose bar did
    /// arrive is never among them, even if the store has lost that bar since.
    pub fn sent_until(&mut self, until: Minute) -> Option<Span> {
        let subscription = self.subscription.as_mut().filter(|it| it.sent_until < until)?;
        let start = subscription.sent_until.max(subscription.next_bar);
        subscription.sent_until = until;
        (start < until).then(|| Span::new(start, until))
    }

    /// Records that the venue has stated that it has sent everything for the minutes before
    /// `until`. Returns the newly covered minutes for which it sent no bar, good or bad.
    pub fn stated_until(&mut self, until: Minute) -> MinuteSet {
        let Some(subscription) = self.subscription.as_mut().filter(|it| it.sent_until < until)
        else {
            return MinuteSet::default();
        };
        let start = std::mem::replace(&mut subscription.sent_until, until);
        let silent = MinuteSet::from(Span::new(start, until)).without(&self.uncovered_bars);
        self.uncovered_bars.remove_before(until);
        silent
    }

    /// Remembers a bar until the venue states that it has covered the bar's minute. The venue may
    /// never do so, and so the minutes long before `due` are given up.
    pub fn await_statement(&mut self, minute: Minute, due: Minute) {
        let Some(subscription) = self.subscription.as_mut() else { return };
        subscription.sent_until = subscription.sent_until.max(due - STATEMENT_MINUTES);
        self.uncovered_bars.insert(Span::single(minute));
        self.uncovered_bars.remove_before(subscription.sent_until);
    }

    pub fn sent_bar(&mut self, minute: Minute) {
        if let Some(subscription) = self.subscription.as_mut().filter(|it| minute >= it.next_bar) {
            subscription.next_bar = minute + 1;
            subscription.missed = 0;
        }
    }

    /// Counts the bars from REST that have trades and that the stream should have sent. Returns the
    /// minute of the last such bar, and whether the stream has missed several in a row.
    ///
    /// While a market is closed, REST has no bars either, so nothing counts as missed.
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

/// Returns the minutes whose bars the venue may have corrected during `unheard`, given that it
/// corrects a bar for up to `revises_for` after the bar's end.
pub fn revisable(unheard: Span, revises_for: Duration) -> Span {
    if revises_for.is_zero() {
        return Span::default();
    }
    Span::new(Minute::containing(unheard.start.start() - revises_for), unheard.end)
}
