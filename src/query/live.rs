//! This file lets readers ask a running feed what its engine knows beyond the store.

use std::collections::BTreeMap;
use std::sync::Mutex;

use tokio::sync::{mpsc, oneshot};
use vwapd_core::market::Symbol;
use vwapd_core::series::LiveCoverage;

use crate::tasks::lock;

/// The most questions that wait for one feed. Further readers wait for room.
const WAITING_QUESTIONS: usize = 16;

/// A reader's request for the [`LiveCoverage`] of some symbols.
pub struct CoverageQuestion {
    /// The stored names, with the feed's prefix.
    pub symbols: Vec<Symbol>,
    /// The channel for the answers. An answer is `None` if the feed does not run the symbol.
    pub answer: oneshot::Sender<Vec<Option<LiveCoverage>>>,
}

/// A channel to the loop of each feed that this daemon leads. The loop owns the engine, so it
/// answers between two of its own steps and no lock on the engine is needed.
#[derive(Default)]
pub struct LiveFeeds {
    by_name: Mutex<BTreeMap<String, mpsc::Sender<CoverageQuestion>>>,
}

impl LiveFeeds {
    /// Opens a channel for questions to the named feed, and returns its receiver. The feed drops
    /// the receiver when it stops leading.
    pub fn register(&self, feed: &str) -> mpsc::Receiver<CoverageQuestion> {
        let (sender, receiver) = mpsc::channel(WAITING_QUESTIONS);
        let mut by_name = lock(&self.by_name);
        by_name.retain(|_, questions| !questions.is_closed());
        by_name.insert(feed.to_owned(), sender);
        receiver
    }

    /// Returns what the feed's engine knows about a symbol. Returns `None` if this daemon does not
    /// lead the feed, or if the feed does not run the symbol.
    pub async fn coverage(&self, feed: &str, symbol: &Symbol) -> Option<LiveCoverage> {
        self.coverages(feed, vec![symbol.clone()]).await?.pop()?
    }

    /// Does the same as [`Self::coverage`] for many symbols, in their order.
    pub async fn coverages(
        &self,
        feed: &str,
        symbols: Vec<Symbol>,
    ) -> Option<Vec<Option<LiveCoverage>>> {
        let questions = lock(&self.by_name).get(feed)?.clone();
        let (answer, answered) = oneshot::channel();
        questions.send(CoverageQuestion { symbols, answer }).await.ok()?;
        answered.await.ok()
    }
}
