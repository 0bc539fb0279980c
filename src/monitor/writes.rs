//! Lets the work that can wait leave the processor to the feeds' rows.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

/// A feed that writes without a pause holds up nothing for longer.
const LONGEST_WAIT: Duration = Duration::from_millis(500);

/// How many feeds have rows to write.
#[derive(Default)]
pub struct Writes(watch::Sender<usize>);

/// Counts as one until it is dropped.
pub struct Writing<'a>(&'a Writes);

impl Writes {
    pub fn begin(&self) -> Writing<'_> {
        self.0.send_modify(|count| *count += 1);
        Writing(self)
    }

    /// Waits a little for the rows to be written.
    pub async fn give_way(&self) {
        let _ = timeout(LONGEST_WAIT, self.0.subscribe().wait_for(|count| *count == 0)).await;
    }
}

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        self.0.0.send_modify(|count| *count -= 1);
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn others_wait_only_while_a_write_goes_on_and_not_for_ever() {
        let (writes, started) = (Writes::default(), Instant::now());
        let (first, second) = (writes.begin(), writes.begin());
        drop(first);
        writes.give_way().await;
        assert_eq!(started.elapsed(), LONGEST_WAIT);
        tokio::join!(writes.give_way(), async { drop(second) });
        assert_eq!(started.elapsed(), LONGEST_WAIT);
    }
}
