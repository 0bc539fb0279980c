//! Holds the state of one symbol's import between its commits, and works out what each step has to
//! write. `store` makes the reads and writes that several symbols can share.

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::{Fuse, LocalBoxStream};
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span};
use vwapd_core::series::{Series, SeriesChanges};
use vwapd_engine::batch::{Batch, Cause};

use crate::history::plan::HistoryPlan;
use crate::history::reconcile::RowCounts;
use crate::history::replay::Cursor;
use crate::history::replay_job::{Mode, Replay};
use crate::history::symbol_store::SymbolStore;
use crate::store::StoredRow;

/// One symbol's bars in pieces. The bars are valid, oldest first, and have closed.
pub type BarChunks<'a> = LocalBoxStream<'a, Result<Vec<Candle>>>;

/// The result of an import.
#[derive(Debug, Default)]
pub struct Imported {
    /// The number of bars that were new or differed from the stored bar.
    pub bars: usize,
    /// The number of those bars that contradicted a stored bar or a quiet minute.
    pub revised: i64,
    /// The number of bars that did not count, because their minute has an override.
    pub overridden: usize,
    pub rows: RowCounts,
    /// Whether a session has kept a stored definition that differs from the job's settings. See
    /// `HistoryPlan::overrules`.
    pub is_overruled: bool,
}

/// Some whole sessions of one symbol, which are stored in one commit.
pub struct ImportStep {
    pub sessions: Span,
    /// The end of the minutes that the input speaks for. In an open session it follows the last bar.
    until: Minute,
    bars: Vec<Candle>,
}

pub struct ImportJob<'a> {
    pub target: &'a SymbolStore<'a>,
    chunks: Fuse<BarChunks<'a>>,
    /// The bars that have been read and are in no step yet. After the last step it is empty.
    held: Vec<Candle>,
    plan: HistoryPlan,
    /// The calculation up to the sessions whose rows are still to write. If some session from the
    /// first on has another definition than the job's own, there is no cursor, and all rows are written at
    /// the end.
    cursor: Option<Cursor>,
    now: Minute,
    /// The sessions of the steps so far.
    pub done: Span,
    /// The number of bars so far that were new or differed from the stored bar.
    bars: usize,
    /// The number of bars so far whose minute has an override.
    overridden: usize,
    /// The minutes that the commits have revised, for the replay. Only its `revised` set is filled.
    summary: SeriesChanges,
}

impl<'a> ImportJob<'a> {
    /// Reads the first bars and loads the plan. Returns `None` if there are no bars. `now` is the
    /// first minute that has not closed.
    pub async fn start(
        target: &'a SymbolStore<'a>,
        chunks: BarChunks<'a>,
        now: Minute,
    ) -> Result<Option<Self>> {
        let mut chunks = chunks.fuse();
        let mut held = vec![];
        while held.is_empty() {
            let Some(chunk) = chunks.next().await else { return Ok(None) };
            held = chunk?;
        }
        let plan = target.plan(Span::single(held[0].minute())).await?;
        let first = plan.session_at(held[0].minute());
        let start = first.span().start;
        let done = Span::new(start, start);
        let summary = SeriesChanges::default();
        let mut job = Self {
            target,
            chunks,
            held,
            plan,
            cursor: None,
            now,
            done,
            bars: 0,
            overridden: 0,
            summary,
        };
        let plan = &job.plan;
        if plan.definitions.parts(Span::since(start)).iter().all(|it| it.definition == plan.own) {
            let vwap = plan.settings(&plan.own, &target.rows(Span::since(start)).await?);
            job.cursor = Some(job.replay(start).cursor(target, vwap, first).await?);
        }
        Ok(Some(job))
    }

    pub const fn has_bars_left(&self) -> bool {
        !self.held.is_empty()
    }

    /// Takes the sessions that end by `limit`, but at least one and none after the last bar's.
    pub async fn next_step(&mut self, limit: Minute) -> Result<ImportStep> {
        let start = self.done.end;
        let session_at = |minute| self.plan.session_at(minute).span();
        let mut end = session_at(limit).start.max(session_at(start).end);
        while self.held.last().is_none_or(|bar| bar.minute() < end) {
            let Some(chunk) = self.chunks.next().await else { break };
            self.held.extend(chunk?);
        }
        let later = self.held.split_off(self.held.partition_point(|bar| bar.minute() < end));
        let bars = std::mem::replace(&mut self.held, later);
        let mut until = end;
        if let Some(last) = bars.last().filter(|_| self.held.is_empty()) {
            end = session_at(last.minute()).end;
            until = if end <= self.now { end } else { last.minute() + 1 };
        }
        self.done.end = end;
        Ok(ImportStep { sessions: Span::new(start, end), until, bars })
    }

    /// Returns the batch that stores the step's definitions and bars, and applies the changes to
    /// `series`, which holds what is stored of the step's sessions.
    ///
    /// `resume` is the symbol's resume point, and `has_daemon` says whether any daemon is running.
    /// With `has_every_bar`, the missing minutes are stored as quiet, unless trades were seen in them.
    pub async fn bar_batch(
        &mut self,
        step: &ImportStep,
        series: &mut Series,
        resume: Option<Minute>,
        has_daemon: bool,
        has_every_bar: bool,
    ) -> Result<Batch> {
        // An import has only the host's clock, which may be ahead. While any daemon is running, the
        // present is therefore taken to be no later than the start of the symbol's oldest unfinished
        // session, so that the import adds no indicator to a session that the daemon still writes.
        let now = resume.filter(|_| has_daemon).map_or(self.now, |resume| self.now.min(resume + 1));
        self.plan.fill_and_extend(step.sessions, now);
        let definitions =
            self.target.definition_batch(self.plan.definitions.take_unsaved(), resume);

        let span = Span::new(step.sessions.start, step.until);
        let mut changes = SeriesChanges { sought: series.missing(span), ..Default::default() };
        step.bars.iter().for_each(|candle| changes.offer(series, *candle, Source::File));
        self.bars += changes.bars.len();
        self.overridden += changes.behind_overrides.len();
        let minutes = || step.bars.iter().map(Candle::minute);
        let doubted = self.doubted_sessions(span, resume).await?;
        minutes().filter(|it| doubted.contains(*it)).for_each(|it| changes.vouch(series, it));
        if has_every_bar {
            let offered = minutes().map(Span::single).collect();
            changes.quiet = changes.sought.without(&offered).without(series.traded());
        }
        let mut batch = self.target.bar_batch(&self.plan, &changes, Cause::Import).await?;
        batch.edits.extend(definitions.edits);
        batch.definitions = definitions.definitions;
        self.summary.revised.insert_all(&changes.revised);
        changes.apply_to(series, span);
        Ok(batch)
    }

    /// Returns the sessions, from the start of `span` on, in which a daemon may doubt a stored bar.
    /// These are the unfinished sessions whose VWAP row is incomplete.
    async fn doubted_sessions(&self, span: Span, resume: Option<Minute>) -> Result<MinuteSet> {
        let Some(resume) = resume.filter(|resume| *resume < span.end) else {
            return Ok(MinuteSet::default());
        };
        let rows = self.target.rows(Span::since(resume.max(span.start))).await?;
        let incomplete =
            rows.iter().filter(|row| row.indicator_type == SESSION_INDICATOR && !row.is_complete());
        Ok(incomplete.map(|row| self.plan.session_at(row.minute()).span()).collect())
    }

    /// Returns the batch that corrects the stored `rows` of the step's sessions, after the step's
    /// bars have been committed.
    ///
    /// The input's last session is left to [`Self::finish`] if it is open or has rows, because a
    /// daemon may have left rows there that need more than a comparison.
    pub fn row_batch(
        &mut self,
        series: &Series,
        rows: Vec<StoredRow>,
        resume: Option<Minute>,
    ) -> Batch {
        let Some(mut cursor) = self.cursor.take() else { return Batch::default() };
        let last = self.plan.session_at(self.done.last()).span();
        let is_plain = last.end <= self.now && rows.iter().all(|row| !last.contains(row.minute()));
        let end = if self.has_bars_left() || is_plain { last.end } else { last.start };
        let mut batch = self.replay(end).advance(&mut cursor, series, rows);
        self.target.tell_daemon(&mut batch, Span::new(self.done.start, end), self.now, resume);
        self.cursor = Some(cursor);
        batch
    }

    /// Writes the rows that the steps have left, and those of later sessions that depend on the
    /// imported bars.
    pub async fn finish(mut self) -> Result<Imported> {
        let cursor = self.cursor.take();
        let replay = self.replay(self.done.end);
        let findings = match cursor {
            Some(cursor) => replay.finish(self.target, cursor).await?,
            None => replay.run(self.target).await?,
        };
        Ok(Imported {
            bars: self.bars,
            overridden: self.overridden,
            revised: self.summary.revised.count(),
            rows: findings.counts,
            is_overruled: self.plan.overrules(self.done),
        })
    }

    /// Returns the replay that writes the rows from the import's first session up to `end`.
    const fn replay(&self, end: Minute) -> Replay<'_> {
        let sessions = Span::new(self.done.start, end);
        Replay {
            plan: &self.plan,
            sessions,
            changed_from: sessions.start,
            changes: &self.summary,
            now: self.now,
            mode: Mode::Write,
        }
    }
}
