//! The promise for rows, which holds after every act, and the end of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use tokio::time::sleep;
use vwapd::internal::store::StoredRow;
use vwapd_core::market::{Minute, Span};

use super::market::Truth;
use super::oracle::Recipe;
use super::settings::COMPOSITE;
use super::world::World;

/// A sparse venue may publish a bar late, and a halt shows only with time. So while such minutes are
/// open, the clocks move on by a minute after each of these waits, up to so many times.
const WAIT_FOR_A_MINUTE: Duration = Duration::from_secs(5);
const MINUTES_OF_DOUBT: u32 = 4;
/// Longer than each of the daemon's polls.
const IDLE_TIME: Duration = Duration::from_secs(4);

/// A row's symbol, type and end of session.
type Key = (String, String, Minute);

fn key(row: &StoredRow) -> Key {
    (row.symbol.to_string(), row.indicator_type.clone(), Recipe::of(row).session.end)
}

/// A fault, followed by those that the same wait has seen before it.
fn after(fault: String, earlier: &[String]) -> String {
    earlier.iter().fold(fault, |text, earlier| format!("{text}\nbefore that: {earlier}"))
}

#[derive(Default)]
pub struct Memory {
    /// The truth before each correction that the daemon may still be working on.
    earlier_truths: Vec<Truth>,
    /// The complete rows that were right under the present truth.
    checked: BTreeSet<String>,
    /// The complete rows at the last check, and whether no bar has been corrected since.
    kept: BTreeMap<Key, StoredRow>,
    has_same_bars: bool,
    /// For each symbol and the composite, the minute from which every session must have its row.
    pub followed_from: BTreeMap<&'static str, Minute>,
    /// The rows that a change of settings has left behind in the session that was open.
    abandoned: BTreeSet<Key>,
    /// The composite's members at the last start that had some.
    members: Vec<&'static str>,
    /// The latest minute that its former members' clock has shown. Sessions that had closed by then stay closed.
    composite_reached: Minute,
    pub values_checked: u64,
    /// The published rows that have been compared with an export as seen.
    pub publications_checked: u64,
}

impl Memory {
    pub fn note_correction(&mut self, earlier: Truth) {
        self.earlier_truths.push(earlier);
        self.checked.clear();
        self.has_same_bars = false;
    }
}

impl World {
    /// The daemon is about to take up the present settings, which hold from the open session on.
    pub(super) async fn note_start(&mut self) {
        for row in self.rows().await {
            let recipe = Recipe::of(&row);
            if recipe.session.end > self.minute_of(&recipe.symbols) {
                self.memory.abandoned.insert(key(&row));
                self.memory.kept.remove(&key(&row));
            }
        }
        if !self.settings.members.is_empty() {
            let former = std::mem::replace(&mut self.memory.members, self.settings.members.clone());
            if !former.is_empty() {
                let reached = self.minute_of(&former);
                self.memory.composite_reached = self.memory.composite_reached.max(reached);
                let is_set_back = self.minute_of(&self.settings.members) < reached;
                if let Some(max_age) = self.settings.max_age.filter(|_| is_set_back) {
                    self.events.note_clock_set_back(reached - max_age + 1);
                }
            }
        }
        for (name, recipe) in self.open_sessions() {
            let now = self.open_minute(name, &recipe.symbols);
            self.memory.followed_from.entry(name).or_insert(now);
            self.events.required_from.entry(name).or_insert(recipe.session.start);
        }
    }

    /// A saved anchor's row of the daemon's newest session goes with the anchor.
    pub(super) async fn note_anchor_change(&mut self, symbol: &str) {
        let rows = self.rows().await;
        let own = rows.iter().filter(|row| &*row.symbol == symbol && row.indicator_type == "vwap");
        let newest = own.map(StoredRow::minute).max().unwrap_or_default();
        self.memory
            .kept
            .retain(|key, _| (&*key.0, &*key.1) != (symbol, "vwap_low") || key.2 <= newest);
    }

    pub(super) fn note_forgetting(&mut self, symbol: &'static str) {
        self.memory.kept.retain(|_, row| !Recipe::of(row).symbols.iter().any(|it| it == symbol));
        for name in [symbol, COMPOSITE] {
            let now = self.now();
            self.memory.followed_from.entry(name).and_modify(|from| *from = now);
            self.events.required_from.insert(name, now);
        }
    }

    /// The minute that says which session of a symbol, or of the composite, is open.
    fn open_minute(&self, name: &str, symbols: &[impl AsRef<str>]) -> Minute {
        let now = self.minute_of(symbols);
        if name == COMPOSITE { now.max(self.memory.composite_reached) } else { now }
    }

    /// The open session's VWAP of each symbol and of the composite, by the daemon's settings.
    pub(super) fn open_sessions(&self) -> Vec<(&'static str, Recipe)> {
        let members = &self.settings.members;
        let composite = (!members.is_empty()).then(|| (COMPOSITE, members.clone()));
        let recipe = |name, symbols: Vec<&str>| Recipe {
            session: self.settings.session_at(self.open_minute(name, &symbols)),
            symbols: symbols.into_iter().map(str::to_owned).collect(),
            indicator: "vwap".into(),
            price: self.settings.price.into(),
            bands: self.settings.bands.into(),
            since: None,
        };
        let all = self.symbols().into_iter().map(|symbol| (symbol, vec![symbol])).chain(composite);
        all.map(|(name, symbols)| (name, recipe(name, symbols))).collect()
    }

    pub async fn settle(&mut self) {
        if let Err(fault) = self.try_settle().await {
            panic!("{fault}");
        }
    }

    /// Waits until everything agrees with the oracle. A complete row that is wrong ends the wait at once.
    pub async fn try_settle(&mut self) -> Result<(), String> {
        let started = Instant::now();
        let mut minutes_waited = 0;
        // The mocks' clocks stand still during a long wait and the daemon's does not, so the last fault is seldom the cause.
        let mut faults: Vec<String> = vec![];
        loop {
            let rows = self.rows().await;
            let is_current =
                self.check_complete_rows(&rows).map_err(|fault| after(fault, &faults))?;
            self.note_crossings(&rows);
            let Err(fault) = self.check_settled(&rows, is_current).await else {
                self.remember(rows);
                return Ok(());
            };
            if started.elapsed() > self.patience {
                return Err(after(fault, &faults));
            }
            if started.elapsed() > WAIT_FOR_A_MINUTE && !faults.contains(&fault) {
                faults.push(fault);
            }
            if self.is_in_doubt()
                && minutes_waited < MINUTES_OF_DOUBT
                && started.elapsed() > WAIT_FOR_A_MINUTE * (minutes_waited + 1)
            {
                self.advance(1).await;
                minutes_waited += 1;
            }
            sleep(Duration::from_millis(100) + started.elapsed() / 20).await;
        }
    }

    /// Whether some symbol has had no bar in one of its last minutes.
    fn is_in_doubt(&self) -> bool {
        self.truth.iter().any(|(symbol, bars)| {
            let now = self.feed_of(symbol).minute();
            bars.range(now - i64::from(MINUTES_OF_DOUBT)..now).count() < MINUTES_OF_DOUBT as usize
        })
    }

    async fn check_settled(
        &mut self,
        rows: &[StoredRow],
        is_current: Result<(), String>,
    ) -> Result<(), String> {
        is_current?;
        self.check_sent_events()?;
        self.check_override_counts(rows)?;
        if self.daemon.is_some() && self.is_rest_down {
            self.check_problems(rows, false).await?;
        }
        if self.daemon.is_none() || self.is_rest_down {
            return self.check_readers(rows, false).await;
        }
        self.check_open_sessions(rows)?;
        self.check_followed_sessions(rows)?;
        self.check_kept_rows(rows)?;
        self.check_no_event_is_lost(rows)?;
        self.check_problems(rows, !self.is_in_doubt()).await?;
        self.check_live().await?;
        self.check_readers(rows, true).await
    }

    /// Fails if a complete row is wrong under every truth that it may be from. The inner result
    /// fails if one is right only under an earlier truth.
    fn check_complete_rows(&mut self, rows: &[StoredRow]) -> Result<Result<(), String>, String> {
        let mut keys = BTreeSet::new();
        let mut outcome = Ok(());
        for row in rows {
            if !keys.insert(key(row)) {
                return Err(format!("{row:?} is stored twice"));
            }
            let text = format!("{row:?}");
            if !row.is_complete() || self.memory.checked.contains(&text) {
                continue;
            }
            let recipe = Recipe::of(row);
            let is_right = |truth| {
                recipe.value(truth, row.minute()).is_some_and(|it| it.is_in(&row.value_data))
            };
            if is_right(&self.truth) {
                self.memory.checked.insert(text);
                self.memory.values_checked += 1;
                continue;
            }
            let fault = format!(
                "a row is complete, but {text} is not {:?}",
                recipe.value(&self.truth, row.minute())
            );
            if !self.memory.earlier_truths.iter().any(is_right) {
                return Err(fault);
            }
            outcome = Err(fault);
        }
        Ok(outcome)
    }

    /// Whether the row is complete and has every bar that its venues have, if they can supply them all.
    fn check_finished(
        &self,
        name: &str,
        recipe: &Recipe,
        row: Option<&StoredRow>,
    ) -> Result<(), String> {
        let last = recipe.last_bar(&self.truth, self.minute_of(&recipe.symbols));
        let value = last.and_then(|minute| recipe.value(&self.truth, minute));
        let reach = recipe.symbols.iter().map(|symbol| self.feed_of(symbol).reach()).max().unwrap();
        match (value, row) {
            (None, None) => Ok(()),
            (None, Some(row)) => Err(format!("{row:?} stays, but its session has no value")),
            (Some(value), _) if value.start < reach => Ok(()),
            (Some(_), Some(row))
                if row.is_complete()
                    && Some(row.minute()) == last
                    && Recipe::of(row) == *recipe =>
            {
                Ok(())
            }
            (Some(_), row) => Err(format!(
                "{name} is not complete through {} by {recipe:?}: {row:?}",
                last.unwrap()
            )),
        }
    }

    /// The open sessions have exactly the rows that the daemon's settings give, beside incomplete ones that it has left behind.
    fn check_open_sessions(&self, rows: &[StoredRow]) -> Result<(), String> {
        for (name, session) in self.open_sessions() {
            let mut recipes = vec![session.clone()];
            if name != COMPOSITE {
                recipes = self
                    .settings
                    .indicators(self.feed_of(name).venue)
                    .iter()
                    .map(|it| session.with(it))
                    .collect();
                recipes.extend(
                    self.saved
                        .get(name)
                        .map(|since| Recipe { since: Some(*since), ..session.with("vwap_low") }),
                );
                recipes.extend(
                    self.settings.feed_keys.contains("year").then(|| session.with("vwap_year")),
                );
            }
            let keys = Vec::from_iter(
                recipes.iter().map(|it| (name.to_owned(), it.indicator.clone(), it.session.end)),
            );
            for (recipe, wanted) in recipes.iter().zip(&keys) {
                self.check_finished(name, recipe, rows.iter().find(|row| key(row) == *wanted))?;
            }
            let now = self.open_minute(name, &session.symbols);
            let is_stray = |row: &&StoredRow| {
                &*row.symbol == name
                    && row.is_complete()
                    && key(row).2 > now
                    && !keys.contains(&key(row))
            };
            if let Some(row) = rows.iter().find(is_stray) {
                return Err(format!("{row:?} is complete, but nobody will finish it"));
            }
        }
        Ok(())
    }

    /// Every minute since the daemon first ran is in a session with a row, and those sessions are finished.
    fn check_followed_sessions(&self, rows: &[StoredRow]) -> Result<(), String> {
        for (name, open) in self.open_sessions() {
            let mut minute = self.memory.followed_from[name];
            while minute < open.session.start {
                let own = rows.iter().filter(|row| &*row.symbol == name && !self.is_abandoned(row));
                let mut holding =
                    Vec::from_iter(own.filter(|row| Recipe::of(row).session.contains(minute)));
                holding.sort_by_key(|row| key(row).2);
                let Some(session) =
                    holding.iter().find(|row| row.indicator_type == "vwap").map(|row| key(row).2)
                else {
                    let rest = Recipe { session: Span::new(minute, minute + 1), ..open.clone() };
                    if rest.value(&self.truth, minute).is_some() {
                        return Err(format!("{name} has no row for the session of {minute}"));
                    }
                    minute = minute + 1;
                    continue;
                };
                for row in holding.iter().filter(|row| key(row).2 == session) {
                    self.check_finished(name, &Recipe::of(row), Some(row))?;
                }
                minute = session;
            }
        }
        Ok(())
    }

    fn is_abandoned(&self, row: &StoredRow) -> bool {
        !row.is_complete() && self.memory.abandoned.contains(&key(row))
    }

    /// A row of a session that has closed keeps its definition, and unless a bar has changed, every bit.
    fn check_kept_rows(&self, rows: &[StoredRow]) -> Result<(), String> {
        for (old_key, old) in &self.memory.kept {
            let recipe = Recipe::of(old);
            let last = recipe.last_bar(&self.truth, recipe.session.end);
            if recipe.session.end > self.minute_of(&recipe.symbols)
                || last.and_then(|it| recipe.value(&self.truth, it)).is_none()
            {
                continue;
            }
            let Some(new) = rows.iter().find(|row| key(row) == *old_key) else {
                return Err(format!("the closed row {old:?} is gone"));
            };
            let is_final = self.memory.has_same_bars && Some(old.minute()) == last;
            // A full rolling window is complete while its session lacks bars, and its rounding depends on their number.
            let has_gained_bars =
                new.bars_in_day() > old.bars_in_day() && recipe.indicator.starts_with("rolling");
            let has_other_bits = new.value_data != old.value_data && !has_gained_bars;
            if Recipe::of(new) != recipe || is_final && (has_other_bits || !new.is_complete()) {
                return Err(format!("the closed row {old:?} has become {new:?}"));
            }
        }
        Ok(())
    }

    fn remember(&mut self, rows: Vec<StoredRow>) {
        if self.daemon.is_none() || self.is_rest_down {
            return;
        }
        let complete = rows.into_iter().filter(StoredRow::is_complete);
        self.memory.kept = complete.map(|row| (key(&row), row)).collect();
        let Memory { kept, abandoned, earlier_truths, has_same_bars, .. } = &mut self.memory;
        abandoned.retain(|key| !kept.contains_key(key));
        earlier_truths.clear();
        *has_same_bars = true;
    }

    /// Every row that can be known is complete, once a backfill has fetched the sessions of all.
    pub async fn check_all_finished(&self) -> Result<(), String> {
        for row in self.rows().await.iter().filter(|row| !self.is_abandoned(row)) {
            let recipe = Recipe::of(row);
            let has_expired = self.settings.has_retention
                && recipe.session.start < self.now() - 6 * super::market::DAY;
            if !has_expired {
                self.check_finished(&row.symbol, &recipe, Some(row))?;
            }
        }
        Ok(())
    }

    /// Waits for a stretch of time in which the daemon loads no bar, makes no request and logs no line.
    pub async fn comes_to_rest(&self) -> Result<(), String> {
        let activity = async || {
            let requests: usize =
                self.feeds.iter().map(|feed| feed.exchange.requests().len()).sum();
            let daemon = self.daemon();
            let counts = ["vwapd_bars_loaded_total", "vwapd_rows_written_total"];
            (
                daemon.metric(counts[0]).await,
                daemon.metric(counts[1]).await,
                requests,
                daemon.log().lines().count(),
            )
        };
        let started = Instant::now();
        let mut before = activity().await;
        loop {
            sleep(IDLE_TIME).await;
            let after = activity().await;
            if after == before {
                return Ok(());
            }
            if started.elapsed() > self.patience / 3 {
                return Err(format!(
                    "the daemon is not idle: its loaded bars, rows, requests and log lines go from {before:?} to {after:?}"
                ));
            }
            before = after;
        }
    }
}
