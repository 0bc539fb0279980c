//! This file checks a request, and works out where its stream starts.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};
use vwapd_core::market::{Minute, Symbol};

use super::choice::SymbolChoice;
use super::places::{Places, SymbolPlace};
use super::position::StreamPosition;
use super::request::{FOLLOWED_MINUTES, REACH_MINUTES, StreamRefusal, StreamRequest};
use super::sources::StreamSources;
use crate::monitor::{FeedHealth, Role};
use crate::net;
use crate::query::newest_row;

/// How long a request waits for feeds that are starting. A browser's `EventSource` gives up after
/// any refusal, so a client that comes back to a restarted daemon should not be refused.
const START_PATIENCE: Duration = Duration::from_secs(5);
const START_POLL: Duration = Duration::from_millis(50);

/// A request that has been accepted.
pub struct Admitted {
    pub choice: SymbolChoice,
    /// The chosen symbols that exist now.
    pub symbols: Vec<Symbol>,
    /// The client is served for as long as this daemon is not a standby for all of these feeds.
    pub needed_feeds: Vec<String>,
    pub position: StreamPosition,
    /// Whether the client has sent an id, and so may hold records already.
    pub is_resuming: bool,
    /// For a client that starts with the newest records: each symbol's newest minute.
    pub newest: BTreeMap<Symbol, Minute>,
    /// For the same kind of client: each feed's first `minute` event.
    pub first_minutes: BTreeMap<String, Minute>,
}

/// The chosen symbols, each with its place.
struct ChosenSymbols {
    choice: SymbolChoice,
    placed: Vec<(Symbol, SymbolPlace)>,
    needed_feeds: Vec<String>,
}

/// Accepts or refuses a request. Each read of the database takes one of the `turns`.
pub async fn admit(
    daemon: &StreamSources,
    turns: &Semaphore,
    request: StreamRequest,
) -> Result<Admitted, StreamRefusal> {
    let not_an_id = || StreamRefusal::Invalid("Last-Event-ID is not an id of this stream".into());
    let resumed =
        request.last_id.as_deref().map(|id| StreamPosition::parse(id).ok_or_else(not_an_id));
    let resumed = resumed.transpose()?;
    let (places, ChosenSymbols { choice, placed, needed_feeds }) =
        choose_when_started(daemon, turns, &request.symbols).await?;

    let is_resuming = resumed.is_some();
    let starts_at_newest = !is_resuming && request.since.is_none();
    let mut newest = BTreeMap::new();
    if starts_at_newest || places.present().is_none() {
        let _turn = turns.acquire().await;
        for (symbol, place) in &placed {
            let minute = match place.newest_row(symbol) {
                Some(minute) => Some(minute),
                None => newest_row(&*daemon.store, symbol).await?.map(|row| row.minute()),
            };
            newest.extend(minute.map(|minute| (symbol.clone(), minute)));
        }
    }
    // Until a venue has told the time, the newest row is the best guess at the present.
    let present = places.present().or(newest.values().max().map(|minute| *minute + 1));
    let oldest = present.map(|present| present - REACH_MINUTES);
    let start = |since, minute| StreamPosition {
        choice: choice.digest.clone(),
        since,
        minute,
        as_of: None,
        replayed: None,
    };

    let mut first_minutes = BTreeMap::new();
    let position = match (resumed, request.since) {
        (Some(resumed), _) => {
            // An id of a replay that began at the limit of the reach is a little older than that.
            if Some(resumed.minute) < present.map(|present| present - FOLLOWED_MINUTES) {
                return Err(StreamRefusal::Expired(resumed.minute));
            }
            // With other symbols than before, the client may lack any record.
            let since = oldest.map_or(resumed.since, |oldest| resumed.since.max(oldest));
            if resumed.choice == choice.digest { resumed } else { start(since, since) }
        }
        (None, Some(since)) => match oldest.filter(|oldest| since < *oldest) {
            Some(oldest) => return Err(too_early(since, oldest)),
            None => start(since, since),
        },
        (None, None) => {
            let last_closed = present.unwrap_or_else(|| Minute::containing(net::host_time())) - 1;
            first_minutes = first_minutes_of(&places, &placed, &newest, last_closed);
            let minute = first_minutes.values().copied().min().unwrap_or(last_closed);
            let within_reach = newest.values().copied().filter(|it| Some(*it) >= oldest);
            start(within_reach.fold(minute, Minute::min), minute)
        }
    };
    if !starts_at_newest {
        newest.clear();
    }
    let symbols = placed.into_iter().map(|(symbol, _)| symbol).collect();
    Ok(Admitted { choice, symbols, needed_feeds, position, is_resuming, newest, first_minutes })
}

fn too_early(since: Minute, oldest: Minute) -> StreamRefusal {
    StreamRefusal::Invalid(format!(
        "since is {since}, and the stream reaches back only {} hours, to {oldest}; \
         get older records with `vwapd export`",
        REACH_MINUTES / 60
    ))
}

/// Returns each feed's last closed minute, or the newest minute of its symbols if that is later.
fn first_minutes_of(
    places: &Places,
    placed: &[(Symbol, SymbolPlace)],
    newest: &BTreeMap<Symbol, Minute>,
    last_closed: Minute,
) -> BTreeMap<String, Minute> {
    let mut first_minutes = BTreeMap::new();
    for (symbol, place) in placed {
        let Some(feed) = place.feed_name() else { continue };
        let own_last_closed = || places.present_on(Some(feed)).map_or(last_closed, |it| it - 1);
        let first = first_minutes.entry(feed.to_owned()).or_insert_with(own_last_closed);
        *first = newest.get(symbol).map_or(*first, |minute| *minute.max(first));
    }
    first_minutes
}

/// Finds the chosen symbols. While the answer depends on a feed that is still starting, this waits
/// for up to [`START_PATIENCE`].
async fn choose_when_started(
    daemon: &StreamSources,
    turns: &Semaphore,
    symbols: &str,
) -> Result<(Places, ChosenSymbols), StreamRefusal> {
    let deadline = Instant::now() + START_PATIENCE;
    let mut stored = None;
    loop {
        let places = Places::of(&daemon.status);
        let may_wait = Instant::now() < deadline;
        let is_connected = places.with_venues().any(|(_, health)| health.role != Role::Starting);
        if !is_connected && !may_wait {
            return Err(StreamRefusal::Unavailable(
                "the daemon is waiting for its database".into(),
            ));
        }
        if is_connected && stored.is_none() {
            let _turn = turns.acquire().await;
            stored = Some(daemon.store.symbol_versions().await?);
        }
        if let Some(stored) = &stored {
            let names = stored.iter().map(|(name, _)| name.as_str());
            let chosen = choose(daemon, &places, symbols, names);
            let is_awaited = |feed: &String| match &chosen {
                Ok(chosen) => chosen.needed_feeds.contains(feed),
                Err(refusal) => matches!(refusal, StreamRefusal::Unknown(_)),
            };
            let is_waiting = places
                .with_venues()
                .any(|(it, health)| is_starting(health) && is_awaited(&it.name));
            if !(is_waiting && may_wait) {
                return chosen.map(|chosen| (places, chosen));
            }
        }
        sleep(START_POLL).await;
    }
}

/// Returns whether a feed has yet to learn its role, its venue's time or its symbols.
fn is_starting(health: &FeedHealth) -> bool {
    match health.role {
        Role::Starting => true,
        Role::Active => health.market_time.is_none() || health.symbols == 0,
        Role::Standby => false,
    }
}

fn choose<'a>(
    daemon: &StreamSources,
    places: &Places,
    symbols: &str,
    stored: impl Iterator<Item = &'a str>,
) -> Result<ChosenSymbols, StreamRefusal> {
    let refuse_as_standby = |feeds: &[String]| match places.are_all_standbys(feeds) {
        true => Err(StreamRefusal::Unavailable(format!(
            "this daemon is a standby; ask the daemon that leads {}",
            feeds.join(", ")
        ))),
        false => Ok(()),
    };
    let all_feeds = Vec::from_iter(places.with_venues().map(|(feed, _)| feed.name.clone()));
    refuse_as_standby(&all_feeds)?;

    let mut existing = BTreeSet::from_iter(stored.map(Symbol::from));
    existing.extend(daemon.status.composites().iter().map(|it| it.symbol.clone()));
    for (feed, _) in &places.feeds {
        // The names are copied first, because the feed's writer waits for this lock.
        let running = Vec::from_iter(feed.symbols().keys().cloned());
        existing.extend(running);
        existing.extend(feed.listed().iter().flat_map(|it| it.stored_names()).map(Symbol::from));
    }
    let choice = SymbolChoice::parse(symbols, &existing)?;
    let with_place = |symbol: Symbol| {
        let place = places.find(&symbol);
        (symbol, place)
    };
    let placed = Vec::from_iter(existing.into_iter().filter(|it| choice.has(it)).map(with_place));

    let has_chosen = |feed: &&String| placed.iter().any(|(_, it)| it.feed_name() == Some(feed));
    let mut needed_feeds = Vec::from_iter(all_feeds.iter().filter(has_chosen).cloned());
    if needed_feeds.is_empty() {
        needed_feeds = all_feeds;
    }
    refuse_as_standby(&needed_feeds)?;
    Ok(ChosenSymbols { choice, placed, needed_feeds })
}
