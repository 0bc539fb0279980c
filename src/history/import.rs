//! A file's bars into the store.

use anyhow::Result;
use tokio::sync::mpsc;

use super::bars::BarChanges;
use super::import_file::Import;
use super::replay::{Replay, RowCounts};
use super::symbol_store::SymbolStore;
use crate::market::{Candle, Minute, MinuteSet, Source, Span};

#[derive(Debug, Default)]
pub struct Imported {
    /// Bars that were new or different.
    pub bars: usize,
    /// Of those, the ones that contradict what was stored.
    pub revised: i64,
    pub rows: RowCounts,
}

impl Import {
    /// With `has_every_bar`, a minute that the file's sessions lack had no trades.
    pub async fn store(
        self,
        symbol_store: &SymbolStore<'_>,
        has_every_bar: bool,
        advance: impl Fn(u64),
    ) -> Result<Imported> {
        let (calendar, now) = (&symbol_store.vwap.calendar, self.screen.now);
        let (sender, mut chunks) = mpsc::channel(2);
        let reader = tokio::task::spawn_blocking(move || {
            self.read(&mut |chunk| Ok(sender.blocking_send(chunk)?))
        });

        let (mut imported, mut summary) = (Imported::default(), BarChanges::default());
        let mut done: Option<Span> = None;
        while let Some(chunk) = chunks.recv().await {
            let Some((first, last)) = chunk.first().zip(chunk.last()) else { continue };
            let start =
                done.map_or_else(|| calendar.session_start(first.minute()), |done| done.end);
            let span = Span::new(start, last.minute() + 1);
            let changes = commit(symbol_store, span, &chunk, has_every_bar, now).await?;
            imported.bars += changes.bars.len();
            summary.revised.insert_all(&changes.revised);
            done = Some(Span::new(done.map_or(start, |done| done.start), span.end));
            advance(chunk.len() as u64);
        }
        reader.await??;

        let Some(done) = done else { return Ok(imported) };
        let span = Span::new(done.start, calendar.session_at(done.last().start()).span().end);
        if span.end <= now {
            commit(symbol_store, Span::new(done.end, span.end), &[], has_every_bar, now).await?;
        }
        let replay = Replay {
            sessions: span,
            changed_from: span.start,
            changes: &summary,
            now,
            writes: true,
            compares: false,
        };
        imported.rows = replay.run(symbol_store).await?.counts;
        imported.revised = super::bars::count_minutes(&summary.revised);
        Ok(imported)
    }
}

async fn commit(
    symbol_store: &SymbolStore<'_>,
    span: Span,
    bars: &[Candle],
    has_every_bar: bool,
    now: Minute,
) -> Result<BarChanges> {
    let (held, mut changes) = (symbol_store.held(span).await?, BarChanges::default());
    bars.iter().for_each(|candle| changes.offer(&held, *candle, Source::File));
    if has_every_bar {
        changes.confirm_quiet(&held, MinuteSet::from(span));
    }
    symbol_store.commit(&changes, now).await?;
    Ok(changes)
}
