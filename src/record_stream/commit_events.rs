//! This file turns a commit of this daemon into events, without a read of the store.

use std::sync::Arc;

use vwapd_core::indicator::{IndicatorKind, VwapSettings};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_files::JsonBatch;

use super::client::{Audience, LiveEvent};
use super::followers::{Followers, SymbolSlot};
use super::queue::EventData;
use crate::monitor::Commit;
use crate::query::records::WrittenEntry;

/// Returns each entry of a commit that can bear on a record, with its symbol.
pub fn entries_of(commit: &Commit) -> impl Iterator<Item = (&Symbol, WrittenEntry<'_>)> {
    let batch = &commit.batch;
    let rows = commit.rows.iter().filter(|row| row.indicator.kind == IndicatorKind::Session);
    (batch.bars.iter().map(|bar| (&bar.symbol, WrittenEntry::Bar(bar))))
        .chain(rows.map(|row| (&row.symbol, WrittenEntry::SessionRow(row))))
        .chain(batch.quiet.iter().map(|(symbol, span)| (symbol, WrittenEntry::Quiet(*span))))
        .chain(batch.traded.iter().map(|(symbol, span)| (symbol, WrittenEntry::Traded(*span))))
        .chain(batch.missing.iter().map(|(symbol, set)| (symbol, WrittenEntry::Missing(set))))
        .chain(batch.edits.iter().map(|(symbol, edit)| (symbol, WrittenEntry::Edit(edit))))
        .chain(batch.definitions.iter().map(|(symbol, _)| (symbol, WrittenEntry::Definition)))
        .chain(batch.resume.iter().map(|(symbol, _)| (symbol, WrittenEntry::ResumePoint)))
}

/// The records of new bars that have been made with the same settings, but not yet sent.
struct UnsentRecords {
    settings: Arc<VwapSettings>,
    batch: JsonBatch,
    records: Vec<(SymbolSlot, Minute)>,
}

/// Collects the records of one commit, so that those with the same settings are printed together.
#[derive(Default)]
pub struct NewRecords(Vec<UnsentRecords>);

impl NewRecords {
    /// Takes in one symbol's entries of `commit`, or makes its follower stale. The follower must
    /// not be loading.
    pub fn take_in(
        &mut self,
        followers: &mut Followers,
        slot: SymbolSlot,
        entries: &[WrittenEntry],
        commit: &Commit,
    ) {
        let Some(follower) = followers.get_mut(slot) else { return };
        let is_current = follower.is_current();
        let minutes = entries.iter().filter_map(|entry| match entry {
            WrittenEntry::Bar(bar) => Some(bar.candle.minute()),
            WrittenEntry::SessionRow(row) => Some(row.minute()),
            _ => None,
        });
        follower.newest = follower.newest.max(minutes.max());
        // A follower without a session is stale, and its next load reads this write.
        let Some(open) = &mut follower.open else { return };
        // The change that has outdated a symbol may lie in any session.
        let changed = match commit.outdated.contains(&follower.symbol) {
            true => Some(Span::ALL_TIME.start),
            false => open.first_changed(&follower.known, entries),
        };
        if let Some(times) = commit.times.as_ref().filter(|_| is_current && changed.is_none()) {
            let UnsentRecords { batch, records, .. } = self.with_settings(open.settings());
            batch.set_symbol(&follower.symbol);
            let known_at = times.known_at(&follower.symbol);
            let is_appended = open.append(&mut follower.known, entries, known_at, |record| {
                batch.push(&record);
                records.push((slot, record.bar.minute()));
            });
            if is_appended {
                return;
            }
        }
        let session_start = open.start.span().start;
        followers.mark_stale(slot, changed.map_or(session_start, |it| it.min(session_start)));
    }

    fn with_settings(&mut self, settings: &Arc<VwapSettings>) -> &mut UnsentRecords {
        let is_same =
            |it: &UnsentRecords| Arc::ptr_eq(&it.settings, settings) || it.settings == *settings;
        let index = self.0.iter().position(is_same).unwrap_or(self.0.len());
        if index == self.0.len() {
            let batch = JsonBatch::new(settings);
            self.0.push(UnsentRecords { settings: settings.clone(), batch, records: vec![] });
        }
        &mut self.0[index]
    }

    /// Prints the collected records, and sends them.
    pub fn send(&mut self, followers: &mut Followers, audience: &mut Audience) {
        for UnsentRecords { batch, records, .. } in &mut self.0 {
            let count = records.len();
            let mut events = Vec::with_capacity(count);
            for (entry, ((slot, minute), print)) in
                records.drain(..).zip(batch.fingerprints()).enumerate()
            {
                let kind = followers.get_mut(slot).and_then(|it| it.note_record(minute, print));
                events.extend(kind.map(|kind| LiveEvent {
                    slot,
                    minutes: Span::single(minute),
                    kind,
                    entry,
                }));
            }
            audience.send(&EventData::of(batch.take_lines(0..count)), &events);
        }
        // Each saved anchor has settings of its own. Dropping them keeps the search short.
        self.0.truncate(1);
    }
}
