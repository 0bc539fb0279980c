//! This file defines what the two ways of reading records have in common: the trait [`RecordView`], and
//! the search for the earlier bars that a session needs.

use std::sync::Arc;

use async_trait::async_trait;
use jiff::civil::Date;
use vwapd_core::indicator::{VwapSettings, warm_up_lookbacks};
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Evaluation, MinuteRecord, Moment};

use super::loading::RecordSource;
use super::subject::PlannedSession;
use crate::query::CHUNK_MINUTES;
use crate::store::StoreError;

/// The most symbols that are loaded at once. A day of them takes about 50 MB.
pub(super) const SYMBOLS_PER_GROUP: usize = 400;

/// Takes the records: date by date, within a date symbol by symbol, and then oldest first.
pub trait RecordSink: Send {
    /// Announces that the records that follow are of this symbol, with these settings.
    fn begin_symbol(&mut self, symbol: &Symbol, settings: &Arc<VwapSettings>);

    fn push(&mut self, record: MinuteRecord);

    /// Follows the records of one symbol's session. An error ends the reading.
    fn end_symbol(&mut self) -> anyhow::Result<()>;

    /// Follows the last record of each date, even if the date had none.
    fn end_date(&mut self, date: Date) -> anyhow::Result<()>;
}

/// A way of reading records: as they are now, or as they were seen. A value of the type is one
/// symbol's calculation up to the end of some session.
#[async_trait]
pub(super) trait RecordView: Sized + Send + 'static {
    /// What is loaded for one symbol and span.
    type Bars: Send + Sync + 'static;

    /// Loads `span` for each of `sessions`, which are either one composite or any number of
    /// symbols.
    async fn load(
        source: &RecordSource,
        sessions: &[&PlannedSession],
        span: Span,
    ) -> Result<Vec<Self::Bars>, StoreError>;

    /// Returns a calculation that has no bars yet, and whose first minute is `start`.
    fn new(settings: &Arc<VwapSettings>, start: Minute) -> Self;

    fn evaluation(&self) -> &Evaluation;

    /// Returns the moment as of which the bars before a session are needed first.
    fn first_moment(bars: &Self::Bars, planned: &PlannedSession) -> Moment;

    /// Adds the minutes of `span` without making records.
    fn pass(&mut self, bars: &Self::Bars, moment: Moment, span: Span);

    /// Adds the session that follows, and passes its records to `sink`.
    async fn record(
        &mut self,
        source: &RecordSource,
        planned: &PlannedSession,
        bars: &Self::Bars,
        sink: &mut dyn RecordSink,
    ) -> Result<(), StoreError>;
}

impl PlannedSession {
    /// Returns where a warm-up starts. A warm-up begins at the first of the two minutes. If that
    /// gives too few bars, it begins again at the second. No bar before the second minute counts.
    ///
    /// Each minute starts a session, since `previous_vwap` needs the whole of its session.
    pub(super) fn warm_up_starts(&self) -> [Minute; 2] {
        let settings = &self.settings;
        let start = self.scope.session.span().start;
        let [near, _, far] = warm_up_lookbacks(settings.longest_window());
        [near.max(1), far]
            .map(|it| settings.calendar.session_start(settings.oldest_needed(start, it)))
    }
}

/// Returns a calculation for each of `sessions` that has taken in the earlier bars which the session
/// needs, as they were at the session's moment.
///
/// The sessions are those of one composite or of any number of symbols, and all have the same start.
pub(super) async fn warm_up<V: RecordView>(
    source: &RecordSource,
    sessions: &[(&PlannedSession, Moment)],
) -> Result<Vec<V>, StoreError> {
    let mut all = warm_up_from::<V>(source, sessions, 0).await?;
    let is_cold = |view: &V| {
        let calculator = view.evaluation().calculator();
        calculator.newest().is_none() || calculator.bars_to_warm() > 0
    };
    let cold = Vec::from_iter((0..all.len()).filter(|&index| is_cold(&all[index])));
    let again = Vec::from_iter(cold.iter().map(|&index| sessions[index]));
    for (index, view) in cold.into_iter().zip(warm_up_from(source, &again, 1).await?) {
        all[index] = view;
    }
    Ok(all)
}

/// Does the work of [`warm_up`], from the minute of [`PlannedSession::warm_up_starts`] that has the
/// index `attempt`.
async fn warm_up_from<V: RecordView>(
    source: &RecordSource,
    sessions: &[(&PlannedSession, Moment)],
    attempt: usize,
) -> Result<Vec<V>, StoreError> {
    let starts = Vec::from_iter(sessions.iter().map(|(it, _)| it.warm_up_starts()[attempt]));
    let new =
        |((planned, _), start): (&(&PlannedSession, _), &Minute)| V::new(&planned.settings, *start);
    let mut all = Vec::from_iter(sessions.iter().zip(&starts).map(new));
    let Some(&oldest) = starts.iter().min() else { return Ok(all) };
    let whole = Span::new(oldest, sessions[0].0.scope.session.span().start);
    let minutes = (1440 * (SYMBOLS_PER_GROUP / sessions.len()) as i64).min(CHUNK_MINUTES);
    for chunk in whole.intersect(Span::ALL_TIME).chunks(minutes) {
        let needing = Vec::from_iter((0..all.len()).filter(|&index| starts[index] < chunk.end));
        let planned = Vec::from_iter(needing.iter().map(|&index| sessions[index].0));
        for (index, bars) in needing.into_iter().zip(V::load(source, &planned, chunk).await?) {
            all[index].pass(&bars, sessions[index].1, chunk.intersect(Span::since(starts[index])));
        }
    }
    Ok(all)
}
