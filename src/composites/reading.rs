//! Builds a composite's series for readers, from its members' stored bars.

use std::sync::Arc;

use async_trait::async_trait;
use vwapd_core::composite::{Composite, MemberSeries, Standing, combine};
use vwapd_core::indicator::SESSION_INDICATOR;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};
use vwapd_core::series::{Doubt, Series};
use vwapd_core::vwap::Price;

use super::tables::CompositeTables;
use crate::query::{DerivedSeries, load_each};
use crate::store::{Store, StoreError};

/// A composite together with the present minute, which decides which of its minutes are due.
#[derive(Clone, Debug)]
pub struct CompositeNow {
    pub composite: Arc<Composite>,
    /// The present minute by the clocks of the members' venues.
    pub now: Minute,
}

impl CompositeNow {
    /// Returns the members whose own rows are incomplete in the session in which `span` ends. The
    /// list is empty if all of `span` is due, because the composite then waits for no member.
    async fn incomplete_members(
        &self,
        store: &dyn Store,
        span: Span,
    ) -> Result<Vec<Symbol>, StoreError> {
        if span.end <= self.due() {
            return Ok(vec![]);
        }
        let session = self.composite.vwap.calendar.session_at(span.last().min(self.now).start());
        let mut rows = store.rows(&self.composite.member_names(), session.span()).await?;
        rows.retain(|row| {
            row.indicator_type == SESSION_INDICATOR && row.is_of(session) && !row.is_complete()
        });
        Ok(rows.into_iter().map(|row| row.symbol).collect())
    }
}

#[async_trait]
impl DerivedSeries for CompositeNow {
    fn due(&self) -> Minute {
        self.composite.due(self.now)
    }

    fn with_price(&self, price: Price) -> Arc<dyn DerivedSeries> {
        Arc::new(Self { composite: self.composite.with_price(price).into(), now: self.now })
    }

    /// Reads the members' bars in `span` and combines them.
    ///
    /// Like the composite's row, the series leaves out the newest minutes while it waits for a
    /// member. The wait ends when the member's minute is known or overdue, or when the member's own
    /// row turns incomplete.
    async fn load(&self, store: &dyn Store, span: Span) -> Result<Series, StoreError> {
        let Self { composite, now } = self;
        let series = load_each(store, &composite.member_names(), span).await?;
        let stored =
            CompositeTables::of(store).members(std::slice::from_ref(&composite.symbol)).await?;
        let none = MinuteSet::default();
        let incomplete = self.incomplete_members(store, span).await?;
        let members = composite.members.iter().zip(&series).map(|(member, series)| {
            let presumed =
                stored.iter().find(|it| *it.member == *member.symbol).map(|it| &it.presumed);
            MemberSeries::new(
                member,
                series,
                presumed.unwrap_or(&none),
                incomplete.contains(&member.symbol),
            )
        });
        let members: Vec<_> = members.collect();
        Ok(combine(&members, Span::new(span.start, Standing::of(&members, span, *now).until)))
    }

    /// Returns [`Doubt::Unlocated`] if a member's row is incomplete in a session that `span`
    /// touches, although no due minute of that session is missing. The member's daemon then doubts
    /// some minute, and the store cannot tell which.
    async fn doubt(&self, store: &dyn Store, span: Span) -> Result<Doubt, StoreError> {
        let calendar = &self.composite.vwap.calendar;
        let end = calendar.session_at(span.last().start()).span().end;
        let sessions = Span::new(calendar.session_start(span.start), end);
        for row in store.rows(&self.composite.member_names(), sessions).await? {
            let session = calendar.session_at(row.calculation_timestamp);
            if row.indicator_type == SESSION_INDICATOR && row.is_of(session) && !row.is_complete() {
                let elapsed = Span::new(session.span().start, session.span().end.min(self.due()));
                if self.load(store, elapsed).await?.missing(elapsed).is_empty() {
                    return Ok(Doubt::Unlocated);
                }
            }
        }
        Ok(Doubt::None)
    }
}
