//! The exchange's clock, market, faults, connections and logs.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio_util::sync::CancellationToken;
use vwapd_core::market::Time;

use super::connection::MockConnection;
use super::dialect::MockProtocol;
use super::faults::{Faults, RestFault};
use super::http::HttpRequest;
use super::market::Market;
use super::view::View;
use crate::tasks::lock;

/// Entries kept in each log.
const LOG_LENGTH: usize = 50_000;

/// What the handle shares with the sockets' tasks. Locks are taken in the order market, connection, faults.
pub(super) struct World {
    pub dialect: Box<dyn MockProtocol>,
    pub faults: Mutex<Faults>,
    pub connections: Mutex<Vec<Arc<MockConnection>>>,
    pub stop: CancellationToken,
    clock_millis: AtomicI64,
    pub market: Mutex<Market>,
    pub requests: Mutex<VecDeque<Logged>>,
    pub messages: Mutex<VecDeque<String>>,
}

/// A REST request or a websocket handshake, whether or not it was granted.
#[derive(Clone, Debug)]
pub struct Logged {
    pub at: Instant,
    pub request: HttpRequest,
}

impl World {
    pub fn new(dialect: Box<dyn MockProtocol>, market: Market, now: Time) -> Self {
        Self {
            dialect,
            faults: Mutex::default(),
            connections: Mutex::default(),
            stop: CancellationToken::new(),
            clock_millis: AtomicI64::new(now.millis()),
            market: Mutex::new(market),
            requests: Mutex::default(),
            messages: Mutex::default(),
        }
    }

    pub fn now(&self) -> Time {
        Time::from_millis(self.clock_millis.load(Ordering::SeqCst))
    }

    /// The clock never goes back.
    pub fn move_clock(&self, time: Time) {
        self.clock_millis.fetch_max(time.millis(), Ordering::SeqCst);
    }

    pub fn look<T>(&self, fault: Option<&RestFault>, act: impl FnOnce(&View) -> T) -> T {
        act(&View { market: &lock(&self.market), now: self.now(), fault })
    }

    pub fn log_request(&self, request: &HttpRequest) {
        append(&self.requests, Logged { at: Instant::now(), request: request.clone() });
    }

    pub fn log_message(&self, text: &str) {
        append(&self.messages, text.to_owned());
    }
}

fn append<T>(log: &Mutex<VecDeque<T>>, entry: T) {
    let mut log = lock(log);
    if log.len() == LOG_LENGTH {
        log.pop_front();
    }
    log.push_back(entry);
}
