//! This file reads records as they are now, with every correction and every filled gap.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::{Evaluation, Moment, make_records};

use super::loading::{KnownSeries, RecordSource, names};
use super::subject::PlannedSession;
use super::view::{RecordSink, RecordView};
use crate::store::StoreError;

pub(super) struct AsNow(Evaluation);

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
        loaded.iter_mut().zip(doubts).for_each(|(own, doubted)| own.series.doubt(&doubted));
        Ok(loaded)
    }

    fn new(settings: &Arc<VwapSettings>, _: Minute) -> Self {
        Self(Evaluation::new(settings.clone()))
    }

    fn evaluation(&self) -> &Evaluation {
        &self.0
    }

    /// The bars of today are the same for every record, so no moment is needed.
    fn first_moment(_: &KnownSeries, _: &PlannedSession) -> Moment {
        None
    }

    fn pass(&mut self, bars: &KnownSeries, _: Moment, span: Span) {
        self.0.advance(&bars.series, span);
        self.0.forget_old_gaps();
    }

    async fn record(
        &mut self,
        _: &RecordSource,
        PlannedSession { scope, .. }: &PlannedSession,
        KnownSeries { series, known_at }: &KnownSeries,
        sink: &mut dyn RecordSink,
    ) -> Result<(), StoreError> {
        self.0.advance(series, Span::new(scope.session.span().start, scope.span.start));
        make_records(&mut self.0, series, known_at, *scope, |record| sink.push(record));
        self.0.forget_old_gaps();
        Ok(())
    }
}

/// Returns a composite's series, with the times at which its members' bars were first stored.
async fn load_composite(
    source: &RecordSource,
    composite: &Arc<Composite>,
    span: Span,
) -> Result<KnownSeries, StoreError> {
    let mut series = (source.derive)(composite.clone()).load(&*source.store, span).await?;
    let names = composite.member_names();
    let members = source.load_stored(&names, span).await?;
    source.load_doubts(&names, &members).await?.iter().for_each(|doubted| series.doubt(doubted));
    let mut known_at = Vec::from_iter(members.into_iter().flat_map(|member| member.known_at));
    known_at.sort();
    Ok(KnownSeries { series, known_at })
}
