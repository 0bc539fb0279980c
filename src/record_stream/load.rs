//! This file loads the sessions of a group of symbols, in a task beside the hub.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::mpsc;
use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, Span, Symbol, Time};
use vwapd_engine::definition::Definition;

use super::follower::oldest_followed;
use super::request::{FOLLOWED_MINUTES, REACH_MINUTES};
use super::sources::StreamSources;
use crate::composites::CompositeNow;
use crate::monitor::Status;
use crate::net;
use crate::query::newest_row;
use crate::query::records::{
    LoadedSession, RecordSource, RecordSubject, SessionLoader, SessionStart, WantedSessions,
};
use crate::store::{Store, StoreError, StoredChanges};

/// A resume sends a composite's records of at least this many minutes before the client left. They
/// can change with the passing of time, and with their members' presumed minutes, without a trace.
const COMPOSITE_UNSETTLED_MINUTES: i64 = 180;
/// A quiet minute this far before the reach can still bear on a record, through `previous_vwap` or a
/// rolling window. Older minutes are marked only by commands, which leave a minute note.
const WARM_UP_MINUTES: i64 = 9 * 1440;

/// What is to be loaded of one symbol.
pub struct SymbolLoad {
    pub symbol: Symbol,
    pub definition: Arc<Definition>,
    /// The oldest minute that is followed.
    pub since: Minute,
    /// The first minute whose record may differ from the follower's.
    pub stale_from: Minute,
    /// The follower's calculation up to its open session.
    pub start: Option<SessionStart>,
    pub newest: Option<Minute>,
    pub present: Option<Minute>,
    pub join: Option<JoinLoad>,
}

/// What a joining client has of a symbol.
#[derive(Clone, Copy)]
pub struct JoinLoad {
    /// The first minute that the client has yet to get.
    pub from: Minute,
    pub as_of: Option<Time>,
    pub is_resuming: bool,
    /// The first minute for which the client may lack a `minute` event.
    pub left_at: Minute,
}

impl JoinLoad {
    /// Returns the time from which changes may have outdated the client's records, or `None` if the
    /// client has no records. An id that promises no time can still follow records.
    fn away_since(self) -> Option<Time> {
        self.as_of.or(self.is_resuming.then_some(Time::from_millis(0)))
    }
}

/// A session, with the changes to its symbol since the joining client's `as_of`.
pub type LoadStep = (LoadedSession, StoredChanges);

/// Loads the sessions, and passes them to `steps`. Each symbol's sessions come oldest first.
pub async fn load(
    daemon: StreamSources,
    symbols: Vec<SymbolLoad>,
    steps: mpsc::Sender<LoadStep>,
) -> Result<(), StoreError> {
    let store = &*daemon.store;
    daemon.status.writes.give_way().await;
    let mut spans = vec![];
    for symbol in &symbols {
        spans.push(symbol.widest_span(store).await?);
    }
    let Some(all) = spans.iter().copied().reduce(Span::hull) else { return Ok(()) };
    let named = Vec::from_iter(symbols.iter().map(|it| (it.symbol.clone(), it.definition.clone())));
    let subjects = RecordSubject::load_all(store, &named, all, true).await?;
    let queries = ChangeQueries::new(&symbols, &subjects, all);

    let changes = queries.read(store).await?;
    let wanted = symbols.into_iter().zip(subjects).zip(spans).map(|((symbol, subject), span)| {
        let from = symbol.first_needed(changes.get(&symbol.symbol));
        let start = symbol.start.filter(|start| start.span().start <= from);
        WantedSessions {
            subject,
            span: Span::new(from.clamp(span.start, span.last()), span.end),
            start,
        }
    });
    let mut loader = SessionLoader::new(
        record_source(daemon.store.clone(), daemon.status.clone()),
        wanted.collect(),
    );
    while let Some(group) = loader.next_group().await? {
        // The changes are read after the bars, so that they include every change that the bars show.
        let mut changes = queries.read(store).await?;
        for session in group {
            let own = changes.remove(session.symbol()).unwrap_or_default();
            // The send fails only if the hub has ended, which also ends this task.
            let _ = steps.send((session, own)).await;
        }
        daemon.status.writes.give_way().await;
    }
    Ok(())
}

/// Returns the source of a daemon's records, whose composites go by the clocks in `status`.
pub fn record_source(store: Arc<dyn Store>, status: Arc<Status>) -> RecordSource {
    let derive = move |composite: Arc<Composite>| {
        let now = status.venue_time_of(&composite).unwrap_or_else(net::host_time);
        Arc::new(CompositeNow { composite, now: Minute::containing(now) }) as _
    };
    RecordSource::new(store, derive, 1)
}

impl SymbolLoad {
    /// Returns the minutes from the oldest followed record to the present. If the symbol's bars ended
    /// long ago, the empty sessions since then are left out.
    async fn widest_span(&self, store: &dyn Store) -> Result<Span, StoreError> {
        let is_recent =
            |newest: Minute| self.present.is_some_and(|it| newest >= it - REACH_MINUTES);
        let mut newest = self.newest;
        if !newest.is_some_and(is_recent) {
            newest = newest.max(newest_row(store, &self.symbol).await?.map(|row| row.minute()));
        }
        let newest = newest.or(self.present).unwrap_or(self.since);
        let start = self.since.max(oldest_followed(newest, self.present));
        let present = self.present.unwrap_or(newest);
        let last = if is_recent(newest) {
            newest.clamp(present, present + FOLLOWED_MINUTES)
        } else {
            newest
        };
        // A client may start in the future. The open session is loaded then, and no later session.
        let start = start.min(last.max(present));
        Ok(Span::new(start, last.max(start) + 1))
    }

    /// Returns the first minute whose session must be loaded, given the `changes` since the joining
    /// client's `as_of`.
    fn first_needed(&self, changes: Option<&StoredChanges>) -> Minute {
        let Some(start) = &self.start else { return Span::ALL_TIME.start };
        let stale_from = self.stale_from.min(start.span().start);
        let Some(join) = self.join else { return stale_from };
        let lacks_earlier = join.as_of.is_none_or(|time| start.may_have_changed_since(time));
        let changed_from = match lacks_earlier {
            true => join.from,
            false => changes.and_then(|it| it.from).map_or(stale_from, |it| it.max(join.from)),
        };
        stale_from.min(changed_from)
    }
}

/// The reads that find what has changed since a joining client's `as_of`.
struct ChangeQueries {
    /// For each `as_of`, the joining symbols, each with the symbols whose bars it is made of.
    by_time: BTreeMap<Time, Vec<(Symbol, BTreeSet<Symbol>)>>,
    /// The first minute from which a composite counts as changed.
    composites_from: Minute,
    /// The joining symbols that only the config defines, such as a composite that the daemon has yet
    /// to store. The store has no time of change for such a symbol, so all its records count as
    /// changed.
    undefined: BTreeSet<Symbol>,
    /// For each joining composite, the first minute for which a member may be awaited. A
    /// composite runs ahead of an incomplete member, and takes those records back when the member
    /// has recovered. The store has no trace of that retreat.
    first_awaited: BTreeMap<Symbol, Minute>,
    oldest: Minute,
}

impl ChangeQueries {
    fn new(symbols: &[SymbolLoad], subjects: &[RecordSubject], span: Span) -> Self {
        let mut by_time = BTreeMap::<_, Vec<_>>::new();
        let mut first_awaited = BTreeMap::new();
        let mut left_at = Span::ALL_TIME.end;
        for (symbol, subject) in symbols.iter().zip(subjects) {
            let Some(join) = symbol.join else { continue };
            let Some(time) = join.away_since() else { continue };
            by_time
                .entry(time)
                .or_default()
                .push((symbol.symbol.clone(), subject.sources().cloned().collect()));
            left_at = left_at.min(join.left_at);
            let awaited = symbol.present.and_then(|present| subject.first_awaited(present));
            first_awaited.extend(awaited.map(|minute| (symbol.symbol.clone(), minute)));
        }
        let undefined = subjects.iter().filter(|subject| !subject.is_defined);
        Self {
            by_time,
            undefined: undefined.map(|subject| subject.symbol.clone()).collect(),
            first_awaited,
            composites_from: left_at - COMPOSITE_UNSETTLED_MINUTES,
            oldest: span.start - WARM_UP_MINUTES,
        }
    }

    async fn read(&self, store: &dyn Store) -> Result<BTreeMap<Symbol, StoredChanges>, StoreError> {
        let mut all = BTreeMap::new();
        for (time, symbols) in &self.by_time {
            let changes = changes_of_sources(store, symbols, *time, self.oldest).await?;
            for ((symbol, sources), mut changes) in symbols.iter().zip(changes) {
                if sources.len() > 1 {
                    changes.add_changed(self.composites_from);
                }
                if let Some(&minute) = self.first_awaited.get(symbol) {
                    changes.withdrawn.insert(Span::since(minute));
                }
                if self.undefined.contains(symbol) {
                    changes.add_changed(Span::ALL_TIME.start);
                }
                all.insert(symbol.clone(), changes);
            }
        }
        Ok(all)
    }
}

/// Returns, for each symbol, the changes to all of its sources since `time`.
pub async fn changes_of_sources(
    store: &dyn Store,
    symbols: &[(Symbol, BTreeSet<Symbol>)],
    time: Time,
    oldest: Minute,
) -> Result<Vec<StoredChanges>, StoreError> {
    let names = BTreeSet::from_iter(symbols.iter().flat_map(|(_, sources)| sources).cloned());
    let names = Vec::from_iter(names);
    let by_name =
        BTreeMap::from_iter(names.iter().zip(store.changes_since(&names, time, oldest).await?));
    let merged = |(_, sources): &(Symbol, BTreeSet<Symbol>)| {
        let mut all = StoredChanges::default();
        for changes in sources.iter().filter_map(|source| by_name.get(source)) {
            changes.from.into_iter().for_each(|minute| all.add_changed(minute));
            all.withdrawn.insert_all(&changes.withdrawn);
        }
        all
    };
    Ok(symbols.iter().map(merged).collect())
}
