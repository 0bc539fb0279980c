//! The promise, at every step and at the end.

use vwapd_core::indicator::Row;
use vwapd_core::market::{Minute, Span};
use vwapd_engine::Output;

use super::faults::Fault;
use super::world::{Process, Sabotage, World};
use crate::simulation::oracle::{DAY, Oracle};

impl World {
    /// Checks the engine's output as it appears, and writes it when the database is up.
    pub fn collect(&mut self, process: &mut Process) -> Result<(), String> {
        let Output { batch, stalls, .. } = process.engine.take_output();
        self.stalls += stalls.len();
        let rows = batch.rows.iter().rev();
        let mut seen = vec![];
        for row in rows {
            let key = self.key(row);
            if row.complete && !seen.contains(&key) {
                self.summary.rows_checked += 1;
                self.check(key.0, row)
                    .map_err(|error| format!("a row is marked complete, but {error}"))?;
            }
            seen.push(key);
        }
        process.unwritten.extend((!batch.is_empty()).then_some(batch));
        if !self.has(Fault::DatabaseDown) {
            process.unwritten.drain(..).for_each(|batch| self.write(batch));
        }
        Ok(())
    }

    fn check(&mut self, index: usize, row: &Row) -> Result<(), String> {
        self.delivered[index].check(&self.definition, row)?;
        // Where every minute has a bar, nothing can go missing unnoticed.
        let session = self.definition.session_start(row.minute());
        if !self.rest.spec.is_sparse && self.active != 0 && row.indicator.name == "vwap" {
            let count = self.truth[index].range(session..=row.minute()).count();
            let was_hidden = self.faults.iter().any(|(fault, _)| *fault == Fault::RestLags);
            if count != row.value.newest.bars_in_day as usize
                && !was_hidden
                && self.sabotage == Sabotage::None
            {
                return Err(format!(
                    "the venue has {count} bars where it has {:?}",
                    row.value.newest
                ));
            }
        }
        Ok(())
    }

    pub fn key(&self, row: &Row) -> (usize, usize, Minute) {
        (usize::from(&*row.symbol == "B"), row.indicator.name.len(), row.session.span().start)
    }

    /// Every session since the first start has exactly the rows that the venue's bars give, all complete.
    pub fn check_end(&mut self) -> Result<(), String> {
        let delays = |fault: &Fault| {
            matches!(
                fault,
                Fault::Killed | Fault::DatabaseDown | Fault::RestDown | Fault::StreamDown
            )
        };
        let starts_late =
            self.faults.iter().any(|(fault, span)| delays(fault) && span.contains(self.span.start));
        let started = self.definition.session_start(if starts_late {
            self.span.end
        } else {
            self.span.start
        });
        let last_closed = Minute::containing(self.now) - 1;
        let mut expected_rows = 0;

        for index in 0..self.symbols.len() {
            let sessions = self.database.rows.keys().filter(|key| key.0 == index).map(|key| key.2);
            let first = sessions.fold(started, Minute::min);
            let mut truth = Oracle::new(self.truth[index].clone());
            for session in Span::new(first, last_closed + 1).chunks(DAY) {
                let Some((&newest, _)) =
                    self.truth[index].range(session.start..session.end).next_back()
                else {
                    continue;
                };
                for name in self.vwap.indicators("").iter().map(|indicator| &indicator.name) {
                    if truth.value(&self.definition, name, newest).is_some() {
                        let row = self.database.rows.get(&(index, name.len(), session.start));
                        let row = row.ok_or_else(|| format!("{name} has no row for {session}"))?;
                        if !row.complete || row.minute() != newest {
                            return Err(format!("{row:?} is not complete through {newest}"));
                        }
                        truth.check(&self.definition, row)?;
                        expected_rows += 1;
                    }
                }
            }
        }
        match self.database.rows.values().filter(|row| row.complete).count() {
            rows if rows == expected_rows => Ok(()),
            rows => Err(format!("{rows} complete rows where {expected_rows} are right")),
        }
    }
}
