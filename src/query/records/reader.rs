//! This file goes through the dates of a request. Other tasks load the bars group by group, while
//! the caller's task calculates the groups before.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream};
use jiff::ToSpan;
use jiff::civil::Date;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_core::vwap::Calendar;
use vwapd_files::RecordColumns;

use super::loading::RecordSource;
use super::now::AsNow;
use super::seen::AsSeen;
use super::subject::{PlannedSession, RecordSubject};
use super::view::{RecordSink, RecordView, SYMBOLS_PER_GROUP, warm_up};

/// The most groups in memory. While one is calculated the others are loaded, so that the database
/// never waits.
const GROUPS_AT_ONCE: usize = 3;

/// Which records to read.
pub struct RecordRequest {
    pub subjects: Vec<RecordSubject>,
    /// The date of the first session.
    pub first: Date,
    /// The date of the last session.
    pub last: Date,
    /// The length of a record's bar in minutes.
    pub interval: i64,
    /// Whether each record is to be as it was first published.
    pub is_as_seen: bool,
}

impl RecordRequest {
    /// Returns the span for which to load the subjects of these dates: the UTC days from `first` to
    /// `last`, or with `None` to the end of time.
    pub fn span_of_dates(first: Date, last: Option<Date>) -> Span {
        let day = |date: Date| Calendar::default().session_on(date).span();
        Span::new(day(first).start, last.map_or(Span::ALL_TIME.end, |date| day(date).end))
    }

    /// Returns the dates from the first to the last, including closed days.
    pub fn dates(&self) -> impl Iterator<Item = Date> {
        self.first.series(1.day()).take_while(|date| *date <= self.last)
    }

    /// Returns the columns of a table that has room for all requested records.
    pub fn columns(&self, has_session_date: bool) -> Result<RecordColumns> {
        let mut columns = RecordColumns::new(has_session_date);
        for subject in &self.subjects {
            let all = subject.all_settings(self.first, self.last);
            all.iter().for_each(|settings| columns.add_settings(settings));
        }
        if let Some(name) = columns.repeated_name() {
            bail!(
                "two columns would be named {name}, because an anchor is named like a column of another indicator"
            );
        }
        Ok(columns)
    }
}

/// Passes the requested records to `sink`. The calculation and the sink block the calling task, so
/// call this only where that holds up no other work.
pub async fn read_records(
    source: &RecordSource,
    request: RecordRequest,
    sink: &mut dyn RecordSink,
) -> Result<()> {
    match request.is_as_seen {
        true => read::<AsSeen>(source, request, sink).await,
        false => read::<AsNow>(source, request, sink).await,
    }
}

/// A symbol's calculation, and the last session that it has taken in.
type Carried<V> = HashMap<Symbol, (V, PlannedSession)>;

async fn read<V: RecordView>(
    source: &RecordSource,
    request: RecordRequest,
    sink: &mut dyn RecordSink,
) -> Result<()> {
    let RecordRequest { ref subjects, interval, .. } = request;
    let groups_on =
        |date| groups(subjects.iter().flat_map(|it| it.sessions_on(date, interval)).collect());
    let start_load = |group: Vec<PlannedSession>| {
        let source = source.clone();
        tokio::spawn(async move {
            let span = group[0].scope.session.span();
            V::load(&source, &Vec::from_iter(&group), span).await.map(|bars| (group, bars))
        })
    };
    let mut loaded =
        stream::iter(request.dates().flat_map(groups_on)).map(start_load).buffered(GROUPS_AT_ONCE);
    let mut open_dates = request.dates().peekable();
    let mut carried = Carried::<V>::new();
    while let Some(group) = loaded.next().await {
        let (sessions, bars) = group??;
        while let Some(ended) = open_dates.next_if(|date| *date < sessions[0].scope.session.date) {
            sink.end_date(ended)?;
        }
        calculate(source, &mut carried, sessions, bars, sink).await?;
    }
    open_dates.try_for_each(|date| sink.end_date(date))
}

/// Divides a date's sessions into the groups that are loaded together: each composite alone, and
/// the symbols by the span of their session. A symbol's two sessions of one date keep their order.
pub(super) fn groups(mut sessions: Vec<PlannedSession>) -> Vec<Vec<PlannedSession>> {
    sessions.sort_by_key(|planned| {
        let session = planned.scope.session.span();
        (session.end, session.start, planned.composite.is_some())
    });
    let are_alike = |a: &PlannedSession, b: &PlannedSession| {
        let are_symbols = a.composite.is_none() && b.composite.is_none();
        are_symbols && a.scope.session == b.scope.session && a.symbol != b.symbol
    };
    let runs = sessions.chunk_by(are_alike);
    runs.flat_map(|run| run.chunks(SYMBOLS_PER_GROUP)).map(<[_]>::to_vec).collect()
}

/// Passes the records of one group to `sink`. A symbol's calculation goes on from its last session
/// if it can, and is warmed up anew otherwise.
async fn calculate<V: RecordView>(
    source: &RecordSource,
    carried: &mut Carried<V>,
    sessions: Vec<PlannedSession>,
    bars: Vec<V::Bars>,
    sink: &mut dyn RecordSink,
) -> Result<()> {
    let take = |planned: &PlannedSession| {
        let (view, last) = carried.remove(&planned.symbol)?;
        can_go_on(&view, &last, planned).then_some(view)
    };
    let mut views = Vec::from_iter(sessions.iter().map(take));
    let cold = Vec::from_iter((0..views.len()).filter(|&index| views[index].is_none()));
    let with_moment =
        |&index: &usize| (&sessions[index], V::first_moment(&bars[index], &sessions[index]));
    let warmed = warm_up::<V>(source, &Vec::from_iter(cold.iter().map(with_moment))).await?;
    cold.into_iter().zip(warmed).for_each(|(index, view)| views[index] = Some(view));

    for ((planned, bars), mut view) in
        sessions.into_iter().zip(bars).zip(views.into_iter().flatten())
    {
        source.store.join_bulk_pause().await;
        sink.begin_symbol(&planned.symbol, &planned.settings);
        view.record(source, &planned, &bars, sink).await?;
        sink.end_symbol()?;
        carried.insert(planned.symbol.clone(), (view, planned));
    }
    Ok(())
}

/// Returns whether a calculation that has ended with the session `last` gives the same records for
/// `next` as a warm-up would. A session's records then do not depend on where the request starts.
pub(super) fn can_go_on(
    view: &impl RecordView,
    last: &PlannedSession,
    next: &PlannedSession,
) -> bool {
    let calculator = view.evaluation().calculator();
    let oldest_bar = calculator.window().front().map(|time| Minute::containing(*time));
    let [_, limit] = next.warm_up_starts();
    last.scope.span.end == next.scope.session.span().start
        && (Arc::ptr_eq(&last.settings, &next.settings) || last.settings == next.settings)
        && last.composite == next.composite
        && oldest_bar.is_none_or(|minute| minute >= limit)
}
