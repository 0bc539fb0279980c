//! A file's bars into the store.

use anyhow::Result;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;

use super::import_file::Import;
use super::replay::{Cursor, Mode, Replay, RowCounts};
use super::symbol_store::SymbolStore;
use crate::market::{Candle, Minute, Source, Span};
use crate::series::{Series, SeriesChanges};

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

/// Stores chunks of valid bars before `now`, oldest first. The whole sessions of each chunk are
/// one commit, and their rows the next.
pub async fn import_bars(
    target: &SymbolStore<'_>,
    chunks: impl Stream<Item = Result<Vec<Candle>>>,
    has_every_bar: bool,
    now: Minute,
) -> Result<Imported> {
    let target = &target.open().await?;
    let (calendar, mut chunks) = (&target.vwap.calendar, std::pin::pin!(chunks));
    let mut held = vec![];
    while held.is_empty() {
        let Some(chunk) = chunks.next().await else { return Ok(Imported::default()) };
        held = chunk?;
    }
    let start = calendar.session_start(held[0].minute());
    let summary = SeriesChanges::default();
    let mut cursor = Cursor::new(target, start, &summary).await?;
    let done = Span::new(start, start);
    let mut job = Job { target, has_every_bar, now, done, bars: 0, summary };
    loop {
        let newest = held.last().map_or(start, Candle::minute);
        let session = calendar.session_at(newest.start()).span();
        if session.start > job.done.end {
            let rest = held.split_off(held.partition_point(|bar| bar.minute() < session.start));
            let series = job.commit(&std::mem::replace(&mut held, rest), session.start).await?;
            job.replay(session.start).advance(target, &mut cursor, &series).await?;
        }
        if let Some(chunk) = chunks.next().await {
            held.extend(chunk?);
            continue;
        }
        job.commit(&held, if session.end <= now { session.end } else { newest + 1 }).await?;
        let rows = job.replay(session.end).finish(target, cursor).await?.counts;
        return Ok(Imported { bars: job.bars, revised: job.summary.revised.count(), rows });
    }
}

struct Job<'a> {
    target: &'a SymbolStore<'a>,
    has_every_bar: bool,
    now: Minute,
    /// The minutes that have been committed.
    done: Span,
    /// How many bars were new or different.
    bars: usize,
    /// Only the revised minutes.
    summary: SeriesChanges,
}

impl Job<'_> {
    /// Stores the file's bars of the next minutes, and gives all that is then stored of those.
    async fn commit(&mut self, bars: &[Candle], end: Minute) -> Result<Series> {
        let span = Span::new(self.done.end, end);
        let mut series = self.target.loader().load(span).await?;
        let mut changes = SeriesChanges::default();
        bars.iter().for_each(|candle| changes.offer(&series, *candle, Source::File));
        if self.has_every_bar {
            let offered = bars.iter().map(|bar| Span::single(bar.minute())).collect();
            changes.quiet = series.missing(span).without(&offered).without(series.traded());
        }
        self.target.commit(&changes, self.now).await?;
        self.summary.revised.insert_all(&changes.revised);
        (self.done.end, self.bars) = (end, self.bars + changes.bars.len());
        changes.apply_to(&mut series, span);
        Ok(series)
    }

    const fn replay(&self, end: Minute) -> Replay<'_> {
        let (sessions, changes) = (Span::new(self.done.start, end), &self.summary);
        Replay { sessions, changed_from: sessions.start, changes, now: self.now, mode: Mode::Write }
    }
}
