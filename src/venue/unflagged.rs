//! Closes the bars of a stream that flags none as final.

use std::collections::HashMap;

use vwapd_core::market::{Candle, Span, Symbol, Time};

use super::{Events, VenueEvent};

/// If the next bar comes later than this, the one before is left to REST.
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

    /// Gives the bars that had ended by this time as provisional.
    pub fn offer_if_over(&mut self, by: Time, events: &mut dyn Events) {
        for (symbol, open) in &mut self.0 {
            open.offer_if_over(symbol, by, events);
        }
    }
}

/// One symbol's newest bar. A later minute makes it final; time alone makes it provisional.
struct OpenBar {
    newest: Candle,
    /// The last that was given as final.
    previous: Option<Candle>,
    /// The newest has been given as provisional.
    is_offered: bool,
    /// An update of the newest may have been lost.
    is_doubtful: bool,
}

impl OpenBar {
    const fn new(bar: Candle) -> Self {
        Self { newest: bar, previous: None, is_offered: false, is_doubtful: false }
    }

    /// Updates are cumulative, so one without more volume is a repeat.
    fn update(&mut self, symbol: &str, bar: Candle, events: &mut dyn Events) {
        if bar.time > self.newest.time {
            self.move_on(symbol, bar, events);
        } else if bar.time == self.newest.time {
            if bar.volume > self.newest.volume {
                self.newest = bar;
                self.is_doubtful = false;
                if self.is_offered {
                    events.emit(VenueEvent::Provisional(symbol, bar));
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

    fn offer_if_over(&mut self, symbol: &str, by: Time, events: &mut dyn Events) {
        if !self.is_offered && self.newest.minute().end() <= by {
            self.is_offered = true;
            events.emit(VenueEvent::Provisional(symbol, self.newest));
        }
    }

    fn move_on(&mut self, symbol: &str, next: Candle, events: &mut dyn Events) {
        let is_final = !self.is_doubtful && next.minute() - self.newest.minute() <= CONFIRM_MINUTES;
        if is_final {
            events.emit(VenueEvent::Bar(symbol, self.newest));
        } else {
            self.offer_if_over(symbol, next.time, events);
        }
        *self = Self { previous: is_final.then_some(self.newest), ..Self::new(next) };
    }
}
