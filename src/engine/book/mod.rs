//! Everything known of one symbol.

mod listen;
mod load;
mod publish;
mod repair;

use std::time::Duration;

pub use listen::Live;
pub use repair::{Failure, Need};

use super::coverage::Coverage;
use super::ledger::{Held, Ledger};
use super::policy::Horizon;
use super::schedule::Schedule;
use super::{Output, Policy, Row, StoredBar};
use crate::market::{Minute, Span, Symbol};

/// What a book works with during one call.
pub struct Context<'a> {
    pub policy: &'a Policy,
    pub horizon: Horizon,
    pub uptime: Duration,
    pub output: &'a mut Output,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Its stored bars have to be read.
    Unloaded,
    Loading,
    Ready,
}

#[derive(Debug)]
pub struct Book {
    /// In the venue's spelling.
    pub symbol: Symbol,
    pub stored_name: Symbol,
    pub phase: Phase,
    /// Counts rebuilds, so that a read for an earlier one is ignored.
    pub generation: u32,
    pub live: Option<Live>,
    pub is_complete: bool,

    ledger: Ledger,
    coverage: Coverage,
    schedule: Schedule,
    /// Bars that came while the book was not ready.
    waiting: Vec<Held>,
    /// The start of the oldest session whose rows may still change, once it is known.
    resume: Option<Minute>,
    /// The oldest minute worth fetching.
    origin: Minute,
    /// Which of the warm-up lookbacks is in use, and whether it has proved enough.
    lookback: usize,
    is_warm: bool,
    /// The minute after the newest bar.
    seen_until: Minute,
    /// REST has had no bar for some minutes after the newest.
    is_idle: bool,
    /// Since when the stream may have corrected bars without our hearing.
    deaf_since: Option<Minute>,
    is_fetching: bool,
    /// The rows last handed out, for sessions from `resume` on.
    published: Vec<Row>,
}

impl Book {
    pub fn new(policy: &Policy, symbol: Symbol) -> Self {
        let stored_name = match policy.symbol_prefix.as_str() {
            "" => symbol.clone(),
            prefix => format!("{prefix}{symbol}").into(),
        };
        Self {
            symbol,
            stored_name,
            phase: Phase::Unloaded,
            generation: 0,
            live: None,
            is_complete: false,
            ledger: Ledger::new(&policy.rules, Minute::default()),
            coverage: Coverage::default(),
            schedule: Schedule::default(),
            waiting: vec![],
            resume: None,
            origin: Minute::default(),
            lookback: 0,
            is_warm: false,
            seen_until: Minute::default(),
            is_idle: false,
            deaf_since: None,
            is_fetching: false,
            published: vec![],
        }
    }

    pub const fn is_warm(&self) -> bool {
        self.is_warm
    }

    /// Takes a final bar that has passed its checks, and whose minute is not folded.
    fn accept(&mut self, cx: &mut Context, held: Held) {
        let minute = held.candle.minute();
        self.coverage.confirm(Span::single(minute));
        self.saw_bar(minute);
        self.ledger.put(&cx.policy.rules, held);
        let (symbol, Held { candle, source, .. }) = (self.stored_name.clone(), held);
        cx.output.batch.bars.push(StoredBar { symbol, candle, source });
    }

    fn saw_bar(&mut self, minute: Minute) {
        if minute >= self.seen_until {
            (self.seen_until, self.is_idle) = (minute + 1, false);
            self.schedule.saw_trades(minute);
        }
    }

    /// The venue has had no bars of late, and the stream would bring the next, so none is overdue.
    const fn is_resting(&self) -> bool {
        self.is_idle && self.live.is_some()
    }

    /// Every minute before this should be accounted for: later ones have come, or time has passed.
    fn expected_until(&self, horizon: Horizon, counts_time: bool) -> Minute {
        let doubted =
            self.coverage.doubted().spans().iter().rfind(|span| span.start <= horizon.closed);
        let doubted_until = doubted.map(|span| span.end.min(horizon.closed + 1));
        let due = counts_time.then_some(horizon.due);
        [doubted_until, due].into_iter().flatten().fold(self.seen_until, Minute::max)
    }
}
