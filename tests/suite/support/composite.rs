//! What a composite's row should say, from the definitions and with none of the daemon's code.

use std::collections::BTreeMap;

use vwapd::internal::store::StoredRow;
use vwapd::{Candle, Time};

#[derive(Debug)]
pub struct Expected {
    pub time: Time,
    pub vwap: f64,
    pub running: f64,
    pub weighted: f64,
    pub close: f64,
    pub minutes: usize,
    pub shares: Vec<f64>,
}

fn price(bar: &Candle) -> f64 {
    (bar.high + bar.low + bar.close) / 3.0
}

pub fn is_near(a: f64, b: f64, scale: f64) -> bool {
    (a - b).abs() <= 1e-10 * scale
}

impl Expected {
    /// From each member's bars. There is nothing without volume.
    pub fn of(members: &[Vec<Candle>]) -> Option<Self> {
        let mut minutes = BTreeMap::<Time, Vec<&Candle>>::new();
        members.iter().flatten().for_each(|bar| minutes.entry(bar.time).or_default().push(bar));
        let squares = |bars: &[&Candle], around: f64| -> f64 {
            bars.iter().map(|bar| bar.volume * (price(bar) - around).powi(2)).sum()
        };
        let mut volume = 0.0;
        let mut value = 0.0;
        let mut running = 0.0;
        for bars in minutes.values() {
            volume += bars.iter().map(|bar| bar.volume).sum::<f64>();
            value += bars.iter().map(|bar| bar.volume * price(bar)).sum::<f64>();
            running += if volume > 0.0 { squares(bars, value / volume) } else { 0.0 };
        }
        let (&time, last) = minutes.last_key_value().filter(|_| volume > 0.0)?;
        let is_idle = last.iter().all(|bar| bar.volume == 0.0);
        let weight = |bar: &&Candle| if is_idle { 1.0 } else { bar.volume };
        Some(Self {
            time,
            vwap: value / volume,
            running: (running / volume).sqrt(),
            weighted: (squares(&Vec::from_iter(members.iter().flatten()), value / volume) / volume)
                .sqrt(),
            close: last.iter().map(|bar| weight(bar) * bar.close).sum::<f64>()
                / last.iter().map(weight).sum::<f64>(),
            minutes: minutes.len(),
            shares: members
                .iter()
                .map(|bars| bars.iter().map(|bar| bar.volume).sum::<f64>() / volume)
                .collect(),
        })
    }

    /// `names` are the members', in the order of their bars.
    pub fn check(&self, row: &StoredRow, names: &[&str]) -> Result<(), String> {
        let sigma =
            if row.metadata["band_method"] == "running" { self.running } else { self.weighted };
        let prices = [
            (&row.value_data["vwap"], self.vwap),
            (&row.value_data["vwap_upper_1sd"], self.vwap + sigma),
            (&row.value_data["vwap_lower_2sd"], self.vwap - 2.0 * sigma),
            (&row.metadata["close"], self.close),
        ];
        let share = |name: &str| row.metadata["shares"][name].as_f64().unwrap_or(f64::NAN);
        let agrees = (row.calculation_timestamp, row.bars_in_day())
            == (self.time, Some(self.minutes))
            && prices
                .iter()
                .all(|(stored, right)| is_near(stored.as_f64().unwrap(), *right, self.vwap))
            && names
                .iter()
                .zip(&self.shares)
                .all(|(name, right)| is_near(share(name), *right, 1.0));
        agrees.then_some(()).ok_or_else(|| format!("{row:?} is not {self:?}"))
    }
}
