//! A file's bars into the store.

use anyhow::Result;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::{Series, SeriesChanges};

use super::import_file::Import;
use super::plan::HistoryPlan;
use super::reconcile::RowCounts;
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;

#[derive(Debug, Default)]
pub struct Imported {
    /// Bars that were new or different.
    pub bars: usize,
    /// Of those, the ones that contradict what was stored.
    pub revised: i64,
    pub rows: RowCounts,
    /// Some session has kept a stored definition that differs from the job's settings.
    pub is_overruled: bool,
}

impl Import {
    /// With `has_every_bar`, a minute that the file's sessions lack had no trades.
    pub async fn store(
        self,
        target: &SymbolStore<'_>,
        has_every_bar: bool,
        advance: impl Fn(u64),
    ) -> Result<Imported> {
        let now = self.screen.now;
        let (sender, mut receiver) = mpsc::channel(2);
        let reader = tokio::task::spawn_blocking(move || {
            self.read(&mut |chunk| Ok(sender.blocking_send(chunk)?))
        });
        let chunks = stream::poll_fn(|context| receiver.poll_recv(context));
        let chunks = chunks.inspect(|chunk| advance(chunk.len() as u64)).map(Ok);
        let end = stream::once(async { reader.await?.map(|_| vec![]) });
        import_bars(target, chunks.chain(end), has_every_bar, now).await
    }
}

/// Stores chunks of valid bars before `now`, oldest first. The whole sessions of each chunk are one
/// commit. Their rows are the next, unless the sessions differ in their definitions: then the rows follow at the end.
pub async fn import_bars(
    target: &SymbolStore<'_>,
    chunks: impl Stream<Item = Result<Vec<Candle>>>,
    has_every_bar: bool,
    now: Minute,
) -> Result<Imported> {
    let mut chunks = std::pin::pin!(chunks);
    let mut held = vec![];
    while held.is_empty() {
        let Some(chunk) = chunks.next().await else { return Ok(Imported::default()) };
        held = chunk?;
    }
    let plan = target.plan(Span::single(held[0].minute())).await?;
    let first = plan.session_at(held[0].minute());
    let start = first.span().start;
    let mut job = ImportJob {
        target,
        plan,
        has_every_bar,
        now,
        done: Span::new(start, start),
        bars: 0,
        summary: SeriesChanges::default(),
    };
    let mut cursor = None;
    if job
        .plan
        .definitions
        .parts(Span::since(start))
        .iter()
        .all(|part| part.definition == job.plan.own)
    {
        let vwap = job.plan.settings(&job.plan.own, &target.rows(Span::since(start)).await?);
        cursor = Some(job.replay(start).cursor(target, vwap, first).await?);
    }
    loop {
        let newest = held.last().map_or(start, Candle::minute);
        let session = job.plan.session_at(newest).span();
        if session.start > job.done.end {
            let rest = held.split_off(held.partition_point(|bar| bar.minute() < session.start));
            job.define(session.start).await?;
            let series = job.commit(&std::mem::replace(&mut held, rest), session.start).await?;
            if let Some(cursor) = &mut cursor {
                job.replay(session.start).advance(target, cursor, &series).await?;
            }
        }
        if let Some(chunk) = chunks.next().await {
            held.extend(chunk?);
            continue;
        }
        job.define(session.end).await?;
        job.commit(&held, if session.end <= now { session.end } else { newest + 1 }).await?;
        let replay = job.replay(session.end);
        let findings = match cursor {
            Some(cursor) => replay.finish(target, cursor).await?,
            None => replay.run(target).await?,
        };
        let is_overruled = job.plan.overrules(replay.sessions);
        return Ok(Imported {
            bars: job.bars,
            revised: job.summary.revised.count(),
            rows: findings.counts,
            is_overruled,
        });
    }
}

struct ImportJob<'a> {
    target: &'a SymbolStore<'a>,
    plan: HistoryPlan,
    has_every_bar: bool,
    now: Minute,
    /// The minutes that have been committed.
    done: Span,
    /// How many bars were new or different.
    bars: usize,
    /// Only the revised minutes.
    summary: SeriesChanges,
}

impl ImportJob<'_> {
    /// Gives a definition to the sessions from the last commit up to `end`.
    async fn define(&mut self, end: Minute) -> Result<()> {
        // An import has only the host's clock, so a running daemon's progress tells which session is open.
        let resume = self.target.progress().await?.resume_from;
        let now = match resume {
            Some(resume) if self.target.store.has_leader().await? => self.now.min(resume + 1),
            _ => self.now,
        };
        self.plan.fill_and_extend(Span::new(self.done.end, end), now);
        self.target.save(&mut self.plan).await
    }

    /// The sessions in `span` of which a daemon doubts some stored bar, or may, as its incomplete rows show.
    async fn doubted_sessions(&self, span: Span) -> Result<MinuteSet> {
        let Some(resume) = self.target.progress().await?.resume_from.filter(|it| *it < span.end)
        else {
            return Ok(MinuteSet::default());
        };
        let rows = self.target.rows(Span::since(resume.max(span.start))).await?;
        let incomplete =
            rows.iter().filter(|row| row.indicator_type == SESSION_INDICATOR && !row.is_complete());
        Ok(incomplete.map(|row| self.plan.session_at(row.minute()).span()).collect())
    }

    /// Stores the file's bars of the next minutes, and gives all that is then stored of those.
    async fn commit(&mut self, bars: &[Candle], end: Minute) -> Result<Series> {
        let span = Span::new(self.done.end, end);
        let mut series = self.target.loader().load(span).await?;
        let mut changes = SeriesChanges::default();
        bars.iter().for_each(|candle| changes.offer(&series, *candle, Source::File));
        self.bars += changes.bars.len();
        for doubted in self.doubted_sessions(span).await?.spans() {
            let minutes =
                bars.iter().map(Candle::minute).filter(|minute| doubted.contains(*minute));
            minutes.for_each(|minute| changes.vouch(&series, minute));
        }
        if self.has_every_bar {
            let offered = bars.iter().map(|bar| Span::single(bar.minute())).collect();
            changes.quiet = series.missing(span).without(&offered).without(series.traded());
        }
        self.target.commit(&self.plan, &changes).await?;
        self.summary.revised.insert_all(&changes.revised);
        self.done.end = end;
        changes.apply_to(&mut series, span);
        Ok(series)
    }

    const fn replay(&self, end: Minute) -> Replay<'_> {
        let sessions = Span::new(self.done.start, end);
        let changes = &self.summary;
        Replay {
            plan: &self.plan,
            sessions,
            changed_from: sessions.start,
            changes,
            now: self.now,
            mode: Mode::Write,
        }
    }
}
