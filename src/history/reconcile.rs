//! Compares one session's stored rows with what its bars give, and says what would make them right. Pure.

use std::sync::Arc;

use vwapd_core::indicator::{
    Indicator, IndicatorKind, Row, SESSION_INDICATOR, SavedAnchor, VwapSettings,
};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Evaluation, Series};
use vwapd_core::vwap::{Period, Session};
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::crossing::{Finder, Found, FoundEvent};

use super::compare::{differences, is_cut_short};
use super::replay_job::{Mode, Replay};
use crate::query::saved_anchor;
use crate::store::StoredRow;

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
pub struct RowFindings {
    pub counts: RowCounts,
    /// One for each row that is not the same, kept only where the job is to compare.
    pub lines: Vec<String>,
    /// The events that have joined a queue.
    pub queued: Vec<FoundEvent>,
}

enum RowVerdict {
    Same,
    Different(String),
    Unchecked,
}

/// One session's bars, and the minute up to which it is judged.
pub struct SessionBars {
    pub session: Session,
    pub series: Series,
    pub until: Minute,
    /// Minutes after `until` are missing, for which a row of a running session is rightly incomplete.
    pub lacks_newest: bool,
}

/// The calculation of one symbol's sessions under one definition, oldest first.
pub struct Reconciler {
    pub symbol: Symbol,
    pub vwap: Arc<VwapSettings>,
    pub indicators: Vec<Arc<Indicator>>,
    /// The saved anchors that get new rows. A former one only keeps the rows that it has.
    pub saved: Vec<SavedAnchor>,
    pub evaluation: Evaluation,
    pub finders: Vec<Finder>,
    pub crossings: Vec<Found>,
    pub findings: RowFindings,
}

impl Reconciler {
    /// Takes in the day's bars in `span`, and adds to `batch` what would make its stored rows right.
    pub fn compare(
        &mut self,
        job: &Replay,
        day: &SessionBars,
        span: Span,
        stored: &[StoredRow],
        batch: &mut Batch,
    ) {
        let session = day.session;
        let Self { evaluation, finders, crossings, .. } = self;
        evaluation.advance_with(&day.series, span, |_, so_far| {
            Finder::advance_all(finders, so_far, crossings)
        });
        let is_asked_for = job.sessions.contains(session.span().last());
        // Earlier bars may give a later stored day a value that it lacked.
        let gets_new_rows =
            is_asked_for || session.span().end > job.sessions.end && !stored.is_empty();
        for (indicator, row) in self.indicators.clone().iter().zip(self.rows(day)) {
            let named = || stored.iter().filter(|row| row.indicator_type == indicator.name);
            let saved = indicator.saved();
            let stored: Vec<_> = named().filter(|row| saved_anchor(row) == saved).collect();
            // A name has one row in a session. A saved anchor may be younger than the session, so its row is not missed.
            let may_add = gets_new_rows
                && named().next().is_none()
                && saved.is_none_or(|saved| job.mode.writes() && self.saved.contains(&saved));
            if stored.is_empty() && (row.is_none() || !may_add) {
                continue;
            }
            if !is_asked_for && row.as_ref().is_some_and(|row| is_unaffected(job, row, &stored)) {
                continue;
            }
            let verdict = self.judge(job, day, indicator, row.as_ref(), &stored);
            let is_different = matches!(verdict, RowVerdict::Different(_));
            if is_asked_for || is_different {
                let is_incomplete = row.as_ref().is_some_and(|row| !row.complete);
                self.record(job.mode, session, indicator, &verdict, is_incomplete);
            }
            match row {
                Some(row) if is_different => batch.rows.push(row),
                None if is_different => {
                    batch.edit(self.symbol.clone(), Edit::DeleteRow(indicator.clone(), session));
                }
                _ => {}
            }
        }
    }

    /// Each indicator's row, if it has a value in this session.
    fn rows(&self, day: &SessionBars) -> Vec<Option<Row>> {
        let session = day.session;
        let values = self.evaluation.values(day.until).zip(&self.indicators);
        let rows = values.map(|(value, indicator)| {
            let (value, complete) = value.filter(|_| !day.series.all_bars().is_empty())?;
            let mut row = Row::new(&self.symbol, indicator, session, value, complete);
            // A row that is stamped later than the job's present is a daemon's, and newer.
            row.replaces_through = row.replaces_through.max(day.until - 1);
            // Every row of other session times counts as closed, and so stays.
            row.now = Span::ALL_TIME.end;
            Some(row)
        });
        rows.collect()
    }

    /// Whether `old` is better than `row`: it was made from bars that are no longer stored, and nothing shows it to be wrong.
    fn outranks(&self, job: &Replay, day: &SessionBars, old: &StoredRow, row: &Row) -> bool {
        let start = day.session.span().start;
        let covers = row.value.covers;
        let held = day.series.bars(Span::new(start, old.minute() + 1)).len();
        let has_lost_bars = old.bars_in_day().is_some_and(|bars| held < bars)
            || !self.evaluation.knows(covers, start);
        old.is_complete()
            && !row.complete
            && has_lost_bars
            && !is_cut_short(old, &day.series, covers.span().end.min(day.until))
            && job.changes.revised.within(covers.span()).is_empty()
    }

    /// Whether an indicator without a value lacks no bar that could give it one.
    fn is_surely_valueless(&self, day: &SessionBars, indicator: &Indicator) -> bool {
        let vwap = &self.vwap;
        let start = day.session.span().start;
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
        job: &Replay,
        day: &SessionBars,
        indicator: &Indicator,
        row: Option<&Row>,
        stored: &[&StoredRow],
    ) -> RowVerdict {
        let Some(row) = row else {
            return match self.is_surely_valueless(day, indicator) {
                true => RowVerdict::Different("is stored, but the session has no value".into()),
                false => RowVerdict::Unchecked,
            };
        };
        let found = match stored {
            [] => vec!["is missing".to_owned()],
            [old] if self.outranks(job, day, old, row) => return RowVerdict::Unchecked,
            [old] if old.minute() > row.replaces_through => vec![],
            [old] if day.lacks_newest && !old.is_complete() => {
                differences(old, &Row { complete: false, ..row.clone() })
            }
            [old] => differences(old, row),
            several => vec![format!("is stored {} times", several.len())],
        };
        if found.is_empty() { RowVerdict::Same } else { RowVerdict::Different(found.join("; ")) }
    }

    fn record(
        &mut self,
        mode: Mode,
        session: Session,
        indicator: &Indicator,
        verdict: &RowVerdict,
        is_incomplete: bool,
    ) {
        let counts = &mut self.findings.counts;
        let (count, text) = match verdict {
            RowVerdict::Same => (&mut counts.same, None),
            RowVerdict::Different(text) => (&mut counts.different, Some(text.as_str())),
            RowVerdict::Unchecked => (
                &mut counts.unchecked,
                Some("cannot be checked, as some of its bars are not to be had"),
            ),
        };
        *count += 1;
        counts.incomplete += u64::from(is_incomplete && !matches!(verdict, RowVerdict::Unchecked));
        let line = |text| format!("{} {} {}: {text}", self.symbol, session.date, indicator.name);
        self.findings.lines.extend(text.filter(|_| !mode.writes()).map(line));
    }
}

/// Whether a row of a session that the job is not about differs at most in a `complete` that is its daemon's to judge.
fn is_unaffected(job: &Replay, row: &Row, stored: &[&StoredRow]) -> bool {
    let [old] = stored else { return false };
    (old.is_complete() || !job.mode.writes())
        && job.changes.revised.within(row.value.covers.span()).is_empty()
        && differences(old, &Row { complete: old.is_complete(), ..row.clone() }).is_empty()
}

/// Those rows outside the session's definition that ended with its `stored` VWAP, before its last bar.
/// Nobody can finish them, and they would pass for closing values.
pub fn left_behind<'a>(
    unnamed: &'a [StoredRow],
    stored: &[StoredRow],
    day: &SessionBars,
) -> impl Iterator<Item = &'a StoredRow> {
    let last_bar = day.series.all_bars().last().map(|(bar, _)| bar.minute());
    let session = stored.iter().find(|row| row.indicator_type == SESSION_INDICATOR);
    let cut_at = session.map(StoredRow::minute).filter(|minute| Some(*minute) < last_bar);
    unnamed.iter().filter(move |row| row.is_complete() && Some(row.minute()) == cut_at)
}
