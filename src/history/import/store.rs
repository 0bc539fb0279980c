//! Stores the bars of a checked file, and writes the rows of their sessions.

use anyhow::Result;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::{Series, SeriesChanges};
use vwapd_engine::batch::Cause;

use super::check::Import;
use crate::history::plan::HistoryPlan;
use crate::history::reconcile::RowCounts;
use crate::history::replay_job::{Mode, Replay};
use crate::history::symbol_store::SymbolStore;

/// The result of an import.
#[derive(Debug, Default)]
pub struct Imported {
    /// The number of bars that were new or differed from the stored bar.
    pub bars: usize,
    /// The number of those bars that contradicted a stored bar or a quiet minute.
    pub revised: i64,
    pub rows: RowCounts,
    /// Whether a session has kept a stored definition that differs from the job's settings. See
    /// `HistoryPlan::overrules`.
    pub is_overruled: bool,
}

impl Import {
    /// Reads the file again and stores its bars with [`import_bars`], which explains
    /// `has_every_bar`. `advance` is called with the number of bars in each chunk.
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

/// Stores the bars in `chunks`, and writes the rows of their sessions. The bars must be valid,
/// oldest first, and before `now`.
///
/// The sessions that a chunk completes are stored in one commit, and their rows in the next. If a
/// stored definition from the first session on differs from the job's own, all rows are instead
/// written at the end.
///
/// With `has_every_bar`, the missing minutes of the sessions are stored as quiet, unless trades
/// were seen in them. In an open session, this stops at the last bar.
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

/// The state of an import between its commits.
struct ImportJob<'a> {
    target: &'a SymbolStore<'a>,
    plan: HistoryPlan,
    has_every_bar: bool,
    now: Minute,
    /// The minutes that have been committed.
    done: Span,
    /// The number of bars so far that were new or differed from the stored bar.
    bars: usize,
    /// The minutes that the commits have revised, for the replay. Only its `revised` set is filled.
    summary: SeriesChanges,
}

impl ImportJob<'_> {
    /// Fills and extends the definitions of the sessions between the last commit and `end`, and
    /// stores them.
    async fn define(&mut self, end: Minute) -> Result<()> {
        // An import has only the host's clock, which may be ahead. While any daemon is running, the
        // present is therefore taken to be no later than the start of the symbol's oldest unfinished
        // session, so that the import adds no indicator to a session that the daemon still writes.
        let resume = self.target.progress().await?.resume_from;
        let now = match resume {
            Some(resume) if self.target.store.has_leader().await? => self.now.min(resume + 1),
            _ => self.now,
        };
        self.plan.fill_and_extend(Span::new(self.done.end, end), now);
        self.target.save(&mut self.plan).await
    }

    /// Returns the sessions, from the start of `span` on, in which a daemon may doubt a stored bar.
    /// These are the unfinished sessions whose VWAP row is incomplete.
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

    /// Stores `bars`, which are the file's bars between the last commit and `end`. Returns the
    /// stored series of those minutes as it is after the commit.
    async fn commit(&mut self, bars: &[Candle], end: Minute) -> Result<Series> {
        let span = Span::new(self.done.end, end);
        let mut series = self.target.loader().load(span).await?;
        let mut changes =
            SeriesChanges { sought: series.missing(span), ..SeriesChanges::default() };
        bars.iter().for_each(|candle| changes.offer(&series, *candle, Source::File));
        self.bars += changes.bars.len();
        for doubted in self.doubted_sessions(span).await?.spans() {
            let minutes =
                bars.iter().map(Candle::minute).filter(|minute| doubted.contains(*minute));
            minutes.for_each(|minute| changes.vouch(&series, minute));
        }
        if self.has_every_bar {
            let offered = bars.iter().map(|bar| Span::single(bar.minute())).collect();
            changes.quiet = changes.sought.without(&offered).without(series.traded());
        }
        self.target.commit(&self.plan, &changes, Cause::Import).await?;
        self.summary.revised.insert_all(&changes.revised);
        self.done.end = end;
        changes.apply_to(&mut series, span);
        Ok(series)
    }

    /// Returns the replay that writes the rows from the import's first session up to `end`.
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
