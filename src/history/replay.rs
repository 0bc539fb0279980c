//! Carries out a [`Replay`]: loads the bars and rows of each session, has them reconciled under the
//! session's own definition, and writes the corrections.

use std::sync::Arc;

use anyhow::Result;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::Series;
use vwapd_core::vwap::Session;
use vwapd_engine::batch::Batch;
use vwapd_engine::crossing::Finder;
use vwapd_engine::definition::Stretch;

use super::reconcile::{Reconciler, RowFindings, SessionBars, left_behind};
use super::replay_job::{Mode, Replay};
use super::symbol_store::SymbolStore;
use crate::net;
use crate::store::StoredRow;

/// The position of a replay among the sessions of one definition.
pub struct Cursor {
    /// The next session to reconcile.
    next: Session,
    /// The calculation up to the start of `next`, and the findings so far.
    reconciler: Reconciler,
}

impl Replay<'_> {
    /// Replays the sessions from `changed_from` to the end of `sessions`. If the mode follows
    /// dependents, it also replays the later sessions that depend on them.
    pub async fn run(&self, target: &SymbolStore<'_>) -> Result<RowFindings> {
        self.run_from(target, self.changed_from, None).await
    }

    /// Does the same as [`Self::run`], but continues from `cursor`. The result includes the
    /// findings that the cursor has already collected.
    pub async fn finish(&self, target: &SymbolStore<'_>, cursor: Cursor) -> Result<RowFindings> {
        self.run_from(target, cursor.next.span().start, Some(cursor)).await
    }

    /// Replays the sessions from `from` on, as far as [`Self::reaches`] allows, one definition's
    /// stretch at a time. If `resumed` is given, the first stretch goes on from that [`Cursor`]
    /// instead of warming up a new one.
    async fn run_from(
        &self,
        target: &SymbolStore<'_>,
        from: Minute,
        mut resumed: Option<Cursor>,
    ) -> Result<RowFindings> {
        let parts = self.plan.definitions.parts(Span::since(from));
        let start = parts.iter().map(|part| part.span.start).fold(from, Minute::min);
        let end =
            if self.mode.follows_dependents() { Span::ALL_TIME.end } else { self.sessions.end };
        let rows = target.rows(Span::new(start, end)).await?;
        // An anchor may run for years, but the sessions after the newest stored row have no row to
        // correct.
        let rows_until =
            rows.iter().map(|row| row.minute() + 1).max().unwrap_or(from).min(self.now);
        let mut findings = RowFindings::default();
        for part in parts {
            let own_rows: Vec<StoredRow> =
                rows.iter().filter(|row| part.span.contains(row.minute())).cloned().collect();
            let vwap = self.plan.settings(&part.definition, &own_rows);
            let first = vwap.calendar.session_at(part.span.start.start());
            if resumed.is_none() && !self.reaches(&vwap, first, 0, rows_until) {
                continue;
            }
            let mut cursor = match resumed.take() {
                Some(cursor) => cursor,
                None => self.cursor(target, vwap, first).await?,
            };
            self.go_through(target, &mut cursor, &part, rows_until).await?;
            findings.counts += cursor.reconciler.findings.counts;
            findings.lines.extend(cursor.reconciler.findings.lines);
            findings.queued.extend(cursor.reconciler.findings.queued);
        }
        // A cursor that has passed the last defined session has found all that there is.
        Ok(resumed.map_or(findings, |cursor| cursor.reconciler.findings))
    }

    /// Returns a cursor at the session `next`. Its calculation has already read the earlier bars
    /// that the session's anchors and windows need.
    pub async fn cursor(
        &self,
        target: &SymbolStore<'_>,
        vwap: Arc<VwapSettings>,
        next: Session,
    ) -> Result<Cursor> {
        let indicators = vwap.indicators(&target.origin.venue);
        let finders = match self.mode {
            Mode::Mend(watches) => Finder::all(watches, &target.symbol, &indicators),
            _ => vec![],
        };
        let start = next.span().start;
        let [.., lookback] = vwap.warm_up_lookbacks();
        let oldest = match finders.iter().any(|it| it.watch.needs_previous_session(&target.symbol))
        {
            true => vwap.calendar.session_start(start - lookback),
            false => start,
        };
        let reconciler = Reconciler {
            symbol: target.symbol.clone(),
            evaluation: target
                .loader()
                .with(self.changes)
                .warm_up_since(&vwap, oldest, start)
                .await?,
            saved: self.plan.saved.clone(),
            crossings: vec![],
            findings: RowFindings::default(),
            vwap,
            indicators,
            finders,
        };
        Ok(Cursor { next, reconciler })
    }

    /// Whether the replay has to process `session`.
    ///
    /// It processes each session that has begun, up to the end of `sessions`. It processes a later
    /// session only if the mode follows dependents, the session starts before `rows_until`, and an
    /// anchor or window may reach back to before the end of `sessions`. `later_bars` is the number
    /// of bars between the end of `sessions` and this session.
    fn reaches(
        &self,
        vwap: &VwapSettings,
        session: Session,
        later_bars: usize,
        rows_until: Minute,
    ) -> bool {
        let Span { start, end } = session.span();
        if end <= self.sessions.end {
            return start < self.now;
        }
        let [.., lookback] = vwap.warm_up_lookbacks();
        let window_reaches = if later_bars + 1 < vwap.longest_window() { lookback } else { 0 };
        self.mode.follows_dependents()
            && start < rows_until
            && vwap.oldest_needed(start, window_reaches) < self.sessions.end
    }

    /// Moves `cursor` through the sessions of `part`, until the stretch ends or the replay does not
    /// reach the next session.
    async fn go_through(
        &self,
        target: &SymbolStore<'_>,
        cursor: &mut Cursor,
        part: &Stretch,
        rows_until: Minute,
    ) -> Result<()> {
        let vwap = cursor.reconciler.vwap.clone();
        let mut later_bars = 0;
        while cursor.next.span().end <= part.span.end
            && self.reaches(&vwap, cursor.next, later_bars, rows_until)
        {
            let session = cursor.next;
            let bars = self.session(target, &mut cursor.reconciler, session).await?;
            later_bars += if session.span().start >= self.sessions.end { bars } else { 0 };
            cursor.next = vwap.calendar.session_at(session.period.end);
        }
        Ok(())
    }

    /// Moves `cursor` to the end of `sessions`, and returns the batch that corrects the rows.
    ///
    /// The sessions that it passes must have closed and must have the cursor's definition. `series`
    /// holds their stored bars and quiet minutes, and `rows` their stored rows.
    pub fn advance(&self, cursor: &mut Cursor, series: &Series, mut rows: Vec<StoredRow>) -> Batch {
        let Cursor { next, reconciler } = cursor;
        let mut batch = Batch::default();
        while next.span().start < self.sessions.end {
            let session = *next;
            let span = session.span();
            let mut own = Series::default();
            own.replace(span, series);
            let stamped = rows.extract_if(.., |row| span.contains(row.minute()));
            let stored: Vec<StoredRow> = stamped.filter(|row| row.is_of(session)).collect();
            let day = SessionBars { session, series: own, until: span.end, lacks_newest: false };
            reconciler.compare(self, &day, span, &stored, &mut batch);
            *next = reconciler.vwap.calendar.session_at(session.period.end);
        }
        batch
    }

    /// Reconciles one session, and writes the corrections if the mode writes. Returns the number of
    /// the session's bars.
    async fn session(
        &self,
        target: &SymbolStore<'_>,
        reconciler: &mut Reconciler,
        session: Session,
    ) -> Result<usize> {
        let mut span = session.span();
        let mut stored = target.rows(span).await?;
        stored.retain(|row| row.is_of(session));
        let is_unnamed = |row: &mut StoredRow| {
            reconciler.indicators.iter().all(|it| it.name != row.indicator_type)
        };
        let unnamed = Vec::from_iter(stored.extract_if(.., is_unnamed));
        let mut lacks_newest = false;
        let mut later_overrides = MinuteSet::default();
        if !self.mode.writes() && span.end > self.now {
            span.end = stored.iter().map(|row| row.minute() + 1).max().unwrap_or(span.end);
            let newest = Span::new(span.end.min(self.now), self.now);
            let series = target.loader().with(self.changes).load(newest).await?;
            lacks_newest = !series.missing(newest).is_empty();
            later_overrides = series.overridden().clone();
        }
        let mut series = target.loader().with(self.changes).load(span).await?;
        // A row also counts the dropped minutes after its newest bar.
        series.mark_overridden(&later_overrides);
        let day = SessionBars { session, series, until: span.end.min(self.now), lacks_newest };
        let mut batch = Batch::default();
        reconciler.compare(self, &day, span, &stored, &mut batch);
        for row in left_behind(&unnamed, &stored, &day) {
            batch.edit(target.symbol.clone(), row.incomplete_mark());
        }
        match self.mode {
            Mode::Write => target.write_rows(batch, span, self.now).await?,
            Mode::Mend(_) => {
                let crossings = reconciler.crossings.drain(..);
                let host = net::host_time();
                batch.events.extend(
                    crossings.filter_map(|it| it.into_event(&target.symbol, None, self.now, host)),
                );
                if !batch.is_empty() {
                    reconciler.findings.queued.extend(target.write(batch).await?.queued);
                }
            }
            Mode::Compare { .. } => {}
        }
        Ok(day.series.all_bars().len())
    }
}
