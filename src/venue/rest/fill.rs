//! Asking for one gap until the reply is good: retries, outliers and the witness.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryFutureExt;
use tokio::time::Instant;
use vwapd_core::market::{AnomalyCheck, Candle, Minute, Span, Symbol, Time};
use vwapd_core::series::{Answer, Gap, ReplyExtent, Witness};

use super::counters::RestCounters;
use super::plan::{Covered, DataPlan};
use super::screen::{Screened, screen, unfinished_minute};
use crate::net::Delays;
use crate::venue::{RestError, RestRetries, VenueSpec};

const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, thiserror::Error)]
pub enum FetchError {
    #[error(transparent)]
    Rest(#[from] RestError),
    /// Every reply held a bad bar. The answer has the good bars of the last one.
    #[error("{fault}")]
    BadBars { fault: String, answer: Box<Answer> },
}

impl FetchError {
    fn is_worth_retrying(&self) -> bool {
        use RestError::{OutsidePlan, Refused, RegionBlocked, UnknownSymbol};
        !matches!(
            self,
            Self::Rest(UnknownSymbol(_) | RegionBlocked(_) | Refused(_) | OutsidePlan(_))
        )
    }
}

/// What a feed makes of a venue's replies.
pub struct FillSettings {
    pub spec: VenueSpec,
    pub anomaly: AnomalyCheck,
    pub retry: RestRetries,
    pub counters: RestCounters,
    pub plan: DataPlan,
}

/// The bars of one query as the venue sent them, unchecked.
#[derive(Clone)]
pub struct RawBars {
    pub bars: Vec<Candle>,
    /// The venue's clock when it replied.
    pub at: Time,
    /// The venue says that the account's plan holds back the newest bars.
    pub is_delayed: bool,
    /// The minutes for which the reply holds every final bar, if the venue states them.
    pub covered: Option<Span>,
}

/// A venue's candle history.
#[async_trait]
pub trait CandleApi: Send + Sync {
    fn settings(&self) -> &FillSettings;

    /// The venue's clock, or the host's until the venue has told the time.
    fn now(&self) -> Time;

    /// One try at a span of at most the venue's `query_minutes` or `search_minutes`.
    async fn query(&self, symbol: &Symbol, span: Span, now: Time) -> Result<RawBars, RestError>;

    async fn wait(&self, delay: Duration) {
        tokio::time::sleep(delay).await;
    }
}

/// Asks for one gap of at most the venue's `query_minutes` or `search_minutes`, again and again while the reply is bad.
pub async fn fill(api: &dyn CandleApi, gap: &Gap, now: Time) -> Result<Answer, FetchError> {
    fill_and_report(api, gap, now, &|_, _| ()).await
}

/// Does the same as [`fill`], and passes each error that it will retry to `report`, with the delay.
pub async fn fill_and_report(
    api: &dyn CandleApi,
    gap: &Gap,
    now: Time,
    report: &(dyn Fn(&FetchError, Duration) + Sync),
) -> Result<Answer, FetchError> {
    let FillSettings { spec, retry, counters, .. } = api.settings();
    // Without any history, only the gap is given up. The stream may still supply the later minutes.
    let reach = |history| match spec.has_history() {
        true => Minute::at_or_after(now - history),
        false => gap.span.end,
    };
    let reaches_back_to = spec.history.map(reach);
    let start = gap.span.start.max(reaches_back_to.unwrap_or(gap.span.start)).min(gap.span.end);
    let gap = Gap { span: Span::new(start, gap.span.end), ..gap.clone() };

    let mut delays = Delays::new(retry.delay, LONGEST_RETRY_DELAY);
    let started = Instant::now();
    let mut retries = 0;
    let mut suspects = Suspects::default();
    loop {
        let is_last = retries >= retry.count;
        let now = now + started.elapsed();
        let screened = query_within_plan(api, &gap, now).await.map(|(reply, covered)| {
            let stated = reply.covered;
            let mut screened = suspects.screen(api.settings(), &gap, reply, is_last);
            if let Some(stated) = stated {
                keep_to_stated(&mut screened.answer, stated);
            }
            screened.answer.answered = screened.answer.answered.intersect(covered.span);
            screened.answer.withheld = covered.cause;
            if spec.is_search(gap.span) {
                keep_to_page(&mut screened.answer);
            }
            screened
        });
        let error = match screened {
            Ok(Screened { answer, .. }) if !answer.faults.is_empty() => FetchError::BadBars {
                fault: answer.faults[0].text.clone(),
                answer: Box::new(Answer { reaches_back_to, ..answer }),
            },
            Ok(Screened { answer, .. }) => {
                let lacks_bars =
                    gap.expects_bars && answer.bars.is_empty() && !answer.answered.is_empty();
                let witness = match lacks_bars && !is_last {
                    true => Err(RestError::Unavailable(
                        "the reply is empty where bars must exist".into(),
                    )),
                    false => ask_witness(api, &gap, &answer, now).await,
                };
                match witness {
                    Ok(witness) => return Ok(Answer { reaches_back_to, witness, ..answer }),
                    Err(error) => error.into(),
                }
            }
            Err(error) => error.into(),
        };
        let needs_second_look = retries == 0 && !suspects.unchanged.is_empty();
        if is_last && !needs_second_look || !error.is_worth_retrying() {
            counters.failures.inc();
            return Err(error);
        }
        let delay = delays.next_delay();
        report(&error, delay);
        let symbol = &*gap.symbol;
        let error = error.to_string();
        tracing::debug!(symbol, error, "asking again for {} in {delay:.1?}", gap.span);
        counters.retries.inc();
        retries += 1;
        api.wait(delay).await;
    }
}

/// A search that finds bars gets one page of them, which says nothing of the minutes on either side.
fn keep_to_page(answer: &mut Answer) {
    let bars = answer.bars.iter().chain(&answer.provisional).map(|bar| Span::single(bar.minute()));
    if let Some(page) = bars.chain(answer.rejected.bounds()).reduce(Span::hull) {
        answer.answered = answer.answered.intersect(page);
    }
}

/// A reply that states which minutes it covers vouches for all of those, and for no others.
fn keep_to_stated(answer: &mut Answer, stated: Span) {
    answer.answered = answer.answered.intersect(stated);
    answer.bars.retain(|bar| stated.contains(bar.minute()));
    answer.extent = ReplyExtent::Stated;
}

/// One try, and the minutes of it that the account's plan covers.
async fn query_within_plan(
    api: &dyn CandleApi,
    gap: &Gap,
    now: Time,
) -> Result<(RawBars, Covered), RestError> {
    let FillSettings { spec, plan, .. } = api.settings();
    let nothing = RawBars { bars: vec![], at: now, is_delayed: false, covered: None };
    if gap.span.is_empty() {
        return Ok((nothing, Covered { span: gap.span, cause: None }));
    }
    let reply = match api.query(&gap.symbol, gap.span, now).await {
        Err(RestError::OutsidePlan(_)) => {
            return Ok((
                nothing,
                Covered::nothing_of(gap.span, unfinished_minute(spec, api.now())),
            ));
        }
        reply => reply?,
    };
    let due = Span::new(gap.span.start, gap.span.end.min(unfinished_minute(spec, reply.at)));
    let ask = |span| api.query(&gap.symbol, span, now).map_ok(drop);
    let covered = plan
        .covered(due, &reply.bars, reply.is_delayed, Minute::containing(reply.at), spec, ask)
        .await?;
    Ok((reply, covered))
}

/// The anomalous bars that are old enough to be accepted, and have been the same in every reply so far.
#[derive(Default)]
struct Suspects {
    unchanged: Vec<Candle>,
    replies: u32,
}

impl Suspects {
    /// Screens one more reply. In the last, those that have come at least twice pass as outliers.
    fn screen(
        &mut self,
        settings: &FillSettings,
        gap: &Gap,
        reply: RawBars,
        is_last: bool,
    ) -> Screened {
        let FillSettings { spec, anomaly, counters, .. } = settings;
        let kept = (is_last && !self.unchanged.is_empty()).then(|| reply.bars.clone());
        let screened = screen(gap, reply.bars, reply.at, spec, anomaly);
        screened
            .anomalies
            .iter()
            .for_each(|bar| counters.anomalies.note(&gap.symbol, bar.minute()));

        let age = |bar: &Candle| (reply.at - spec.delay).since(bar.minute().end());
        let is_old = |bar: &&Candle| anomaly.accept_after.is_some_and(|after| age(bar) >= after);
        let stays = |bar: &&Candle| self.replies == 0 || self.unchanged.contains(bar);
        self.unchanged = screened.anomalies.iter().filter(is_old).filter(stays).copied().collect();
        self.replies += 1;
        let Some(bars) = kept.filter(|_| !self.unchanged.is_empty()) else { return screened };
        for bar in &self.unchanged {
            let symbol = &*gap.symbol;
            let time = bar.time;
            tracing::warn!(
                symbol,
                "the bar of {time} has an anomalous price in every reply, so it counts as an outlier"
            );
        }
        let gap = Gap { context: [&gap.context[..], &self.unchanged].concat(), ..gap.clone() };
        screen(&gap, bars, reply.at, spec, anomaly)
    }
}

/// After an empty reply, asks for the gap's witness.
async fn ask_witness(
    api: &dyn CandleApi,
    gap: &Gap,
    answer: &Answer,
    now: Time,
) -> Result<Witness, RestError> {
    let FillSettings { spec, anomaly, .. } = api.settings();
    let is_of_use = answer.bars.is_empty()
        && answer.extent == ReplyExtent::Unstated
        && !answer.answered.is_empty()
        && gap.held().within(answer.answered).is_empty();
    let Some(span) = gap.witness.filter(|_| is_of_use) else { return Ok(Witness::NotAsked) };
    let reply = api.query(&gap.symbol, span, now).await?;
    let served = reply.bars.iter().map(Candle::minute).filter(|minute| span.contains(*minute));
    let Some(minute) = served.max() else { return Ok(Witness::Absent) };
    // The fault that emptied the reply may have passed since.
    let again = api.query(&gap.symbol, answer.answered, now).await?;
    let again = screen(gap, again.bars, again.at, spec, anomaly).answer;
    let is_empty =
        again.bars.is_empty() && again.rejected.is_empty() && again.extent == answer.extent;
    Ok(if is_empty { Witness::Served(minute) } else { Witness::Absent })
}
