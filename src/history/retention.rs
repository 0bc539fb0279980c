//! Decides how long each symbol's bars are kept when several daemons share a database, and drops
//! the older bars.
//!
//! Every feed stores an entry that says which symbols it lists and how long it keeps their bars. A
//! symbol's bars are dropped only if a running feed lists the symbol. Even then, a bar is dropped
//! only if it is older than the longest time of any feed that lists the symbol, and older than all
//! of the symbol's saved anchors.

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

/// How long a standby's entry stays in force after its last renewal. A leader's entry stays in
/// force until it is replaced.
const STANDBY_TERM: Duration = Duration::from_hours(48);

/// One feed's statement of which symbols it lists and how long it keeps their bars. It is stored as
/// JSON in `vwapd_retention`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RetentionEntry {
    feed: String,
    /// The key of the feed's lease.
    lock_key: String,
    is_standby: bool,
    venue: String,
    data_feed: Option<String>,
    symbols: SymbolList,
    /// How long the feed keeps bars. `None` means for ever.
    keep_seconds: Option<u64>,
    /// The host's time when the entry was last stored, in seconds since the Unix epoch. It is 0 in
    /// an entry that was not read from the store.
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

    /// Returns the entry's *holder*, which is its key in `vwapd_retention`.
    ///
    /// A leader's holder is the feed's lock key. A standby's holder also includes its retention
    /// time, so that standbys with different times do not replace each other's entries.
    fn holder(&self) -> String {
        match (self.is_standby, self.keep_seconds) {
            (false, _) => self.lock_key.clone(),
            (true, seconds) => format!("{} standby {}", self.lock_key, seconds.unwrap_or(0)),
        }
    }

    /// Whether the entry applies to a stored symbol: the feed lists the symbol and fits its origin.
    fn covers(&self, symbol: &str, progress: &Progress) -> bool {
        let origin = Origin::new(&self.venue, self.data_feed.as_deref());
        self.symbols.find(symbol).is_some() && origin.may_join(progress.origin.as_ref())
    }

    /// Whether this entry could belong to the same feed as `earlier`, after a change to the feed's
    /// symbols or to its number of shards.
    fn succeeds(&self, earlier: &Self) -> bool {
        let ours = &self.symbols;
        let theirs = &earlier.symbols;
        (&self.feed, &self.venue, &ours.prefix) == (&earlier.feed, &earlier.venue, &theirs.prefix)
            && (ours.shard == theirs.shard || ours.shard.count != theirs.shard.count)
    }
}

/// The reasons why [`Retention::expire`] kept bars that this daemon's own setting would drop.
#[derive(Default)]
pub struct Leftovers {
    /// The holders of the entries that keep some of this daemon's symbols for longer than it does.
    pub longer_holders: Vec<String>,
    /// The stored symbols that this daemon lists, but that no running feed has written yet.
    pub unstarted: Vec<Symbol>,
}

/// One daemon's part in retention: it stores the daemon's entries and drops expired bars.
#[derive(Default)]
pub struct Retention {
    /// The entries that this daemon last stored.
    registered: Vec<RetentionEntry>,
    /// The minute before which each symbol's bars have already been dropped. It saves searching the
    /// same span twice.
    dropped: HashMap<Symbol, Minute>,
}

impl Retention {
    pub fn has_registered(&self, entries: &[RetentionEntry]) -> bool {
        self.registered == entries
    }

    /// Stores this daemon's entries in place of its previous entries. `host` is the host's time.
    ///
    /// Also removes the entries of standbys that have lapsed, and the entries of stopped feeds that
    /// the new entries succeed.
    pub async fn register(
        &mut self,
        store: &dyn Store,
        entries: Vec<RetentionEntry>,
        host: Time,
    ) -> Result<()> {
        let stored = read_entries(store).await?;
        let is_kept =
            |old: &RetentionEntry| entries.iter().any(|entry| entry.holder() == old.holder());
        // A leader that has become a standby does not remove its leader's entry, because the new
        // leader uses the same holder.
        let is_handed_over = |old: &RetentionEntry| {
            !old.is_standby && entries.iter().any(|entry| entry.lock_key == old.lock_key)
        };
        let mut ended: Vec<_> = self.registered.iter().filter(|old| !is_handed_over(old)).collect();
        for entry in &entries {
            // When this daemon takes over, the former leader may only be restarting. If its
            // retention time differs, keep its entry as a standby's entry.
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
            // A leader's entry replaces an entry of another holder only when it is first stored,
            // and only if it could succeed no other entry of that shard. Two entries that have been
            // in the table together belong to two different daemons.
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

    /// Drops the bars that no feed keeps any more at the time `now`.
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
            // A symbol that no daemon has run belongs to no feed, even if a feed's pattern matches
            // it.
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
                // Round each anchor's start down to a whole UTC day, so that many anchors share few
                // cutoffs.
                let anchored =
                    progress.anchors.iter().map(|it| it.since - it.since.0.rem_euclid(1440));
                let cutoff =
                    anchored.fold(Minute::containing(now - Duration::from_secs(keep)), Minute::min);
                by_cutoff.entry(cutoff).or_default().push(symbol.as_str().into());
            }
        }
        // Start with the earliest cutoff, and apply it to all remaining symbols at once. The
        // database can then drop the chunks before that cutoff whole.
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

/// Stores `entry` under its holder, with `host` as the time of its renewal.
async fn write_entry(store: &dyn Store, entry: &RetentionEntry, host: Time) -> Result<()> {
    let renewed = RetentionEntry { renewed_at: host.seconds(), ..entry.clone() };
    Ok(set_retention(store, &entry.holder(), Some(&serde_json::to_string(&renewed)?)).await?)
}

/// Returns every stored entry. An entry that cannot be parsed might keep any symbol's bars, so it
/// causes an error, which stops all retention.
async fn read_entries(store: &dyn Store) -> Result<Vec<RetentionEntry>> {
    let read = |(holder, text): (String, String)| {
        serde_json::from_str(&text)
            .with_context(|| format!("cannot read {holder:?} in vwapd_retention"))
    };
    read_retention(store).await?.into_iter().map(read).collect()
}
