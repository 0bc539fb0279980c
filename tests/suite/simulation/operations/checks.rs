//! The promise, after every act and at the end.

use std::sync::Arc;

use vwapd::internal::market::{Minute, Span};
use vwapd::internal::store::StoredRow;
use vwapd::internal::stored::{Present, SessionSeries, average_price};
use vwapd::internal::vwap::Session;

use super::Sabotage;
use super::store::Tables;
use super::world::{FIRST_DAY, SYMBOLS, World};
use crate::simulation::oracle::{DAY, Definition, Value};
use crate::simulation::venue::{at_once, index_of};

/// A bar may be this many minutes late before a value that lacks it counts as wrong.
const LATE: i64 = 1;

const INDICATORS: [&str; 3] = ["vwap", "rolling_vwap_5", "rolling_vwap_90m"];

fn definition(session_end: Minute, since: Option<Minute>) -> Definition {
    Definition {
        offset: session_end.0.rem_euclid(DAY),
        since: since.unwrap_or(FIRST_DAY),
        period: 5,
    }
}

/// The instant of a saved anchor, as its row tells it.
fn since_of(row: &StoredRow) -> Option<Minute> {
    Some(Minute::containing(crate::support::exchange::time(row.metadata["since"].as_str()?)))
}

fn end_of(row: &StoredRow) -> Minute {
    Minute::containing(row.expiration_date.unwrap())
}

impl World {
    /// The venue's first bar after `minute` and before `end`.
    fn later_bar(&self, index: usize, minute: Minute, end: Minute) -> Option<Minute> {
        self.truth[index].range(minute + 1..).next().map(|(at, _)| *at).filter(|at| *at < end)
    }

    fn expected(&mut self, index: usize, name: &str, minute: Minute, end: Minute) -> Option<Value> {
        let definition = definition(end, self.anchor(index));
        self.oracles[index].value(&definition, name, minute)
    }

    fn stored_rows(&self) -> Vec<(StoredRow, Minute)> {
        self.store.tables().symbols.values().flat_map(|data| data.rows.clone()).collect()
    }

    /// Every complete row is right for its stamp, and lacked no bar when it was written.
    pub fn check_rows(&mut self) -> Result<(), String> {
        for (row, written) in self.stored_rows().into_iter().filter(|(row, _)| row.is_complete()) {
            let (index, minute, end) = (index_of(&row.symbol), row.minute(), end_of(&row));
            let expected = self.oracles[index].value(
                &definition(end, since_of(&row)),
                &row.indicator_type,
                minute,
            );
            let [vwap, upper] =
                ["vwap", "vwap_upper_1sd"].map(|key| row.value_data[key].as_f64().unwrap());
            let counts_right = |it: &Value| {
                row.indicator_type != "vwap" || row.bars_in_day() == Some(it.bars_in_day as usize)
            };
            if !expected.is_some_and(|it| it.is_near(vwap, upper - vwap) && counts_right(&it)) {
                return Err(format!("a row is complete, but {row:?} is not {expected:?}"));
            }
            if let Some(later) = self.later_bar(index, minute, end.min(written - LATE)) {
                return Err(format!(
                    "a row is complete, but {row:?} lacked the bar of {later} at {written}"
                ));
            }
            self.values_checked += 1;
        }
        Ok(())
    }

    fn present(&self, index: usize, asks_daemon: bool) -> Present {
        let daemon = self.daemons.get(index).and_then(Option::as_ref).filter(|_| asks_daemon);
        let due = if self.breaks(Sabotage::JudgesSeriesToTheirLastBar) {
            FIRST_DAY
        } else {
            self.minute() - LATE
        };
        let live = daemon.and_then(|daemon| daemon.engine.coverage(SYMBOLS[index]));
        live.map_or(Present::Stored { due, is_led: false }, Present::Live)
    }

    fn series(&self, index: usize, session: Session, present: &Present) -> SessionSeries {
        let settings = Arc::new(self.feed(index).vwap);
        at_once(SessionSeries::load(&self.store, &Self::symbol(index), &settings, session, present))
            .unwrap()
    }

    /// The API's values of the open session and of a random one, by the leader or by another daemon.
    pub fn check_series(&mut self) -> Result<(), String> {
        for (index, days) in [(0, 0), (1, 0), (self.rng.usize(..3), self.rng.i64(0..4))] {
            let asks_daemon = self.rng.bool();
            let (settings, present) = (self.feed(index).vwap, self.present(index, asks_daemon));
            let session = settings.calendar.session_at((self.minute() - days * DAY).start());
            let (series, span) = (self.series(index, session, &present), session.span());
            let (is_complete, mut points) = (series.is_complete(), vec![]);
            series.evaluate(span.end, |bar, evaluation| {
                points
                    .push((bar.minute(), evaluation.values(bar.minute() + 1).collect::<Vec<_>>()));
            });
            let elapsed = self.truth[index]
                .range(span.start..span.end.min(self.minute() - LATE).max(span.start));
            // A venue that has never sent a bar, by stream or REST, cannot be told from one without trades.
            let has_sent_none = points.is_empty()
                && matches!(&present, Present::Live(live) if live.presumed.contains(span.start - DAY));
            if is_complete && !has_sent_none && elapsed.count() > points.len() {
                return Err(format!(
                    "the series of {index} for {span} is complete, but lacks bars"
                ));
            }
            for (minute, values) in points.iter().rev().step_by(37) {
                for (name, (value, _)) in INDICATORS
                    .into_iter()
                    .zip(values)
                    .filter_map(|(name, it)| Some((name, it.filter(|it| it.1)?)))
                {
                    let expected = self.expected(index, name, *minute, span.end);
                    if !expected.is_some_and(|it| it.is_near(value.vwap, value.sigma)) {
                        return Err(format!(
                            "a point is complete, but {name} of {index} is {value:?}, not {expected:?}"
                        ));
                    }
                    self.values_checked += 1;
                }
            }
            if let Some((minute, values)) = points.last() {
                let (symbol, period) =
                    (Self::symbol(index), settings.bar_windows().next().unwrap());
                let average = at_once(average_price(
                    &self.store,
                    &symbol,
                    &settings,
                    period,
                    *minute + 1,
                    &present,
                ))
                .unwrap();
                if average.value.map(|value| (value, average.complete)) != values[1] {
                    return Err(format!(
                        "the average price at {minute} is {:?}, not {:?}",
                        average.value, values[1]
                    ));
                }
                self.check_agreement(index, session, *minute, is_complete, &present)?;
            }
        }
        Ok(())
    }

    /// Between two steps of its daemon, the open session's row and its series say the same.
    fn check_agreement(
        &self,
        index: usize,
        session: Session,
        newest: Minute,
        is_complete: bool,
        present: &Present,
    ) -> Result<(), String> {
        let tables = self.store.tables();
        let data = &tables.symbols[SYMBOLS[index]];
        let is_steady = matches!(present, Present::Live(_))
            && data.progress.rebuild_from.is_none()
            && session.span().contains(self.minute());
        let row =
            data.rows.iter().find(|(row, _)| row.indicator_type == "vwap" && row.is_of(session));
        match row.filter(|_| is_steady) {
            Some((row, _)) if row.minute() == newest && row.is_complete() != is_complete => {
                Err(format!("the series and {row:?} disagree"))
            }
            _ => Ok(()),
        }
    }

    /// No bar or closed row has gone, but by the symbol's own retention, by `forget`, or for having no value.
    pub fn check_nothing_lost(
        &mut self,
        before: &Tables,
        forgotten: Option<(usize, Span)>,
    ) -> Result<(), String> {
        let after = self.store.tables().clone();
        for (name, old) in &before.symbols {
            let (index, new) = (index_of(name), &after.symbols[name]);
            let is_forgotten =
                |minute| forgotten.is_some_and(|(it, span)| it == index && span.contains(minute));
            let keep = self.setups.get(index).and_then(|setup| setup.keep);
            let kept_from =
                keep.map_or(Span::ALL_TIME.start, |keep| Minute::containing(self.now - keep));
            let kept_from = self.anchor(index).map_or(kept_from, |since| since.min(kept_from));
            let mut bars = old.bars.range(kept_from..).map(|(minute, _)| *minute);
            if let Some(minute) =
                bars.find(|minute| !new.bars.contains_key(minute) && !is_forgotten(*minute))
            {
                return Err(format!("the bar of {name} at {minute} is lost"));
            }
            let written_by = old.rows.iter().map(|(_, written)| *written).max().unwrap_or_default();
            for (row, _) in old
                .rows
                .iter()
                .filter(|(row, _)| end_of(row) <= written_by && !is_forgotten(row.minute()))
            {
                let is_same = |(it, _): &(StoredRow, _)| {
                    (&it.indicator_type, it.expiration_date)
                        == (&row.indicator_type, row.expiration_date)
                };
                let has_value = since_of(row).is_none_or(|since| {
                    Some(since) == self.anchor(index)
                        && old.progress.anchors == new.progress.anchors
                }) && self
                    .expected(index, &row.indicator_type, row.minute(), end_of(row))
                    .is_some();
                if has_value && !new.rows.iter().any(is_same) {
                    return Err(format!("the closed row {row:?} is gone"));
                }
            }
        }
        Ok(())
    }

    /// Without faults, the daemons finish what they are to catch up on, and a backfill all the rest.
    pub fn finish(&mut self) -> Result<(), String> {
        self.calm();
        self.start_daemons();
        self.run_for(45)?;
        // One daemon's sweep may just have marked the other's row.
        self.step_daemons()?;
        for (index, name) in SYMBOLS[..2].iter().enumerate() {
            let resume =
                self.store.tables().symbols.get(*name).and_then(|it| it.progress.resume_from);
            let floor = self.feed(index).vwap.calendar.sessions_before(self.minute(), 1);
            self.check_sessions(index, resume.map_or(self.minute(), |resume| resume.max(floor)))?;
        }
        for (row, _) in
            self.stored_rows().iter().filter(|(row, _)| row.is_complete() && &*row.symbol != "C")
        {
            let end = end_of(row).min(self.minute() - LATE);
            let is_held =
                self.store.tables().symbols[&*row.symbol].bars.contains_key(&row.minute());
            if let Some(later) = self.later_bar(index_of(&row.symbol), row.minute(), end)
                && is_held
                && !self.awaits_replacement(row)
            {
                return Err(format!("{row:?} stays complete without the bar of {later}"));
            }
        }
        for index in 0..2 {
            let calendar = self.feed(index).vwap.calendar;
            let start = calendar.session_start(FIRST_DAY - DAY);
            let sessions = Span::new(start, calendar.session_at(self.now).span().end);
            self.backfill_sessions(index, sessions);
            self.step_daemons()?;
            self.check_rows()?;
            self.check_sessions(index, start)?;
        }
        Ok(())
    }

    /// Whether the row is of earlier session times and still open, while the new session has no value to replace it.
    fn awaits_replacement(&mut self, row: &StoredRow) -> bool {
        let index = index_of(&row.symbol);
        let session = self.feed(index).vwap.calendar.session_at(row.calculation_timestamp);
        let end = session.span().end;
        let (&newest, _) = self.truth[index].range(..end.min(self.minute())).next_back().unwrap();
        !row.is_of(session)
            && end_of(row) > self.minute()
            && self.expected(index, &row.indicator_type, newest, end).is_none()
    }

    /// Each session from that of `from` on has exactly the rows that the venue's bars give, all complete.
    fn check_sessions(&mut self, index: usize, from: Minute) -> Result<(), String> {
        let (calendar, rows) = (self.feed(index).vwap.calendar, self.stored_rows());
        let anchored = self.anchor(index).map(|_| "vwap_since");
        for span in Span::new(calendar.session_start(from), self.minute()).chunks(DAY) {
            let (session, newest) = (
                calendar.session_at(span.start.start()),
                self.truth[index].range(span.start..span.end).next_back(),
            );
            let Some(newest) = newest.map(|(minute, _)| *minute) else { continue };
            // While an outage lasts, only a daemon that hears the silence takes its minutes to be quiet.
            let is_in_outage = !self.is_sparse
                && !self.has_stopped(SYMBOLS[index])
                && self.later_bar(index, span.last(), self.minute() - 2).is_none();
            let resume = self.store.tables().symbols[SYMBOLS[index]].progress.resume_from;
            // An anomalous bar counts only once it is ten minutes old.
            let awaits_outlier = self.truth[index]
                .range(self.minute() - 12..self.minute())
                .any(|(minute, bar)| *minute < span.end && bar.low * 1000.0 < bar.high);
            if is_in_outage && resume > Some(span.start) || awaits_outlier {
                continue;
            }
            for name in INDICATORS.into_iter().chain(anchored) {
                let is_it = |row: &&StoredRow| {
                    *row.symbol == *SYMBOLS[index]
                        && row.indicator_type == name
                        && row.is_of(session)
                };
                let row = rows.iter().map(|(row, _)| row).find(is_it);
                match (self.expected(index, name, newest, session.span().end), row) {
                    (None, None) => {}
                    (None, Some(row)) => {
                        return Err(format!("{row:?} stays, but its session has no value"));
                    }
                    (Some(_), Some(row)) if row.is_complete() && row.minute() == newest => {}
                    (Some(_), row) => {
                        return Err(format!(
                            "{name} of {index} is not complete through {newest}: {row:?}"
                        ));
                    }
                }
            }
        }
        Ok(())
    }
}
