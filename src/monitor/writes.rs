//! This file lets less urgent work wait while the feeds write their rows, so that the rows get the
//! processor first.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// The longest time that other work waits, even if a feed writes without a pause.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// The longest pause between two batches that still counts as writing. A large feed writes the rows
/// of one minute in several batches.
const PAUSE_WITHIN_A_MINUTE: Duration = Duration::from_millis(100);
/// Other work waits through a pause between batches if the bars of at least this many symbols are
/// still to come.
const SYMBOLS_WORTH_WAITING_FOR: usize = 1000;

/// The number of feeds that are busy writing rows.
#[derive(Default)]
pub struct Writes(watch::Sender<usize>);

/// One feed's part in [`Writes`]. The feed counts as busy from the first batch of a minute to the
/// last, or until this value is dropped.
pub struct FeedWrites<'a> {
    writes: &'a Writes,
    /// The number of bars still expected in this minute, at one bar for each symbol. It is `None`
    /// while the feed does not count as busy.
    bars_to_come: Option<usize>,
}

impl Writes {
    /// Returns the handle through which a feed reports its writes.
    pub const fn of_feed(&self) -> FeedWrites<'_> {
        FeedWrites { writes: self, bars_to_come: None }
    }

    /// Waits until no feed is writing rows, but no longer than `LONGEST_WAIT`.
    pub async fn give_way(&self) {
        let _ = timeout(LONGEST_WAIT, self.0.subscribe().wait_for(|count| *count == 0)).await;
    }
}

impl FeedWrites<'_> {
    /// Records that the feed, which runs `symbols` symbols, begins to write a batch of `rows` rows
    /// and `bars` bars. Only a batch with rows makes the feed busy.
    pub fn begin(&mut self, symbols: usize, rows: usize, bars: usize) {
        if rows > 0 && self.bars_to_come.is_none() {
            self.writes.0.send_modify(|count| *count += 1);
            self.bars_to_come = Some(symbols);
        }
        self.bars_to_come = self.bars_to_come.map(|count| count.saturating_sub(bars));
    }

    /// Awaits the feed's next batch and returns it. `has_rows` says whether rows are already
    /// queued.
    ///
    /// If rows are queued or many bars are still to come, the batch is likely to come at once, so a
    /// busy feed stays busy for up to `PAUSE_WITHIN_A_MINUTE`. Otherwise other work may go on
    /// immediately.
    pub async fn wait_for<T>(&mut self, has_rows: bool, batch: impl Future<Output = T>) -> T {
        if !has_rows && self.bars_to_come < Some(SYMBOLS_WORTH_WAITING_FOR) {
            self.end();
        }
        let mut batch = std::pin::pin!(batch);
        tokio::select! {
            batch = &mut batch => return batch,
            () = sleep(PAUSE_WITHIN_A_MINUTE) => self.end(),
        }
        batch.await
    }

    /// Stops counting the feed as busy.
    fn end(&mut self) {
        if self.bars_to_come.take().is_some() {
            self.writes.0.send_modify(|count| *count -= 1);
        }
    }
}

impl Drop for FeedWrites<'_> {
    fn drop(&mut self) {
        self.end();
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn others_wait_only_while_a_write_goes_on_and_not_for_ever() {
        let writes = Writes::default();
        let started = Instant::now();
        let mut first = writes.of_feed();
        let mut second = writes.of_feed();
        first.begin(1, 1, 1);
        second.begin(1, 1, 1);
        drop(first);
        writes.give_way().await;
        assert_eq!(started.elapsed(), LONGEST_WAIT);
        tokio::join!(writes.give_way(), async { drop(second) });
        assert_eq!(started.elapsed(), LONGEST_WAIT);
    }

    #[tokio::test(start_paused = true)]
    async fn others_wait_through_a_pause_only_while_much_of_the_minute_is_to_come() {
        for (bars, expected) in [(2000, PAUSE_WITHIN_A_MINUTE), (9500, Duration::ZERO)] {
            let writes = Writes::default();
            let started = Instant::now();
            let mut feed = writes.of_feed();
            feed.begin(10_000, 2 * bars, bars);
            tokio::select! {
                () = feed.wait_for(false, std::future::pending()) => {}
                () = writes.give_way() => {}
            }
            assert_eq!(started.elapsed(), expected);
        }
    }
}
