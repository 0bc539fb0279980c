//! The database.

use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::batch::{Batch, Edit, Progress, StoredBar};
use vwapd_engine::{ReadResult, checkpoint};

use super::faults::Fault;
use super::world::{Process, Sabotage, World};
use crate::support::checkpoint::{damage, forged};

impl World {
    pub fn write(&mut self, batch: Batch) {
        let index = |symbol: &Symbol| usize::from(&**symbol == "B");
        for (symbol, edit) in &batch.edits {
            let Edit::DeleteRow(indicator, session) = edit else {
                panic!("{edit:?} without a request")
            };
            self.database.rows.remove(&(index(symbol), indicator.name.len(), session.span().start));
        }
        for (symbol, span) in &batch.traded {
            self.database.traded[index(symbol)].insert(*span);
        }
        for row in batch.rows {
            let key = self.key(&row);
            if self
                .database
                .rows
                .get(&key)
                .is_none_or(|stored| stored.minute() <= row.replaces_through)
            {
                self.database.rows.insert(key, row);
            }
        }
        let checkpoints = &mut self.database.checkpoints;
        checkpoint::void(checkpoints, &batch.bars);
        for new in batch.checkpoints {
            checkpoints.retain(|old| old.symbol != new.symbol);
            checkpoints.push(if self.sabotage == Sabotage::ForgesCheckpoints {
                forged(new)
            } else {
                new
            });
        }
        for StoredBar { symbol, candle, source } in batch.bars {
            let index = index(&symbol);
            let minute = Minute::containing(candle.time);
            self.database.bars[index].insert(minute, (candle, source));
            if let Some(at) = self
                .unstored_corrections
                .iter()
                .position(|entry| (entry.0, entry.1) == (index, minute))
            {
                self.unstored_corrections[at].2 = candle;
            }
        }
        batch
            .quiet
            .iter()
            .for_each(|(symbol, span)| self.database.quiet[index(symbol)].insert(*span));
        batch
            .resume
            .iter()
            .for_each(|(symbol, minute)| self.database.resume[index(symbol)] = Some(*minute));
    }

    pub fn read(&mut self, process: &mut Process) -> bool {
        let read = process.read.take().or_else(|| process.engine.next_read());
        let Some(read) = read else { return false };
        if self.has(Fault::DatabaseDown) {
            process.read = Some(read);
            return false;
        }
        let mut result = ReadResult::default();
        if read.span.is_none() {
            result.checkpoints = self.database.checkpoints.clone();
            self.summary.checkpoints_read += result.checkpoints.len() as u64;
            if self.rng.u8(..5) == 0 {
                result.checkpoints.iter_mut().for_each(|it| damage(it, &mut self.rng));
            }
        }
        for (at, symbol) in read.symbols.iter().enumerate() {
            let index = usize::from(&**symbol == "B");
            result
                .progress
                .push(Progress { resume_from: self.database.resume[index], ..Progress::default() });
            if let Some(span) = read.span {
                let bars = self.database.bars[index].range(span.start..span.end);
                result.bars.extend(bars.map(|(_, &(candle, source))| (at, candle, source)));
                result.marked.traded.extend(
                    self.database.traded[index].within(span).spans().iter().map(|span| (at, *span)),
                );
                result.marked.quiet.extend(
                    self.database.quiet[index].within(span).spans().iter().map(|span| (at, *span)),
                );
            }
        }
        process.engine.finish_read(&read, result);
        true
    }
}
