//! A test that a busy machine holds up, while the daemon's clock runs and the mocks' clocks do not.

use std::time::Duration;

use super::*;

/// By the daemon's clock, the open minute and each venue's grace period end within this time.
const STALL: Duration = Duration::from_secs(75);

/// A wrong pong would close Hyperliquid's open bar, and make the delayed member's next minute quiet.
#[tokio::test]
async fn no_minute_ends_while_the_venues_clocks_stand_still() {
    let venues = [Venue::Dense, Venue::Short, Venue::Delayed];
    let mut world = World::new(Kind::Sqlite, 1, &venues, MIDNIGHT + 30).await;
    world.record_publications().await;
    world.settings.members = vec![BTC, "SPY"];
    world.start_and_settle().await;
    world.advance(1).await;
    world.settle().await;
    tokio::time::sleep(STALL).await;
    world.settle().await;
    world.advance(1).await;
    world.settle().await;
    world.check_exports().await.unwrap();
}
