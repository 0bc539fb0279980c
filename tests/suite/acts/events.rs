//! The promise for webhooks: each event is a crossing, and no young crossing is lost.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value as Json;
use vwapd::internal::store::StoredRow;
use vwapd_core::market::{Minute, Span};

use super::market::DAY;
use super::oracle::{Crossing, PREVIOUS_VWAP, Recipe, is_near};
use super::settings::{COMPOSITE, LEVELS};
use super::world::World;
use crate::support::exchange::time;

/// No `max_age` of a world and no act of one are together longer than this many minutes.
const LOOKBACK: i64 = 200;

#[derive(Default)]
pub struct EventMemory {
    /// By series and indicator, every crossing that has existed under some truth and definition.
    possible: BTreeMap<(String, String), Vec<Crossing>>,
    /// The crossings under the present truth, by the text of their recipe, and the minute up to which they go.
    known: BTreeMap<String, (Vec<Crossing>, Minute)>,
    /// The composite's crossings that were too old by its former members' clock. A delayed member
    /// sets the composite's clock back, but an event that has expired is never sent.
    outlived: Vec<Crossing>,
    /// How many of the accepted events have been checked.
    pub checked: usize,
    /// A series begins with the session of its first start, and again after it has been forgotten.
    pub required_from: BTreeMap<&'static str, Minute>,
    /// A failover has lost some of the stored events, which may therefore repeat.
    pub has_lost_record: bool,
}

impl EventMemory {
    pub fn truth_changed(&mut self) {
        self.known.clear();
    }

    /// A delayed member is about to join the composite, whose crossings before `young` are too old.
    pub fn note_clock_set_back(&mut self, young: Minute) {
        let all = self.possible.get(&(COMPOSITE.to_owned(), "vwap".to_owned()));
        self.outlived.extend(all.into_iter().flatten().filter(|it| it.minute < young).cloned());
    }
}

pub fn minute_of(event: &Json) -> Minute {
    Minute::containing(time(event["time"].as_str().unwrap()))
}

impl World {
    /// The watched indicators of a session.
    fn watched(&self, name: &str, session: &Recipe) -> Vec<Recipe> {
        let rolling = (name != COMPOSITE).then(|| session.with("rolling_vwap_5"));
        let since = self.saved.get(name).filter(|_| self.settings.watches_more_levels);
        let saved = since.map(|since| Recipe { since: Some(*since), ..session.with("vwap_low") });
        [session.clone()].into_iter().chain(rolling).chain(saved).collect()
    }

    /// The recent crossings of one indicator, which count as possible from now on.
    fn crossings(&mut self, name: &str, recipe: &Recipe) -> &[Crossing] {
        let now = self.minute_of(&recipe.symbols);
        let (found, until) = self.events.known.entry(format!("{recipe:?}")).or_default();
        let mut levels =
            if recipe.indicator == "vwap" { &LEVELS[..] } else { &LEVELS[..1] }.to_vec();
        if recipe.indicator == "vwap" && name != COMPOSITE && self.settings.watches_more_levels {
            levels.push((PREVIOUS_VWAP, 0.0));
        }
        let mut new =
            recipe.crossings(&self.truth, &levels, Span::new((*until).max(now - LOOKBACK), now));
        new.retain(|crossing| crossing.is_up || recipe.indicator != "vwap_low");
        self.events
            .possible
            .entry((name.to_owned(), recipe.indicator.clone()))
            .or_default()
            .extend(&new);
        found.extend(new);
        *until = now;
        found
    }

    pub(super) fn note_crossings(&mut self, rows: &[StoredRow]) {
        if self.settings.max_age.is_none() {
            return;
        }
        let stored = rows
            .iter()
            .filter(|row| row.indicator_type == "vwap")
            .map(|row| (row.symbol.to_string(), Recipe::of(row)));
        let mut sessions = Vec::from_iter(stored);
        for (name, open) in self.open_sessions() {
            let previous = Span::new(open.session.start - DAY, open.session.start);
            if self.daemon.is_some() && self.is_rest_down {
                sessions.push((name.into(), Recipe { session: previous, ..open.clone() }));
            }
            sessions.push((name.into(), open));
        }
        for row in rows.iter().filter(|row| row.indicator_type == "vwap_low") {
            self.crossings(&row.symbol, &Recipe::of(row));
        }
        for (name, session) in sessions {
            for recipe in self.watched(&name, &session) {
                self.crossings(&name, &recipe);
            }
        }
    }

    /// Each new event is a crossing, comes once, and keeps to the cooldown.
    pub(super) fn check_sent_events(&mut self) -> Result<(), String> {
        let events = self.receiver.accepted();
        for (index, event) in events.iter().enumerate().skip(self.events.checked) {
            let text = |key: &str| event[key].as_str().unwrap().to_owned();
            let is_it = |crossing: &Crossing| {
                (crossing.minute, crossing.is_up) == (minute_of(event), event["direction"] == "up")
                    && event["level"] == crossing.level
                    && is_near(event["close"].as_f64().unwrap(), crossing.close)
                    && is_near(event["value"].as_f64().unwrap(), crossing.value)
            };
            let possible = self.events.possible.get(&(text("symbol"), text("indicator_type")));
            if !possible.is_some_and(|all| all.iter().any(is_it)) {
                return Err(format!("the event {event} is no crossing"));
            }
            // A request that a kill has cut off is sent again, and is then the same event.
            let is_too_near = |other: &&Json| {
                ["symbol", "indicator_type", "level"].iter().all(|key| other[key] == event[key])
                    && (minute_of(other) - minute_of(event)).abs() < self.settings.cooldown.max(1)
                    && *other != event
            };
            if let Some(other) =
                events[..index].iter().find(is_too_near).filter(|_| !self.events.has_lost_record)
            {
                return Err(format!("the event {event} is too near to {other}"));
            }
            self.events.checked = index + 1;
        }
        Ok(())
    }

    /// Each crossing that is younger than `max_age` has been delivered, or lies in the cooldown of one that has.
    pub(super) fn check_no_event_is_lost(&mut self, rows: &[StoredRow]) -> Result<(), String> {
        let Some(max_age) = self.settings.max_age.filter(|_| !self.is_receiver_down) else {
            return Ok(());
        };
        let describe = |it: &Json| {
            (
                ["symbol", "indicator_type", "level"]
                    .map(|key| it[key].as_str().unwrap().to_owned()),
                minute_of(it),
            )
        };
        let sent = BTreeSet::from_iter(self.receiver.accepted().iter().map(describe));
        let reach = self.settings.cooldown.max(1) - 1;
        for (name, open) in self.open_sessions() {
            let mut end = self.minute_of(&open.symbols);
            let young = (end - max_age + 1)
                .max(self.events.required_from.get(name).copied().unwrap_or_default());
            // From the open session back, each minute counts in the latest session that has it.
            let mut session = Some(open.clone());
            while young < end {
                let recipe =
                    session.ok_or(format!("{name} has no row for the crossings before {end}"))?;
                // A closed session need not have the anchor that is saved now.
                let is_required = |it: &Recipe| it.since.is_none() || recipe == open;
                for watched in self.watched(name, &recipe).into_iter().filter(is_required) {
                    self.crossings(name, &watched);
                    let possible =
                        self.events.possible[&(name.to_owned(), watched.indicator.clone())].clone();
                    let outlived =
                        if name == COMPOSITE { self.events.outlived.clone() } else { vec![] };
                    for crossing in self.crossings(name, &watched) {
                        // An event that has expired since has begun a cooldown too.
                        let is_expired = |it: &Crossing| {
                            it.level == crossing.level
                                && (crossing.minute - reach..young).contains(&it.minute)
                        };
                        let is_outlived = |it: &Crossing| {
                            it.level == crossing.level
                                && (it.minute - crossing.minute).abs() <= reach
                        };
                        let series = [name, &watched.indicator, crossing.level].map(str::to_owned);
                        let mut near = sent.range(
                            (series.clone(), crossing.minute - reach)
                                ..=(series, crossing.minute + reach),
                        );
                        if Span::new(young, end).contains(crossing.minute)
                            && near.next().is_none()
                            && !possible.iter().any(is_expired)
                            && !outlived.iter().any(is_outlived)
                        {
                            return Err(format!(
                                "the crossing {crossing:?} of {name} by {watched:?} is lost"
                            ));
                        }
                    }
                }
                end = recipe.session.start;
                let own = rows.iter().filter(|row| {
                    &*row.symbol == name && row.indicator_type == "vwap" && row.is_complete()
                });
                session = own
                    .map(Recipe::of)
                    .filter(|it| it.session.contains(end - 1))
                    .max_by_key(|it| it.session.end);
            }
        }
        Ok(())
    }
}
