//! What the handlers share, and the limits that keep clients from slowing the feeds.

use std::sync::Arc;

use prometheus::{IntCounterVec, IntGauge, Opts, Registry};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::ApiError;
use super::symbols::StoredCatalog;
use crate::config::HttpConfig;
use crate::monitor::Status;
use crate::query::LiveFeeds;
use crate::record_stream::StreamDoor;
use crate::store::Store;
use crate::webhooks::WebhookRegistry;

/// Requests that read the database at one time. The rest of its pool stays free for writes.
const CONCURRENT_QUERIES: usize = 2;

/// The parts of the daemon from which the handlers answer.
pub struct DataSources {
    pub status: Arc<Status>,
    pub store: Arc<dyn Store>,
    pub live: Arc<LiveFeeds>,
    pub webhooks: Arc<WebhookRegistry>,
    pub stream: StreamDoor,
}

pub struct App {
    pub config: HttpConfig,
    pub status: Arc<Status>,
    pub store: Arc<dyn Store>,
    pub live: Arc<LiveFeeds>,
    pub webhooks: Arc<WebhookRegistry>,
    pub stream: StreamDoor,
    pub catalog: StoredCatalog,
    queries: Arc<Semaphore>,
    /// Spans are read one piece at a time, which leaves the other turn to short requests.
    span_pieces: Semaphore,
    /// Event streams may take half of the connections.
    streams: Arc<Semaphore>,
    pub api_lane: Lane,
    /// Apart from the API, so that a busy API does not cost a scrape.
    pub metrics_lane: Lane,
    pub registry: Registry,
    pub requests: IntCounterVec,
    pub connections: IntGauge,
}

impl App {
    pub fn new(config: HttpConfig, sources: DataSources) -> prometheus::Result<Self> {
        let DataSources { status, store, live, webhooks, stream } = sources;
        let requests = Opts::new("vwapd_http_requests_total", "HTTP requests, by status.");
        let requests = IntCounterVec::new(requests, &["status"])?;
        let connections = IntGauge::new("vwapd_http_connections", "Open HTTP connections.")?;
        let registry = Registry::new();
        registry.register(Box::new(requests.clone()))?;
        registry.register(Box::new(connections.clone()))?;
        Ok(Self {
            queries: Arc::new(Semaphore::new(CONCURRENT_QUERIES)),
            span_pieces: Semaphore::new(1),
            streams: Arc::new(Semaphore::new(config.max_connections.div_ceil(2))),
            catalog: StoredCatalog::default(),
            api_lane: Lane::default(),
            metrics_lane: Lane::default(),
            config,
            status,
            store,
            live,
            webhooks,
            stream,
            registry,
            requests,
            connections,
        })
    }

    /// Returns a permit for one event stream, which the stream must hold until it ends.
    pub fn place_for_stream(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        let place = self.streams.clone().try_acquire_owned();
        place.map_err(|_| ApiError::unavailable("too many event streams"))
    }

    pub async fn in_time<T>(
        &self,
        job: impl Future<Output = Result<T, ApiError>>,
    ) -> Result<T, ApiError> {
        let timeout = self.config.timeout;
        let late = |_| ApiError::unavailable(format!("no answer within {timeout:?}"));
        tokio::time::timeout(timeout, job).await.map_err(late)?
    }

    /// Lets a few jobs at a time read the database. One that has begun keeps its turn to the end,
    /// or clients that hang up could leave any number of queries running.
    pub async fn query<T: Send + 'static>(
        &self,
        job: impl Future<Output = Result<T, ApiError>> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.in_time(async {
            let turn = self.queries.clone().acquire_owned().await.map_err(ApiError::internal)?;
            let job = tokio::spawn(async move {
                let _turn = turn;
                job.await
            });
            job.await.map_err(ApiError::internal)?
        })
        .await
    }

    /// As [`Self::query`], for a piece of a span or another read that can wait.
    pub async fn query_span<T: Send + 'static>(
        &self,
        job: impl Future<Output = Result<T, ApiError>> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.in_time(async {
            let _turn = self.span_pieces.acquire().await.map_err(ApiError::internal)?;
            self.status.writes.give_way().await;
            self.query(job).await
        })
        .await
    }
}

/// Runs heavy work off the async workers, one job at a time, so that it takes one core at most.
pub struct Lane(Arc<Semaphore>);

impl Default for Lane {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(1)))
    }
}

impl Lane {
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let turn = self.0.clone().acquire_owned().await.map_err(ApiError::internal)?;
        // The job keeps the turn, because it runs on even if its client has gone.
        let job = move || {
            let _turn = turn;
            job()
        };
        tokio::task::spawn_blocking(job).await.map_err(ApiError::internal)
    }
}
