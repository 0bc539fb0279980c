//! Joins queries for about the same minutes into one request, on a venue that takes many symbols.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Semaphore, oneshot};
use tokio::time::{Instant, sleep};
use tracing::Instrument;
use vwapd_core::market::{Candle, Span, Symbol};

use super::pages::{Pager, Pages};
use crate::tasks::lock;
use crate::venue::{MultiSymbol, Reply, RestError};

/// Few, so that queries gather while the rate limit holds requests back.
const BATCHES_IN_FLIGHT: usize = 4;
/// A batch leaves once no query has come for this long, or after the longest wait.
const LULL: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// Symbols times minutes, which bounds a batch's memory and what a failure costs.
const MAX_BATCH_MINUTES: i64 = 400_000;
/// Each end of a span may be this far from the first query's, or a quarter of that one's length.
const SLACK_MINUTES: i64 = 60;

struct WaitingRequest {
    symbol: Symbol,
    span: Span,
    reply: oneshot::Sender<Result<Pages<Candle>, RestError>>,
}

#[derive(Default)]
struct RequestQueue {
    /// Oldest first. Each has a caller that waits for it, which bounds their number.
    queries: Vec<WaitingRequest>,
    has_dispatcher: bool,
}

pub struct RequestBatcher {
    pager: Arc<Pager>,
    queue: Mutex<RequestQueue>,
    in_flight: Arc<Semaphore>,
}

impl RequestBatcher {
    /// `None` for a venue that takes one symbol at a time.
    pub fn new(pager: &Arc<Pager>) -> Option<Arc<Self>> {
        pager.venue.multi_symbol()?;
        Some(Arc::new(Self {
            pager: pager.clone(),
            queue: Mutex::default(),
            in_flight: Arc::new(Semaphore::new(BATCHES_IN_FLIGHT)),
        }))
    }

    /// What a request for this symbol and span alone would give.
    pub async fn candles(
        self: &Arc<Self>,
        symbol: &Symbol,
        span: Span,
    ) -> Result<Pages<Candle>, RestError> {
        let (reply, replied) = oneshot::channel();
        let has_dispatcher = {
            let mut queue = lock(&self.queue);
            queue.queries.push(WaitingRequest { symbol: symbol.clone(), span, reply });
            std::mem::replace(&mut queue.has_dispatcher, true)
        };
        if !has_dispatcher {
            tokio::spawn(self.clone().dispatch().in_current_span());
        }
        replied
            .await
            .unwrap_or_else(|_| Err(RestError::Unavailable("the request was given up".into())))
    }

    /// Runs until no query waits.
    async fn dispatch(self: Arc<Self>) {
        while let Ok(permit) = self.in_flight.clone().acquire_owned().await {
            self.gather().await;
            let mut queue = lock(&self.queue);
            let batch = take_batch(&mut queue.queries, self.pager.venue.spec().symbols_per_request);
            if batch.is_empty() {
                queue.has_dispatcher = false;
                return;
            }
            let pager = self.pager.clone();
            let request = async move {
                if let Some(venue) = pager.venue.multi_symbol() {
                    answer(&pager, venue, batch).await;
                }
                drop(permit);
            };
            tokio::spawn(request.in_current_span());
        }
    }

    async fn gather(&self) {
        let started = Instant::now();
        let mut seen = 0;
        loop {
            let waiting = lock(&self.queue).queries.len();
            if waiting == seen
                || waiting >= self.pager.venue.spec().symbols_per_request
                || started.elapsed() >= LONGEST_WAIT
            {
                return;
            }
            seen = waiting;
            sleep(LULL).await;
        }
    }
}

/// The oldest query, and those whose minutes are near its own.
fn take_batch(queries: &mut Vec<WaitingRequest>, most_symbols: usize) -> Vec<WaitingRequest> {
    queries.retain(|query| !query.reply.is_closed());
    let Some(first) = queries.first().map(|query| query.span) else { return Vec::new() };
    let slack = SLACK_MINUTES.max(first.len() / 4);
    let room = most_symbols.min((MAX_BATCH_MINUTES / first.len().max(1)) as usize).max(1);
    let is_near = |query: &mut WaitingRequest| {
        (query.span.start - first.start).abs().max((query.span.end - first.end).abs()) <= slack
    };
    queries.extract_if(.., is_near).take(room).collect()
}

async fn answer(pager: &Pager, venue: &dyn MultiSymbol, batch: Vec<WaitingRequest>) {
    let mut batches = vec![batch];
    while let Some(mut batch) = batches.pop() {
        batch.retain(|query| !query.reply.is_closed());
        let join = |a: Span, b: Span| Span::new(a.start.min(b.start), a.end.max(b.end));
        let Some(span) = batch.iter().map(|query| query.span).reduce(join) else { continue };
        let symbols: BTreeSet<Symbol> = batch.iter().map(|query| query.symbol.clone()).collect();
        let symbols = Vec::from_iter(symbols);
        let request = |cursor: Option<&str>| venue.request(&symbols, span, cursor);
        match pager.all(request, |reply: &Reply| venue.decode(reply)).await {
            Ok(pages) => share_out(pages, span, batch),
            // One bad symbol fails the whole request, so it is found by halving.
            Err(RestError::UnknownSymbol(_)) if symbols.len() > 1 => {
                let half = batch.split_off(batch.len() / 2);
                batches.extend([half, batch]);
            }
            Err(error) => {
                batch.into_iter().for_each(|query| drop(query.reply.send(Err(error.clone()))))
            }
        }
    }
}

fn share_out(pages: Pages<(String, Vec<Candle>)>, asked: Span, batch: Vec<WaitingRequest>) {
    let Pages { items, date, is_delayed, covered } = pages;
    let mut bars: HashMap<String, Vec<Candle>> = HashMap::new();
    for (symbol, page) in items {
        bars.entry(symbol).or_default().extend(page);
    }
    for query in batch {
        // A bar that nobody asked for stays in, since it shows that the reply is faulty.
        let is_own =
            |bar: &&Candle| query.span.contains(bar.minute()) || !asked.contains(bar.minute());
        let items =
            bars.get(&*query.symbol).into_iter().flatten().filter(is_own).copied().collect();
        // The caller may have gone.
        let _ = query.reply.send(Ok(Pages { items, date, is_delayed, covered }));
    }
}
