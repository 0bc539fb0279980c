//! What the stream tells a book.

use super::{Book, Context, Held, Phase};
use crate::engine::Policy;
use crate::market::{Minute, Span};

/// Bars kept while a book loads. Later ones are left to REST.
const MAX_WAITING: usize = 2000;

/// A confirmed subscription.
#[derive(Clone, Copy, Debug)]
pub struct Live {
    pub connection: usize,
    /// The first minute that it has seen whole and not yet told about.
    pub heard_until: Minute,
    /// The first minute whose bar it should send next.
    pub owes_from: Minute,
    /// Bars with trades that REST had and it did not send.
    pub missed: u32,
}

impl Live {
    pub const fn new(connection: usize, from: Minute) -> Self {
        Self { connection, heard_until: from, owes_from: from, missed: 0 }
    }
}

impl Book {
    pub fn subscribed(&mut self, policy: &Policy, live: Live) {
        let deaf_since = self.deaf_since.take().or(self.live.map(|_| live.heard_until - 1));
        if let Some(since) = deaf_since {
            self.doubt_revisions(policy, Span::new(since, live.heard_until - 1));
        }
        self.live = Some(live);
    }

    pub fn unsubscribed(&mut self) {
        // A dead connection is noticed late, so the last sign of life is what counts.
        if let Some(live) = self.live.take() {
            self.deaf_since = Some(live.heard_until - 1);
        }
    }

    /// Corrections may have been sent during `deaf`, so REST must confirm the bars that they could concern.
    pub(super) fn doubt_revisions(&mut self, policy: &Policy, deaf: Span) {
        let window = policy.profile.revises_for;
        if !window.is_zero() {
            self.coverage
                .doubt(Span::new(Minute::containing(deaf.start.start() - window), deaf.end));
        }
    }

    pub fn doubt(&mut self, span: Span) {
        self.coverage.doubt(span);
    }

    /// The connection has sent all that it has for minutes before `until`.
    pub fn heard(&mut self, policy: &Policy, until: Minute) {
        let Some(live) = self.live.as_mut().filter(|live| live.heard_until < until) else { return };
        if policy.profile.is_sparse {
            self.coverage.hear_silence(Span::new(live.heard_until.max(self.origin), until));
        }
        live.heard_until = until;
    }

    /// A valid bar from the stream.
    pub fn streamed(&mut self, cx: &mut Context, held: Held) {
        let minute = held.candle.minute();
        if minute < cx.horizon.floor {
            cx.output.stats.too_old += 1;
            return;
        }
        if let Some(live) = self.live.as_mut().filter(|live| minute >= live.owes_from) {
            (live.owes_from, live.missed) = (minute + 1, 0);
        }
        self.heard(cx.policy, minute);
        match self.phase {
            Phase::Ready => self.judge(cx, held),
            _ if self.waiting.len() < MAX_WAITING => self.waiting.push(held),
            _ => self.coverage.doubt(Span::single(minute)),
        }
    }

    pub(super) fn judge(&mut self, cx: &mut Context, held: Held) {
        let (candle, stats) = (&held.candle, &mut cx.output.stats);
        let (minute, span) = (candle.minute(), Span::single(candle.minute()));
        let old = self.ledger.get(minute).filter(|old| !old.is_provisional);
        if old.is_some_and(|old| old.candle == *candle) {
            stats.duplicate += 1;
            if !held.is_provisional {
                self.coverage.confirm(span);
            }
            return;
        }
        if minute < self.ledger.folded_until() || Some(minute) < self.resume {
            self.waiting.push(held);
            return self.rebuild(cx, minute);
        }

        let check = &cx.policy.anomaly;
        if let Err(anomaly) = check.check(candle, self.ledger.around(span, check.reach())) {
            stats.suspect += 1;
            cx.output.warn(
                &self.symbol,
                format_args!("REST will settle the bar of {minute}: {anomaly}"),
            );
            return self.coverage.doubt(span);
        }
        if held.is_provisional {
            self.coverage.doubt(span);
            if old.is_none() {
                self.saw_bar(minute);
                self.ledger.put(&cx.policy.rules, held);
            }
            return;
        }
        *(if old.is_some() { &mut stats.corrected } else { &mut stats.new }) += 1;
        self.accept(cx, held);
    }
}
