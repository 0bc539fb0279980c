//! Asks a venue about one symbol's minutes, and decides what its replies change.

use anyhow::Result;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};
use vwapd_core::series::{Answer, Gap, Knowledge, Series, SeriesChanges, judge_absence};

use super::plan::HistoryPlan;
use super::symbol_store::SymbolStore;
use crate::query::{SeriesLoader, newest_row};
use crate::venue::rest::{CandleApi, FetchError, fill};

/// Stored bars this near a query are its context.
const CONTEXT_MINUTES: i64 = 30;
/// Each further round must add something, but for this many.
const FRUITLESS_ROUNDS: u32 = 2;
/// Where minutes are omitted and no bar is known, one is looked for in this many of the newest minutes.
const RECENT_WITNESS_MINUTES: i64 = 240;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Only the missing minutes. Each reply is stored as it comes.
    Missing,
    /// Stored bars and quiet minutes too.
    Everything,
}

/// What came of asking.
#[derive(Debug, Default)]
pub struct FetchOutcome {
    /// What has not been stored, and all that was revised.
    pub changes: SeriesChanges,
    /// Bars that were missing, wrong or withdrawn.
    pub bars: usize,
    /// Minutes older than the venue's history.
    pub out_of_reach: i64,
    /// Minutes whose bar was bad or withheld, and what was wrong with the first.
    rejected: MinuteSet,
    fault: Option<String>,
    /// Minutes whose bar is due, and that no reply has had a bar for or shown to be quiet.
    open: MinuteSet,
    lacked: MinuteSet,
    /// The open minutes that are stored as quiet.
    stored_quiet: MinuteSet,
}

impl FetchOutcome {
    /// Why some minutes within the venue's reach are still not known.
    pub fn failure(&self) -> Option<String> {
        let minutes = self.open.without(&self.stored_quiet).union(&self.rejected);
        let cause = self.fault.as_deref().unwrap_or("the venue sent no bars");
        Some(format!(
            "{} minutes from {} are not settled: {cause}",
            minutes.count(),
            minutes.bounds()?
        ))
    }
}

pub struct Fetcher<'a> {
    pub api: &'a dyn CandleApi,
    pub target: &'a SymbolStore<'a>,
    pub plan: &'a HistoryPlan,
    /// In the venue's spelling.
    pub symbol: &'a Symbol,
    /// The venue does not list the symbol as trading.
    pub has_stopped: bool,
    /// Stores each reply as it comes, instead of gathering the changes.
    pub commits: bool,
    /// The first minute that is not asked for.
    pub now: Minute,
    pub fetched: FetchOutcome,
    /// The newest bar that has been served or stored, once that has been looked up.
    pub newest_bar: Option<Minute>,
}

impl Fetcher<'_> {
    /// The store, with what has been gathered.
    pub fn loader(&self) -> SeriesLoader<'_> {
        self.target.loader().with(&self.fetched.changes)
    }

    /// Asks for `span`, and then again for whatever is still open. `advance` is told of the minutes dealt with.
    pub async fn fetch(
        &mut self,
        span: Span,
        scope: Scope,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<()> {
        let spec = &self.api.settings().spec;
        let mut rest = span;
        while !rest.is_empty() {
            // Each piece leaves room for a stored neighbour on either side.
            let mut piece =
                rest.intersect(Span::new(rest.start, rest.start + spec.query_minutes - 2));
            self.ask_first(Span::new(piece.start, piece.end.min(self.now)), scope).await?;
            if scope == Scope::Missing
                && self.fetched.lacked.first_absent_from(piece.start) >= piece.end
            {
                piece.end = self.search(Span::new(piece.end, rest.end.min(self.now))).await?;
            }
            rest.start = piece.end;
            advance(piece.len());
        }
        let mut fruitless = 0;
        while !self.fetched.open.is_empty() && fruitless < FRUITLESS_ROUNDS && !span.is_empty() {
            let before = (self.fetched.open.count(), self.fetched.lacked.count());
            self.ask_again().await?;
            fruitless +=
                u32::from(before == (self.fetched.open.count(), self.fetched.lacked.count()));
        }
        Ok(())
    }

    /// After an empty page, as before a listing, asks for the missing minutes at the start of `span`
    /// all at once. Gives the minute up to which the venue has no bars.
    async fn search(&mut self, span: Span) -> Result<Minute> {
        let spec = &self.api.settings().spec;
        let span = span.intersect(Span::new(span.start, span.start + spec.search_minutes));
        if !spec.is_search(span) {
            return Ok(span.start);
        }
        let missing = self.loader().load(span).await?.missing(span);
        let run = Span::new(span.start, missing.first_absent_from(span.start));
        if !spec.is_search(run) {
            return Ok(span.start);
        }
        let none = Series::default();
        self.ask(self.gap(run, &none), &run.into(), &none).await?;
        Ok(self.fetched.lacked.first_absent_from(run.start).min(run.end))
    }

    async fn around(&self, span: Span) -> Result<Series> {
        Ok(self
            .loader()
            .load(Span::new(span.start - CONTEXT_MINUTES, span.end + CONTEXT_MINUTES))
            .await?)
    }

    fn gap(&self, span: Span, stored: &Series) -> Gap {
        let context = stored.all_bars().iter().map(|(bar, _)| *bar).collect();
        Gap { symbol: self.symbol.clone(), span, context, expects_bars: false, witness: None }
    }

    async fn ask_first(&mut self, piece: Span, scope: Scope) -> Result<()> {
        if piece.is_empty() {
            return Ok(());
        }
        let stored = self.around(piece).await?;
        let wanted = if scope == Scope::Missing { stored.missing(piece) } else { piece.into() };
        let Some(span) = wanted.bounds() else { return Ok(()) };
        let quiet = wanted.intersect(stored.known()).without(&stored.minutes_with_bars());
        self.fetched.lacked.insert_all(&quiet);
        self.fetched.stored_quiet.insert_all(&quiet);
        let margin = |minute| i64::from(stored.bar(minute).is_some());
        let span = Span::new(span.start - margin(span.start - 1), span.end + margin(span.end));
        self.ask(self.gap(span, &stored), &wanted, &stored).await
    }

    async fn ask_again(&mut self) -> Result<()> {
        let spec = &self.api.settings().spec;
        let limit = spec.query_minutes;
        let mut rest = self.fetched.open.clone();
        while let Some(mut span) = Gap::second_span(&rest, limit) {
            let lacked_until = rest
                .first_absent_from(span.start)
                .min(self.fetched.lacked.first_absent_from(span.start));
            let run = Span::new(span.start, lacked_until.min(span.start + spec.search_minutes));
            if spec.is_search(run) {
                span = run;
            }
            let stored = self.around(span).await?;
            let mut gap = self.gap(span, &stored);
            gap.add_margins(limit);
            gap.witness = Some(self.witness(&gap).await?);
            self.ask(gap, &rest.within(span), &stored).await?;
            rest.remove(span);
        }
        Ok(())
    }

    /// A later bar that is stored is as good as one that was served. Without one, the newest minutes may have one.
    async fn witness(&mut self, gap: &Gap) -> Result<Span> {
        let spec = &self.api.settings().spec;
        let any_bar_will_do = spec.is_sparse || self.has_stopped;
        let will_do = |minute: &Minute| any_bar_will_do || *minute >= gap.span.end;
        if !self.newest_bar.as_ref().is_some_and(will_do) {
            let row = newest_row(self.target.store, &self.target.symbol).await?;
            let stored = row.map(|row| row.minute()).max(gap.held().bounds().map(Span::last));
            self.newest_bar = self.newest_bar.max(stored);
        }
        let minutes =
            if spec.is_sparse { RECENT_WITNESS_MINUTES.min(spec.query_minutes) } else { 1 };
        let end = Minute::containing(self.now.start() - spec.absent_after);
        Ok(self.newest_bar.filter(will_do).map_or(Span::new(end - minutes, end), Span::single))
    }

    async fn ask(&mut self, mut gap: Gap, wanted: &MinuteSet, stored: &Series) -> Result<()> {
        gap.expects_bars = stored.bars(gap.span).iter().any(|(_, source)| *source != Source::File);
        let answer = match fill(self.api, &gap, self.api.now()).await {
            Err(FetchError::BadBars { fault, answer }) => {
                self.fetched.fault.get_or_insert(fault);
                *answer
            }
            answer => answer?,
        };
        let changes = self.changes(&answer, wanted, stored);
        self.fetched.bars += changes.bars.len() + changes.withdrawn.count() as usize;
        if self.commits {
            self.target.commit(self.plan, &changes).await?;
            self.fetched.changes.revised.insert_all(&changes.revised);
        } else {
            self.fetched.changes.append(changes);
        }
        Ok(())
    }

    /// What an answer changes of the `wanted` minutes. Those that it leaves open are noted.
    fn changes(&mut self, answer: &Answer, wanted: &MinuteSet, stored: &Series) -> SeriesChanges {
        let spec = &self.api.settings().spec;
        let fetched = &mut self.fetched;
        let is_sparse = spec.is_sparse;
        self.newest_bar = self.newest_bar.max(answer.bars.last().map(|bar| bar.minute()));
        // Where REST may have holes, a bar that the stream brought has shown its trades.
        let streamed = stored
            .all_bars()
            .iter()
            .filter(|(bar, source)| is_sparse && *source == Source::Websocket && bar.volume > 0.0);
        let streamed: MinuteSet = streamed.map(|(bar, _)| Span::single(bar.minute())).collect();
        let knowledge = Knowledge {
            is_sparse,
            has_stopped: self.has_stopped,
            has_bars: self.newest_bar.is_some(),
            held: &stored.minutes_with_bars(),
            traded: &stored.traded().union(&streamed),
            lacked: &fetched.lacked,
        };
        let absence = judge_absence(wanted, answer, knowledge);

        let mut changes = SeriesChanges::default();
        let mut open = wanted.without(&absence.quiet).without(&streamed).without(&answer.rejected);
        for (candle, source) in answer.bars_in(wanted) {
            let is_rounding = |(old, _): &(Candle, Source)| {
                old.quote_volume.is_some() && spec.is_same_bar(old, &candle)
            };
            if !stored.bar(candle.minute()).is_some_and(is_rounding) {
                changes.offer(stored, candle, source);
            }
            open.remove(Span::single(candle.minute()));
        }
        changes.confirm_quiet(stored, &absence.quiet);
        if let Some(reach) = answer.reaches_back_to {
            fetched.out_of_reach += open.within(Span::new(Span::ALL_TIME.start, reach)).count();
            open.remove_before(reach);
        }
        open.remove(Span::new(answer.recent_from, Span::ALL_TIME.end));
        if let Some(cause) = answer.withheld {
            // Asking again would only spend the rate limit.
            let withheld = open.without(&answer.answered.into());
            fetched.fault.get_or_insert_with(|| cause.into());
            fetched.rejected.insert_all(&withheld.without(stored.known()));
            open.remove_all(&withheld);
        }
        fetched.open = fetched.open.without(wanted).union(&open);
        fetched.lacked.insert_all(&absence.lacked);
        // An imported bar stands while the venue has only a bad one for its minute.
        let imported = stored.all_bars().iter().filter(|(_, source)| *source == Source::File);
        let imported: MinuteSet = imported.map(|(bar, _)| Span::single(bar.minute())).collect();
        fetched.rejected.insert_all(&answer.rejected.intersect(wanted).without(&imported));
        changes
    }
}
