//! Recomputes sessions from stored bars, and compares the result with the stored rows.

use std::sync::Arc;

use anyhow::Result;

use super::compare::{differences, is_cut_short};
use super::symbol_store::SymbolStore;
use crate::batch::{Batch, Edit};
use crate::indicator::{Indicator, IndicatorKind, Row};
use crate::market::{Minute, Span};
use crate::series::{Evaluation, Series, SeriesChanges};
use crate::store::StoredRow;
use crate::stored::newest_row;
use crate::vwap::{Period, Session};

const SESSIONS_WORTH_A_QUERY: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Writes the rows that differ, here and in the later sessions that depend on these.
    Write,
    /// Lists the rows that differ, and takes an open session only as far as its stored rows go.
    Compare { follows_dependents: bool },
}

#[derive(Clone, Copy)]
pub struct Replay<'a> {
    /// Whole sessions.
    pub sessions: Span,
    /// The oldest minute whose bar may have changed. Sessions before those asked for get no new rows.
    pub changed_from: Minute,
    /// Laid over the stored bars.
    pub changes: &'a SeriesChanges,
    /// The first minute that has not finished. A row is complete only if it lacks nothing before this.
    pub now: Minute,
    pub mode: Mode,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCounts {
    pub same: u64,
    /// Missing, wrong or without a value, and written or removed if the job writes.
    pub different: u64,
    /// Of the two above, those that lack some minute.
    pub incomplete: u64,
    /// Complete rows that were left alone, because not all of their bars are at hand.
    pub unchecked: u64,
}

impl std::ops::AddAssign for RowCounts {
    fn add_assign(&mut self, other: Self) {
        self.same += other.same;
        self.different += other.different;
        self.incomplete += other.incomplete;
        self.unchecked += other.unchecked;
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    pub counts: RowCounts,
    /// One for each row that is not the same, kept only where the job is to compare.
    pub lines: Vec<String>,
}

enum Verdict {
    Same,
    Different(String),
    Unchecked,
}

/// How far a replay has come.
pub struct Cursor {
    next: Session,
    evaluation: Evaluation,
    findings: Findings,
}

struct Run<'a> {
    job: &'a Replay<'a>,
    target: &'a SymbolStore<'a>,
    indicators: Vec<Arc<Indicator>>,
    evaluation: &'a mut Evaluation,
    findings: &'a mut Findings,
}

/// One session's bars, and the minute up to which it is judged.
struct Day {
    session: Session,
    series: Series,
    until: Minute,
    /// Minutes after `until` are missing, for which a row of a running session is rightly incomplete.
    lacks_newest: bool,
}

impl Cursor {
    /// At the session of this minute. `changes` are laid over the stored bars.
    pub async fn new(
        target: &SymbolStore<'_>,
        from: Minute,
        changes: &SeriesChanges,
    ) -> Result<Self> {
        let next = target.vwap.calendar.session_at(from.start());
        let evaluation =
            target.loader().with(changes).warm_up(&target.vwap, next.span().start).await?;
        Ok(Self { next, evaluation, findings: Findings::default() })
    }
}

impl Replay<'_> {
    pub async fn run(&self, target: &SymbolStore<'_>) -> Result<Findings> {
        self.finish(target, Cursor::new(target, self.changed_from, self.changes).await?).await
    }

    /// Goes on to the end of `sessions`, which have closed, and writes their rows at once. `series` is what is stored of them.
    pub async fn advance(
        &self,
        target: &SymbolStore<'_>,
        cursor: &mut Cursor,
        series: &Series,
    ) -> Result<()> {
        let Cursor { next, evaluation, findings } = cursor;
        let mut run = Run::new(self, target, evaluation, findings);
        let whole = Span::new(next.span().start, self.sessions.end);
        let (mut rows, mut batch) = (target.rows(whole).await?, Batch::default());
        while next.span().start < whole.end {
            let (session, span, mut own) = (*next, next.span(), Series::default());
            own.replace(span, series);
            let stored = rows.extract_if(.., |row| span.contains(row.minute()));
            let stored = run.rows_of(session, stored.collect());
            let day = Day { session, series: own, until: span.end, lacks_newest: false };
            run.compare(&day, span, &stored, &mut batch);
            *next = target.vwap.calendar.session_at(session.period.end);
        }
        target.write_rows(batch, whole, self.now).await
    }

    /// Goes on through the other sessions, and those that depend on them.
    pub async fn finish(&self, target: &SymbolStore<'_>, cursor: Cursor) -> Result<Findings> {
        let Cursor { next: mut session, mut evaluation, mut findings } = cursor;
        let (vwap, mut run) =
            (&target.vwap, Run::new(self, target, &mut evaluation, &mut findings));
        let follows_dependents = self.mode != Mode::Compare { follows_dependents: false };
        let ([.., lookback], mut later_bars) = (vwap.warm_up_lookbacks(), 0);
        let (mut end, mut later_sessions) = (self.now, 0);
        loop {
            let bars = run.session(session).await?;
            later_bars += if session.span().start >= self.sessions.end { bars } else { 0 };
            session = vwap.calendar.session_at(session.period.end);
            let start = session.span().start;
            let window_reaches = if later_bars + 1 < vwap.longest_window() { lookback } else { 0 };
            let depends_on =
                if follows_dependents { vwap.oldest_needed(start, window_reaches) } else { start };
            later_sessions += usize::from(start >= self.sessions.end);
            // An anchor may go on for years, but no session after the newest row has one to correct.
            if later_sessions == SESSIONS_WORTH_A_QUERY {
                let newest = newest_row(target.store, &target.symbol).await?;
                end = end.min(newest.map_or(start, |row| row.minute() + 1));
            }
            if depends_on >= self.sessions.end || start >= end {
                return Ok(findings);
            }
        }
    }
}

impl<'a> Run<'a> {
    fn new(
        job: &'a Replay<'a>,
        target: &'a SymbolStore<'a>,
        evaluation: &'a mut Evaluation,
        findings: &'a mut Findings,
    ) -> Self {
        let indicators = target.vwap.indicators(&target.origin.venue);
        Self { job, target, indicators, evaluation, findings }
    }

    /// Those of the rows stamped in a session that have its times and one of our indicators.
    fn rows_of(&self, session: Session, mut stamped: Vec<StoredRow>) -> Vec<StoredRow> {
        stamped.retain(|row| {
            row.is_of(session) && self.indicators.iter().any(|it| it.name == row.indicator_type)
        });
        stamped
    }

    /// Gives the number of the session's bars.
    async fn session(&mut self, session: Session) -> Result<usize> {
        let (job, mut span) = (self.job, session.span());
        let stored = self.rows_of(session, self.target.rows(span).await?);
        let mut lacks_newest = false;
        if job.mode != Mode::Write && span.end > job.now {
            span.end = stored.iter().map(|row| row.minute() + 1).max().unwrap_or(span.end);
            let newest = Span::new(span.end.min(job.now), job.now);
            let series = self.target.loader().with(job.changes).load(newest).await?;
            lacks_newest = !series.missing(newest).is_empty();
        }
        let series = self.target.loader().with(job.changes).load(span).await?;
        let day = Day { session, series, until: span.end.min(job.now), lacks_newest };
        let mut batch = Batch::default();
        self.compare(&day, span, &stored, &mut batch);
        if job.mode == Mode::Write {
            self.target.write_rows(batch, span, job.now).await?;
        }
        Ok(day.series.all_bars().len())
    }

    /// Takes in the day's bars in `span`, and adds to `batch` what would make its stored rows right.
    fn compare(&mut self, day: &Day, span: Span, stored: &[StoredRow], batch: &mut Batch) {
        let (job, session) = (self.job, day.session);
        self.evaluation.advance(&day.series, span);
        let is_asked_for = job.sessions.contains(span.start);
        // Earlier bars may give a later stored day a value that it lacked.
        let gets_new_rows = is_asked_for || span.start >= job.sessions.end && !stored.is_empty();
        for (indicator, row) in self.indicators.clone().iter().zip(self.rows(day)) {
            let stored: Vec<_> =
                stored.iter().filter(|row| row.indicator_type == indicator.name).collect();
            if stored.is_empty() && (row.is_none() || !gets_new_rows) {
                continue;
            }
            if !is_asked_for && row.as_ref().is_some_and(|row| self.is_unaffected(row, &stored)) {
                continue;
            }
            let verdict = self.judge(day, indicator, row.as_ref(), &stored);
            let is_different = matches!(verdict, Verdict::Different(_));
            if is_asked_for || is_different {
                let is_incomplete = row.as_ref().is_some_and(|row| !row.complete);
                self.record(session, indicator, &verdict, is_incomplete);
            }
            match row {
                Some(row) if is_different => batch.rows.push(row),
                None if is_different => {
                    batch.edit(
                        self.target.symbol.clone(),
                        Edit::DeleteRow(indicator.clone(), session),
                    );
                }
                _ => {}
            }
        }
    }

    /// Each indicator's row, if it has a value in this session.
    fn rows(&self, day: &Day) -> Vec<Option<Row>> {
        let (session, now) = (day.session, self.job.now);
        let values = self.evaluation.values(day.until).zip(&self.indicators);
        let rows = values.map(|(value, indicator)| {
            let (value, complete) = value.filter(|_| !day.series.all_bars().is_empty())?;
            let mut row = Row::new(&self.target.symbol, indicator, session, value, complete);
            // A row that is stamped later than the job's present is a daemon's, and newer.
            row.replaces_through = row.replaces_through.max(day.until - 1);
            row.now = now;
            Some(row)
        });
        rows.collect()
    }

    /// Whether `old` is better than `row`: it was made from bars that are no longer stored, and nothing shows it to be wrong.
    fn outranks(&self, day: &Day, old: &StoredRow, row: &Row) -> bool {
        let (start, covers) = (day.session.span().start, row.value.covers);
        let held = day.series.bars(Span::new(start, old.minute() + 1)).len();
        let has_lost_bars = old.bars_in_day().is_some_and(|bars| held < bars)
            || !self.evaluation.knows(covers, start);
        old.is_complete()
            && !row.complete
            && has_lost_bars
            && !is_cut_short(old, &day.series, covers.span().end.min(day.until))
            && self.job.changes.revised.within(covers.span()).is_empty()
    }

    /// Whether a row of a session that the job is not about differs at most in a `complete` that is its daemon's to judge.
    fn is_unaffected(&self, row: &Row, stored: &[&StoredRow]) -> bool {
        let [old] = stored else { return false };
        (old.is_complete() || self.job.mode != Mode::Write)
            && self.job.changes.revised.within(row.value.covers.span()).is_empty()
            && differences(old, &Row { complete: old.is_complete(), ..row.clone() }).is_empty()
    }

    /// Whether an indicator without a value lacks no bar that could give it one.
    fn is_surely_valueless(&self, day: &Day, indicator: &Indicator) -> bool {
        let (vwap, start) = (&self.target.vwap, day.session.span().start);
        let [.., lookback] = vwap.warm_up_lookbacks();
        let from = match indicator.kind {
            _ if day.series.all_bars().is_empty() => start,
            IndicatorKind::Session => start,
            IndicatorKind::Anchor(kind) => {
                kind.period_from(&vwap.calendar, start.start()).span().start.min(start)
            }
            IndicatorKind::Rolling(_) => start - lookback,
        };
        self.evaluation
            .knows(Period { start: from.start(), end: day.session.period.end }, day.until)
    }

    fn judge(
        &self,
        day: &Day,
        indicator: &Indicator,
        row: Option<&Row>,
        stored: &[&StoredRow],
    ) -> Verdict {
        let Some(row) = row else {
            return match self.is_surely_valueless(day, indicator) {
                true => Verdict::Different("is stored, but the session has no value".into()),
                false => Verdict::Unchecked,
            };
        };
        let found = match stored {
            [] => vec!["is missing".to_owned()],
            [old] if self.outranks(day, old, row) => return Verdict::Unchecked,
            [old] if old.minute() > row.replaces_through => vec![],
            [old] if day.lacks_newest && !old.is_complete() => {
                differences(old, &Row { complete: false, ..row.clone() })
            }
            [old] => differences(old, row),
            several => vec![format!("is stored {} times", several.len())],
        };
        if found.is_empty() { Verdict::Same } else { Verdict::Different(found.join("; ")) }
    }

    fn record(
        &mut self,
        session: Session,
        indicator: &Indicator,
        verdict: &Verdict,
        is_incomplete: bool,
    ) {
        let counts = &mut self.findings.counts;
        let (count, text) = match verdict {
            Verdict::Same => (&mut counts.same, None),
            Verdict::Different(text) => (&mut counts.different, Some(text.as_str())),
            Verdict::Unchecked => (
                &mut counts.unchecked,
                Some("cannot be checked, as some of its bars are not to be had"),
            ),
        };
        *count += 1;
        counts.incomplete += u64::from(is_incomplete && !matches!(verdict, Verdict::Unchecked));
        let line =
            |text| format!("{} {} {}: {text}", self.target.symbol, session.date, indicator.name);
        self.findings.lines.extend(text.filter(|_| self.job.mode != Mode::Write).map(line));
    }
}
