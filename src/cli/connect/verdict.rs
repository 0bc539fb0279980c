//! The outcome of one step of a check, and the time that a step may take.

use std::fmt::{self, Display};
use std::time::Duration;

use tokio::time::timeout;

/// For each step, so that a server that hangs costs seconds.
pub const LIMIT: Duration = Duration::from_secs(10);

pub enum Verdict {
    Works(String),
    Fails(String),
    Untested(&'static str),
}

impl Verdict {
    pub fn of(outcome: Result<String, impl Display>) -> Self {
        outcome.map_or_else(|error| Self::Fails(error.to_string()), Self::Works)
    }

    pub const fn fails(&self) -> bool {
        matches!(self, Self::Fails(_))
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A server's text must not drive the terminal.
        let plain = |text: &str| text.replace(char::is_control, " ");
        match self {
            Self::Works(detail) => write!(f, "ok      {}", plain(detail)),
            Self::Fails(cause) => write!(f, "FAILED  {}", plain(cause)),
            Self::Untested(why) => write!(f, "-       {why}"),
        }
    }
}

pub async fn within_limit<T, E>(
    step: impl Future<Output = Result<T, E>>,
    late: impl FnOnce(String) -> E,
) -> Result<T, E> {
    let outcome = timeout(LIMIT, step).await;
    outcome.unwrap_or_else(|_| Err(late(format!("no answer in {} s", LIMIT.as_secs()))))
}

/// The verdict on each part of a feed.
pub type FeedVerdicts = Vec<(&'static str, Verdict)>;

/// A feed's lines of the report.
pub fn feed_lines(name: &str, findings: &FeedVerdicts) -> String {
    let lines = findings.iter().map(|(part, verdict)| format!("  {part:<8}{verdict}\n"));
    format!("feed {}\n{}", name.escape_debug(), String::from_iter(lines))
}

pub fn all_work(findings: &FeedVerdicts) -> bool {
    !findings.iter().any(|(_, verdict)| verdict.fails())
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
