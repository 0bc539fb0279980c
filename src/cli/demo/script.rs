//! What the demo plays: a market, and the minutes of it that are streamed.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use vwapd_core::market::{Candle, Minute, MinuteSet, Span, Time};
use vwapd_core::vwap::Calendar;
use vwapd_files::{CandleReader, Input, ReadOptions};

use super::DemoArgs;
use crate::cli::logging::one_line;
use crate::config::file_flags;
use crate::mock::{Exchange, Market, symbol_names};

const DEFAULT_SYMBOLS: usize = 8;
const MOST_SYMBOLS: usize = 100_000;
const MINUTES_PER_DAY: i64 = 1440;
/// A synthetic market starts at this minute of the UTC day, so that there is a chart at once.
const SYNTHETIC_HISTORY: i64 = 8 * 60;
/// The most bars of a file that lie in the past at the start.
const FILE_HISTORY: usize = 4 * 60;
/// The clock stops this far into a minute, when the bar before it has settled.
const SETTLED: Duration = Duration::from_secs(5);

pub struct Script {
    /// Tells the user what the prices are.
    pub label: String,
    pub feed_name: &'static str,
    pub market: Market,
    pub start: Time,
    /// The clock jumps over the minutes between these. `None` plays every minute for ever.
    minutes: Option<MinuteSet>,
}

impl Script {
    pub fn new(args: &DemoArgs) -> Result<Self> {
        let start = args.start.map(Time::from_jiff);
        if let Some(start) = start {
            ensure!(start.is_plausible_for_a_venue(), "--start {start} is too far from today");
        }
        let start = start.map(Minute::containing);
        match &args.csv {
            Some(path) => Self::of_file(args, path, start)
                .with_context(|| format!("cannot play {}", path.display())),
            None => Self::synthetic(args, start),
        }
    }

    fn synthetic(args: &DemoArgs, start: Option<Minute>) -> Result<Self> {
        let count = match &args.symbols[..] {
            [] => Some(DEFAULT_SYMBOLS),
            [only] => only.parse().ok(),
            _ => None,
        };
        let names = match count {
            Some(count @ 1..=MOST_SYMBOLS) => symbol_names(count),
            Some(count) => bail!("--symbols {count}: expected a count from 1 to {MOST_SYMBOLS}"),
            None => args.symbols.iter().map(|name| symbol(name)).collect::<Result<_>>()?,
        };
        let now = Minute::containing(crate::net::host_time());
        let start = start.unwrap_or(now - (now.0 - SYNTHETIC_HISTORY).rem_euclid(MINUTES_PER_DAY));
        Ok(Self {
            label: format!("SYNTHETIC market (seed {}): every price is made up.", args.seed),
            feed_name: "synthetic-demo",
            market: Market::synthetic(args.seed, names),
            start: start.start() + SETTLED,
            minutes: args.minutes.map(|count| Span::new(start, start + i64::from(count)).into()),
        })
    }

    fn of_file(args: &DemoArgs, path: &Path, start: Option<Minute>) -> Result<Self> {
        let name = match &args.symbols[..] {
            [] => symbol(&path.file_stem().unwrap_or_default().to_string_lossy())?,
            [only] => symbol(only)?,
            _ => bail!("a file is played as one symbol, but --symbols names several"),
        };
        let bars =
            read(path, args).map_err(|error| file_flags::respell(error, file_flags::flag))?;
        let history = match start {
            Some(start) => bars.partition_point(|bar| bar.minute() < start),
            None => FILE_HISTORY.min(bars.len() / 2),
        };
        let upcoming = &bars[history..];
        let first = upcoming.first().context("it has no bar to play from the start on")?;
        let count = args.minutes.map_or(usize::MAX, |count| count as usize);
        Ok(Self {
            label: one_line(&format!("REPLAY of {} as {name}.", path.display())),
            feed_name: "replay-demo",
            start: first.time + SETTLED,
            minutes: Some(
                upcoming.iter().take(count).map(|bar| Span::single(bar.minute())).collect(),
            ),
            market: Market::given(&name, bars),
        })
    }

    pub async fn play(&self, exchange: &Exchange, speed: f64) {
        let Some(minutes) = &self.minutes else { return exchange.play(speed, None).await };
        for span in minutes.spans() {
            exchange.advance_to(span.start.start()).await;
            exchange.play(speed, Some(span.end.start() + SETTLED)).await;
        }
    }
}

/// As Binance would spell it.
fn symbol(name: &str) -> Result<String> {
    let name = name.trim().to_uppercase();
    ensure!(!name.is_empty(), "--symbols holds an empty name");
    ensure!(name.to_lowercase().to_uppercase() == name, "{name:?} cannot be a stream's name");
    Ok(name)
}

fn read(path: &Path, args: &DemoArgs) -> Result<Vec<Candle>> {
    let calendar = Calendar { zone: args.timezone.clone(), ..Calendar::default() };
    let input = Input::Paths(vec![path.into()]);
    let file = CandleReader::open(input, &ReadOptions::default(), &calendar, false)?;
    let survey = file.survey()?;
    ensure!(survey.several_symbols.is_none(), "it holds several symbols");
    let mut bars = Vec::new();
    file.read(&survey, |&vwapd_files::Bar { candle: bar, .. }| {
        bar.validate_minute_bar().context("bars must open on the minute")?;
        ensure!(bar.time.is_plausible_for_a_venue(), "{} is too far from today", bar.time);
        bars.push(bar);
        Ok(())
    })?;
    Ok(bars)
}
