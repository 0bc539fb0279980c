//! This file reads records as they were seen: each as it was first published.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::composite::Composite;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::series::{Beliefs, Evaluation, MinuteNote, Moment, Past, SeenEvaluation};

use super::loading::{RecordSource, names};
use super::subject::PlannedSession;
use super::view::{RecordSink, RecordView, warm_up};
use crate::store::StoreError;

pub(super) struct AsSeen(SeenEvaluation);

pub(super) struct SeenBars {
    past: Past,
    /// The notes on all minutes that the session's values can cover. They are loaded only with the
    /// session itself, and not for a warm-up.
    notes: Vec<MinuteNote>,
}

#[async_trait]
impl RecordView for AsSeen {
    type Bars = SeenBars;

    async fn load(
        source: &RecordSource,
        sessions: &[&PlannedSession],
        span: Span,
    ) -> Result<Vec<SeenBars>, StoreError> {
        if let Some(composite) = &sessions[0].composite {
            let past = load_composite(source, composite, span).await?;
            let notes = load_notes(source, &composite.member_names(), sessions, span).await?;
            return Ok(vec![SeenBars { past, notes: notes.concat() }]);
        }
        let names = names(sessions);
        let loaded = source.load_presuming(sessions, span).await?;
        let versions = source.load_versions(&names, span, loaded).await?;
        let notes = load_notes(source, &names, sessions, span).await?;
        let bars = |(versions, notes)| SeenBars { past: Past::Symbol(versions), notes };
        Ok(versions.into_iter().zip(notes).map(bars).collect())
    }

    fn new(settings: &Arc<VwapSettings>, start: Minute) -> Self {
        Self(SeenEvaluation::new(Evaluation::new(settings.clone()), start))
    }

    fn evaluation(&self) -> &Evaluation {
        self.0.evaluation()
    }

    fn first_moment(bars: &SeenBars, planned: &PlannedSession) -> Moment {
        bars.past.publications(planned.scope).first()?.moment
    }

    fn pass(&mut self, bars: &SeenBars, moment: Moment, span: Span) {
        self.0.advance(&bars.past, moment, span.end);
        self.0.forget_old_gaps();
    }

    /// After a change within the session, the session is calculated again from its start. Only a
    /// change to an earlier session makes the function load bars.
    async fn record(
        &mut self,
        source: &RecordSource,
        planned: &PlannedSession,
        bars: &SeenBars,
        sink: &mut dyn RecordSink,
    ) -> Result<(), StoreError> {
        let mut at_start = self.0.clone();
        let start = planned.scope.session.span().start;
        let mut beliefs = Beliefs::at(&bars.notes, None, start);
        for publication in bars.past.publications(planned.scope) {
            let moment = publication.moment;
            if beliefs.moment != moment {
                beliefs = Beliefs::at(&bars.notes, moment, start);
            }
            if !self.0.holds_at(moment) {
                if !at_start.holds_at(moment) {
                    at_start = warm_up::<Self>(source, &[(planned, moment)]).await?.remove(0).0;
                }
                self.0 = at_start.clone();
            }
            self.0.publish(&bars.past, &beliefs, publication, |record| sink.push(record));
        }
        self.pass(bars, beliefs.moment, planned.scope.span);
        Ok(())
    }
}

/// Returns the notes of each symbol if `span` is the session of `sessions`, and otherwise no notes.
async fn load_notes(
    source: &RecordSource,
    symbols: &[Symbol],
    sessions: &[&PlannedSession],
    span: Span,
) -> Result<Vec<Vec<MinuteNote>>, StoreError> {
    if span != sessions[0].scope.session.span() {
        return Ok(vec![vec![]; symbols.len()]);
    }
    let oldest = sessions.iter().map(|it| it.warm_up_starts()[1]).fold(span.start, Minute::min);
    source.store.minute_notes(symbols, Span::new(oldest, span.end)).await
}

async fn load_composite(
    source: &RecordSource,
    composite: &Arc<Composite>,
    span: Span,
) -> Result<Past, StoreError> {
    // The composite's own series also knows the minutes that its members' daemons presume.
    let pooled = (source.derive)(composite.clone()).load(&*source.store, span).await?;
    let patience = composite.members.iter().map(|member| member.patience).max().unwrap_or(0);
    let with_deadlines = Span::new(span.start, span.end + patience);
    let names = composite.member_names();
    let mut members = source.load_stored(&names, with_deadlines).await?;
    members.iter_mut().for_each(|member| member.series.mark_known(pooled.known()));
    let versions = source.load_versions(&names, with_deadlines, members).await?;
    Ok(Past::Composite(composite.clone(), versions))
}
