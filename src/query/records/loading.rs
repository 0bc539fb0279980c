//! This file loads what records are made of, for many symbols at once.

use std::sync::Arc;

use tokio::sync::Semaphore;
use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{BarRevision, BarVersions, KnownBar, NoteKind, Series};

use super::subject::PlannedSession;
use crate::query::bars::with_marks;
use crate::query::stored_present::{is_session_row, still_doubted, vouched_by};
use crate::query::{CHUNK_MINUTES, DerivedSeries};
use crate::store::{Store, StoreError};

/// Where the bars of records come from.
#[derive(Clone)]
pub struct RecordSource {
    pub(super) store: Arc<dyn Store>,
    pub(super) derive: DeriveSeries,
    /// A permit for each scan of bars that may run at once.
    scans: Arc<Semaphore>,
}

/// A function that returns the reader of a composite's series.
type DeriveSeries = Arc<dyn Fn(Arc<Composite>) -> Arc<dyn DerivedSeries> + Send + Sync>;

/// One symbol's series, and when its bars were first stored.
pub(super) struct KnownSeries {
    pub series: Series,
    /// The times, sorted by minute. A bar whose time is not known has no entry.
    pub known_at: Vec<(Minute, Time)>,
    /// The minutes before the newest bar of an unfinished session that have neither a bar nor a
    /// quiet mark. They are known only while the session's row vouches for them.
    pub unconfirmed: MinuteSet,
    /// The stored minutes that the symbol's daemon doubts.
    pub doubted: MinuteSet,
}

impl RecordSource {
    pub fn new(
        store: Arc<dyn Store>,
        derive: impl Fn(Arc<Composite>) -> Arc<dyn DerivedSeries> + Send + Sync + 'static,
        scans_at_once: usize,
    ) -> Self {
        Self { store, derive: Arc::new(derive), scans: Arc::new(Semaphore::new(scans_at_once)) }
    }

    /// Returns the stored series of each symbol in `span`, in the order of `symbols`.
    pub(super) async fn load_stored(
        &self,
        symbols: &[Symbol],
        span: Span,
    ) -> Result<Vec<KnownSeries>, StoreError> {
        let permit = self.scans.acquire().await;
        let most_bars = span.len().min(CHUNK_MINUTES) as usize;
        let mut bars = Vec::from_iter(symbols.iter().map(|_| Vec::with_capacity(most_bars)));
        let mut times = Vec::from_iter(symbols.iter().map(|_| Vec::with_capacity(most_bars)));
        let mut keep = |index: usize, KnownBar { candle, source, known_at }| {
            bars[index].push((candle, source));
            times[index].extend(known_at.map(|time| (candle.minute(), time)));
        };
        self.store.scan_known_bars(symbols, span, &mut keep).await?;
        drop(permit);
        times.iter_mut().for_each(|times| times.sort());
        let series = with_marks(&*self.store, symbols, span, bars).await?;
        let known = |(series, known_at)| KnownSeries::new(series, known_at);
        Ok(series.into_iter().zip(times).map(known).collect())
    }

    /// Does the same as [`Self::load_stored`] for the symbols of `sessions`, which must not be
    /// composites. The minutes that a daemon presumes to be quiet count as known, if `span` is an
    /// unfinished session.
    pub(super) async fn load_presuming(
        &self,
        sessions: &[&PlannedSession],
        span: Span,
    ) -> Result<Vec<KnownSeries>, StoreError> {
        let may_presume =
            |it: &&PlannedSession| it.is_unfinished && it.scope.session.span() == span;
        let unfinished = names(&Vec::from_iter(sessions.iter().copied().filter(may_presume)));
        // The rows are read first, so that no row counts a bar that is stored after the scan.
        let rows =
            if unfinished.is_empty() { vec![] } else { self.store.rows(&unfinished, span).await? };
        let mut loaded = self.load_stored(&names(sessions), span).await?;
        for (planned, KnownSeries { series, unconfirmed, .. }) in sessions.iter().zip(&mut loaded) {
            let session = planned.scope.session;
            if let Some((newest, _)) = series.all_bars().last().filter(|_| may_presume(planned)) {
                *unconfirmed = series.missing(Span::new(span.start, newest.minute()));
            }
            let row = rows
                .iter()
                .find(|row| row.symbol == planned.symbol && is_session_row(row, session));
            if let Some(vouched) = row.and_then(|row| vouched_by(row, session, series)) {
                series.mark_known(&vouched.into());
            }
        }
        Ok(loaded)
    }

    /// Returns the minutes that each symbol's daemon doubts although `loaded` has them as known.
    pub(super) async fn load_doubts(
        &self,
        symbols: &[Symbol],
        loaded: &[KnownSeries],
    ) -> Result<Vec<MinuteSet>, StoreError> {
        let noted = self.store.still_missing(symbols).await?;
        let mut doubts = vec![];
        for ((symbol, noted), loaded) in symbols.iter().zip(noted).zip(loaded) {
            let noted = noted.intersect(loaded.series.known());
            doubts.push(still_doubted(&*self.store, symbol, noted).await?);
        }
        Ok(doubts)
    }

    /// Adds the revisions and notes in `span` to the `loaded` series of each symbol.
    pub(super) async fn load_versions(
        &self,
        symbols: &[Symbol],
        span: Span,
        loaded: Vec<KnownSeries>,
    ) -> Result<Vec<BarVersions>, StoreError> {
        // The revisions are read after the bars, so that no corrected bar lacks its revision.
        let mut revisions: Vec<Vec<BarRevision>> = vec![vec![]; symbols.len()];
        for (index, revision) in self.store.revisions(symbols, span).await? {
            revisions[index].push(revision);
        }
        let notes = self.store.minute_notes(symbols, span).await?;
        let mut versions = vec![];
        for ((loaded, revisions), notes) in loaded.into_iter().zip(revisions).zip(notes) {
            let quiet = notes.iter().filter(|note| note.kind == NoteKind::Quiet);
            let formerly_quiet = quiet.map(|note| note.span).collect();
            let known = loaded.series.known();
            versions.push(BarVersions::new(loaded.bars(), &revisions, known, &formerly_quiet));
        }
        Ok(versions)
    }
}

impl KnownSeries {
    pub fn new(series: Series, known_at: Vec<(Minute, Time)>) -> Self {
        Self { series, known_at, unconfirmed: MinuteSet::default(), doubted: MinuteSet::default() }
    }

    pub fn doubt(&mut self, minutes: &MinuteSet) {
        let minutes = minutes.without(self.series.overridden());
        self.series.doubt(&minutes);
        self.doubted.insert_all(&minutes);
    }

    fn bars(&self) -> impl Iterator<Item = KnownBar> {
        self.series.all_bars().iter().map(|&(candle, source)| {
            let found = self.known_at.binary_search_by_key(&candle.minute(), |(minute, _)| *minute);
            KnownBar { candle, source, known_at: found.ok().map(|index| self.known_at[index].1) }
        })
    }
}

pub(super) fn names(sessions: &[&PlannedSession]) -> Vec<Symbol> {
    sessions.iter().map(|planned| planned.symbol.clone()).collect()
}
