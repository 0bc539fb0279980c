//! Opening a websocket.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::http::header::{HeaderValue, RETRY_AFTER, USER_AGENT};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Error};
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream};

use super::state::End;
use crate::net;
use crate::venue::{Closing, Credentials, Venue, VenueAccess};

/// The largest real frames, a stock vendor's whole market in one array, are about 1 MB.
pub const MAX_FRAME_BYTES: usize = 16 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// The library zeroes this much before every read, however few bytes come.
const READ_BUFFER_BYTES: usize = 32 << 10;

pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// What all of a feed's connections share.
pub struct StreamEndpoint {
    pub venue: Arc<dyn Venue>,
    pub url: String,
    pub credentials: Credentials,
    /// Reports also hold the frames as they came.
    pub keeps_traffic: bool,
    next_attempt: tokio::sync::Mutex<Instant>,
}

impl StreamEndpoint {
    pub fn new(access: &VenueAccess, venue: Arc<dyn Venue>, keeps_traffic: bool) -> Self {
        let spec = venue.spec();
        let url = format!("{}{}", access.ws_url.as_deref().unwrap_or(spec.ws_url), spec.ws_path);
        let credentials = access.options.credentials.clone();
        Self { venue, url, credentials, keeps_traffic, next_attempt: Instant::now().into() }
    }

    pub async fn dial(&self) -> Result<Socket, End> {
        {
            let mut next_attempt = self.next_attempt.lock().await;
            sleep_until(*next_attempt).await;
            *next_attempt = Instant::now() + self.venue.spec().connect_interval;
        }
        let error = match timeout(CONNECT_TIMEOUT, self.handshake()).await {
            Ok(Ok(socket)) => return Ok(socket),
            Ok(Err(error)) => error,
            Err(_) => {
                return Err(End::retry(format!("no answer in {} s", CONNECT_TIMEOUT.as_secs())));
            }
        };
        let Error::Http(response) = &error else { return Err(End::retry(net::describe(&error))) };
        let retry_after =
            response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        if let Some(seconds) = retry_after {
            let mut next_attempt = self.next_attempt.lock().await;
            *next_attempt = Instant::now() + Duration::from_secs(seconds).min(LONGEST_RETRY_AFTER);
        }
        Err(match response.status().as_u16() {
            451 => End::new(Closing::Denied, "the venue does not serve this region (HTTP 451)"),
            status @ (401 | 403 | 418 | 429) => {
                End::new(Closing::Denied, format!("refused with HTTP {status}"))
            }
            status => End::retry(format!("HTTP {status} in place of a websocket")),
        })
    }

    async fn handshake(&self) -> tungstenite::Result<Socket> {
        let mut request = self.url.as_str().into_client_request()?;
        request.headers_mut().insert(USER_AGENT, HeaderValue::from_static(net::USER_AGENT));
        for (name, value) in self.venue.common_headers() {
            let mut value = HeaderValue::from_str(value.expose())?;
            value.set_sensitive(true);
            request.headers_mut().insert(name, value);
        }
        let uri = request.uri();
        let is_tls = uri.scheme_str() == Some("wss");
        let port = uri.port_u16().unwrap_or(if is_tls { 443 } else { 80 });
        let tcp = net::connect_tcp(uri.host().unwrap_or_default(), port, is_tls).await?;

        let limits = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .max_frame_size(Some(MAX_FRAME_BYTES))
            .max_message_size(Some(MAX_FRAME_BYTES));
        let tls = Connector::Rustls(net::tls_config().map_err(std::io::Error::other)?);
        Ok(tokio_tungstenite::client_async_tls_with_config(request, tcp, Some(limits), Some(tls))
            .await?
            .0)
    }
}
