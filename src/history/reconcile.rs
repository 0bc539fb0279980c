//! Compares one session's stored rows with the rows that its bars give, and lists the writes that
//! would correct them. This file does no I/O.

use std::sync::Arc;

use vwapd_core::indicator::{
    Indicator, IndicatorKind, Row, SESSION_INDICATOR, SavedAnchor, VwapSettings,
};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Evaluation, Series};
use vwapd_core::vwap::{Period, Session};
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::crossing::{Finder, Found, FoundEvent};

use super::compare::{differences, is_cut_short, lacks_bars_of};
use super::replay_job::{Mode, Replay};
use crate::query::saved_anchor;
use crate::store::StoredRow;

/// The number of rows with each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCounts {
    /// The rows that need no correction.
    pub same: u64,
    /// The rows that were absent, wrong, or stored although the indicator has no value. A job that
    /// writes has written or deleted them.
    pub different: u64,
    /// The rows among `same` and `different` that cover a missing minute.
    pub incomplete: u64,
    /// The rows that were left as they are, because some of the bars needed to check them are
    /// unavailable.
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

/// The result of a replay.
#[derive(Debug, Default)]
pub struct RowFindings {
    pub counts: RowCounts,
    /// One line of text for each row that is different or unchecked. Only `Mode::Compare`
    /// collects these lines.
    pub lines: Vec<String>,
    /// The events that a mend has added to a webhook's queue.
    pub queued: Vec<FoundEvent>,
}

enum RowVerdict {
    Same,
    /// The row needs correcting. The text says how it differs.
    Different(String),
    /// The bars at hand can neither confirm nor refute the row.
    Unchecked,
}

/// One session's bars and quiet minutes, ready to be reconciled.
pub struct SessionBars {
    pub session: Session,
    pub series: Series,
    /// The minute before which the session is judged. It is earlier than the session's end if the
    /// session is still open.
    pub until: Minute,
    /// Whether some minutes between `until` and the present are missing. A stored row of an open
    /// session is then right to be incomplete.
    pub lacks_newest: bool,
}

/// Calculates and reconciles one symbol's sessions under one definition, oldest first.
///
/// To *reconcile* a session is to compare each stored row with the row that the bars give, and to
/// decide whether to keep, write or delete it.
pub struct Reconciler {
    pub symbol: Symbol,
    pub vwap: Arc<VwapSettings>,
    pub indicators: Vec<Arc<Indicator>>,
    /// The symbol's present saved anchors, which may get new rows. A former saved anchor only keeps
    /// the rows that it already has.
    pub saved: Vec<SavedAnchor>,
    pub evaluation: Evaluation,
    /// The finders of crossings for webhooks. Only a mend has any.
    pub finders: Vec<Finder>,
    /// The crossings that have been found but not yet turned into events.
    pub crossings: Vec<Found>,
    pub findings: RowFindings,
}

impl Reconciler {
    /// Adds the bars of `day` that lie in `span` to the calculation. Then judges the session's
    /// `stored` rows, and adds the rows and deletions that would correct them to `batch`.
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
        // A later session that has rows may gain a row too, because the job's bars may give it a
        // value that it lacked.
        let gets_new_rows =
            is_asked_for || session.span().end > job.sessions.end && !stored.is_empty();
        for (indicator, row) in self.indicators.clone().iter().zip(self.rows(day)) {
            let named = || stored.iter().filter(|row| row.indicator_type == indicator.name);
            let saved = indicator.saved();
            let stored: Vec<_> = named().filter(|row| saved_anchor(row) == saved).collect();
            // A session has at most one row of each name. A saved anchor may have been saved after
            // the session, so a comparison does not report its row as missing.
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

    /// Returns the calculated row of each indicator, or `None` for an indicator that has no value
    /// in this session.
    fn rows(&self, day: &SessionBars) -> Vec<Option<Row>> {
        let session = day.session;
        let values = self.evaluation.values(day.until).zip(&self.indicators);
        let rows = values.map(|(value, indicator)| {
            let (value, complete) = value.filter(|_| !day.series.all_bars().is_empty())?;
            let mut row = Row::new(&self.symbol, indicator, session, value, complete);
            // Replace any stored row that is stamped before `until`. A row with a later stamp was
            // written by a daemon and is newer, so it stays.
            row.replaces_through = row.replaces_through.max(day.until - 1);
            // Treat every stored row of other session times as closed, so that the store keeps it.
            row.now = Span::ALL_TIME.end;
            Some(row)
        });
        rows.collect()
    }

    /// Whether the complete row `old` should be kept in place of the incomplete `row`.
    ///
    /// It should if it was calculated from bars that are not stored any more, and nothing shows it
    /// to be wrong: it is not cut short, and none of its minutes has been revised.
    fn outranks(&self, job: &Replay, day: &SessionBars, old: &StoredRow, row: &Row) -> bool {
        let start = day.session.span().start;
        let covers = row.value.covers;
        let has_lost_bars =
            lacks_bars_of(old, &day.series, day.session) || !self.evaluation.knows(covers, start);
        old.is_complete()
            && !row.complete
            && has_lost_bars
            && !is_cut_short(old, &day.series, covers.span().end.min(day.until))
            && job.changes.revised.within(covers.span()).is_empty()
    }

    /// Whether an indicator that has no value is certain to have none, because every minute that
    /// could give it a value is known.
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

    /// Returns the verdict on one indicator's `stored` rows in the session. `row` is the calculated
    /// row, or `None` if the indicator has no value.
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

    /// Counts a verdict in the findings. If the mode only compares, also adds a line of text for a
    /// row that is different or unchecked.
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

/// Whether the job can skip a row that lies outside its own sessions.
///
/// It can if no minute of the row was revised and the stored row differs at most in `complete`,
/// which is left to the row's daemon to judge. A job that writes never skips a stored row that is
/// incomplete.
fn is_unaffected(job: &Replay, row: &Row, stored: &[&StoredRow]) -> bool {
    let [old] = stored else { return false };
    (old.is_complete() || !job.mode.writes())
        && job.changes.revised.within(row.value.covers.span()).is_empty()
        && differences(old, &Row { complete: old.is_complete(), ..row.clone() }).is_empty()
}

/// Returns the complete rows in `unnamed` that stopped together with the session's VWAP row in
/// `stored`, before the session's last bar.
///
/// `unnamed` holds the rows of indicators that the session's definition does not name. Nobody can
/// finish such rows, so they would pass for closing values unless they are marked incomplete.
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
