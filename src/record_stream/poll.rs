//! This file looks for the changes that no announcement reports: those of commands, of other daemons,
//! and of this daemon's background jobs.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::time::Duration;

use rustc_hash::{FxBuildHasher, FxHashMap};
use vwapd_core::market::{Minute, Span, Symbol, Time};

use super::follower::Follower;
use super::followers::{Followers, SymbolSlot};
use super::load::changes_of_sources;
use super::places::Places;
use super::request::FOLLOWED_MINUTES;
use super::sources::StreamSources;
use crate::monitor::Role;
use crate::store::{SYMBOLS_PER_READ_OF_ROWS, StoreError, StoredChanges, SymbolVersion};

/// The watermark stays this far behind the database's clock, in case that clock is set back a little.
const CLOCK_MARGIN: Duration = Duration::from_millis(500);

/// What a poll reads besides every symbol's version.
pub struct PollRequest {
    /// The followed symbols that this daemon does not lead, each with the symbols that it is made of.
    unled: Vec<(Symbol, BTreeSet<Symbol>)>,
    /// The time since which their changes are wanted.
    since: Option<Time>,
    oldest: Minute,
}

pub struct PollResult {
    /// Every change before this time is in this result, or has been announced.
    pub covers_until: Option<Time>,
    pub versions: Vec<(String, SymbolVersion)>,
    unled: Vec<UnledSymbol>,
    connection_losses: u64,
}

/// What a poll has found of a symbol that this daemon does not lead.
struct UnledSymbol {
    symbol: Symbol,
    changes: StoredChanges,
    /// The minute and a hash of each recent row, oldest first.
    rows: Vec<(Minute, u64)>,
}

impl PollRequest {
    pub fn of(followers: &Followers, present: Option<Minute>) -> Self {
        let unled = followers.iter().map(|(_, it)| it).filter(|it| !it.place.is_led);
        let with_sources = |follower: &Follower| {
            Some((follower.symbol.clone(), follower.open.as_ref()?.sources().cloned().collect()))
        };
        let newest = || followers.iter().filter_map(|(_, follower)| follower.newest).max();
        let oldest =
            present.or_else(newest).map_or(Span::ALL_TIME.start, |it| it - FOLLOWED_MINUTES);
        Self {
            unled: unled.filter_map(with_sources).collect(),
            since: followers.noticed_until,
            oldest,
        }
    }
}

pub async fn poll(daemon: StreamSources, request: PollRequest) -> Result<PollResult, StoreError> {
    let store = &*daemon.store;
    daemon.status.writes.give_way().await;
    let idle_time = store.idle_time().await?.filter(|_| daemon.status.announcer.is_idle());
    let covers_until = idle_time.zip(unconfirmed_for(&Places::of(&daemon.status)));
    let covers_until = covers_until.map(|(time, unconfirmed)| time - unconfirmed - CLOCK_MARGIN);
    let versions = store.symbol_versions().await?;

    let mut unled = vec![];
    for symbols in request.unled.chunks(SYMBOLS_PER_READ_OF_ROWS) {
        let since = request.since.unwrap_or(Time::from_millis(0));
        let changes = changes_of_sources(store, symbols, since, request.oldest).await?;
        let names = Vec::from_iter(symbols.iter().map(|(symbol, _)| symbol.clone()));
        let mut rows = FxHashMap::<Symbol, Vec<_>>::default();
        for row in store.rows(&names, Span::since(request.oldest)).await? {
            let hash =
                FxBuildHasher.hash_one((&row.indicator_type, &row.value_data, &row.metadata));
            rows.entry(row.symbol.clone()).or_default().push((row.minute(), hash));
        }
        for (symbol, changes) in names.into_iter().zip(changes) {
            unled.push(UnledSymbol {
                rows: rows.remove(&symbol).unwrap_or_default(),
                symbol,
                changes,
            });
        }
    }
    Ok(PollResult { covers_until, versions, unled, connection_losses: store.connection_losses() })
}

/// Returns for how long another daemon may have been writing the symbols that this daemon believes it
/// leads. Returns `None` if a feed has yet to say.
fn unconfirmed_for(places: &Places) -> Option<Duration> {
    let mut leading = places.with_venues().filter(|(_, health)| health.role == Role::Active);
    leading.try_fold(Duration::ZERO, |longest, (_, health)| {
        Some(longest.max(health.led_at?.elapsed()))
    })
}

/// What the last poll found, with which the next poll's result is compared.
#[derive(Default)]
pub struct PollMemory {
    /// Each symbol's version, by slot.
    versions: Vec<SymbolVersion>,
    /// This is `None` until the first poll has ended.
    connection_losses: Option<u64>,
}

impl PollMemory {
    pub const fn has_polled(&self) -> bool {
        self.connection_losses.is_some()
    }

    /// Makes the followers stale whose records may have changed. Each polled symbol must have a slot.
    pub fn compare(&mut self, result: PollResult, followers: &mut Followers, places: &Places) {
        // After a lost connection, the database may be a replica that lacks the last writes.
        if self.connection_losses.replace(result.connection_losses)
            != Some(result.connection_losses)
        {
            followers.mark_all_stale();
        }
        let changed = self.changed_symbols(result.versions, followers);
        for slot in followers.followed_slots() {
            let Some(follower) = followers.get_mut(slot) else { continue };
            let place = places.find(&follower.symbol);
            let has_moved = place.is_led != follower.place.is_led;
            follower.place = place;
            let sources = follower.open.iter().flat_map(|open| open.sources());
            let has_changed = sources.chain([&follower.symbol]).any(|it| changed.contains(&**it));
            if has_moved || has_changed {
                followers.mark_stale(slot, Span::ALL_TIME.start);
            }
        }
        for unled in result.unled {
            if let Some(slot) = followers.slot(&unled.symbol) {
                compare_unled(unled, slot, followers);
            }
        }
    }

    /// Returns the symbols whose version has changed. A composite's revision does not count, because
    /// every write of a member raises the revision.
    fn changed_symbols(
        &mut self,
        versions: Vec<(String, SymbolVersion)>,
        followers: &Followers,
    ) -> BTreeSet<String> {
        let mut changed = BTreeSet::new();
        for (symbol, version) in versions {
            let Some(slot) = followers.slot(&symbol) else { continue };
            if self.versions.len() <= slot {
                self.versions.resize(slot + 1, SymbolVersion::default());
            }
            let last = std::mem::replace(&mut self.versions[slot], version);
            let is_composite =
                || followers.get(slot).is_some_and(|it| it.place.composite.is_some());
            if last.reshaped_ms != version.reshaped_ms
                || last.revision != version.revision && !is_composite()
            {
                changed.insert(symbol);
            }
        }
        changed
    }
}

/// Makes a follower stale from the first minute that the changes or a changed row name.
fn compare_unled(
    UnledSymbol { changes, rows, .. }: UnledSymbol,
    slot: SymbolSlot,
    followers: &mut Followers,
) {
    let Some(follower) = followers.get_mut(slot) else { return };
    follower.newest = follower.newest.max(rows.iter().map(|(minute, _)| *minute).max());
    let row_changed = match &follower.polled_rows {
        Some(last) => {
            rows.iter().filter(|row| !last.contains(row)).map(|(minute, _)| *minute).min()
        }
        // A row may have changed between the follower's first load and its first poll.
        None => rows.first().map(|(minute, _)| *minute),
    };
    follower.polled_rows = Some(rows);
    if let Some(from) = changes.from.into_iter().chain(row_changed).min() {
        followers.mark_stale(slot, from);
    }
}
