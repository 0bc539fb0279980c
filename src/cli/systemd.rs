//! Readiness, the status line and the watchdog. Without `NOTIFY_SOCKET` none of it does anything.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tracing::{debug, error};

use super::logging::one_line;
use crate::monitor::{FeedHealth, Role, Status};

const TICK: Duration = Duration::from_secs(1);
/// systemd ignores a message of more than a page.
const LONGEST_STATUS: usize = 600;

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    let now = NotifyState::monotonic_usec_now();
    notify(&Vec::from_iter([NotifyState::Reloading].into_iter().chain(now)));
}

pub fn stopping() {
    notify(&[NotifyState::Stopping, NotifyState::Status("writing the last rows")]);
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        debug!("cannot notify systemd: {error}");
    }
}

/// Says that the daemon is up, whether or not its venues and database are, and keeps reporting.
pub async fn report(status: Arc<Status>) {
    if std::env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    ready();
    let timeout = sd_notify::watchdog_enabled();
    let tick = timeout.map_or(TICK, |timeout| TICK.min(timeout / 4));
    let mut shown = String::new();
    let mut was_hung = false;
    loop {
        let feeds = status.feeds();
        let feeds = Vec::from_iter(feeds.iter().map(|f| (f.name.clone(), f.health().clone())));
        let status = status_line(&feeds);
        if status != shown {
            notify(&[NotifyState::Status(&status)]);
            shown = status;
        }
        if timeout.is_some() {
            let hung = hung_feed(&feeds);
            match hung {
                None => notify(&[NotifyState::Watchdog]),
                Some(feed) if !was_hung => {
                    error!(feed, "the feed hangs, so the watchdog goes unfed")
                }
                Some(_) => {}
            }
            was_hung = hung.is_some();
        }
        tokio::time::sleep(tick).await;
    }
}

fn hung_feed(feeds: &[(String, FeedHealth)]) -> Option<&str> {
    feeds.iter().find(|(_, health)| health.is_hung()).map(|(name, _)| name.as_str())
}

fn status_line(feeds: &[(String, FeedHealth)]) -> String {
    if feeds.is_empty() {
        return "starting".into();
    }
    let parts = feeds.iter().map(|(name, health)| format!("{name}: {}", feed_status(health)));
    one_line(&Vec::from_iter(parts).join("; ")).chars().take(LONGEST_STATUS).collect()
}

fn feed_status(health: &FeedHealth) -> String {
    let mut parts = vec![match health.role {
        Role::Starting => "waiting for the database".into(),
        Role::Standby => "standby".into(),
        Role::Active => format!(
            "{} symbols, {} incomplete, {}/{} connections",
            health.symbols,
            health.incomplete_symbols,
            health.connections_up,
            health.connections_wanted
        ),
    }];
    parts.extend(health.newest_bar.map(|time| format!("newest bar {time}")));
    let errors = [
        ("stream", health.stream_error.as_ref()),
        ("REST", health.rest_error.as_ref()),
        ("database", health.database_fault()),
    ];
    let failing = errors.iter().filter(|(_, error)| error.is_some());
    parts.extend(failing.map(|(part, _)| format!("{part} failing")));
    parts.join(", ")
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    #[test]
    fn one_stale_feed_starves_the_watchdog_but_an_outage_does_not() {
        let feed = |name: &str, silence| {
            let heartbeat = Some(Instant::now() - Duration::from_secs(silence));
            let stream_error = Some("connection refused".into());
            (name.to_owned(), FeedHealth { heartbeat, stream_error, ..FeedHealth::default() })
        };
        assert_eq!(hung_feed(&[feed("a", 0)]), None);
        assert_eq!(hung_feed(&[feed("a", 0), feed("b", 40)]), Some("b"));
    }
}
