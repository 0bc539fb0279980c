//! A made-up symbol's true bars.

use std::collections::BTreeMap;

use fastrand::Rng;
use vwapd::Candle;
use vwapd_core::market::{Minute, Span};

pub type Bars = BTreeMap<Minute, Candle>;

/// A sparse market trades in some minutes of its opening hours. A dense one has a bar for
/// every minute, some without volume, but for the venue's own outages.
pub fn generate(rng: &mut Rng, span: Span, is_sparse: bool) -> Bars {
    let mut price = 10_f64.powi(rng.i32(-8..6));
    let mut bars = Bars::new();
    let activity = [0.03, 0.3, 0.9][rng.usize(..3)];
    let opens = rng.i64(0..1440);
    let hours = rng.i64(6..=24);
    let mut outage_until = span.start;
    for minute in span.minutes() {
        if rng.u32(..900) == 0 {
            outage_until = minute + rng.i64(1..40);
        }
        let is_open = (minute.0 - opens).rem_euclid(1440) < 60 * hours;
        if minute < outage_until || (is_sparse && !(is_open && rng.f64() < activity)) {
            continue;
        }
        let open = price;
        let is_idle = !is_sparse && rng.f64() > activity.sqrt();
        let volume = if is_idle { 0.0 } else { 1.0 + 1000.0 * rng.f64().powi(4) };
        price *= if is_idle { 1.0 } else { 1.0 + 0.004 * (rng.f64() - 0.5) };
        bars.insert(
            minute,
            Candle::new(minute.start(), open, open.max(price), open.min(price), price, volume),
        );
    }
    bars
}

/// The bar as it stood before its last trades.
pub fn half_built(mut bar: Candle) -> Candle {
    bar.volume /= 2.0;
    bar.close = bar.open;
    bar
}
