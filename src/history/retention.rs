//! How long each symbol's candles are kept, where several daemons share a database.
//!
//! Every feed stores which symbols it lists and how long it keeps them. A symbol's old bars go only
//! if a running feed has it, and only beyond the longest time of any feed that lists it
//! and before its saved anchors.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_core::series::Origin;
use vwapd_engine::batch::Progress;

use super::retention_table::{read_retention, set_retention};
use crate::config::{FeedConfig, SymbolList};
use crate::store::{DeleteMode, Store};

/// A standby's entry counts for this long after its last renewal. A leader's counts until it is replaced.
const STANDBY_TERM: Duration = Duration::from_hours(48);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RetentionEntry {
    feed: String,
    lock_key: String,
    is_standby: bool,
    venue: String,
    data_feed: Option<String>,
    symbols: SymbolList,
    /// `None` is for ever.
    keep_seconds: Option<u64>,
    renewed_at: i64,
}

impl RetentionEntry {
    pub fn new(feed: &FeedConfig, is_standby: bool, keep: Option<Duration>) -> Self {
        let Origin { venue, data_feed } = feed.origin();
        let symbols = SymbolList::of(feed);
        let keep_seconds = keep.map(|keep| keep.as_secs());
        let lock_key = feed.lock_key.clone();
        let feed = feed.name.clone();
        Self { feed, lock_key, is_standby, venue, data_feed, symbols, keep_seconds, renewed_at: 0 }
    }

    /// Its key in the store. Standbys with different times do not replace each other.
    fn holder(&self) -> String {
        match (self.is_standby, self.keep_seconds) {
            (false, _) => self.lock_key.clone(),
            (true, seconds) => format!("{} standby {}", self.lock_key, seconds.unwrap_or(0)),
        }
    }

    fn covers(&self, symbol: &str, progress: &Progress) -> bool {
        let origin = Origin::new(&self.venue, self.data_feed.as_deref());
        self.symbols.find(symbol).is_some() && origin.may_join(progress.origin.as_ref())
    }

    /// Whether this could be the same feed as `earlier`, after a change of its symbols or shards.
    fn succeeds(&self, earlier: &Self) -> bool {
        let ours = &self.symbols;
        let theirs = &earlier.symbols;
        (&self.feed, &self.venue, &ours.prefix) == (&earlier.feed, &earlier.venue, &theirs.prefix)
            && (ours.shard == theirs.shard || ours.shard.count != theirs.shard.count)
    }
}

/// What a round of retention has left undone.
#[derive(Default)]
pub struct Leftovers {
    /// The holders of entries that keep this daemon's symbols longer than it does.
    pub longer_holders: Vec<String>,
    /// The stored symbols that this daemon lists, but that no feed has written yet.
    pub unstarted: Vec<Symbol>,
}

/// One daemon's part in retention.
#[derive(Default)]
pub struct Retention {
    registered: Vec<RetentionEntry>,
    /// The minute before which each symbol's bars have been dropped, so that no span is searched twice.
    dropped: HashMap<Symbol, Minute>,
}

impl Retention {
    pub fn has_registered(&self, entries: &[RetentionEntry]) -> bool {
        self.registered == entries
    }

    /// Stores this daemon's entries, in place of those that it had before.
    pub async fn register(
        &mut self,
        store: &dyn Store,
        entries: Vec<RetentionEntry>,
        host: Time,
    ) -> Result<()> {
        let stored = read_entries(store).await?;
        let is_kept =
            |old: &RetentionEntry| entries.iter().any(|entry| entry.holder() == old.holder());
        // A leader that has become a standby leaves its entry to the new leader.
        let is_handed_over = |old: &RetentionEntry| {
            !old.is_standby && entries.iter().any(|entry| entry.lock_key == old.lock_key)
        };
        let mut ended: Vec<_> = self.registered.iter().filter(|old| !is_handed_over(old)).collect();
        for entry in &entries {
            // The leader that this daemon takes over from may only be restarting, so it counts as a standby.
            let was_standby =
                self.registered.iter().any(|old| old.is_standby && old.lock_key == entry.lock_key);
            let is_replaced = |old: &&RetentionEntry| {
                old.holder() == entry.holder() && old.keep_seconds != entry.keep_seconds
            };
            if let Some(old) = stored.iter().find(is_replaced).filter(|_| was_standby) {
                write_entry(store, &RetentionEntry { is_standby: true, ..old.clone() }, host)
                    .await?;
            }
            write_entry(store, entry, host).await?;
            // Only a feed's first entry replaces another, and only if that is the one that it could
            // have been: two that have stood side by side are two daemons.
            let is_first =
                !entry.is_standby && stored.iter().all(|old| old.holder() != entry.holder());
            let earlier =
                || stored.iter().filter(|old| is_first && !old.is_standby && entry.succeeds(old));
            let is_alone = |old: &&RetentionEntry| {
                earlier().filter(|it| it.symbols.shard == old.symbols.shard).count() == 1
            };
            for old in earlier().filter(is_alone) {
                ended.extend((!store.is_led(&old.lock_key).await?).then_some(old));
            }
        }
        let has_lapsed = |old: &&RetentionEntry| {
            old.is_standby && host.since(Time::from_seconds(old.renewed_at)) > STANDBY_TERM
        };
        for old in
            ended.into_iter().chain(stored.iter().filter(has_lapsed)).filter(|old| !is_kept(old))
        {
            set_retention(store, &old.holder(), None).await?;
        }
        self.registered = entries;
        Ok(())
    }

    /// Drops the bars that no feed keeps any more.
    pub async fn expire(&mut self, store: &dyn Store, now: Time) -> Result<Leftovers> {
        let mut entries = vec![];
        for entry in read_entries(store).await? {
            let is_own = self.registered.iter().any(|own| own.holder() == entry.holder());
            let is_running = !entry.is_standby && (is_own || store.is_led(&entry.lock_key).await?);
            entries.push((entry, is_own, is_running));
        }
        let mut by_cutoff = BTreeMap::<Minute, Vec<Symbol>>::new();
        let mut left = Leftovers::default();
        for (symbol, progress) in store.find_progress(None).await? {
            let holders = || entries.iter().filter(|(entry, ..)| entry.covers(&symbol, &progress));
            // What no daemon has run has no feed, even if a pattern matches it.
            let has_feed = progress.resume_from.is_some()
                && progress.origin != Some(Origin::file())
                && holders().any(|(.., is_running)| *is_running);
            if !has_feed && holders().any(|(_, is_own, _)| *is_own) {
                left.unstarted.push(symbol.as_str().into());
            }
            let keep = |entry: &RetentionEntry| entry.keep_seconds.unwrap_or(u64::MAX);
            let Some((longest, ..)) =
                holders().max_by_key(|(entry, ..)| keep(entry)).filter(|_| has_feed)
            else {
                continue;
            };
            if holders().any(|(entry, is_own, _)| *is_own && keep(entry) < keep(longest)) {
                left.longer_holders.push(longest.holder());
            }
            if let Some(keep) = longest.keep_seconds {
                // By whole days, so that many anchors make few groups.
                let anchored =
                    progress.anchors.iter().map(|it| it.since - it.since.0.rem_euclid(1440));
                let cutoff =
                    anchored.fold(Minute::containing(now - Duration::from_secs(keep)), Minute::min);
                by_cutoff.entry(cutoff).or_default().push(symbol.as_str().into());
            }
        }
        // The earliest cutoff comes first and takes all symbols with it, so that its chunks can go whole.
        while let Some((&cutoff, _)) = by_cutoff.first_key_value() {
            let symbols: Vec<Symbol> = by_cutoff.values().flatten().cloned().collect();
            let done = |symbol| self.dropped.get(symbol).copied().unwrap_or(Span::ALL_TIME.start);
            let span = Span::new(symbols.iter().map(done).min().unwrap_or(cutoff), cutoff);
            if !span.is_empty() {
                store.drop_bars(&symbols, span, DeleteMode::WholeChunks).await?;
            }
            self.dropped.extend(
                by_cutoff.remove(&cutoff).into_iter().flatten().map(|symbol| (symbol, cutoff)),
            );
        }
        left.longer_holders.sort();
        left.longer_holders.dedup();
        Ok(left)
    }
}

async fn write_entry(store: &dyn Store, entry: &RetentionEntry, host: Time) -> Result<()> {
    let renewed = RetentionEntry { renewed_at: host.seconds(), ..entry.clone() };
    Ok(set_retention(store, &entry.holder(), Some(&serde_json::to_string(&renewed)?)).await?)
}

/// An entry that cannot be read may keep any symbol, so it stops all retention.
async fn read_entries(store: &dyn Store) -> Result<Vec<RetentionEntry>> {
    let read = |(holder, text): (String, String)| {
        serde_json::from_str(&text)
            .with_context(|| format!("cannot read {holder:?} in vwapd_retention"))
    };
    read_retention(store).await?.into_iter().map(read).collect()
}
