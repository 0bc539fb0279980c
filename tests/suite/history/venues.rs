//! Each venue's paging, and minutes without a bar.

use super::*;
use crate::venues::cast;

const NOW: &str = "2025-03-04T18:00:50Z";

#[test]
fn every_venue_backfills_a_session_and_verifies_it() {
    let venues = ["binance-usdm", "bybit", "okx", "kraken", "coinbase", "alpaca", "massive"];
    cast::for_each(venues, async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        rig.first_minute = minute("04T12:00");
        succeed(&rig, "backfill", "--from 2025-03-04").await;
        assert_right(&rig).await;
        assert!(succeed(&rig, "verify", "").await.contains("bars different: 0"));
    });
}
