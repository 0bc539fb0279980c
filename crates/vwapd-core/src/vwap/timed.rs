//! VWAP of the bars in the last so many minutes of the clock.
//!
//! Like a window of bars it never subtracts. Its blocks are counted from 1970, so a value
//! depends, to the bit, only on the bars in the window.

use serde::{Deserialize, Serialize};

use super::rolling::{Spread, SpreadSnapshot, entry};
use super::window::{WindowEntry, WindowSummary};
use super::{Price, RollingValue, TimeLength};
use crate::market::{Candle, Time};

#[derive(Clone, Debug)]
pub struct TimedBands {
    length: i64,
    price: Price,
    /// The open time of the oldest bar that the window may hold.
    start: i64,
    block: i64,
    /// The bars of the current block, and their totals.
    entries: Vec<(i64, WindowEntry)>,
    current: Spread,
    /// Newest first, each bar of the previous block that is still in the window, with the totals from it on.
    earlier: Vec<(i64, Spread)>,
}

#[derive(Serialize, Deserialize)]
pub struct TimedSnapshot {
    entries: Vec<(i64, WindowEntry)>,
    earlier: Vec<(i64, SpreadSnapshot)>,
}

impl TimedBands {
    pub fn new(length: TimeLength, price: Price) -> Self {
        let length = length.millis();
        let current = Spread::EMPTY;
        Self { length, price, start: 0, block: 0, entries: vec![], current, earlier: vec![] }
    }

    pub fn add(&mut self, candle: &Candle) {
        self.add_entry(candle.time.millis(), entry(self.price, candle));
    }

    fn add_entry(&mut self, time: i64, entry: WindowEntry) {
        let block = time.div_euclid(self.length);
        if std::mem::replace(&mut self.block, block) != block {
            self.earlier.clear();
            let mut total = Spread::EMPTY;
            for (time, entry) in self.entries.drain(..).rev() {
                total = Spread::of(&entry).join(&total);
                self.earlier.push((time, total));
            }
            self.current = Spread::EMPTY;
        }
        self.start = time.saturating_sub(self.length - 1);
        while self.earlier.pop_if(|(time, _)| *time < self.start).is_some() {}
        self.entries.push((time, entry));
        self.current = self.current.join(&Spread::of(&entry));
    }

    pub(crate) fn snapshot(&self) -> TimedSnapshot {
        let earlier = self.earlier.iter().map(|(time, total)| (*time, total.snapshot()));
        TimedSnapshot { entries: self.entries.clone(), earlier: earlier.collect() }
    }

    /// Fills an empty window.
    pub(crate) fn restore(&mut self, TimedSnapshot { entries, earlier }: TimedSnapshot) {
        entries.into_iter().for_each(|(time, entry)| self.add_entry(time, entry));
        self.earlier =
            earlier.into_iter().map(|(time, total)| (time, Spread::restored(total))).collect();
    }

    /// The value as of the last bar, and the time at which its window starts.
    pub fn value(&self) -> Option<(RollingValue, Time)> {
        let earlier = self.earlier.last().map_or(Spread::EMPTY, |(_, total)| *total);
        let bars = self.earlier.len() + self.entries.len();
        (bars > 0).then(|| (earlier.join(&self.current).value(bars), Time::from_millis(self.start)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vwap::{WindowLength, parse};

    fn window(text: &str) -> TimedBands {
        let Ok(WindowLength::Time(length)) = parse::window(text) else { panic!("{text}") };
        TimedBands::new(length, Price::Close)
    }

    fn bar(minute: i64, price: f64, volume: f64) -> Candle {
        Candle::new(Time::from_seconds(60 * minute), price, price, price, price, volume)
    }

    #[test]
    fn it_holds_the_bars_of_its_minutes_however_few() {
        let mut window = window("3m");
        let bars = [(-1, 10.0, 1.0), (1, 20.0, 3.0), (2, 40.0, 1.0), (9, 7.0, 0.0), (11, 9.0, 0.0)];
        let values = bars.map(|(minute, price, volume)| {
            window.add(&bar(minute, price, volume));
            window.value().map(|(it, _)| (it.value.vwap, it.is_mean_close)).unwrap()
        });
        assert_eq!(values, [(10.0, false), (17.5, false), (25.0, false), (7.0, true), (8.0, true)]);
    }

    #[test]
    fn a_value_is_that_of_its_bars_alone_to_the_bit() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut minute = -500;
        let mut bars = vec![];
        let mut running = window("37m");
        for _ in 0..2000 {
            minute += if rng.u8(..50) == 0 { rng.i64(30..120) } else { rng.i64(1..4) };
            bars.push(bar(minute, 100.0 + rng.f64(), 10f64.powi(rng.i32(-3..9))));
            running.add(&bars[bars.len() - 1]);
            let held = &bars[bars.partition_point(|bar| bar.minute().0 <= minute - 37)..];
            let mut fresh = window("37m");
            held.iter().for_each(|bar| fresh.add(bar));
            assert_eq!(running.value(), fresh.value());

            let sum = |of: &dyn Fn(f64) -> f64| -> f64 {
                held.iter().map(|bar| of(bar.close) * bar.volume).sum()
            };
            let mean = sum(&|price| price) / sum(&|_| 1.0);
            let sigma = (sum(&|price| (price - mean).powi(2)) / sum(&|_| 1.0)).sqrt();
            let value = running.value().unwrap().0.value;
            assert!((value.vwap - mean).abs() < 1e-10 && (value.sigma - sigma).abs() < 1e-10);
        }
    }
}
