//! The one runner for work that repeats for as long as its task lives.

use std::time::Duration;

use tokio::time::sleep;

/// The usual wait before each run.
const USUAL_WAIT: Duration = Duration::from_secs(1);
/// The longest wait of a job that keeps failing.
pub const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

/// Work that [`run_periodically`] repeats. The job keeps its state between runs, and logs its own
/// failures, since only the job knows which of them matter.
pub trait PeriodicJob: Send {
    /// Does whatever is due, which is often nothing, and says when to run again.
    fn run_once(&mut self) -> impl Future<Output = NextRun> + Send;
}

/// How long the runner waits after a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextRun {
    /// The runner waits one second.
    Usual,
    /// The run has failed. The runner waits twice as long as before, up to [`LONGEST_BACK_OFF`].
    BackOff,
    /// The runner waits this long.
    After(Duration),
}

/// Runs the job after one second, and from then on as the job asks. It never returns: the job ends
/// when its future is dropped, which may be in the middle of a run.
pub async fn run_periodically(mut job: impl PeriodicJob) {
    let mut wait = USUAL_WAIT;
    loop {
        sleep(wait).await;
        wait = match job.run_once().await {
            NextRun::Usual => USUAL_WAIT,
            NextRun::BackOff => (wait * 2).min(LONGEST_BACK_OFF),
            NextRun::After(wait) => wait,
        };
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc;
    use tokio::time::Instant;

    use super::*;

    /// Answers as it is told to, and reports the time of each run.
    struct Scripted(std::vec::IntoIter<NextRun>, mpsc::UnboundedSender<Instant>);

    impl PeriodicJob for Scripted {
        async fn run_once(&mut self) -> NextRun {
            self.1.send(Instant::now()).unwrap();
            self.0.next().unwrap_or(NextRun::Usual)
        }
    }

    #[tokio::test(start_paused = true)]
    async fn the_wait_doubles_up_to_its_limit_and_a_success_resets_it() {
        let mut answers = vec![NextRun::BackOff; 6];
        answers.extend([NextRun::Usual, NextRun::After(Duration::from_secs(3600))]);
        let (sender, mut runs) = mpsc::unbounded_channel();
        let mut previous = Instant::now();
        tokio::spawn(run_periodically(Scripted(answers.into_iter(), sender)));
        for seconds in [1, 2, 4, 8, 16, 30, 30, 1, 3600, 1] {
            let run = runs.recv().await.unwrap();
            assert_eq!((run - previous).as_secs(), seconds);
            previous = run;
        }
    }
}
