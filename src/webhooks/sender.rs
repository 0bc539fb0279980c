//! Sends one event to a receiver as a POST, and signs the request if the webhook has a secret.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::CONTENT_TYPE;
use ring::hmac;
use vwapd_engine::crossing::CrossingEvent;

use super::body::body;
use super::event::event_id;
use crate::config::{WebhookConfig, signing_key};
use crate::net;

const TIMEOUT: Duration = Duration::from_secs(10);
/// A longer `Retry-After` is cut to this time.
const LONGEST_PAUSE: Duration = Duration::from_hours(1);
/// A reply's body is read and discarded up to this size, so that the connection can be reused.
const MAX_REPLY_BYTES: usize = 64 << 10;

/// The reason why a request failed. The message contains neither the secret URL nor the reply's
/// body, which may echo the URL.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct SendError {
    cause: String,
    /// How long the receiver has asked to get no request, by its `Retry-After` header.
    pub retry_after: Option<Duration>,
}

/// The HTTP client for one webhook's *receiver*, which is the server at the webhook's URL.
pub struct Sender {
    http: reqwest::Client,
    pub config: WebhookConfig,
    /// The key that signs requests, if the webhook has a secret.
    key: Option<hmac::Key>,
}

impl Sender {
    pub fn new(config: WebhookConfig) -> anyhow::Result<Self> {
        let key = config.secret.as_ref().map(signing_key).transpose();
        let key = key.map_err(anyhow::Error::msg)?.map(|it| hmac::Key::new(hmac::HMAC_SHA256, &it));
        Ok(Self { http: net::http_client()?.timeout(TIMEOUT).build()?, config, key })
    }

    /// Posts the event once, with the headers of the Standard Webhooks specification. Only a 2xx
    /// reply is a success.
    pub async fn send(&self, event: &CrossingEvent) -> Result<(), SendError> {
        let id = event_id(event);
        let now = net::host_time();
        let body = body(self.config.format, event);
        let timestamp = now.seconds();
        let mut request = (self.http.post(self.config.url.expose()))
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", &id)
            .header("webhook-timestamp", timestamp);
        if let Some(key) = &self.key {
            let tag = hmac::sign(key, format!("{id}.{timestamp}.{body}").as_bytes());
            request = request.header("webhook-signature", format!("v1,{}", STANDARD.encode(tag)));
        }
        let mut reply = request.body(body).send().await.map_err(|error| self.unreachable(error))?;
        let mut read = 0;
        while let (true, Ok(Some(chunk))) = (read < MAX_REPLY_BYTES, reply.chunk().await) {
            read += chunk.len();
        }
        let status = reply.status();
        if status.is_success() {
            return Ok(());
        }
        let note = if status.is_redirection() { ", and no redirect is followed" } else { "" };
        Err(SendError {
            cause: format!("the receiver answered {status}{note}"),
            retry_after: net::retry_after(reply.headers(), Some(now))
                .map(|it| it.min(LONGEST_PAUSE)),
        })
    }

    /// Describes a request that got no reply, without revealing the URL or its host.
    fn unreachable(&self, error: reqwest::Error) -> SendError {
        let mut cause = match error.is_timeout() {
            true => format!("no answer within {} s", TIMEOUT.as_secs()),
            false => net::describe(&error.without_url()),
        };
        // Some services put the secret token into the host's name, and a TLS error quotes that
        // name.
        let url = url::Url::parse(self.config.url.expose()).ok();
        if let Some(host) = url.as_ref().and_then(url::Url::host_str) {
            cause = cause.replace(host, "<host>");
        }
        SendError { cause: format!("cannot reach the receiver: {cause}"), retry_after: None }
    }
}
