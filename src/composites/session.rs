//! Calculates one session's row and crossings from the members' bars. This file does no I/O.

use std::sync::Arc;

use serde_json::{Map, json};
use vwapd_core::composite::{Composite, MemberSeries, Standing, combine, overridden_minutes};
use vwapd_core::indicator::{Indicator, Row};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::series::{Evaluation, PreviousVwap, Series};
use vwapd_core::vwap::Session;
use vwapd_engine::crossing::{Finder, Found, Watch};

use super::prices::price_warning;

/// The members' bars of one session, and the composite's running totals over those bars.
pub struct CompositeSession {
    composite: Arc<Composite>,
    session: Session,
    /// Each member's series, in the order of the composite's members.
    series: Vec<Series>,
    /// The totals of the minutes before `evaluated_until`, kept so that a new minute costs O(1).
    evaluation: Evaluation,
    /// Each member's volume in the minutes before `evaluated_until`.
    volumes: Vec<f64>,
    evaluated_until: Minute,
    scan: Option<CrossingSearch>,
}

/// The state of the search for crossings. The search has its own totals because it stops at a
/// missing minute, while the row goes on as incomplete.
struct CrossingSearch {
    evaluation: Evaluation,
    finders: Vec<Finder>,
    /// The first minute that has not been searched.
    until: Minute,
}

/// What is known about the members besides their bars. The lists are in the order of the members.
pub struct MemberEvidence {
    pub presumed: Vec<MinuteSet>,
    /// Whether each member's own row of the session is incomplete.
    pub is_doubted: Vec<bool>,
    /// The present minute by the clocks of the members' venues.
    pub now: Minute,
}

impl CompositeSession {
    pub fn new(composite: Arc<Composite>, session: Session) -> Self {
        let count = composite.members.len();
        Self {
            series: vec![Series::default(); count],
            evaluation: Evaluation::new(composite.vwap.clone()),
            volumes: vec![0.0; count],
            evaluated_until: session.span().start,
            scan: None,
            composite,
            session,
        }
    }

    /// Replaces `span` of each member's series with the series in `newer`, which are in the order
    /// of the members. If a bar that is already in the totals has changed, the totals start again.
    pub fn replace<'a>(&mut self, span: Span, newer: impl Iterator<Item = &'a Series>) {
        let evaluated = span.intersect(Span::new(span.start, self.evaluated_until));
        let mut is_revised = false;
        for (series, newer) in self.series.iter_mut().zip(newer) {
            is_revised |= series.bars(evaluated) != newer.bars(evaluated);
            is_revised |=
                series.overridden().within(evaluated) != newer.overridden().within(evaluated);
            series.replace(span, newer);
        }
        if is_revised {
            self.start_again();
        }
    }

    /// Discards the totals and the search for crossings, and keeps the bars.
    fn start_again(&mut self) {
        let series = std::mem::take(&mut self.series);
        *self = Self { series, ..Self::new(self.composite.clone(), self.session) };
    }

    /// Advances the totals as far as the standing allows, and returns the standing and the row.
    /// There is no row until some volume has traded.
    pub fn row(
        &mut self,
        indicator: &Arc<Indicator>,
        evidence: &MemberEvidence,
    ) -> (Standing, Option<Row>) {
        let span = self.session.span();
        let standing =
            Standing::of(&members(&self.composite, &self.series, evidence), span, evidence.now);
        if standing.until < self.evaluated_until {
            self.start_again();
        }
        let new = Span::new(self.evaluated_until, standing.until);
        let members = members(&self.composite, &self.series, evidence);
        self.evaluation.advance(&combine(&members, new), new);
        let overridden = overridden_minutes(&members);
        for (volume, series) in self.volumes.iter_mut().zip(&self.series) {
            series.bars(new).iter().for_each(|(bar, _)| *volume += bar.volume);
        }
        self.evaluated_until = new.end;

        let row = self.evaluation.calculator().values().next().flatten().map(|value| Row {
            replaces_through: span.last(),
            now: evidence.now,
            more_metadata: Some(self.metadata(&standing, value.newest.close)),
            ..Row::new(
                &self.composite.symbol,
                indicator,
                self.session,
                value.with_overrides(&overridden, span.end),
                standing.is_complete(),
            )
        });
        (standing, row)
    }

    /// Returns the crossings that the earlier calls have not returned, up to the first minute that
    /// is unknown or in doubt for some member. Call [`Self::row`] first. If `previous_vwap` differs
    /// from that of the last call, the search starts again.
    pub fn crossings(
        &mut self,
        watches: &[Arc<Watch>],
        indicator: &Arc<Indicator>,
        evidence: &MemberEvidence,
        previous_vwap: Option<PreviousVwap>,
    ) -> Vec<Found> {
        let session = self.session.span();
        self.scan
            .take_if(|scan| scan.finders.iter().any(|it| it.given_previous_vwap != previous_vwap));
        let scan = self.scan.get_or_insert_with(|| CrossingSearch {
            evaluation: Evaluation::new(self.composite.vwap.clone()),
            finders: Finder::all(watches, &self.composite.symbol, std::slice::from_ref(indicator)),
            until: session.start,
        });
        let mut found = vec![];
        if scan.finders.is_empty() {
            return found;
        }
        scan.finders.iter_mut().for_each(|finder| finder.given_previous_vwap = previous_vwap);
        let members = members(&self.composite, &self.series, evidence);
        let sure = members.iter().map(|member| member.sure_until(session, evidence.now));
        let new = Span::new(scan.until, sure.fold(self.evaluated_until, Minute::min));
        if !new.is_empty() {
            let each =
                |_: &_, so_far: &_| Finder::advance_all(&mut scan.finders, so_far, &mut found);
            scan.evaluation.advance_with(&combine(&members, new), new, each);
            scan.until = new.end;
        }
        found
    }

    /// Returns the minutes that some member lacks although they are overdue.
    pub fn overdue(&self, evidence: &MemberEvidence) -> MinuteSet {
        let members = members(&self.composite, &self.series, evidence);
        let overdue =
            members.iter().map(|member| member.overdue(self.session.span(), evidence.now));
        overdue.fold(MinuteSet::default(), |all, own| all.union(&own))
    }

    /// Returns a warning if the members' prices are far apart, as of the last [`Self::row`].
    pub fn price_warning(&self) -> Option<String> {
        let evaluated = Span::new(self.session.span().start, self.evaluated_until);
        price_warning(&self.composite.members, &self.series, &self.volumes, evaluated)
    }

    /// Makes the next call of [`Self::crossings`] search from the start of the session.
    pub fn forget_crossings(&mut self) {
        self.scan = None;
    }

    /// Returns the JSON fields that a composite's row adds to `metadata`, without enclosing braces.
    fn metadata(&self, standing: &Standing, close: f64) -> Arc<str> {
        let span = self.session.span();
        let total = self.volumes.iter().sum::<f64>();
        let shares = self.composite.members.iter().zip(&self.volumes);
        let shares: Map<_, _> =
            shares.map(|(it, volume)| (it.symbol.to_string(), json!(volume / total))).collect();
        let missing: Vec<&str> = standing.missing.iter().map(|name| &**name).collect();
        let close = json!(close);
        let shares = json!(shares);
        let missing = json!(missing);
        let is_closed = standing.until == span.end && standing.is_complete();
        let warning =
            self.price_warning().map(|text| format!(r#","price_warning":{}"#, json!(text)));
        format!(
            r#""close":{close},"shares":{shares},"missing":{missing},"session_start":"{}","closed":{is_closed}{}"#,
            span.start,
            warning.unwrap_or_default()
        )
        .into()
    }
}

/// Pairs each member with its series and its evidence.
fn members<'a>(
    composite: &'a Composite,
    series: &'a [Series],
    evidence: &MemberEvidence,
) -> Vec<MemberSeries<'a>> {
    let member = |(at, member)| {
        MemberSeries::new(member, &series[at], &evidence.presumed[at], evidence.is_doubted[at])
    };
    composite.members.iter().enumerate().map(member).collect()
}
