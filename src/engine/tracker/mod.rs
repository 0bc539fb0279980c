//! Everything known of one symbol.

mod listen;
mod load;
mod publish;
mod repair;

use std::time::Duration;

pub use listen::Subscription;
pub use repair::{FetchFailure, Need};

use super::coverage::Coverage;
use super::recent::{ReceivedBar, RecentBars};
use super::schedule::Schedule;
use super::settings::Horizon;
use super::{EngineSettings, Output, StoredBar};
use crate::indicator::Row;
use crate::market::{Minute, Span, Symbol};

/// What a book works with during one call.
pub struct Context<'a> {
    pub settings: &'a EngineSettings,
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
pub struct SymbolTracker {
    /// In the venue's spelling.
    pub symbol: Symbol,
    pub stored_name: Symbol,
    pub phase: Phase,
    /// Counts rebuilds, so that a read for an earlier one is ignored.
    pub generation: u32,
    pub subscription: Option<Subscription>,
    pub is_complete: bool,

    bars: RecentBars,
    coverage: Coverage,
    schedule: Schedule,
    /// Bars that came while the book was not ready.
    waiting: Vec<ReceivedBar>,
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

impl SymbolTracker {
    pub fn new(settings: &EngineSettings, symbol: Symbol) -> Self {
        let stored_name = match settings.symbol_prefix.as_str() {
            "" => symbol.clone(),
            prefix => format!("{prefix}{symbol}").into(),
        };
        Self {
            symbol,
            stored_name,
            phase: Phase::Unloaded,
            generation: 0,
            subscription: None,
            is_complete: false,
            bars: RecentBars::new(&settings.vwap, Minute::default()),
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
    fn accept(&mut self, cx: &mut Context, bar: ReceivedBar) {
        let minute = bar.candle.minute();
        self.coverage.confirm(Span::single(minute));
        self.saw_bar(minute);
        self.bars.put(bar);
        let (symbol, ReceivedBar { candle, source, .. }) = (self.stored_name.clone(), bar);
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
        self.is_idle && self.subscription.is_some()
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
