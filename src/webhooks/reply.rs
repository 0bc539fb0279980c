//! Works out what a receiver's reply means for the next requests. This file does no I/O.

use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use vwapd_core::market::Time;

use crate::config::WebhookFormat;
use crate::net;

/// A longer pause is cut to this time.
const LONGEST_PAUSE: Duration = Duration::from_hours(1);

pub struct ReceiverReply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// The start of the body.
    pub body: Vec<u8>,
}

impl ReceiverReply {
    /// Returns whether the webhook no longer exists. A chat service says so with 404 too, whereas an
    /// ordinary server may answer 404 during a deployment.
    pub fn is_gone(&self, format: WebhookFormat) -> bool {
        self.status == StatusCode::GONE
            || self.status == StatusCode::NOT_FOUND && format != WebhookFormat::Json
    }

    /// Returns how long the receiver asks to get no request.
    pub fn pause(&self, format: WebhookFormat, now: Time) -> Option<Duration> {
        let has_failed = !self.status.is_success();
        let retry_after = net::retry_after(&self.headers, Some(now)).filter(|_| has_failed);
        let pause = match format {
            WebhookFormat::Discord => self.discord_pause(retry_after),
            WebhookFormat::Json | WebhookFormat::Slack => retry_after,
        };
        pause.map(|pause| pause.min(LONGEST_PAUSE))
    }

    /// Discord names one wait in up to three places, and some versions of its API give the header
    /// `Retry-After` or the body in milliseconds. The shortest wait is the one in seconds.
    fn discord_pause(&self, retry_after: Option<Duration>) -> Option<Duration> {
        let is_limited = self.status == StatusCode::TOO_MANY_REQUESTS;
        let is_used_up = self.headers.get("x-ratelimit-remaining").is_some_and(|left| left == "0");
        let until_reset = net::header_seconds(&self.headers, "x-ratelimit-reset-after");
        let in_body = || {
            let body: serde_json::Value = serde_json::from_slice(&self.body).ok()?;
            Duration::try_from_secs_f64(body["retry_after"].as_f64()?).ok()
        };
        let waits = [retry_after, until_reset.filter(|_| is_limited || is_used_up), in_body()];
        waits.into_iter().flatten().min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn discord_gets_the_shortest_wait_that_its_reply_names() {
        let after = ("retry-after", "2000");
        let reset = ("x-ratelimit-reset-after", "1.5");
        let left = |count| ("x-ratelimit-remaining", count);
        for (status, headers, body, millis) in [
            (429, vec![after], r#"{"retry_after":2.0}"#, Some(2000)),
            (429, vec![("retry-after", "3")], r#"{"retry_after":2250}"#, Some(3000)),
            (429, vec![after, reset], r#"{"retry_after":2000}"#, Some(1500)),
            (429, vec![("retry-after", "9999")], "<html>", Some(3_600_000)),
            (429, vec![], r#"{"retry_after":-1}"#, None),
            (200, vec![reset, left("0")], "{}", Some(1500)),
            (200, vec![reset, left("1")], "{}", None),
            (500, vec![reset, left("4")], "", None),
        ] {
            let header =
                |(name, value): (&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
            let reply = ReceiverReply {
                status: StatusCode::from_u16(status).unwrap(),
                headers: headers.into_iter().map(header).collect(),
                body: body.into(),
            };
            let pause = reply.pause(WebhookFormat::Discord, Time::from_millis(0));
            assert_eq!(pause, millis.map(Duration::from_millis), "{status} {body}");
        }
    }
}
