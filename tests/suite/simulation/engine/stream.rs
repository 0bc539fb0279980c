//! What the venue streams, and how the network spoils it.

use std::time::Duration;

use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};
use vwapd_engine::StreamEvent;

use super::faults::Fault;
use super::world::{Process, Sabotage, World};
use crate::simulation::market;

impl World {
    pub fn stream(&mut self, process: &mut Process, minute: Minute, has_bars: bool) {
        if self.has(Fault::StreamDown) {
            process.late_frames.clear();
            if std::mem::take(&mut process.is_connected) {
                process.engine.hear(0, StreamEvent::Closed);
            }
            return;
        }
        let mut frames = vec![StreamEvent::Clock(self.now)];
        if !std::mem::replace(&mut process.is_connected, true) {
            frames.extend(
                self.symbols.iter().map(|symbol| StreamEvent::Subscribed(Some(symbol.clone()))),
            );
        } else if has_bars && !self.has(Fault::StreamSilent) {
            let late = std::mem::take(&mut process.late_frames);
            for index in usize::from(self.has(Fault::SymbolSilent))..self.symbols.len() {
                self.send_bars(index, minute - 1, &mut frames, process);
            }
            for heard in late {
                if let StreamEvent::Bar { symbol, candle, .. } = &heard {
                    let index = usize::from(&**symbol == "B");
                    let minute = Minute::containing(candle.time);
                    // A correction may have followed it meanwhile, and a venue does not take those back.
                    if self.truth[index][&minute] == *candle {
                        self.delivered[index].set(minute, *candle);
                        frames.push(heard);
                    }
                }
            }
        } else if !has_bars && self.rest.spec.is_sparse {
            frames.push(StreamEvent::Settled(minute));
        }
        frames.into_iter().for_each(|heard| process.engine.hear(0, heard));
    }

    fn send_bars(
        &mut self,
        index: usize,
        minute: Minute,
        frames: &mut Vec<StreamEvent>,
        process: &mut Process,
    ) {
        let symbol = self.symbols[index].clone();
        let frame =
            |candle| StreamEvent::Bar { symbol: symbol.clone(), candle, is_provisional: false };
        if let Some(bar) = self.truth[index].get(&minute).copied() {
            if self.strikes(Fault::Garbage) {
                frames.push(StreamEvent::Garbage);
            } else if self.strikes(Fault::BadStreamBars) {
                frames.push(frame(self.spoil(bar)));
            } else if self.strikes(Fault::FinalFrameLost) {
                // A sparse venue's decoder offers a bar whose last update may be lost.
                let provisional = StreamEvent::Bar {
                    symbol: symbol.clone(),
                    candle: market::half_built(bar),
                    is_provisional: true,
                };
                frames.extend(self.rest.spec.is_sparse.then_some(provisional));
            } else if self.strikes(Fault::OutOfOrder)
                && !self.has(Fault::Correction)
                && !self.rest.spec.is_sparse
            {
                process.late_frames.push(frame(bar));
            } else {
                self.delivered[index].set(minute, bar);
                frames.push(frame(bar));
                if self.rest.spec.is_sparse && minute.0 % 3 == 0 {
                    self.closed_by_time[index].insert(Span::single(minute));
                    frames.push(StreamEvent::Unchecked(symbol.clone(), minute));
                }
            }
        }

        let age = [1, 3, 20, 50, 400, 2000][self.rng.usize(..6)];
        let oldest = self.definition.session_start(self.span.start);
        let earlier = self.delivered[index]
            .bars()
            .range(..minute - age)
            .next_back()
            .filter(|(minute, _)| **minute >= oldest);
        let Some((&minute, &bar)) =
            earlier.filter(|_| self.has(Fault::Duplicates) || self.has(Fault::Correction))
        else {
            return;
        };
        let mut sent = bar;
        if self.has(Fault::Correction) && self.is_stored(index, minute) {
            sent.volume = bar.volume + 7.0;
            sent.close = bar.low;
            self.unstored_corrections.push((index, minute, bar));
            self.truth[index].insert(minute, sent);
            self.delivered[index].set(minute, sent);
        } else if self.sabotage == Sabotage::AddsDuplicates {
            sent.volume += bar.volume;
        }
        frames.push(frame(sent));
    }

    /// The venue changes the first symbol's bar, and no frame says so.
    pub fn revise_unheard(&mut self, minute: Minute) {
        let bar = self.truth[0].get_mut(&minute).unwrap();
        bar.volume += 7.0;
        self.delivered[0].set(minute, *bar);
    }

    fn is_stored(&self, index: usize, minute: Minute) -> bool {
        self.database.bars[index].contains_key(&minute)
    }

    fn spoil(&mut self, mut bar: Candle) -> Candle {
        match self.rng.u8(..5) {
            0 => bar.low /= 420_000.0,
            1 => bar.volume = f64::NAN,
            2 => bar.time = Time::from_millis(bar.time.seconds()),
            3 => bar.time = Time::from_millis(bar.time.millis() * 1000),
            _ => bar.time = bar.time + Duration::from_secs(600),
        }
        bar
    }
}
