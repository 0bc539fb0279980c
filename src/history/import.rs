//! A file's bars into the store.

use anyhow::Result;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;

use super::import_file::Import;
use super::replay::{Mode, Replay, RowCounts};
use super::symbol_store::SymbolStore;
use crate::market::{Candle, Minute, Source, Span};
use crate::series::SeriesChanges;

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
        target: &SymbolStore<'_>,
        has_every_bar: bool,
        advance: impl Fn(u64),
    ) -> Result<Imported> {
        let (now, (sender, mut receiver)) = (self.screen.now, mpsc::channel(2));
        let reader = tokio::task::spawn_blocking(move || {
            self.read(&mut |chunk| Ok(sender.blocking_send(chunk)?))
        });
        let chunks = stream::poll_fn(|context| receiver.poll_recv(context));
        let chunks = chunks.inspect(|chunk| advance(chunk.len() as u64)).map(Ok);
        let end = stream::once(async { reader.await?.map(|_| vec![]) });
        import_bars(target, chunks.chain(end), has_every_bar, now).await
    }
}

/// Stores chunks of valid bars before `now`, oldest first, and then the rows of their sessions.
pub async fn import_bars(
    target: &SymbolStore<'_>,
    chunks: impl Stream<Item = Result<Vec<Candle>>>,
    has_every_bar: bool,
    now: Minute,
) -> Result<Imported> {
    let target = &target.open().await?;
    let (calendar, mut chunks) = (&target.vwap.calendar, std::pin::pin!(chunks));
    let (mut bars, mut summary) = (0, SeriesChanges::default());
    let mut commit = async |span: Span, chunk: &[Candle]| {
        let (stored, mut changes) = (target.loader().load(span).await?, SeriesChanges::default());
        chunk.iter().for_each(|candle| changes.offer(&stored, *candle, Source::File));
        if has_every_bar {
            let offered = chunk.iter().map(|bar| Span::single(bar.minute())).collect();
            changes.quiet = stored.missing(span).without(&offered).without(stored.traded());
        }
        bars += changes.bars.len();
        summary.revised.insert_all(&changes.revised);
        target.commit(&changes, now).await
    };

    let mut done: Option<Span> = None;
    while let Some(chunk) = chunks.next().await.transpose()? {
        let Some((first, last)) = chunk.first().zip(chunk.last()) else { continue };
        let start = done.map_or_else(|| calendar.session_start(first.minute()), |done| done.end);
        commit(Span::new(start, last.minute() + 1), &chunk).await?;
        done = Some(Span::new(done.map_or(start, |done| done.start), last.minute() + 1));
    }
    let Some(done) = done else { return Ok(Imported::default()) };
    let sessions = Span::new(done.start, calendar.session_at(done.last().start()).span().end);
    if sessions.end <= now {
        commit(Span::new(done.end, sessions.end), &[]).await?;
    }
    let replay = Replay {
        sessions,
        changed_from: sessions.start,
        changes: &summary,
        now,
        mode: Mode::Write,
    };
    Ok(Imported { bars, revised: summary.revised.count(), rows: replay.run(target).await?.counts })
}
