//! A test that a busy machine holds up, while the daemon's clock runs and the mocks' clocks do not.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn an_open_bar_is_not_published_while_the_venue_s_clock_stands_still() {
    let mut world = World::new(Kind::Sqlite, 1, &[Venue::Short], MIDNIGHT + 30).await;
    world.record_publications().await;
    world.start_and_settle().await;
    let exchange = &world.feeds[0].exchange;
    let open_bars = exchange.advance_to(exchange.now()).await;
    assert!(open_bars.frames > 0);
    // By the daemon's clock, the open minute and its grace period end within 25 seconds.
    tokio::time::sleep(Duration::from_secs(35)).await;
    world.settle().await;
    world.check_exports().await.unwrap();
    world.advance(1).await;
    world.settle().await;
    world.check_exports().await.unwrap();
}
