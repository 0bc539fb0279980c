//! What rows should say, from the definitions and with none of the engine's code.

use std::collections::BTreeMap;

use vwapd::Candle;
use vwapd_core::indicator::Row;
use vwapd_core::market::Minute;

use super::market::Bars;

pub const DAY: i64 = 1440;

#[derive(Clone, Copy, Debug, Default)]
pub struct Value {
    pub vwap: f64,
    pub sigma: f64,
    pub bars_in_day: u32,
}

impl Value {
    pub fn is_near(&self, vwap: f64, sigma: f64) -> bool {
        (vwap - self.vwap).abs().max((sigma - self.sigma).abs()) <= 1e-11 * self.vwap
    }
}

/// Running totals, as of one bar.
#[derive(Clone, Copy, Default)]
struct Totals {
    volume: f64,
    value: f64,
    spread: f64,
    bars: u32,
}

impl Totals {
    fn plus(self, bar: &Candle) -> Self {
        let price = (bar.high + bar.low + bar.close) / 3.0;
        let volume = self.volume + bar.volume;
        let value = self.value + bar.volume * price;
        let distance = if volume > 0.0 { price - value / volume } else { 0.0 };
        Self {
            volume,
            value,
            spread: self.spread + bar.volume * distance * distance,
            bars: self.bars + 1,
        }
    }
}

/// Sessions start `offset` minutes after midnight UTC; an anchor counts from `since`.
#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub offset: i64,
    pub since: Minute,
    pub period: usize,
}

impl Definition {
    pub fn session_start(&self, minute: Minute) -> Minute {
        minute - (minute.0 - self.offset).rem_euclid(DAY)
    }
}

/// A set of bars, and the totals since each start, which are kept until a bar in them changes.
#[derive(Default)]
pub struct Oracle {
    bars: Bars,
    totals: BTreeMap<Minute, Vec<(Minute, Totals)>>,
}

impl Oracle {
    pub fn new(bars: Bars) -> Self {
        Self { bars, totals: BTreeMap::new() }
    }

    pub fn bars(&self) -> &Bars {
        &self.bars
    }

    pub fn set(&mut self, minute: Minute, bar: Candle) {
        if self.bars.insert(minute, bar) != Some(bar) {
            for totals in self
                .totals
                .values_mut()
                .filter(|totals| totals.last().is_some_and(|last| last.0 >= minute))
            {
                totals.truncate(totals.partition_point(|(at, _)| *at < minute));
            }
        }
    }

    fn totals(&mut self, start: Minute, through: Minute) -> Totals {
        let totals = self.totals.entry(start).or_default();
        let (last, mut sum) = totals.last().copied().unwrap_or((start - 1, Totals::default()));
        if last < through {
            for (minute, bar) in self.bars.range(last + 1..=through) {
                sum = sum.plus(bar);
                totals.push((*minute, sum));
            }
            return sum;
        }
        totals[..totals.partition_point(|(at, _)| *at <= through)]
            .last()
            .map_or(Totals::default(), |last| last.1)
    }

    /// The value of the indicator as of the bar at `minute`.
    pub fn value(
        &mut self,
        definition: &Definition,
        indicator: &str,
        minute: Minute,
    ) -> Option<Value> {
        let day = self.totals(definition.session_start(minute), minute);
        let (vwap, variance) = match indicator {
            "vwap" | "vwap_since" => {
                let sum =
                    if indicator == "vwap" { day } else { self.totals(definition.since, minute) };
                (sum.volume > 0.0).then(|| (sum.value / sum.volume, sum.spread / sum.volume))?
            }
            _ => {
                let bars = self.bars.range(..=minute).rev();
                let window: Vec<&Candle> = match indicator {
                    "rolling_vwap_90m" => {
                        bars.take_while(|(at, _)| **at > minute - 90).map(|(_, bar)| bar).collect()
                    }
                    _ => Some(Vec::from_iter(bars.take(definition.period).map(|(_, bar)| bar)))
                        .filter(|window| window.len() == definition.period)?,
                };
                let Totals { volume, value, .. } =
                    window.iter().fold(Totals::default(), |sum, bar| sum.plus(bar));
                let square = |bar: &&Candle| {
                    bar.volume * ((bar.high + bar.low + bar.close) / 3.0 - value / volume).powi(2)
                };
                match volume > 0.0 {
                    true => (value / volume, window.iter().map(square).sum::<f64>() / volume),
                    false => {
                        (window.iter().map(|bar| bar.close).sum::<f64>() / window.len() as f64, 0.0)
                    }
                }
            }
        };
        Some(Value { vwap, sigma: variance.sqrt(), bars_in_day: day.bars })
    }

    pub fn check(&mut self, definition: &Definition, row: &Row) -> Result<(), String> {
        let actual = row.value;
        let expected = self.value(definition, &row.indicator.name, row.minute());
        let agrees = expected.is_some_and(|expected| {
            // Only the session's own row covers every minute that `bars_in_day` counts.
            expected.is_near(actual.vwap, actual.sigma)
                && (row.indicator.name != "vwap"
                    || actual.newest.bars_in_day == expected.bars_in_day)
                && self.bars.get(&row.minute()).is_some_and(|bar| bar.close == actual.newest.close)
        });
        if agrees {
            Ok(())
        } else {
            Err(format!("{} of {} is {actual:?}, not {expected:?}", row.indicator.name, row.symbol))
        }
    }
}
