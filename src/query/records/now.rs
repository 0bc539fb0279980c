//! This file reads records as they are now, with every correction and every filled gap.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Span, Time};
use vwapd_core::series::{Evaluation, MinuteRecord, Moment, RecordScope, make_records};

use super::loading::{KnownSeries, RecordSource, names};
use super::subject::PlannedSession;
use super::view::{RecordSink, RecordView};
use crate::store::StoreError;

#[derive(Clone)]
pub(super) struct AsNow {
    evaluation: Evaluation,
    /// The latest `known_at` among the bars that have been taken in.
    pub latest_known_at: Option<Time>,
    /// All [`KnownSeries::unconfirmed`] minutes that have been taken in.
    pub unconfirmed: MinuteSet,
    /// All [`KnownSeries::doubted`] minutes that have been taken in.
    pub doubted: MinuteSet,
}

impl AsNow {
    /// Returns the first minute whose state depends on a row.
    pub fn first_unsettled(&self) -> Option<Minute> {
        [&self.unconfirmed, &self.doubted].iter().filter_map(|it| Some(it.bounds()?.start)).min()
    }

    /// Adds the minutes of the session that lie before `scope`, without making records.
    pub fn pass_before(&mut self, scope: RecordScope, bars: &KnownSeries) {
        self.evaluation
            .advance(&bars.series, Span::new(scope.session.span().start, scope.span.start));
    }

    /// Adds the minutes of `scope`, and passes their records to `each`.
    pub fn make_records(
        &mut self,
        scope: RecordScope,
        bars: &KnownSeries,
        each: impl FnMut(MinuteRecord),
    ) {
        make_records(&mut self.evaluation, &bars.series, &bars.known_at, scope, each);
        self.remember(bars);
    }

    fn remember(&mut self, bars: &KnownSeries) {
        let latest = bars.known_at.iter().map(|(_, time)| *time).max();
        self.latest_known_at = self.latest_known_at.max(latest);
        self.unconfirmed.insert_all(&bars.unconfirmed);
        self.doubted.insert_all(&bars.doubted);
    }
}

#[async_trait]
impl RecordView for AsNow {
    type Bars = KnownSeries;

    async fn load(
        source: &RecordSource,
        sessions: &[&PlannedSession],
        span: Span,
    ) -> Result<Vec<KnownSeries>, StoreError> {
        if let Some(composite) = &sessions[0].composite {
            return Ok(vec![load_composite(source, composite, span).await?]);
        }
        let mut loaded = source.load_presuming(sessions, span).await?;
        let doubts = source.load_doubts(&names(sessions), &loaded).await?;
        loaded.iter_mut().zip(doubts).for_each(|(own, doubted)| own.doubt(&doubted));
        Ok(loaded)
    }

    fn new(settings: &Arc<VwapSettings>, _: Minute) -> Self {
        Self {
            evaluation: Evaluation::new(settings.clone()),
            latest_known_at: None,
            unconfirmed: MinuteSet::default(),
            doubted: MinuteSet::default(),
        }
    }

    fn evaluation(&self) -> &Evaluation {
        &self.evaluation
    }

    /// The bars of today are the same for every record, so no moment is needed.
    fn first_moment(_: &KnownSeries, _: &PlannedSession) -> Moment {
        None
    }

    fn pass(&mut self, bars: &KnownSeries, _: Moment, span: Span) {
        self.evaluation.advance(&bars.series, span);
        self.evaluation.forget_old_gaps();
        self.remember(bars);
    }

    async fn record(
        &mut self,
        _: &RecordSource,
        PlannedSession { scope, .. }: &PlannedSession,
        bars: &KnownSeries,
        sink: &mut dyn RecordSink,
    ) -> Result<(), StoreError> {
        self.pass_before(*scope, bars);
        self.make_records(*scope, bars, |record| sink.push(record));
        self.evaluation.forget_old_gaps();
        Ok(())
    }
}

/// Returns a composite's series, with the times at which its members' bars were first stored.
async fn load_composite(
    source: &RecordSource,
    composite: &Arc<Composite>,
    span: Span,
) -> Result<KnownSeries, StoreError> {
    let series = (source.derive)(composite.clone()).load(&*source.store, span).await?;
    let names = composite.member_names();
    let members = source.load_stored(&names, span).await?;
    let doubts = source.load_doubts(&names, &members).await?;
    let mut known_at = Vec::from_iter(members.into_iter().flat_map(|member| member.known_at));
    known_at.sort();
    let mut loaded = KnownSeries::new(series, known_at);
    doubts.iter().for_each(|doubted| loaded.doubt(doubted));
    Ok(loaded)
}
