//! `vwapd slippage` compares the average price of each order with the market's VWAP.
//!
//! Each order is compared with two values: the VWAP of the minutes from its first fill to its last,
//! and the VWAP of its whole sessions. The output is CSV with one line for each order, and says
//! whether the values are complete. The command prints no line unless it can calculate them all.
//! Notes go to standard error.
//!
//! 1. This file reads the files of fills, and chooses the time zone of stamps that name none.
//! 2. `orders` gathers the fills into orders.
//! 3. `subject` finds each symbol's feed, stored name and stored definitions. A stored session's
//!    definition takes precedence over the feed's settings, and flags can override both.
//! 4. `market` calculates the VWAPs from the bars in the database, or from the file of `--bars`.
//! 5. `orders` expresses each difference in basis points, and this file prints the lines.

mod market;
mod orders;
mod subject;

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use jiff::tz::TimeZone;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet};
use vwapd_core::series::{LONGEST_SPAN_DAYS, Series, SpanValue};
use vwapd_core::vwap::Price;
use vwapd_files::{CandleReader, ErrorKind, FillColumns, Input, ReadOptions, Setting, Side};

use self::market::MarketData;
use self::orders::Order;
use self::subject::Subject;
use super::read_flags::{ReadFlags, name_input};
use super::{CommandResult, ConfigArgs, past};
use crate::composites::CompositeNow;
use crate::config::{FeedConfig, Purpose, file_flags, parse};
use crate::history::{Import, Screen, SymbolInput};
use crate::net;
use crate::query::{Present, SpanEnd};
use crate::store::Store;

const HEADER: &str = "order,symbol,side,first_fill,last_fill,fills,quantity,average_price,\
    interval_vwap,interval_bps,session_vwap,session_bps,interval_complete,complete";

#[derive(clap::Args)]
pub struct SlippageArgs {
    /// Files of fills: time, symbol, side, price, quantity and perhaps an order id; - is standard input
    #[arg(required = true, value_name = "FILLS")]
    fills: Vec<PathBuf>,
    /// A file or folder of 1-minute candles or of trades, to use instead of the database
    #[arg(long, value_name = "FILE")]
    bars: Option<PathBuf>,
    /// The zone of the stamps in --bars that name none [default: the session's zone]
    #[arg(long, value_name = "ZONE", requires = "bars", value_parser = parse::zone)]
    bars_timezone: Option<TimeZone>,
    /// --bars has every bar from its first session to its last: a missing minute had no trades
    #[arg(long, requires = "bars")]
    assume_complete: bool,
    /// Only this symbol's fills, or the symbol of a file that names none
    #[arg(long)]
    symbol: Option<String>,
    /// The feed whose prefix applies, and its session and price where none are stored [default: the symbol's, or the only one]
    #[arg(long, value_name = "NAME")]
    feed: Option<String>,
    /// The price of a bar: typical, close or traded [default: as stored, or the feed's]
    #[arg(long, value_parser = parse::price)]
    price: Option<Price>,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten, next_help_heading = "The session")]
    session: past::SessionFlags,
    #[command(flatten)]
    reading: ReadFlags,
    /// Buy or sell
    #[arg(long, value_name = "COLUMN")]
    side_column: Option<String>,
    /// The order's id
    #[arg(long, value_name = "COLUMN")]
    order_column: Option<String>,
}

impl SlippageArgs {
    /// These settings, with what the flags replace.
    fn vwap(&self, settings: &VwapSettings) -> VwapSettings {
        let mut vwap = settings.clone();
        self.session.apply(&mut vwap.calendar);
        vwap.price = self.price.unwrap_or(vwap.price);
        vwap
    }

    /// The orders and the notes on their files. `zone` is that of the stamps that name none.
    fn read_orders(&self, zone: &TimeZone) -> Result<(Vec<Order>, Vec<vwapd_files::Note>)> {
        let options = self.reading.options(self.symbol.as_deref());
        let columns =
            FillColumns { side: self.side_column.clone(), order: self.order_column.clone() };
        let read = || {
            let (fills, notes) = vwapd_files::read_fills(
                Input::Paths(self.fills.clone()),
                &options,
                &columns,
                zone,
            )?;
            Ok((orders::gather(&fills, self.symbol.as_deref())?, notes))
        };
        read()
            .map_err(|error| name_input(file_flags::respell(error, file_flags::flag), &self.fills))
    }

    /// The orders, with stamps that name no zone read in the zone of their symbols' sessions.
    async fn orders(&self, feeds: &[&FeedConfig], store: Option<&dyn Store>) -> Result<Vec<Order>> {
        let feed_zones: Vec<_> =
            feeds.iter().map(|feed| self.vwap(&feed.vwap).calendar.zone).collect();
        let (mut orders, mut notes) = self.read_orders(&feed_zones[0])?;
        if notes.iter().any(|note| matches!(note, vwapd_files::Note::LocalStamps(_)))
            && !self.session.names_zone()
        {
            let mut zones = vec![];
            for own in by_symbol(&orders).values() {
                let subject = Subject::find(feeds, store, own).await.ok();
                for (_, order) in own {
                    match subject.as_ref().and_then(|subject| subject.definition(order)) {
                        Some(stored) => zones.push(stored.vwap().calendar.zone.clone()),
                        None => zones.extend(feed_zones.iter().cloned()),
                    }
                    zones.dedup();
                }
                if let Some((subject, store)) = subject.zip(store)
                    && let Some(zone) = zones.last().filter(|zone| !feed_zones.contains(zone))
                {
                    past::refuse_guessed_zone(store, &subject.stored_name, zone).await?;
                }
            }
            ensure!(
                zones.len() <= 1,
                "the stamps name no zone, and the feeds or stored sessions have several; give --input-timezone"
            );
            if let Some(zone) = zones.first().filter(|zone| **zone != feed_zones[0]) {
                ensure!(
                    self.fills.iter().all(|path| path.is_file() || path.is_dir()),
                    "the stamps name no zone, and the stored sessions are in {}; give --input-timezone",
                    zone.iana_name().unwrap_or_default()
                );
                (orders, notes) = self.read_orders(zone)?;
            }
        }
        notes.iter().for_each(|note| eprintln!("note: {}", file_flags::note_text(note)));
        Ok(orders)
    }

    /// `None` if the file has no bars of the symbol.
    fn open_bars(
        &self,
        path: &Path,
        symbol: &str,
        feed: &FeedConfig,
        is_only_symbol: bool,
    ) -> Result<Option<Import>> {
        // The flags that say nothing of fills are those of the bars.
        let ReadOptions { symbol, stamp, interval, duplicates, volume_kind, .. } =
            self.reading.options(Some(symbol));
        let input_timezone = self.bars_timezone.clone();
        let options = ReadOptions {
            symbol,
            stamp,
            interval,
            duplicates,
            volume_kind,
            input_timezone,
            ..ReadOptions::default()
        };
        let input = Input::Paths(vec![path.to_owned()]);
        let calendar = self.vwap(&feed.vwap).calendar;
        let file = CandleReader::open(input, &options, &calendar, true)?;
        if !file.names_symbols() {
            ensure!(
                is_only_symbol,
                "it names no symbol, and the fills have several; pick one with --symbol"
            );
        }
        let screen = Screen {
            anomaly: feed.anomaly,
            skips_anomalies: false,
            is_minute_bars: interval.is_some(),
            has_every_trade: self.assume_complete,
            now: Minute::containing(net::host_time()),
        };
        let is_absent = |error: &vwapd_files::Error| error.kind() == ErrorKind::NoBars;
        match SymbolInput::of_files(file).and_then(|input| Import::check(input, screen)) {
            Err(error) if !is_only_symbol && error.downcast_ref().is_some_and(is_absent) => {
                Ok(None)
            }
            checked => checked.map(Some),
        }
    }
}

fn bars_flag(setting: Setting, value: Option<&str>) -> String {
    use Setting::{Duplicates, InputTimezone, Interval, Stamp, Symbol, Timezone, VolumeKind};
    let flag = file_flags::flag(setting, value);
    match setting {
        InputTimezone => "--bars-timezone".into(),
        Stamp | Interval | Duplicates | VolumeKind | Symbol | Timezone => flag,
        _ => format!("vwapd import {flag}"),
    }
}

pub async fn run(args: SlippageArgs) -> CommandResult {
    let config = args.config.load_for(Purpose::Offline)?;
    let feeds = past::feeds_named(&config, args.feed.as_deref())?;
    let store = if args.bars.is_none() { Some(past::open_store(&config).await?) } else { None };
    let orders = args.orders(&feeds, store.as_deref()).await?;
    let by_symbol = by_symbol(&orders);
    let mut lines = vec![];
    for orders in by_symbol.values() {
        let symbol = &orders[0].1.symbol;
        let subject = Subject::find(&feeds, store.as_deref(), orders).await?;
        let feed = subject.feed;
        let mut market = MarketData::File(Series::default());
        if let Some(store) = &store {
            market = MarketData::Stored(&**store, subject.stored_name.clone());
        } else if let Some(path) = &args.bars
            && let Some(file) = (args.open_bars(path, symbol, feed, by_symbol.len() == 1))
                .map_err(|error| file_flags::respell(error, bars_flag))
                .with_context(|| path.display().to_string())?
        {
            file.findings
                .notes
                .iter()
                .for_each(|note| eprintln!("note: {}: {note}", path.display()));
            let vwap = args.vwap(&feed.vwap);
            let wanted: MinuteSet =
                orders.iter().map(|(_, it)| it.sessions(&vwap.calendar)).collect();
            market = MarketData::of_file(&file, &wanted, &vwap.calendar, args.assume_complete)?;
        }
        lines.extend(compare(&args, orders, &market, &subject).await?);
    }
    // Nothing is printed unless all of it can be.
    lines.sort();
    let mut output = io::BufWriter::new(io::stdout().lock());
    writeln!(output, "{HEADER}")?;
    lines.iter().try_for_each(|(_, line)| writeln!(output, "{line}"))?;
    output.flush()?;
    Ok(ExitCode::SUCCESS)
}

/// Each symbol's orders, with their indices.
fn by_symbol(orders: &[Order]) -> BTreeMap<String, Vec<(usize, &Order)>> {
    let mut by_symbol = BTreeMap::<_, Vec<_>>::new();
    for (index, order) in orders.iter().enumerate() {
        by_symbol.entry(order.symbol.to_uppercase()).or_default().push((index, order));
    }
    by_symbol
}

/// The line of each of one symbol's orders, with the order's index.
async fn compare(
    args: &SlippageArgs,
    orders: &[(usize, &Order)],
    market: &MarketData<'_>,
    subject: &Subject<'_>,
) -> Result<Vec<(usize, String)>> {
    let now = Minute::containing(net::host_time());
    let mut lines = vec![];
    let mut sessions = BTreeMap::new();
    let mut has_bars = false;
    for &(index, order) in orders {
        let stored = subject.definition(order);
        let settings = stored.map_or(&subject.feed.vwap, |it| it.vwap());
        let calendar = args.session.over_stored(&settings.calendar, &subject.feed.vwap.calendar);
        let vwap = &VwapSettings { calendar, ..args.vwap(settings) };
        let composite = stored.and_then(|it| it.composite(&subject.stored_name));
        let present = &composite.map_or(Present::stored(now, false), |composite| {
            Present::Derived(Arc::new(CompositeNow { composite, now }))
        });
        let minutes = order.minutes();
        let whole = order.sessions(&vwap.calendar);
        if minutes.len() > LONGEST_SPAN_DAYS * 1440 {
            let id = order.id.as_deref().unwrap_or_default();
            bail!(
                "the order {id:?} runs from {minutes}, over the limit of {LONGEST_SPAN_DAYS} days"
            );
        }
        let interval = market.value(vwap, (minutes, SpanEnd::Fixed), now, present).await?;
        let session = match sessions.entry((whole.start, whole.end)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(unknown) => {
                let end = if whole.end > now { SpanEnd::Present } else { SpanEnd::Fixed };
                *unknown.insert(market.value(vwap, (whole, end), now, present).await?)
            }
        };
        has_bars |= session.bars > 0;
        lines.push((index, line(order, interval, session)));
    }
    if !has_bars {
        eprintln!(
            "note: there are no bars of {:?} in the sessions of its fills",
            orders[0].1.symbol
        );
    }
    Ok(lines)
}

fn line(order: &Order, interval: SpanValue, session: SpanValue) -> String {
    let number = |number: Option<f64>| number.map(|it| it.to_string()).unwrap_or_default();
    let against = |market: SpanValue| {
        let vwap = market.value.map(|value| value.vwap);
        format!("{},{}", number(vwap), number(vwap.and_then(|vwap| order.basis_points(vwap))))
    };
    let Order { first_fill, last_fill, fills, quantity, .. } = order;
    format!(
        "{},{},{},{first_fill},{last_fill},{fills},{quantity},{},{},{},{},{}",
        vwapd_files::csv_text(order.id.as_deref().unwrap_or_default()),
        vwapd_files::csv_text(&order.symbol),
        if order.side == Side::Buy { "buy" } else { "sell" },
        number(order.average_price()),
        against(interval),
        against(session),
        interval.complete,
        interval.complete && session.complete,
    )
}
