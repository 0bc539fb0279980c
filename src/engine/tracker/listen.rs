//! What the stream tells a book.

use super::{Context, Phase, ReceivedBar, SymbolTracker};
use crate::engine::EngineSettings;
use crate::market::{Minute, Span};

/// Bars kept while a book loads. Later ones are left to REST.
const MAX_WAITING: usize = 2000;

/// A confirmed subscription.
#[derive(Clone, Copy, Debug)]
pub struct Subscription {
    pub connection: usize,
    /// The first minute that it has seen whole and not yet told about.
    pub heard_until: Minute,
    /// The first minute whose bar it should send next.
    pub owes_from: Minute,
    /// Bars with trades that REST had and it did not send.
    pub missed: u32,
}

impl Subscription {
    pub const fn new(connection: usize, from: Minute) -> Self {
        Self { connection, heard_until: from, owes_from: from, missed: 0 }
    }
}

impl SymbolTracker {
    pub fn subscribed(&mut self, settings: &EngineSettings, subscription: Subscription) {
        let deaf_since =
            self.deaf_since.take().or(self.subscription.map(|_| subscription.heard_until - 1));
        if let Some(since) = deaf_since {
            self.doubt_revisions(settings, Span::new(since, subscription.heard_until - 1));
        }
        self.subscription = Some(subscription);
    }

    pub fn unsubscribed(&mut self) {
        // A dead connection is noticed late, so the last sign of life is what counts.
        if let Some(subscription) = self.subscription.take() {
            self.deaf_since = Some(subscription.heard_until - 1);
        }
    }

    /// Corrections may have been sent during `deaf`, so REST must confirm the bars that they could concern.
    pub(super) fn doubt_revisions(&mut self, settings: &EngineSettings, deaf: Span) {
        let window = settings.spec.revises_for;
        if !window.is_zero() {
            self.coverage
                .doubt(Span::new(Minute::containing(deaf.start.start() - window), deaf.end));
        }
    }

    pub fn doubt(&mut self, span: Span) {
        self.coverage.doubt(span);
    }

    /// The connection has sent all that it has for minutes before `until`.
    pub fn sent_until(&mut self, settings: &EngineSettings, until: Minute) {
        let Some(subscription) =
            self.subscription.as_mut().filter(|subscription| subscription.heard_until < until)
        else {
            return;
        };
        if settings.spec.is_sparse {
            self.coverage.hear_silence(Span::new(subscription.heard_until.max(self.origin), until));
        }
        subscription.heard_until = until;
    }

    /// A valid bar from the stream.
    pub fn streamed(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        if minute < cx.horizon.floor {
            cx.output.stats.too_old += 1;
            return;
        }
        if let Some(subscription) =
            self.subscription.as_mut().filter(|subscription| minute >= subscription.owes_from)
        {
            (subscription.owes_from, subscription.missed) = (minute + 1, 0);
        }
        self.sent_until(cx.settings, minute);
        match self.phase {
            Phase::Ready => self.judge(cx, bar),
            _ if self.waiting.len() < MAX_WAITING => self.waiting.push(bar),
            _ => self.coverage.doubt(Span::single(minute)),
        }
    }

    pub(super) fn judge(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let (candle, stats) = (&bar.candle, &mut cx.output.stats);
        let (minute, span) = (candle.minute(), Span::single(candle.minute()));
        let old = self.bars.get(minute).filter(|old| !old.is_provisional);
        if old.is_some_and(|old| old.candle == *candle) {
            stats.duplicate += 1;
            if !bar.is_provisional {
                self.coverage.confirm(span);
            }
            return;
        }
        if minute < self.bars.folded_until() || Some(minute) < self.resume {
            self.waiting.push(bar);
            return self.rebuild(cx, minute);
        }

        let check = &cx.settings.anomaly;
        if let Err(anomaly) = check.check(candle, self.bars.around(span, check.reach())) {
            stats.suspect += 1;
            cx.output.warn(
                &self.symbol,
                format_args!("REST will settle the bar of {minute}: {anomaly}"),
            );
            return self.coverage.doubt(span);
        }
        if bar.is_provisional {
            self.coverage.doubt(span);
            if old.is_none() {
                self.saw_bar(minute);
                self.bars.put(bar);
            }
            return;
        }
        *(if old.is_some() { &mut stats.corrected } else { &mut stats.new }) += 1;
        self.accept(cx, bar);
    }
}
