//! Each venue's paging, and minutes without a bar.

use super::*;
use crate::venues::cast;

#[test]
fn every_venue_backfills_a_session_and_verifies_it() {
    let venues = ["binance-usdm", "bybit", "okx", "kraken", "coinbase", "alpaca", "massive"];
    cast::for_each(venues, async |venue| {
        let hour = if cast::is_for_stocks(venue) { "15" } else { "06" };
        let rig = cast::synthetic_rig(venue, time(&format!("2025-03-04T{hour}:00:50Z"))).await;
        succeed(&rig, "backfill", "--from 2025-03-04").await;
        assert_right(&rig).await;
        assert!(succeed(&rig, "verify", "").await.contains("bars different: 0"));
    });
}
