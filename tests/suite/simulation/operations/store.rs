//! A database in memory, which can be rolled back.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};

use vwapd::internal::batch::{Batch, Edit, MarkedMinutes, Progress};
use vwapd::internal::checkpoint::{self, Checkpoint};
use vwapd::internal::crossing::{FoundEvent, first_relevant_minute};
use vwapd::internal::indicator::{Row, SavedAnchor};
use vwapd::internal::market::{Minute, MinuteSet, Source, Span, Symbol};
use vwapd::internal::store::*;
use vwapd::{Candle, async_trait};

use super::Sabotage;
use crate::support::checkpoint::forged;

#[derive(Clone, Default)]
pub struct SymbolData {
    pub bars: BTreeMap<Minute, (Candle, Source)>,
    pub quiet: MinuteSet,
    pub traded: MinuteSet,
    /// Each with the minute in which it was written.
    pub rows: Vec<(StoredRow, Minute)>,
    pub progress: Progress,
    pub checkpoint: Option<Checkpoint>,
}

impl SymbolData {
    fn void_checkpoint(&mut self, changed: Span) {
        self.checkpoint.take_if(|it| !it.span.intersect(changed).is_empty());
    }
}

#[derive(Clone, Default)]
pub struct Tables {
    pub symbols: BTreeMap<String, SymbolData>,
    pub retention: BTreeMap<String, String>,
    /// In the order queued.
    pub events: Vec<FoundEvent>,
}

#[derive(Default)]
pub struct MemoryStore {
    pub tables: Mutex<Tables>,
    pub led: Mutex<BTreeSet<String>>,
    pub now: Mutex<Minute>,
    pub sabotage: Option<Sabotage>,
}

pub fn stored_row(row: &Row) -> StoredRow {
    let json = |write: fn(&Row, &mut String)| {
        let mut text = String::new();
        write(row, &mut text);
        serde_json::from_str(&text).unwrap()
    };
    StoredRow {
        symbol: row.symbol.clone(),
        indicator_type: row.indicator.name.clone(),
        calculation_timestamp: row.minute().start(),
        expiration_date: Some(row.session.period.end),
        value_data: json(Row::write_value_data),
        metadata: json(Row::write_metadata),
    }
}

impl MemoryStore {
    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap()
    }

    fn breaks(&self, rule: Sabotage) -> bool {
        self.sabotage == Some(rule)
    }

    fn each(&self, symbols: &[Symbol], mut visit: impl FnMut(usize, &mut SymbolData)) {
        let mut tables = self.tables();
        for (index, symbol) in symbols.iter().enumerate() {
            tables.symbols.get_mut(&**symbol).into_iter().for_each(|data| visit(index, data));
        }
    }

    fn edit(&self, data: &mut SymbolData, edit: &Edit) {
        if let Edit::DeleteBars(span) | Edit::DeleteRows(span) = edit {
            data.void_checkpoint(*span);
        }
        let progress = &mut data.progress;
        match edit {
            Edit::DeleteRow(..) if self.breaks(Sabotage::KeepsValuelessRows) => {}
            Edit::RequestRebuild(_) if self.breaks(Sabotage::LosesRebuildRequests) => {}
            Edit::DeleteBars(span) => data.bars.retain(|minute, _| !span.contains(*minute)),
            Edit::DeleteRow(indicator, session) => {
                data.rows.retain(|(row, _)| {
                    !(row.indicator_type == indicator.name && row.is_of(*session))
                });
            }
            Edit::DeleteRows(span) => data.rows.retain(|(row, _)| !span.contains(row.minute())),
            Edit::MarkIncomplete(span, kind) => {
                let rows = data.rows.iter_mut().filter(|(row, _)| {
                    span.contains(row.minute())
                        && kind.as_ref().is_none_or(|it| *it == row.indicator_type)
                });
                rows.for_each(|(row, _)| row.metadata["complete"] = false.into());
            }
            Edit::RequestRebuild(since) => {
                progress.rebuild_from =
                    Some(progress.rebuild_from.map_or(*since, |old| old.min(*since)));
                progress.revision += 1;
            }
            Edit::Rebuilt(revision) => {
                _ = progress.rebuild_from.take_if(|_| progress.revision == *revision)
            }
            Edit::SetAnchor(name, since) => {
                progress.anchors =
                    Vec::from_iter(since.map(|since| SavedAnchor { name: name.clone(), since }));
                let newest = data.rows.iter().map(|(row, _)| row.minute()).max();
                let from = progress.resume_from.map(|resume| resume.min(newest.unwrap_or(resume)));
                let from = from.unwrap_or(*self.now.lock().unwrap());
                data.rows.retain(|(row, _)| {
                    row.metadata["since"].is_null() || row.expiration_date <= Some(from.start())
                });
                self.edit(data, &Edit::RequestRebuild(from));
            }
            Edit::Reset(origin) => {
                (progress.origin, progress.resume_from, progress.audited_until) =
                    (origin.clone(), None, None);
            }
        }
    }

    fn enqueue<'a>(
        &self,
        batch: &'a Batch,
        sorted: &mut SortedBatch<'a>,
        events: &mut Vec<FoundEvent>,
    ) {
        let all = match self.sabotage {
            Some(Sabotage::LosesEvents) => vec![],
            Some(Sabotage::QueuesOutdatedEvents) => SortedBatch::new(batch).events_by_receiver(),
            _ => sorted.events_by_receiver(),
        };
        for found in all {
            let from = first_relevant_minute(&found);
            let is_relevant = |it: &&FoundEvent| {
                it.watch.receiver == found[0].watch.receiver
                    && it.event.crossing.minute >= from
                    && !self.breaks(Sabotage::ForgetsQueuedEvents)
            };
            let stored =
                Vec::from_iter(events.iter().filter(is_relevant).map(|it| it.event.clone()));
            events.extend(sorted.admit_events(&found, &stored).into_iter().cloned());
        }
    }

    /// Gives false if a newer row stays.
    fn replace(&self, data: &mut SymbolData, row: &Row) -> bool {
        let is_replaced = |(old, _): &(StoredRow, Minute)| {
            let has_closed =
                !old.is_of(row.session) && old.expiration_date <= Some(row.now.start());
            old.indicator_type == row.indicator.name
                && row.session.span().contains(old.minute())
                && (!has_closed || self.breaks(Sabotage::ReplacesClosedRows))
        };
        let is_stale =
            data.rows.iter().any(|old| is_replaced(old) && old.0.minute() > row.replaces_through);
        if !is_stale {
            data.rows.retain(|old| !is_replaced(old));
            data.rows.push((stored_row(row), *self.now.lock().unwrap()));
        }
        !is_stale
    }
}

#[async_trait]
impl Store for MemoryStore {
    fn describe(&self) -> String {
        "memory".into()
    }

    async fn migrate(&self) -> Result<(), StoreError> {
        Ok(())
    }

    async fn try_lead(&self, _: &str) -> Result<Option<Arc<dyn Lease>>, StoreError> {
        unreachable!("the simulation says who leads")
    }

    async fn has_leader(&self) -> Result<bool, StoreError> {
        unreachable!("only `check --connect` asks")
    }

    async fn is_led(&self, feed: &str) -> Result<bool, StoreError> {
        Ok(self.led.lock().unwrap().contains(feed))
    }

    async fn write(
        &self,
        batch: &Batch,
        _: Option<&dyn Lease>,
    ) -> Result<WriteOutcome, StoreError> {
        let (mut sorted, Tables { symbols, events, .. }) =
            (SortedBatch::new(batch), &mut *self.tables());
        let stored = sorted.symbols().into_iter().map(|name| {
            (name.to_owned(), symbols.entry(name.to_owned()).or_default().progress.clone())
        });
        let claimed = sorted.admit(stored.collect());
        for name in claimed.into_iter().filter(|_| !self.breaks(Sabotage::KeepsNoOrigin)) {
            symbols.get_mut(&name).unwrap().progress.origin.clone_from(&batch.origin);
        }
        self.enqueue(batch, &mut sorted, events);
        let mut outcome = sorted.outcome;
        for (name, data) in
            symbols.iter_mut().filter(|(name, _)| outcome.foreign.iter().all(|it| *it.0 != ***name))
        {
            let is_own = |symbol: &Symbol| **symbol == **name;
            sorted.edits.iter().filter(|it| is_own(&it.0)).for_each(|it| self.edit(data, &it.1));
            let kept =
                sorted.rows.iter().filter(|row| is_own(&row.symbol) && self.replace(data, row));
            outcome.kept.extend(kept.map(|row| (*row).clone()));
            let bars = sorted.bars.iter().filter(|bar| is_own(&bar.symbol));
            data.bars.extend(bars.map(|bar| (bar.candle.minute(), (bar.candle, bar.source))));
            batch.quiet.iter().filter(|it| is_own(&it.0)).for_each(|it| data.quiet.insert(it.1));
            batch.traded.iter().filter(|it| is_own(&it.0)).for_each(|it| data.traded.insert(it.1));
            data.quiet.remove_all(&data.traded);
            let mut kept = Vec::from_iter(data.checkpoint.take());
            checkpoint::void(&mut kept, &batch.bars);
            let new = sorted.checkpoints.iter().find(|it| is_own(&it.symbol)).copied().cloned();
            let new = new
                .map(|it| if self.breaks(Sabotage::ForgesCheckpoints) { forged(it) } else { it });
            data.checkpoint = new.or(kept.pop());
            let resume = batch.resume.iter().rfind(|it| is_own(&it.0));
            data.progress.resume_from = resume.map(|it| it.1).or(data.progress.resume_from);
        }
        if self.breaks(Sabotage::AnnouncesEveryRow) {
            outcome.kept = SortedBatch::new(batch).rows.into_iter().cloned().collect();
        }
        Ok(outcome)
    }

    async fn scan_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        sink: BarSink<'_>,
    ) -> Result<(), StoreError> {
        self.each(symbols, |index, data| {
            let bars = data.bars.range(span.start..span.end.max(span.start));
            bars.for_each(|(_, &(candle, source))| sink(index, candle, source));
        });
        Ok(())
    }

    async fn marked_minutes(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<MarkedMinutes, StoreError> {
        let mut marked = MarkedMinutes::default();
        self.each(symbols, |index, data| {
            marked.quiet.extend(data.quiet.within(span).spans().iter().map(|run| (index, *run)));
            marked.traded.extend(data.traded.within(span).spans().iter().map(|run| (index, *run)));
        });
        Ok(marked)
    }

    async fn find_progress(
        &self,
        _: Option<&[Symbol]>,
    ) -> Result<Vec<(String, Progress)>, StoreError> {
        Ok(self
            .tables()
            .symbols
            .iter()
            .map(|(name, data)| (name.clone(), data.progress.clone()))
            .collect())
    }

    async fn checkpoints(&self, symbols: &[Symbol]) -> Result<Vec<Checkpoint>, StoreError> {
        let mut all = vec![];
        self.each(symbols, |_, data| all.extend(data.checkpoint.clone()));
        Ok(all)
    }

    async fn rows(&self, symbols: &[Symbol], span: Span) -> Result<Vec<StoredRow>, StoreError> {
        let mut rows = vec![];
        self.each(symbols, |_, data| {
            rows.extend(
                data.rows
                    .iter()
                    .map(|(row, _)| row)
                    .filter(|row| span.contains(row.minute()))
                    .cloned(),
            );
        });
        Ok(rows)
    }

    async fn symbols_of(&self, _: &str, _: Span) -> Result<Vec<String>, StoreError> {
        unreachable!("the simulation names its symbols")
    }

    async fn mark_audited(&self, symbols: &[Symbol], end: Minute) -> Result<(), StoreError> {
        self.each(symbols, |_, data| data.progress.audited_until = Some(end));
        Ok(())
    }

    async fn rebuild_requests(&self) -> Result<Vec<String>, StoreError> {
        let all = self.find_progress(None).await?.into_iter();
        Ok(all
            .filter(|(_, progress)| progress.rebuild_from.is_some())
            .map(|(name, _)| name)
            .collect())
    }

    async fn drop_bars(
        &self,
        symbols: &[Symbol],
        span: Span,
        grain: Grain,
    ) -> Result<(), StoreError> {
        let all: Vec<Symbol> =
            self.tables().symbols.keys().map(|name| name.as_str().into()).collect();
        let takes_all = grain == Grain::WholeChunks && self.breaks(Sabotage::ExpiresEverySymbol);
        self.each(if takes_all { &all } else { symbols }, |_, data| {
            data.bars.retain(|minute, _| !span.contains(*minute));
            data.void_checkpoint(span);
            data.quiet.remove(span);
            data.traded.remove(span);
        });
        Ok(())
    }

    fn event_queue(&self) -> &dyn EventQueue {
        unreachable!("the simulation delivers nothing")
    }

    async fn retention(&self) -> Result<Vec<(String, String)>, StoreError> {
        Ok(self.tables().retention.clone().into_iter().collect())
    }

    async fn set_retention(&self, holder: &str, settings: Option<&str>) -> Result<(), StoreError> {
        match settings {
            Some(settings) => self.tables().retention.insert(holder.into(), settings.into()),
            None => self.tables().retention.remove(holder),
        };
        Ok(())
    }
}
