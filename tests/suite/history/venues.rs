//! Each venue's paging, and minutes without a bar.

use super::*;
use crate::venues::cast;

#[test]
fn every_venue_backfills_a_session_and_verifies_it() {
    let venues = [
        "binance-usdm",
        "bybit",
        "okx",
        "kraken",
        "coinbase",
        "hyperliquid",
        "gate",
        "alpaca",
        "massive",
        "custom",
    ];
    cast::for_each(venues, async |venue| {
        let hour = if cast::is_for_stocks(venue) { "15" } else { "06" };
        let rig = cast::synthetic_rig(venue, time(&format!("2025-03-04T{hour}:00:50Z"))).await;
        succeed(&rig, "backfill", "--from 2025-03-04").await;
        let young = if cast::has_provisional_bars(venue) { 2 } else { 0 };
        let of_symbol =
            |symbol: &String| rig.expected_before(symbol, rig.exchange.minute() - young);
        let mut expected = Vec::from_iter(rig.symbols.iter().flat_map(of_symbol));
        expected.iter_mut().for_each(|row| row.complete = young == 0);
        crate::support::rows::compare(&rig.stored().await, &expected).unwrap();
        assert!(succeed(&rig, "verify", "").await.contains("bars different: 0"));
    });
}
