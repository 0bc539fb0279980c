//! Sends one message to a receiver as a POST, and signs the request if the webhook has a secret.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::StatusCode;
use reqwest::header::CONTENT_TYPE;
use ring::hmac;
use url::Url;

use super::body::WebhookMessage;
use super::reply::ReceiverReply;
use crate::config::{WebhookConfig, WebhookFormat, signing_key};
use crate::net;

const TIMEOUT: Duration = Duration::from_secs(10);
/// Discord asks for an agent of this form, and may block others.
const DISCORD_AGENT: &str = concat!("DiscordBot (vwapd, ", env!("CARGO_PKG_VERSION"), ")");
/// A reply's body is read up to this size, so that the connection can be reused.
const MAX_REPLY_BYTES: usize = 64 << 10;

/// The reason why a request failed. The message contains neither the secret URL nor the reply's
/// body, which may echo the URL.
#[derive(Debug, Default, thiserror::Error)]
#[error("{cause}")]
pub struct SendError {
    cause: String,
    /// How long the receiver has asked to get no request.
    pub pause: Option<Duration>,
    /// Whether the receiver says that the webhook no longer exists.
    pub is_gone: bool,
    /// Whether the receiver says that this message is at fault, so that another may be accepted.
    pub blames_message: bool,
}

/// The HTTP client for one webhook's *receiver*, which is the server at the webhook's URL.
pub struct Sender {
    http: reqwest::Client,
    pub config: WebhookConfig,
    /// The URL of the requests, which is as secret as the config's.
    url: Url,
    /// The key that signs requests, if the webhook has a secret.
    key: Option<hmac::Key>,
}

impl Sender {
    pub fn new(config: WebhookConfig) -> anyhow::Result<Self> {
        let key = config.secret.as_ref().map(signing_key).transpose();
        let key = key.map_err(anyhow::Error::msg)?.map(|it| hmac::Key::new(hmac::HMAC_SHA256, &it));
        let mut url = Url::parse(config.url.expose())?;
        let mut http = net::http_client()?.timeout(TIMEOUT);
        if config.format == WebhookFormat::Discord {
            url = with_wait(url);
            http = http.user_agent(DISCORD_AGENT);
        }
        Ok(Self { http: http.build()?, config, url, key })
    }

    /// Posts a message once, with the headers of the Standard Webhooks specification. Only a 2xx
    /// reply is a success. Even then, the receiver may ask for the pause that is returned.
    pub async fn send(&self, message: &WebhookMessage) -> Result<Option<Duration>, SendError> {
        let WebhookMessage { id, body, .. } = message;
        let format = self.config.format;
        let now = net::host_time();
        let timestamp = now.seconds();
        let mut request = (self.http.post(self.url.clone()))
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp);
        if let Some(key) = &self.key {
            let tag = hmac::sign(key, format!("{id}.{timestamp}.{body}").as_bytes());
            request = request.header("webhook-signature", format!("v1,{}", STANDARD.encode(tag)));
        }
        let response = request.body(body.clone()).send().await;
        let reply = read_reply(response.map_err(|error| self.unreachable(error))?).await;
        let status = reply.status;
        let pause = reply.pause(format, now);
        if status.is_success() {
            return Ok(pause);
        }
        let note = if status.is_redirection() { ", and no redirect is followed" } else { "" };
        Err(SendError {
            cause: format!("the receiver answered {status}{note}"),
            pause,
            is_gone: reply.is_gone(format),
            blames_message: [StatusCode::BAD_REQUEST, StatusCode::PAYLOAD_TOO_LARGE]
                .contains(&status),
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
        if let Some(host) = self.url.host_str() {
            cause = cause.replace(host, "<host>");
        }
        SendError { cause: format!("cannot reach the receiver: {cause}"), ..SendError::default() }
    }
}

async fn read_reply(mut response: reqwest::Response) -> ReceiverReply {
    let mut body = vec![];
    while let (true, Ok(Some(chunk))) = (body.len() < MAX_REPLY_BYTES, response.chunk().await) {
        body.extend(chunk);
    }
    ReceiverReply { status: response.status(), headers: response.headers().clone(), body }
}

/// Returns the URL with `wait=true`. Otherwise Discord reports success even if it has not saved the
/// message.
fn with_wait(mut url: Url) -> Url {
    let others = Vec::from_iter(url.query_pairs().into_owned().filter(|(key, _)| key != "wait"));
    url.query_pairs_mut().clear().extend_pairs(others).append_pair("wait", "true");
    url
}
