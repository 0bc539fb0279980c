//! `vwapd check --connect` tries the database and each feed once, and prints a verdict on each
//! step.
//!
//! The check stores nothing: its trial write to the database is never kept. It does not retry a
//! failed REST request, and its steps have a time limit. Some stock accounts allow only one stream
//! connection. If a daemon may hold that connection, the check skips the stream unless the user
//! passes `--take-connection`.
//!
//! [`report`] tries the database and all feeds concurrently, and prints when all have finished.
//!
//! - `database` inspects the schema, makes the trial write with the made-up rows of `sample`, and
//!   offers advice on the set-up.
//! - `holder` asks the database whether a daemon may hold the account's connection.
//! - This file tries each feed. It requests the instrument list, selects the symbols, subscribes to
//!   them and fetches sample bars. From the results it also judges the keys and the host's clock.
//! - `bridge` holds the stream of a user's own bridge to the protocol.
//! - `proof` turns the comparison that `--for` or `--replay` asks for into further verdicts.
//! - `verdict` defines the outcome of a step and the time limit, and formats a feed's lines.

mod bridge;
mod database;
mod holder;
mod proof;
mod sample;
mod verdict;

use std::io::{self, Write};

use futures_util::future::{join, join_all};
use vwapd_core::market::{Minute, Span, Symbol, Time};

use self::database::{advice, try_database};
use self::holder::possible_holder;
pub use self::proof::replay;
use self::verdict::{FeedVerdicts, LIMIT, Verdict, all_work, counted, feed_lines, within_limit};
use crate::cli::check::compare::{Judgement, WatchOptions};
use crate::cli::check::growth;
use crate::config::{Config, FeedConfig, SymbolList};
use crate::feed::{Selection, select_symbols};
use crate::monitor::Counters;
use crate::net;
use crate::venue::rest::{FetchError, RestClient};
use crate::venue::stream::{self, Probe, WILDCARD};
use crate::venue::{RestError, is_pattern};

/// A venue without an instrument list is asked for this many symbols' bars,
const SAMPLED_SYMBOLS: usize = 20;
/// over long enough to span a weekend with holidays.
const SAMPLED_DAYS: i64 = 6;
/// The length of the first request for bars.
const RECENT_MINUTES: i64 = 30;
/// Stands in where a feed names only patterns.
const LIQUID_STOCK: &str = "SPY";

/// Prints what was found, and says whether everything works. With `watch`, it also proves each feed.
/// With `takes_connection`, it streams even where that may end a daemon's connection.
pub async fn report(
    config: &Config,
    watch: Option<WatchOptions<'_>>,
    takes_connection: bool,
) -> bool {
    let feeds = join_all(config.feeds.iter().map(async |feed| {
        let is_limited = (feed.venue.build)(&feed.options).spec().has_one_connection;
        let holder =
            if is_limited && !takes_connection { possible_holder(config).await } else { None };
        try_feed(config, feed, watch, holder).await
    }));
    let (database, feeds) = join(try_database(config), feeds).await;

    let mut text = format!("{:<10}{database}\n", "database");
    if !database.fails() {
        text.extend(advice(config).await.iter().map(|line| format!("  {:<8}{line}\n", "advice")));
    }
    let named = config.feeds.iter().zip(&feeds);
    text.extend(named.map(|(feed, findings)| feed_lines(&feed.name, findings)));
    // The exit code tells the outcome even if nobody reads this.
    let _ = io::stdout().write_all(text.as_bytes());
    !database.fails() && feeds.iter().all(all_work)
}

async fn over_rest<T>(step: impl Future<Output = Result<T, FetchError>>) -> Result<T, FetchError> {
    within_limit(step, |cause| RestError::Unavailable(cause).into()).await
}

fn one_try_client(feed: &FeedConfig) -> anyhow::Result<RestClient> {
    let mut feed = feed.clone();
    feed.retry.count = 0;
    RestClient::new(&feed.access(), Counters::new(&feed.name)?.rest)
}

/// With a `holder` of the account's connection, the stream is left alone.
async fn try_feed(
    config: &Config,
    feed: &FeedConfig,
    watch: Option<WatchOptions<'_>>,
    holder: Option<&'static str>,
) -> FeedVerdicts {
    let client = match one_try_client(feed) {
        Ok(client) => client,
        Err(error) => return vec![("REST", Verdict::Fails(format!("{error:#}")))],
    };
    let list = over_rest(client.instruments()).await;
    let listed = list.as_ref().ok().and_then(Option::as_deref);
    let mut selection = select_symbols(feed, &**client.venue(), listed);

    let stream = async {
        if holder.is_some() {
            (None, None)
        } else {
            try_stream(feed, &client, &selection, watch).await
        }
    };
    let (candles, (probe, judgement)) = match &list {
        // REST has had its turn, and waiting for it again would only take longer.
        Err(error) => (Err(error.clone()), stream.await),
        Ok(_) => join(try_candles(feed, &client, &selection, listed.is_some()), stream).await,
    };
    let keys = judge_keys(feed, &candles, &probe);
    let stamped = probe.as_ref().and_then(|probe| probe.as_ref().ok()?.venue_time);
    let clock = judge_clock(client.venue_time().or(stamped));

    let why_not = holder.unwrap_or("there is no symbol to subscribe to");
    let untried =
        if watch.is_some() { Verdict::Fails(why_not.into()) } else { Verdict::Untested(why_not) };
    let stream = probe.map_or(untried, |probe| {
        let probe = if feed.venue.is_bridge { bridge::hold_to_protocol(probe) } else { probe };
        Verdict::of(probe.and_then(|probe| {
            let count = probe.subscribed.len();
            selection.rejected.extend(probe.refused);
            if count > 0 {
                Ok(format!("{} confirmed", counted(count, "subscription")))
            } else {
                Err("every subscription was refused".into())
            }
        }))
    });
    let (rest, symbols) = match candles {
        Ok(Sampled { summary, unknown }) => {
            selection.rejected.extend(unknown);
            (Verdict::Works(summary), Verdict::Works(summarise(feed, &selection, listed.is_some())))
        }
        Err(error) => {
            (Verdict::Fails(error.to_string()), Verdict::Untested("they are checked over REST"))
        }
    };

    let mut findings = vec![("stream", stream), ("REST", rest), ("keys", keys)];
    if selection.rejected.is_empty() {
        findings.push(("symbols", symbols));
    }
    if let Some(list) = listed {
        let names = Vec::from_iter(list.iter().map(|instrument| &*instrument.symbol));
        for entry in SymbolList::of(feed).unmatched_exclusions(&names) {
            let remark =
                format!("!{entry} matches nothing on the venue's list; check its spelling");
            findings.push(("symbols", Verdict::Works(remark)));
        }
    }
    let has_pattern = feed.symbols.iter().any(|entry| is_pattern(entry));
    if has_pattern && listed.is_some() && selection.patterns.is_empty() {
        let growth = growth::of_feed(&config.database, feed, selection.accepted.len());
        findings.push(("growth", Verdict::Works(growth)));
    }
    for (symbol, reason) in &selection.rejected {
        findings.push(("symbols", Verdict::Fails(format!("{symbol}: {reason}"))));
    }
    findings.push(("clock", clock));
    findings.extend(judgement.into_iter().flat_map(proof::findings));
    findings
}

/// Gives no probe if there is nothing to subscribe to.
async fn try_stream(
    feed: &FeedConfig,
    client: &RestClient,
    selection: &Selection,
    watch: Option<WatchOptions<'_>>,
) -> (Option<Result<Probe, String>>, Option<Judgement>) {
    let wildcard = [Symbol::from(WILDCARD)];
    let symbols = if selection.patterns.is_empty() { &selection.accepted[..] } else { &wildcard };
    if symbols.is_empty() {
        return (None, None);
    }
    let Some(watch) = watch else {
        return (Some(stream::probe(&feed.access(), symbols, LIMIT).await), None);
    };
    if client.venue_time().is_none() {
        // A failure shows in REST's own line.
        let _ = over_rest(client.ask_date()).await;
    }
    match crate::cli::check::compare::watch(feed, selection, client, watch).await {
        Ok((probe, judgement)) => (Some(probe), Some(judgement)),
        Err(error) => (Some(Err(format!("{error:#}"))), None),
    }
}

/// A small `rate_limit` must also cover the first requests, and those for the plan's reach.
fn sample_size(feed: &FeedConfig) -> usize {
    feed.rate_limit.map_or(SAMPLED_SYMBOLS, |limit| SAMPLED_SYMBOLS.min(limit as usize / 5))
}

struct Sampled {
    summary: String,
    /// Symbols that REST does not seem to know, with the reason.
    unknown: Vec<(String, String)>,
}

async fn try_candles(
    feed: &FeedConfig,
    client: &RestClient,
    selection: &Selection,
    has_list: bool,
) -> Result<Sampled, FetchError> {
    let spec = client.venue().spec();
    let unsampled = |summary: &str| Ok(Sampled { summary: summary.into(), unknown: vec![] });
    let first = match selection.accepted.first() {
        _ if !spec.has_history() => return unsampled("it answers; the feed has no history"),
        Some(symbol) => symbol.clone(),
        None if spec.has_wildcard => LIQUID_STOCK.into(),
        None if has_list => return unsampled("the instrument list came"),
        None => return unsampled("it answers"),
    };
    // This also tells the venue's time, which the next requests go by.
    let summary = match count_bars(client, &first, RECENT_MINUTES).await {
        Ok(count) => {
            format!("{} of {first} in the last {RECENT_MINUTES} minutes", counted(count, "bar"))
        }
        Err(FetchError::Rest(RestError::UnknownSymbol(_))) if !has_list => "it answers".into(),
        Err(error) => return Err(error),
    };
    let sample_size = if has_list { 0 } else { sample_size(feed) };
    let sample = &selection.accepted[..selection.accepted.len().min(sample_size)];
    // A bridge says if it does not know a symbol, whereas a stock vendor merely has no bars of it.
    let is_bridge = feed.venue.is_bridge;
    let minutes = if is_bridge { RECENT_MINUTES } else { SAMPLED_DAYS * 1440 };
    let counts = sample.iter().map(|symbol| count_bars(client, symbol, minutes));
    let mut unknown = Vec::new();
    for (symbol, count) in sample.iter().zip(join_all(counts).await) {
        let reason = match count {
            Ok(0) if !is_bridge => format!(
                "no bars in {SAMPLED_DAYS} days: it is misspelt, or does not trade on this feed"
            ),
            Ok(_) => continue,
            Err(error @ FetchError::Rest(RestError::UnknownSymbol(_))) => error.to_string(),
            Err(error) => return Err(error),
        };
        unknown.push((symbol.to_string(), reason));
    }
    Ok(Sampled { summary, unknown })
}

async fn count_bars(
    client: &RestClient,
    symbol: &Symbol,
    minutes: i64,
) -> Result<usize, FetchError> {
    let now = client.venue_time().unwrap_or_else(net::host_time);
    let spec = client.venue().spec();
    let end = Minute::containing(now - spec.delay - spec.provisional_for) - 1;
    Ok(over_rest(client.candles(symbol, Span::new(end - minutes, end))).await?.bars.len())
}

fn judge_keys(
    feed: &FeedConfig,
    candles: &Result<Sampled, FetchError>,
    probe: &Option<Result<Probe, String>>,
) -> Verdict {
    let variables = feed.venue.credential_variables;
    let has_key = !feed.options.credentials.key.expose().is_empty();
    let is_bridge = feed.venue.is_bridge;
    match (candles, probe) {
        (Err(FetchError::Rest(RestError::Refused(cause))), _)
            if is_bridge && ["HTTP 401", "HTTP 403"].iter().any(|it| cause.starts_with(it)) =>
        {
            Verdict::Fails("refused: check key_file".into())
        }
        _ if is_bridge && !has_key => Verdict::Untested("the feed has no key_file"),
        _ if !is_bridge && variables.is_empty() => Verdict::Untested("the venue needs none"),
        (Ok(_) | Err(FetchError::Rest(RestError::OutsidePlan(_))), _) | (_, Some(Ok(_))) => {
            Verdict::Works("accepted".into())
        }
        (Err(FetchError::Rest(RestError::Refused(_))), _) if !is_bridge => {
            Verdict::Fails(format!("refused: check {} and the plan", variables.join(", ")))
        }
        _ => Verdict::Untested("the venue was not reached"),
    }
}

/// No offset is a failure, since the daemon goes by the venue's clock.
fn judge_clock(venue_time: Option<Time>) -> Verdict {
    let Some(venue_time) = venue_time else {
        return Verdict::Untested("the venue did not tell its time");
    };
    Verdict::Works(match (net::host_time().millis() - venue_time.millis()) / 1000 {
        -1..=1 => "this host is within 2 s of the venue".into(),
        ahead @ 2.. => format!("this host is {ahead} s ahead of the venue"),
        behind => format!("this host is {} s behind the venue", -behind),
    })
}

fn summarise(feed: &FeedConfig, selection: &Selection, has_list: bool) -> String {
    let count = selection.accepted.len();
    if has_list {
        return format!("{} on the venue's list", counted(count, "symbol"));
    }
    if feed.venue.is_bridge {
        return format!("{} taken on trust, since the bridge has no list", counted(count, "name"));
    }
    let patterns = counted(selection.patterns.len(), "pattern");
    let sampled = count.min(sample_size(feed));
    format!(
        "{} and {patterns}; {sampled} looked up, and found to have recent bars",
        counted(count, "name")
    )
}
