//! Walks through a made-up trading day as a backtest would: `cargo run --example backtest`.

use std::time::Duration;

use vwapd::{BandMethod, Candle, CandleSource, CumulativeVwap, MemorySource, RollingVwap, Time};

/// 2025-01-02 14:30 UTC.
const OPEN: Time = Time::from_seconds(1_735_828_200);

fn minutes_after_open(minutes: u32) -> Time {
    OPEN + Duration::from_secs(60) * minutes
}

fn made_up_bar(minute: u32) -> Candle {
    let price = |minute: u32| 100.0 + (f64::from(minute) / 40.0).sin();
    let (open, close) = (price(minute), price(minute + 1));
    let volume = f64::from(500 + minute % 7 * 100);
    Candle::new(minutes_after_open(minute), open, open.max(close), open.min(close), close, volume)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A `VenueSource` or a `StoreSource` would answer the same questions.
    let mut source = MemorySource::default();
    source.insert("ABC", (0..390).map(made_up_bar))?;

    let mut session = CumulativeVwap::new(BandMethod::Weighted);
    let mut rolling = RollingVwap::new(3)?;
    for bar in source.candles_after("ABC", "30m".parse()?, OPEN, 13).await? {
        let recent = rolling.update(&bar).map_or("warming up".into(), |vwap| format!("{vwap:.3}"));
        let Some(value) = session.update(&bar) else { continue };
        let (lower, upper, side) = (value.lower(2.0), value.upper(2.0), value.position(bar.close));
        println!(
            "{}  VWAP {:.3}  2σ {lower:.3} to {upper:.3}  close {}  rolling {recent}",
            bar.time,
            value.vwap,
            side.name()
        );
    }

    let at = minutes_after_open(90);
    if let Some(price) = source.average_price_at("ABC", at, 5).await? {
        println!("an order at {at} is priced at {price:.3}, from bars that had closed by then");
    }
    Ok(())
}
