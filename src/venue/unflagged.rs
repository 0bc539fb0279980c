//! Closes the bars of a stream that flags none as final.

use super::{Event, Events};
use crate::market::{Candle, Span, Time};

/// A bar that is followed only after this long has been settled by REST meanwhile.
const CONFIRM_MINUTES: i64 = 5;

/// One symbol's newest bar. A later minute makes it final; time alone makes it provisional.
pub struct OpenBar {
    newest: Candle,
    /// The last that was given as final.
    previous: Option<Candle>,
    is_offered: bool,
    is_doubtful: bool,
}

impl OpenBar {
    pub const fn new(bar: Candle) -> Self {
        Self { newest: bar, previous: None, is_offered: false, is_doubtful: false }
    }

    /// Updates are cumulative, so one without more volume is a repeat.
    pub fn update(&mut self, symbol: &str, bar: Candle, events: &mut dyn Events) {
        if bar.time > self.newest.time {
            self.move_on(symbol, bar, events);
        } else if bar.time == self.newest.time {
            if bar.volume > self.newest.volume {
                (self.newest, self.is_doubtful) = (bar, false);
                if self.is_offered {
                    events.emit(Event::Provisional(symbol, bar));
                }
            }
        } else if let Some(previous) = self.previous.as_mut().filter(|held| held.time == bar.time) {
            if bar.volume > previous.volume {
                *previous = bar;
                events.emit(Event::Bar(symbol, bar));
            }
        } else {
            events.emit(Event::Doubt(symbol, Span::single(bar.minute())));
        }
    }

    /// A frame was lost, and it may have been this bar's last update.
    pub const fn doubt(&mut self) {
        self.is_doubtful = true;
    }

    pub fn offer_if_over(&mut self, symbol: &str, by: Time, events: &mut dyn Events) {
        if !self.is_offered && self.newest.minute().end() <= by {
            self.is_offered = true;
            events.emit(Event::Provisional(symbol, self.newest));
        }
    }

    fn move_on(&mut self, symbol: &str, next: Candle, events: &mut dyn Events) {
        let is_final = !self.is_doubtful && next.minute() - self.newest.minute() <= CONFIRM_MINUTES;
        if is_final {
            events.emit(Event::Bar(symbol, self.newest));
        } else {
            self.offer_if_over(symbol, next.time, events);
        }
        *self = Self { previous: is_final.then_some(self.newest), ..Self::new(next) };
    }
}
