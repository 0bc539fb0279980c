//! One HTTP request, within the venue's rate limit.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use reqwest::header::{AGE, CONTENT_TYPE, DATE, HeaderMap, HeaderValue};
use tokio::sync::Semaphore;
use vwapd_core::market::Time;

use super::counters::RestCounters;
use super::date::{DateReading, VenueDate};
use super::limiter::Limiter;
use crate::net;
use crate::tasks::lock;
use crate::venue::{Credentials, Reply, RestError, RestRequest, VenueAccess, VenueSpec};

/// After decompression. The largest real reply, Binance's instrument list, is about a quarter of this.
pub const MAX_REPLY_BYTES: usize = 64 << 20;
const MAX_REQUESTS_IN_FLIGHT: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const SILENCE_TIMEOUT: Duration = Duration::from_secs(15);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
const REGION_BLOCK_PAUSE: Duration = Duration::from_secs(60);

pub struct Transport {
    http: reqwest::Client,
    base_url: String,
    limiter: Arc<Limiter>,
    /// The pause after a rate limit that names none.
    default_pause: Duration,
    in_flight: Semaphore,
    credentials: Credentials,
    counters: RestCounters,
    date: Mutex<VenueDate>,
}

impl Transport {
    pub fn new(
        access: &VenueAccess,
        spec: &VenueSpec,
        counters: RestCounters,
    ) -> anyhow::Result<Self> {
        let http = net::http_client()?
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(SILENCE_TIMEOUT)
            .timeout(REQUEST_TIMEOUT)
            .build()?;
        let base_url = access.rest_url.as_deref().unwrap_or(spec.rest_url).to_owned();
        let (budget, period) =
            access.rate_limit.map_or(spec.rate_limit, |budget| (budget, Duration::from_secs(60)));
        Ok(Self {
            http,
            limiter: Limiter::shared(&base_url, budget, period),
            base_url,
            default_pause: spec.rate_limit.1.max(Duration::from_secs(2)),
            in_flight: Semaphore::new(MAX_REQUESTS_IN_FLIGHT),
            credentials: access.options.credentials.clone(),
            counters,
            date: Mutex::default(),
        })
    }

    /// The last `Date` header that was believed.
    pub fn last_date(&self) -> Option<DateReading> {
        lock(&self.date).believed()
    }

    /// The last `Date` header that was believed, or else a first header that nothing has borne out yet.
    pub fn best_date(&self) -> Option<DateReading> {
        lock(&self.date).best_guess()
    }

    /// Whether the last `Date` header leapt, so that only a further reply can tell the time.
    pub fn is_date_disputed(&self) -> bool {
        lock(&self.date).is_disputed()
    }

    /// Returns the error for which all requests are paused, and the time that is left.
    pub fn pause(&self) -> Option<(RestError, Duration)> {
        self.limiter.present_pause()
    }

    /// The venue's time when a reply's content was made, as its headers claim it.
    fn read_date(&self, headers: &HeaderMap) -> Option<Time> {
        let date = net::header_date(headers, DATE.as_str())?;
        match net::header_seconds(headers, AGE.as_str()) {
            // A cached reply does not tell the present time.
            Some(age) => Some(date - age),
            None => {
                lock(&self.date).take(date, net::host_time());
                Some(date)
            }
        }
    }

    /// The decoded reply, and the venue's time when its content was made, if it says.
    pub async fn get<T>(
        &self,
        request: &RestRequest,
        decode: impl FnOnce(&Reply) -> Result<T, RestError>,
    ) -> Result<(T, Option<Time>), RestError> {
        // The permit comes first, so that no request waits between its turn and a pause.
        let _permit = self.in_flight.acquire().await;
        self.limiter.acquire(request.weight).await;
        self.counters.requests.inc();
        let mut response = self.send(request).await?;

        let status = response.status().as_u16();
        let headers = std::mem::take(response.headers_mut());
        let made_at = self.read_date(&headers);
        let retry_after = net::retry_after(&headers, None);

        let body = match self.read_body(response).await {
            Ok(body) if status == 200 => body,
            Err(error) if status == 200 => return Err(error),
            // The status says enough where an error's body is cut off.
            body => {
                self.credentials.redact(&String::from_utf8_lossy(&body.unwrap_or_default())).into()
            }
        };
        let decoded = decode(&Reply { status, body: &body }).map_err(|error| self.redact(error));
        if let Err(error) = &decoded {
            self.slow_down(error, retry_after);
        }
        Ok((decoded?, made_at))
    }

    async fn send(&self, request: &RestRequest) -> Result<reqwest::Response, RestError> {
        if !request.path.starts_with('/') {
            return Err(RestError::Malformed(
                "the next page is not a path on the same host".into(),
            ));
        }
        let url = format!("{}{}", self.base_url, request.path);
        let mut builder = match &request.body {
            Some(json) => {
                self.http.post(url).header(CONTENT_TYPE, "application/json").body(json.clone())
            }
            None => self.http.get(url),
        };
        for (name, value) in &request.headers {
            let mut value = HeaderValue::from_str(value.expose()).map_err(|_| {
                RestError::Refused(format!("the key for {name} holds a control character"))
            })?;
            value.set_sensitive(true);
            builder = builder.header(*name, value);
        }
        builder.send().await.map_err(|error| self.network_error(error))
    }

    async fn read_body(&self, mut response: reqwest::Response) -> Result<Vec<u8>, RestError> {
        let too_large =
            || RestError::Malformed(format!("it is larger than {} MiB", MAX_REPLY_BYTES >> 20));
        if response.content_length().is_some_and(|length| length > MAX_REPLY_BYTES as u64) {
            return Err(too_large());
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| self.network_error(error))? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err(too_large());
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    }

    fn slow_down(&self, error: &RestError, retry_after: Option<Duration>) {
        let pause = match error {
            RestError::RateLimited { wait } => {
                self.counters.rate_limited.inc();
                retry_after.or(*wait).or(Some(self.default_pause))
            }
            RestError::RegionBlocked(_) => Some(REGION_BLOCK_PAUSE),
            _ => retry_after,
        };
        if let Some(pause) = pause {
            let is_repeat = self.limiter.pause(pause, error.clone());
            let error = error.to_string();
            let message =
                format!("pausing all requests to {} for {} s", self.base_url, pause.as_secs());
            match is_repeat {
                true => tracing::debug!(error, "{message}"),
                false => tracing::warn!(error, "{message}"),
            }
        }
    }

    fn network_error(&self, error: reqwest::Error) -> RestError {
        let cause = net::describe(&error.without_url());
        RestError::Unavailable(format!("cannot reach {}: {cause}", self.base_url))
    }

    fn redact(&self, mut error: RestError) -> RestError {
        use RestError::*;
        if let UnknownSymbol(text) | RegionBlocked(text) | Refused(text) | OutsidePlan(text)
        | Unavailable(text) | Malformed(text) = &mut error
        {
            *text = self.credentials.redact(text).chars().take(400).collect();
        }
        error
    }
}
