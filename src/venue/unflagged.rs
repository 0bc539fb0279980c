//! Closes the bars of a stream that flags none as final.
//!
//! A stream delivers in order. So a bar is final when its symbol's next bar begins, or when the
//! venue answers a ping that was sent after the bar's minute and a grace period. REST later checks
//! the bars that were closed in the second way. A bar whose last update may have been in an
//! unreadable frame is only provisional.

use std::collections::HashMap;

use vwapd_core::market::{Candle, Span, Symbol, Time};

use super::{Events, VenueEvent};

/// If the next bar comes later than this, it does not spare the bar before it a check.
const CONFIRM_MINUTES: i64 = 5;

/// The newest bar of each symbol of one connection.
#[derive(Default)]
pub struct OpenBars(HashMap<Symbol, OpenBar>);

impl OpenBars {
    pub fn update(&mut self, symbol: &str, bar: Candle, events: &mut dyn Events) {
        let open = self.0.get_mut(symbol);
        if open.as_ref().is_none_or(|open| open.newest.time != bar.time) {
            events.emit(VenueEvent::Traded(symbol, bar.minute()));
        }
        match open {
            Some(open) => open.update(symbol, bar, events),
            None => drop(self.0.insert(symbol.into(), OpenBar::new(bar))),
        }
    }

    pub fn forget(&mut self, symbols: &[Symbol]) {
        self.0.retain(|symbol, _| !symbols.contains(symbol));
    }

    /// A frame was lost, and it may have been any bar's last update.
    pub fn doubt(&mut self) {
        self.0.values_mut().for_each(|open| open.is_doubtful = true);
    }

    /// Closes the bars that had ended by this time. The caller has decoded every frame that the
    /// venue sent until a grace period later.
    pub fn close_if_over(&mut self, by: Time, events: &mut dyn Events) {
        for (symbol, open) in &mut self.0 {
            if !open.is_closed && open.newest.minute().end() <= by {
                open.close_by_time(symbol, events);
            }
        }
    }
}

/// One symbol's newest bar.
struct OpenBar {
    newest: Candle,
    /// The bar before `newest`, if it was given as final.
    previous: Option<Candle>,
    /// Whether `newest` has been closed by time.
    is_closed: bool,
    /// Whether an update of `newest` may have been lost.
    is_doubtful: bool,
}

impl OpenBar {
    const fn new(bar: Candle) -> Self {
        Self { newest: bar, previous: None, is_closed: false, is_doubtful: false }
    }

    /// Updates are cumulative, so one without more volume is a repeat.
    fn update(&mut self, symbol: &str, bar: Candle, events: &mut dyn Events) {
        if bar.time > self.newest.time {
            self.move_on(symbol, bar, events);
        } else if bar.time == self.newest.time {
            if bar.volume > self.newest.volume {
                self.newest = bar;
                self.is_doubtful = false;
                if self.is_closed {
                    self.close_by_time(symbol, events);
                }
            }
        } else if let Some(previous) = self.previous.as_mut().filter(|held| held.time == bar.time) {
            if bar.volume > previous.volume {
                *previous = bar;
                events.emit(VenueEvent::Bar(symbol, bar));
            }
        } else {
            events.emit(VenueEvent::Doubt(symbol, Span::single(bar.minute())));
        }
    }

    fn close_by_time(&mut self, symbol: &str, events: &mut dyn Events) {
        self.is_closed = true;
        if self.is_doubtful {
            events.emit(VenueEvent::Provisional(symbol, self.newest));
        } else {
            events.emit(VenueEvent::Bar(symbol, self.newest));
            events.emit(VenueEvent::Unchecked(symbol, self.newest.minute()));
        }
    }

    fn move_on(&mut self, symbol: &str, next: Candle, events: &mut dyn Events) {
        let is_followed_soon = next.minute() - self.newest.minute() <= CONFIRM_MINUTES;
        match (self.is_closed, is_followed_soon && !self.is_doubtful) {
            (true, _) => {}
            (false, true) => events.emit(VenueEvent::Bar(symbol, self.newest)),
            (false, false) => self.close_by_time(symbol, events),
        }
        let previous = (!self.is_doubtful).then_some(self.newest);
        *self = Self { previous, ..Self::new(next) };
    }
}
