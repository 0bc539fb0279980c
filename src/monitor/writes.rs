//! Lets the work that can wait leave the processor to the feeds' rows.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// A feed that writes without a pause holds up nothing for longer.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// A large feed's minute is written in several batches, with pauses of up to this between them.
const PAUSE_WITHIN_A_MINUTE: Duration = Duration::from_millis(100);
/// The symbols still to come for which other work waits through such a pause.
const SYMBOLS_WORTH_WAITING_FOR: usize = 1000;

/// How many feeds have rows to write.
#[derive(Default)]
pub struct Writes(watch::Sender<usize>);

/// One feed's part in that count, which lasts from a minute's first batch to its last.
pub struct FeedWrites<'a> {
    writes: &'a Writes,
    /// `None` while the feed does not count.
    bars_to_come: Option<usize>,
}

impl Writes {
    pub const fn of_feed(&self) -> FeedWrites<'_> {
        FeedWrites { writes: self, bars_to_come: None }
    }

    /// Waits a little for the rows to be written.
    pub async fn give_way(&self) {
        let _ = timeout(LONGEST_WAIT, self.0.subscribe().wait_for(|count| *count == 0)).await;
    }
}

impl FeedWrites<'_> {
    /// A feed of this many symbols begins to write a batch.
    pub fn begin(&mut self, symbols: usize, rows: usize, bars: usize) {
        if rows > 0 && self.bars_to_come.is_none() {
            self.writes.0.send_modify(|count| *count += 1);
            self.bars_to_come = Some(symbols);
        }
        self.bars_to_come = self.bars_to_come.map(|count| count.saturating_sub(bars));
    }

    /// Waits for the feed's next batch. Other work goes on unless that is likely to come at once.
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
