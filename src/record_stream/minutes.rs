//! This file decides when a feed's minute is over for a client, and sends the `minute` event.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Serialize;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};

use super::client::StreamClient;
use super::follower::Follower;
use super::followers::Followers;
use super::places::Places;
use super::queue::{EventData, EventKind};
use super::request::{FOLLOWED_MINUTES, REACH_MINUTES};
use crate::monitor::{FeedHealth, Role};
use crate::query::LiveFeeds;

/// How long a minute that is due still waits for its symbols. In that time a write that is under way
/// can commit, and a daemon that has just started can fetch a short gap.
const PATIENCE: Duration = Duration::from_secs(2);
/// The most `minute` events of one feed that are made at a time.
const MINUTES_AT_ONCE: i64 = 240;

#[derive(Serialize)]
struct MinuteJson<'a> {
    feed: &'a str,
    time: String,
    incomplete: Vec<&'a str>,
}

/// Each feed's recent values of its first minute that is not due, with the instant of each.
#[derive(Default)]
pub struct Deadlines(BTreeMap<String, VecDeque<(Instant, Minute)>>);

impl Deadlines {
    pub fn observe(&mut self, places: &Places) {
        self.0.retain(|feed, _| places.health(feed).is_some());
        for (feed, health) in &places.feeds {
            let Some(due) = places.due(health) else { continue };
            let seen = self.0.entry(feed.name.clone()).or_default();
            if seen.back().is_none_or(|(_, last)| *last != due) {
                seen.push_back((Instant::now(), due));
            }
            while seen.get(1).is_some_and(|(at, _)| at.elapsed() >= PATIENCE) {
                seen.pop_front();
            }
        }
    }

    /// Returns the first minute that still waits for the feed's symbols.
    fn waiting_from(&self, feed: &str) -> Option<Minute> {
        let (at, due) = self.0.get(feed)?.front()?;
        (at.elapsed() >= PATIENCE).then_some(*due)
    }
}

/// Sends a client the `minute` events that are ready. A client that is still joining gets none.
pub fn send_minutes(
    client: &mut StreamClient,
    followers: &Followers,
    places: &Places,
    deadlines: &Deadlines,
    watermark: Option<Time>,
) {
    if !client.joining.is_empty() {
        return;
    }
    let slots = std::mem::take(&mut client.slots);
    let members = |feed| {
        let all = slots.iter().filter_map(|slot| followers.get(*slot));
        all.filter(move |follower| follower.place.feed_name() == Some(feed))
    };
    let feeds = places.feeds.iter().map(|(feed, _)| feed.name.as_str());
    let mut next: BTreeMap<&str, Minute> = (feeds.filter(|feed| members(*feed).next().is_some()))
        .map(|feed| {
            (feed, client.next_minute(feed, places.present().map(|it| it - FOLLOWED_MINUTES)))
        })
        .collect();
    if next.is_empty() {
        client.minute = places.present().map_or(client.minute, |it| client.minute.max(it - 1));
    }
    for feed in Vec::from_iter(next.keys().copied()) {
        let first = next[feed];
        // Until a venue has told the time, a deadline goes by the host's clock, which may be far off.
        let waiting_from =
            deadlines.waiting_from(feed).filter(|it| *it <= first + FOLLOWED_MINUTES);
        let until = over_until(members(feed), first, waiting_from);
        for minute in Span::new(first, until).minutes() {
            if minute > first && !client.queue.has_room_for_replay() {
                break;
            }
            let incomplete = incomplete_at(members(feed), minute);
            let json = MinuteJson { feed, time: minute.to_string(), incomplete };
            let Ok(line) = serde_json::to_string(&json) else { break };
            next.insert(feed, minute + 1);
            client.next_minutes.insert(feed.to_owned(), minute + 1);
            client.minute = next.values().copied().fold(minute + 1, Minute::min);
            client.send(&EventData::of(&[line]), vec![(EventKind::Minute, 0)], watermark);
        }
    }
    client.slots = slots;
}

/// Returns the first minute from `first` on that some member has not reported, and that is not past
/// its deadline either.
fn over_until<'a>(
    members: impl Iterator<Item = &'a Follower>,
    first: Minute,
    waiting_from: Option<Minute>,
) -> Minute {
    let overdue_until = waiting_from.map_or(first, |minute| minute.max(first));
    let mut until = first + MINUTES_AT_ONCE;
    for member in members {
        until = until.min(member.first_unreported(overdue_until));
        if until <= overdue_until {
            break;
        }
    }
    until
}

/// Returns the members that have not reported every minute of the session up to `minute`, by name.
fn incomplete_at<'a>(members: impl Iterator<Item = &'a Follower>, minute: Minute) -> Vec<&'a str> {
    let mut feed_session = None;
    let mut session_of = |member: &Follower| {
        let place = &member.place;
        let of_composite =
            place.composite.as_ref().map(|it| it.vwap.calendar.session_at(minute.start()));
        let of_feed = || Some(place.feed.as_ref()?.vwap.calendar.session_at(minute.start()));
        of_composite.or_else(|| *feed_session.get_or_insert_with(of_feed))
    };
    let mut is_complete = |member: &Follower| {
        session_of(member).is_some_and(|session| member.is_complete_at(session.span(), minute))
    };
    let mut names = Vec::from_iter(members.filter(|it| !is_complete(it)).map(|it| &*it.symbol));
    names.sort_unstable();
    names
}

/// Returns, for each feed, the symbols that lack a minute which the feed may presume to be quiet.
pub fn silent_symbols(followers: &Followers, places: &Places) -> Vec<(String, Vec<Symbol>)> {
    let of_feed = |feed: &str, health: &FeedHealth| {
        // A venue that sends a bar for every minute has no quiet minute before the deadline.
        let until =
            if health.is_sparse { Minute::containing(health.market_time?) } else { health.due? };
        let is_silent = |follower: &&Follower| {
            let next = follower.newest.map_or(follower.since(), |newest| newest + 1);
            next < until
                && follower.place.feed_name() == Some(feed)
                && follower.first_unreported(next.max(until - REACH_MINUTES)) < until
        };
        let silent = followers.iter().map(|(_, follower)| follower).filter(is_silent);
        let symbols = Vec::from_iter(silent.map(|follower| follower.symbol.clone()));
        (!symbols.is_empty()).then(|| (feed.to_owned(), symbols))
    };
    let leading = places.with_venues().filter(|(_, health)| health.role == Role::Active);
    leading.filter_map(|(feed, health)| of_feed(&feed.name, health)).collect()
}

/// Asks the feeds which minutes of the `silent` symbols they presume to be quiet.
pub async fn ask_for_presumed(
    live: &LiveFeeds,
    silent: Vec<(String, Vec<Symbol>)>,
) -> Vec<(Symbol, MinuteSet)> {
    let mut all = vec![];
    for (feed, symbols) in silent {
        let answers = live.coverages(&feed, symbols.clone()).await.unwrap_or_default();
        for (symbol, coverage) in symbols.into_iter().zip(answers) {
            let presumed =
                coverage.map(|it| it.presumed.union(&it.halt.into()).without(&it.doubted));
            all.push((symbol, presumed.unwrap_or_default()));
        }
    }
    all
}
