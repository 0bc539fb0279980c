//! Requests one symbol's minutes from its venue, and works out how the replies change the stored
//! bars and quiet minutes.

use anyhow::Result;
use vwapd_core::market::{Candle, Minute, MinuteSet, Source, Span, Symbol};
use vwapd_core::series::{Answer, Gap, Knowledge, Series, SeriesChanges, judge_absence};
use vwapd_engine::batch::Cause;

use super::overrides::restore_overrides;
use super::plan::HistoryPlan;
use super::symbol_store::SymbolStore;
use crate::query::{SeriesLoader, newest_row};
use crate::venue::rest::{CandleApi, FetchError, fill};

/// The stored bars within this many minutes of a query are its context, against which the reply is
/// checked.
const CONTEXT_MINUTES: i64 = 30;
/// A fetch stops repeating its requests once this many rounds have brought no new evidence.
const FRUITLESS_ROUNDS: u32 = 2;
/// The number of recent minutes in which to look for a witness, if the venue omits minutes without
/// trades and no bar of the symbol is known.
const RECENT_WITNESS_MINUTES: i64 = 240;

/// Which minutes of a span a fetch requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Only the missing minutes.
    Missing,
    /// Every minute, including those that are stored with a bar or as quiet.
    Everything,
}

/// When the job of a [`Fetcher`] stores what it has fetched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Writing {
    /// The fetcher stores each reply as it arrives.
    EachReply,
    /// The changes collect in [`Fetcher::fetched`], and the job stores them.
    Afterwards,
    /// The changes collect in the same way, but the job changes nothing in the store.
    Never,
}

/// The accumulated results of a [`Fetcher`]'s requests.
#[derive(Debug, Default)]
pub struct FetchOutcome {
    /// The changes that have not been stored yet. `changes.revised` is the exception: it also keeps
    /// the revised minutes of the replies that are already stored.
    pub changes: SeriesChanges,
    /// The number of bars that were missing from the store, stored wrongly, or withdrawn by the
    /// venue.
    pub bars: usize,
    /// The number of wanted minutes that are older than the history that the venue serves.
    pub out_of_reach: i64,
    /// The minutes whose bar was invalid, anomalous, or withheld by the account's data plan.
    rejected: MinuteSet,
    /// The first reason that was given for a bad or withheld bar.
    fault: Option<String>,
    /// The *open* minutes: their bar is due, but no reply has had a bar for them or shown them to
    /// be quiet.
    open: MinuteSet,
    /// The minutes that a reply has lacked, or that were already stored as quiet. They are evidence
    /// for judging the next reply.
    lacked: MinuteSet,
    /// The requested minutes that were already stored as quiet. It is no failure if they stay open.
    stored_quiet: MinuteSet,
}

impl FetchOutcome {
    /// Returns the reason why some minutes are still not known although the venue's history reaches
    /// them, or `None` if there are no such minutes.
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

/// Fetches one symbol's bars for one job.
pub struct Fetcher<'a> {
    pub api: &'a dyn CandleApi,
    pub target: &'a SymbolStore<'a>,
    pub plan: &'a HistoryPlan,
    /// The symbol in the venue's spelling.
    pub symbol: &'a Symbol,
    /// Whether the venue has stopped listing the symbol as trading.
    pub has_stopped: bool,
    pub writing: Writing,
    /// The first minute that is too recent to request.
    pub now: Minute,
    pub fetched: FetchOutcome,
    /// The minute of the newest bar that the venue has served. Once a witness has been needed,
    /// stored bars count too.
    pub newest_bar: Option<Minute>,
}

impl Fetcher<'_> {
    /// Returns a loader of the stored series with the collected changes applied on top.
    pub fn loader(&self) -> SeriesLoader<'_> {
        self.target.loader().with(&self.fetched.changes)
    }

    /// Requests `span` piece by piece, and then repeats the request for the minutes that are still
    /// open. `advance` is called with the number of minutes in each piece.
    pub async fn fetch(
        &mut self,
        span: Span,
        scope: Scope,
        advance: &(dyn Fn(i64) + Sync),
    ) -> Result<()> {
        let spec = &self.api.settings().spec;
        let mut rest = span;
        while !rest.is_empty() {
            // A piece is two minutes shorter than a query may be, which leaves room for a stored
            // bar on either side.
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

    /// Requests the run of missing minutes at the start of `span` in one long query, if the venue
    /// allows that. Returns the minute up to which the venue has no bars.
    ///
    /// This follows an empty page, and quickly skips a long time without bars, such as the time
    /// before a symbol's listing.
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

    /// Loads `span` with [`CONTEXT_MINUTES`] on either side.
    async fn around(&self, span: Span) -> Result<Series> {
        Ok(self
            .loader()
            .load(Span::new(span.start - CONTEXT_MINUTES, span.end + CONTEXT_MINUTES))
            .await?)
    }

    fn gap(&self, span: Span, stored: &Series) -> Gap {
        let context = venue_bars(stored).map(|(bar, _)| *bar).collect();
        let overridden = stored.overridden().clone();
        Gap {
            symbol: self.symbol.clone(),
            span,
            context,
            expects_bars: false,
            witness: None,
            overridden,
        }
    }

    /// Makes the first request for the minutes of `piece` that `scope` selects. The request
    /// includes an adjacent stored bar on either side, so that the reply can show that it covers
    /// the minutes between them.
    async fn ask_first(&mut self, piece: Span, scope: Scope) -> Result<()> {
        if piece.is_empty() {
            return Ok(());
        }
        let mut stored = self.around(piece).await?;
        if self.writing != Writing::Never && restore_overrides(self.target, &stored, piece).await? {
            stored = self.around(piece).await?;
        }
        let wanted = if scope == Scope::Missing { stored.missing(piece) } else { piece.into() };
        let Some(span) = wanted.bounds() else { return Ok(()) };
        let quiet = wanted.intersect(stored.known()).without(&stored.minutes_with_bars());
        let quiet = quiet.without(stored.overridden());
        self.fetched.lacked.insert_all(&quiet);
        self.fetched.stored_quiet.insert_all(&quiet);
        let margin = |minute| i64::from(stored.bar(minute).is_some());
        let span = Span::new(span.start - margin(span.start - 1), span.end + margin(span.end));
        self.ask(self.gap(span, &stored), &wanted, &stored).await
    }

    /// Requests every open minute once more, with margins and a witness, so that the replies can
    /// prove the minutes quiet.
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

    /// Returns the minutes to request as a witness if the reply to `gap` is empty.
    ///
    /// The first choice is the newest known bar, whether it is stored or was served. That bar must
    /// lie after the gap, unless the venue omits minutes without trades or the symbol has stopped
    /// trading. Without such a bar, the most recent minutes are chosen, as they may have a bar.
    async fn witness(&mut self, gap: &Gap) -> Result<Span> {
        let spec = &self.api.settings().spec;
        let any_bar_will_do = spec.is_sparse || self.has_stopped;
        let will_do = |minute: &Minute| any_bar_will_do || *minute >= gap.span.end;
        if !self.newest_bar.as_ref().is_some_and(will_do) {
            let row = newest_row(self.target.store, &self.target.symbol).await?;
            let row = row.filter(|row| row.metadata["source"] != Source::Override.name());
            let stored = row.map(|row| row.minute()).max(gap.held().bounds().map(Span::last));
            self.newest_bar = self.newest_bar.max(stored);
        }
        let minutes =
            if spec.is_sparse { RECENT_WITNESS_MINUTES.min(spec.query_minutes) } else { 1 };
        let end = Minute::containing(self.now.start() - spec.absent_after);
        Ok(self.newest_bar.filter(will_do).map_or(Span::new(end - minutes, end), Span::single))
    }

    /// Requests `gap`, and commits or collects what the reply changes in the `wanted` minutes. The
    /// good bars of a reply are kept even if it also has bad bars.
    async fn ask(&mut self, mut gap: Gap, wanted: &MinuteSet, stored: &Series) -> Result<()> {
        let is_from_venue =
            |(_, source): &(Candle, Source)| !matches!(source, Source::File | Source::Override);
        gap.expects_bars = stored.bars(gap.span).iter().any(is_from_venue);
        let answer = match fill(self.api, &gap, self.api.now()).await {
            Err(FetchError::BadBars { fault, answer }) => {
                self.fetched.fault.get_or_insert(fault);
                *answer
            }
            answer => answer?,
        };
        let changes = self.changes(&answer, wanted, stored);
        self.fetched.bars += changes.bars.len() + changes.withdrawn.count() as usize;
        if self.writing == Writing::EachReply {
            self.target.commit(self.plan, &changes, Cause::Rest).await?;
            self.fetched.changes.revised.insert_all(&changes.revised);
        } else {
            self.fetched.changes.append(changes);
        }
        Ok(())
    }

    /// Returns the changes that `answer` makes to the `wanted` minutes. Also records in `fetched`
    /// the minutes that are still unanswered (`open`), absent from this reply (`lacked`), or bad or
    /// withheld (`rejected`), and counts the minutes that are older than the venue's history.
    fn changes(&mut self, answer: &Answer, wanted: &MinuteSet, stored: &Series) -> SeriesChanges {
        let spec = &self.api.settings().spec;
        let fetched = &mut self.fetched;
        let is_sparse = spec.is_sparse;
        self.newest_bar = self.newest_bar.max(answer.bars.last().map(|bar| bar.minute()));
        // On a venue that omits minutes, REST may also lack a minute that had trades. A streamed
        // bar with volume proves the trades, so its minute must not be judged quiet.
        let streamed = stored
            .all_bars()
            .iter()
            .filter(|(bar, source)| is_sparse && *source == Source::Websocket && bar.volume > 0.0);
        let streamed: MinuteSet = streamed.map(|(bar, _)| Span::single(bar.minute())).collect();
        let knowledge = Knowledge {
            is_sparse,
            has_stopped: self.has_stopped,
            has_bars: self.newest_bar.is_some(),
            held: &stored.minutes_with_bars().without(stored.overridden()),
            traded: &stored.traded().union(&streamed),
            lacked: &fetched.lacked,
        };
        let absence = judge_absence(wanted, answer, knowledge);

        let mut changes =
            SeriesChanges { sought: wanted.without(stored.known()), ..SeriesChanges::default() };
        let mut open = wanted.without(&absence.quiet).without(&streamed).without(&answer.rejected);
        open.remove_all(stored.overridden());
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
            // Stop requesting the withheld minutes, since that would only spend the rate limit.
            let withheld = open.without(&answer.answered.into());
            fetched.fault.get_or_insert_with(|| cause.into());
            fetched.rejected.insert_all(&withheld.without(stored.known()));
            open.remove_all(&withheld);
        }
        fetched.open = fetched.open.without(wanted).union(&open);
        fetched.lacked.insert_all(&absence.lacked);
        // If the venue has only a bad bar for a minute with an imported bar, the imported bar stays
        // and the minute does not count as rejected.
        let imported = stored.all_bars().iter().filter(|(_, source)| *source == Source::File);
        let imported: MinuteSet = imported.map(|(bar, _)| Span::single(bar.minute())).collect();
        let rejected = answer.rejected.intersect(wanted).without(stored.overridden());
        fetched.rejected.insert_all(&rejected.without(&imported));
        changes
    }
}

/// Returns the stored bars other than overrides. An override proves nothing about the venue's replies.
fn venue_bars(stored: &Series) -> impl Iterator<Item = &(Candle, Source)> {
    stored.all_bars().iter().filter(|(_, source)| *source != Source::Override)
}
