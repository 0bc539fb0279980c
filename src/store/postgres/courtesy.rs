//! This file makes bulk reads pause while a daemon or a command is writing, so that an export does
//! not delay the minute's rows.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::connection::TimedConnection;
use super::writers::has_writer;
use crate::store::DatabaseError;

/// The longest pause. It outlasts the minute's write of a hundred thousand symbols.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// The time between two looks at the writers during a pause.
const POLL: Duration = Duration::from_millis(20);
/// A pause ends once this many looks in a row have found no writer. A minute's bars take several
/// writes, with moments in between.
const QUIET_LOOKS: u32 = 2;

/// The pauses of one process's bulk reads. Beyond one [`LONGEST_PAUSE`], the reads pause for no
/// longer than they have worked, so an endless run of writes only halves their speed.
pub struct Courtesy {
    /// The lock is held for the length of a pause.
    allowance: Mutex<PauseBudget>,
}

/// How long the reads could still pause when the last pause ended.
struct PauseBudget {
    left: Duration,
    since: Instant,
}

impl Courtesy {
    pub fn new() -> Self {
        Self { allowance: Mutex::new(PauseBudget { left: LONGEST_PAUSE, since: Instant::now() }) }
    }

    /// Pauses if some write is under way, until the writes have ended or the allowance is used up.
    pub async fn give_way(&self, link: &mut TimedConnection) -> Result<(), DatabaseError> {
        if !has_writer(link).await? {
            return Ok(());
        }
        let mut allowance = self.allowance.lock().await;
        let limit = (allowance.left + allowance.since.elapsed()).min(LONGEST_PAUSE);
        let started = Instant::now();
        let mut quiet_looks = 0;
        while quiet_looks < QUIET_LOOKS && started.elapsed() + POLL <= limit {
            tokio::time::sleep(POLL).await;
            quiet_looks = if has_writer(link).await? { 0 } else { quiet_looks + 1 };
        }
        *allowance =
            PauseBudget { left: limit.saturating_sub(started.elapsed()), since: Instant::now() };
        Ok(())
    }

    /// Waits for the end of the pause that is under way, if there is one.
    pub async fn join_pause(&self) {
        drop(self.allowance.lock().await);
    }
}
