//! What the REST client counts.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use prometheus::IntCounter;
use vwapd_core::market::{Minute, Symbol};

use crate::tasks::lock;

/// The most anomalous bars that are remembered. Further bars push out the oldest.
const MOST_REMEMBERED: usize = 20_000;

/// The REST client's share of a feed's metrics. Clones count together.
#[derive(Clone)]
pub struct RestCounters {
    pub requests: IntCounter,
    pub retries: IntCounter,
    pub failures: IntCounter,
    pub rate_limited: IntCounter,
    /// The bars with an anomalous price. The feed adds those of its stream.
    pub anomalies: AnomalyCounter,
}

/// Counts each anomalous bar once, however often the stream and REST send the bar.
#[derive(Clone)]
pub struct AnomalyCounter {
    counter: IntCounter,
    counted: Arc<Mutex<BTreeSet<(Minute, Symbol)>>>,
}

impl AnomalyCounter {
    pub fn new(counter: IntCounter) -> Self {
        Self { counter, counted: Arc::default() }
    }

    pub fn note(&self, symbol: &Symbol, minute: Minute) {
        let mut counted = lock(&self.counted);
        if counted.insert((minute, symbol.clone())) {
            self.counter.inc();
        }
        if counted.len() > MOST_REMEMBERED {
            counted.pop_first();
        }
    }

    pub fn get(&self) -> u64 {
        self.counter.get()
    }
}
