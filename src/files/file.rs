//! A file's bars: each symbol's oldest first, and each time once.

use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Result, bail};
use jiff::tz::TimeZone;

use super::bars::{BarParser, Parsed};
use super::input::Input;
use super::layout::Layout;
use super::lines::{Lines, Splitter, show};
use super::merge::{Bar, Merger, Sink};
use super::options::{ReadOptions, Stamp};
use crate::market::Time;

/// Skipped rows that are reported one by one.
const MOST_LISTED: u64 = 20;

pub struct CandleFile {
    input: Input,
    layout: Layout,
    options: ReadOptions,
    zone: TimeZone,
    /// What to take off a stamp for the bar's open time, in milliseconds.
    lag: i64,
}

/// What a pass over the whole file found.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// The names of the symbols by index, if bars of more than one were read.
    pub several_symbols: Option<Vec<String>>,
    /// Whether each symbol's bars come oldest first, so that none need be held.
    pub is_sorted: bool,
    /// What was left out or assumed, for the user.
    pub notes: Vec<String>,
}

impl CandleFile {
    /// `zone` is that of stamps without one, unless the options name another. `symbol` chooses
    /// among several. Quote volumes are read only if `needs_traded_price`.
    pub fn open(
        path: &Path,
        options: &ReadOptions,
        zone: &TimeZone,
        symbol: Option<&str>,
        needs_traded_price: bool,
    ) -> Result<Self> {
        let input = Input::open(path, options)?;
        let mut layout = Layout::learn(&input, options, symbol)?;
        layout.traded = layout.traded.filter(|_| needs_traded_price);
        let zone = options.input_timezone.as_ref().unwrap_or(zone).clone();
        let mut file = Self { input, layout, options: options.clone(), zone, lag: 0 };
        if options.stamp == Some(Stamp::Close) {
            file.lag = match options.interval {
                Some(interval) => i64::try_from(interval.as_millis())?,
                None => file.shortest_step()?,
            };
        }
        Ok(file)
    }

    /// Whether the file has quote volumes or each bar's own VWAP.
    pub const fn has_traded_price(&self) -> bool {
        self.layout.traded.is_some()
    }

    /// Checks every row.
    pub fn survey(&self) -> Result<Survey> {
        let mut merger = Merger::new(self.options.duplicates);
        let mut is_sorted = true;
        let survey = self.pass(&mut |bar| {
            is_sorted = is_sorted && merger.push(bar, &mut |_, _| Ok(()))?;
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Survey { is_sorted, ..survey.unwrap_or_default() })
    }

    /// Passes on the bars of a file that was surveyed, and gives the notes on it.
    /// Only a file that is not sorted is held in memory.
    pub fn read(&self, survey: &Survey, sink: Sink) -> Result<Vec<String>> {
        if survey.is_sorted {
            let notes = self.stream(false, sink)?;
            return notes.ok_or_else(|| anyhow::anyhow!("the file changed while it was read"));
        }
        let mut bars = vec![];
        let survey = self.pass(&mut |bar| {
            bars.push(bar);
            Ok(ControlFlow::Continue(()))
        })?;
        bars.sort_unstable_by_key(|bar| (bar.candle.time, bar.symbol, bar.line));
        let mut merger = Merger::new(self.options.duplicates);
        for bar in bars {
            merger.push(bar, sink)?;
        }
        merger.finish(survey.unwrap_or_default().notes, sink)
    }

    /// As [`Self::read`] in one pass, but gives up at a second symbol or a bar out of order.
    pub fn try_read_unsurveyed(&self, sink: Sink) -> Result<Option<Vec<String>>> {
        self.stream(true, sink)
    }

    fn stream(&self, is_one_symbol: bool, sink: Sink) -> Result<Option<Vec<String>>> {
        let mut merger = Merger::new(self.options.duplicates);
        let survey = self.pass(&mut |bar| {
            let is_stranger =
                is_one_symbol && merger.held.is_some_and(|held| held.symbol != bar.symbol);
            let fits = !is_stranger && merger.push(bar, sink)?;
            Ok(if fits { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        survey.map(|survey| merger.finish(survey.notes, sink)).transpose()
    }

    fn shortest_step(&self) -> Result<i64> {
        let (mut last, mut shortest) = (vec![], i64::MAX);
        self.pass(&mut |bar| {
            last.resize(last.len().max(bar.symbol + 1), None);
            let time = bar.candle.time.millis();
            if let Some(last) = last[bar.symbol].replace(time).filter(|last| *last != time) {
                shortest = shortest.min((time - last).abs());
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if shortest == i64::MAX {
            bail!("one stamp does not tell how long a bar is; say so with --interval");
        }
        Ok(shortest)
    }

    /// A close may be stamped with the bar's last millisecond or its last second.
    #[inline]
    fn open_time(&self, stamp: Time) -> Time {
        let short_by = match stamp.millis().rem_euclid(60_000) {
            _ if self.lag == 0 => return stamp,
            59_000 if self.lag % 60_000 == 0 => 1000,
            millis => i64::from(millis % 1000 == 999),
        };
        Time::from_millis((stamp.millis() + short_by).saturating_sub(self.lag))
    }

    /// Reads the bars in the file's order. Gives `None` if `take` broke off.
    fn pass(
        &self,
        take: &mut impl FnMut(Bar) -> Result<ControlFlow<()>>,
    ) -> Result<Option<Survey>> {
        self.input.with_text(|text| {
            let (mut lines, mut splitter) =
                (Lines::new(text), Splitter::new(self.layout.delimiter));
            let mut parser = BarParser::new(&self.layout, &self.zone);
            let mut counts = Counts::default();
            while let Some((line, text)) = lines.next_line()? {
                if line < self.layout.first_line {
                    continue;
                }
                match parser.parse(&splitter.split(text)) {
                    Ok(Parsed::Bar(symbol, mut candle)) => {
                        counts.bars += 1;
                        counts.has_volume |= candle.volume > 0.0;
                        candle.time = self.open_time(candle.time);
                        if take(Bar { symbol, line, candle })?.is_break() {
                            return Ok(None);
                        }
                    }
                    Ok(Parsed::NoPrices) => counts.without_prices += 1,
                    Ok(Parsed::Other) => {}
                    Err(error) if self.options.skip_bad_rows => {
                        counts.bad += 1;
                        if counts.bad <= MOST_LISTED {
                            counts.notes.push(format!("skipped line {line}: {error}"));
                        }
                    }
                    Err(error) => {
                        bail!("line {line}: {error} (--skip-bad-rows leaves such rows out)")
                    }
                }
            }
            self.conclude(counts, &parser).map(Some)
        })
    }

    fn conclude(&self, counts: Counts, parser: &BarParser) -> Result<Survey> {
        let names = &parser.symbols.names;
        let mut notes = counts.notes;
        if let Some(wanted) = &self.layout.wanted
            && !names.iter().any(|name| wanted.eq_ignore_ascii_case(name))
        {
            let list: Vec<_> = names.iter().take(20).map(|name| show(name)).collect();
            bail!("the file has no rows of {}, only of {}", show(wanted), list.join(", "));
        }
        if counts.bars == 0 {
            bail!(
                "the file has no bars{}",
                notes.first().map_or(String::new(), |note| format!("; {note}"))
            );
        }
        if !counts.has_volume && self.options.columns.volume_column.is_none() {
            bail!(
                "the volume in {} is all zero, so there is no VWAP; name another column, or this one, with --volume-column",
                self.layout.volume_label
            );
        }

        let mut several_symbols = None;
        if names.len() > 1 && self.layout.wanted.is_none() {
            let Ok(names) = names.iter().cloned().map(String::from_utf8).collect() else {
                bail!("the symbols are not in UTF-8; name their code page with --encoding");
            };
            several_symbols = Some(names);
            notes.push(format!(
                "the file has {} symbols, and each is counted apart",
                parser.symbols.names.len()
            ));
        }
        if counts.bad > 0 {
            notes.push(format!("bad rows skipped: {}", counts.bad));
        }
        if counts.without_prices > 0 {
            notes.push(format!("rows without prices left out: {}", counts.without_prices));
        }
        if parser.has_local_stamps && self.options.input_timezone.is_none() {
            let zone = self.zone.iana_name().unwrap_or("the session's zone");
            notes.push(format!(
                "the stamps name no zone and were read as {zone} (see --input-timezone)"
            ));
        }
        if self.lag != 0 && self.options.interval.is_none() {
            notes.push(format!(
                "a bar was taken to last {} s (see --interval)",
                self.lag as f64 / 1e3
            ));
        }
        Ok(Survey { several_symbols, is_sorted: false, notes })
    }
}

#[derive(Default)]
struct Counts {
    bars: u64,
    bad: u64,
    without_prices: u64,
    has_volume: bool,
    notes: Vec<String>,
}
