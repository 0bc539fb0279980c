//! Reads the bars of a file for an import, and checks all of them before any is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use vwapd_core::market::{AnomalyCheck, Candle, Minute, Time};

use super::input::SymbolInput;
use super::spool::{Spool, SpooledBars};
use crate::config::file_flags;

const BARS_PER_CHUNK: usize = 40_000;
/// The greatest number of different step lengths that the check of the bars' length counts. A
/// *step* is the time from one bar to the next.
const MOST_STEPS: usize = 1000;
/// A minute in milliseconds, which is also the unit of [`HOUR`] and [`DAY`].
const MINUTE: i64 = 60_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// One symbol's bars, which have all been checked. The bars are not kept in memory, so
/// [`Self::read`] reads the input again.
pub struct Import {
    input: SymbolInput,
    pub screen: Screen,
    pub findings: ImportFindings,
}

/// What the check of one symbol's bars has found.
#[derive(Default)]
pub struct ImportFindings {
    /// The number of bars that passed the checks.
    pub bars: u64,
    /// Remarks for the user on how the file was read and on what was left out.
    pub notes: Vec<String>,
    /// Whether some timestamps name no time zone, and were read in the session's zone.
    pub has_local_stamps: bool,
}

/// The settings of the checks that a file's bars must pass.
#[derive(Clone, Copy)]
pub struct Screen {
    pub anomaly: AnomalyCheck,
    /// Whether a bar with an anomalous price is skipped. Otherwise such a bar fails the import.
    pub skips_anomalies: bool,
    /// Whether the user has declared the bars to be 1-minute bars, however far apart they are.
    pub is_minute_bars: bool,
    /// Whether the user has declared that the file lacks no trade.
    pub has_every_trade: bool,
    /// The first minute that has not finished. A bar of this minute or later fails the import.
    pub now: Minute,
}

impl Import {
    /// Reads and checks the whole file, so that nothing is stored from a bad file.
    pub fn check(input: SymbolInput, screen: Screen) -> Result<Self> {
        let import = Self::check_length_of(input, screen)?;
        Ok(Self { findings: import.read(&mut |_| Ok(()))?, ..import })
    }

    /// Does the same as [`Self::check`], but keeps the good bars in `spool` and closes the input.
    pub fn check_into(
        input: SymbolInput,
        screen: Screen,
        spool: &Arc<Spool>,
    ) -> Result<(SpooledBars, ImportFindings)> {
        let mut bars = SpooledBars::new(spool);
        let mut keep = |chunk: Vec<Candle>| chunk.iter().try_for_each(|bar| bars.push(bar));
        let findings = Self::check_length_of(input, screen)?.read(&mut keep)?;
        Ok((bars, findings))
    }

    /// Returns an import of which only the length of the bars has been checked.
    fn check_length_of(input: SymbolInput, screen: Screen) -> Result<Self> {
        let import = Self { input, screen, findings: ImportFindings::default() };
        import.check_length().map(|()| import)
    }

    /// Fails if the steps between the bars show that they are not 1-minute bars.
    fn check_length(&self) -> Result<()> {
        if self.input.holds_trades {
            return Ok(());
        }
        // Maps the length of a step, in milliseconds, to how often it occurs. Only the shortest
        // lengths are kept.
        let mut steps = BTreeMap::<i64, u64>::new();
        let mut count = 0;
        let mut last = None;
        let outcome = self.input.read(|candle| {
            let time = candle.time.millis();
            if let Some(last) = last.replace(time) {
                *steps.entry(time - last).or_default() += 1;
                count += 1;
            }
            if steps.len() > MOST_STEPS {
                steps.pop_last();
            }
            // A single step of exactly one minute passes the check. The error only stops the reading.
            ensure!(!steps.contains_key(&MINUTE));
            Ok(())
        });
        if steps.contains_key(&MINUTE) {
            return Ok(());
        }
        outcome?;
        let Some(&shortest) = steps.keys().next() else { return Ok(()) };
        let (&usual, &times) =
            steps.iter().rev().max_by_key(|(_, times)| **times).unwrap_or((&0, &0));
        // Longer bars lie on a grid of their usual step, except that daily bars shift by an hour
        // when the clocks change. Sparse 1-minute bars lie on no such grid.
        let is_on_grid = |step: &i64| step % usual == 0 || usual >= DAY && step % HOUR == 0;
        let is_regular = times >= 2 && times * 3 >= count && steps.keys().all(is_on_grid);
        let is_vouched = self.screen.is_minute_bars;
        if is_regular && (usual < MINUTE || usual > MINUTE && !is_vouched) {
            let (unit, name) = [(DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (1000, "second")]
                .into_iter()
                .find(|(unit, _)| usual % unit == 0)
                .unwrap_or((1, "millisecond"));
            let length = usual / unit;
            let plural = if usual == unit { "" } else { "s" };
            bail!(
                "these are {length}-{name} bars, {length} {name}{plural} apart, but the database holds \
                 1-minute bars; vwapd calc takes bars of any length"
            );
        }
        if shortest >= 2 * MINUTE && !is_vouched {
            bail!(
                "the bars are at least {} minutes apart, but the database holds 1-minute bars; \
                 if that is what they are, say --interval 1m",
                shortest / MINUTE
            );
        }
        Ok(())
    }

    /// Passes the bars that pass the checks to `take`, in chunks and oldest first.
    pub fn read(&self, take: &mut dyn FnMut(Vec<Candle>) -> Result<()>) -> Result<ImportFindings> {
        let Screen { anomaly, skips_anomalies, now, .. } = self.screen;
        let mut series = Vec::<Candle>::new();
        let mut judged = 0;
        let mut skipped = 0;
        let mut bars = 0;
        // The anomaly check compares each bar with its neighbours, so the last bars of a chunk stay
        // in `series` for the next chunk.
        let mut judge = |series: &mut Vec<Candle>, held_back: usize| {
            let end = series.len() - held_back;
            let mut good = vec![];
            for index in judged..end {
                match anomaly.check_in(series, index) {
                    Ok(()) => good.push(series[index]),
                    Err(_) if skips_anomalies => skipped += 1,
                    Err(error) => bail!(
                        "the bar of {}: {error} (--skip-bad-rows leaves it out)",
                        series[index].time
                    ),
                }
            }
            judged = anomaly.reach().min(end);
            series.drain(..end - judged);
            bars += good.len() as u64;
            take(good)
        };
        // A list of trades may begin or end within a minute, so its first and last bars may be
        // partial. Venues cut their files at midnight UTC, so a bar at that boundary is whole.
        let may_be_cut = self.input.holds_trades && !self.screen.has_every_trade;
        let is_cut_at = |time: Time| may_be_cut && time.millis() % DAY != 0;
        let mut is_first = true;
        let mut partial = vec![];
        let notes = self.input.read(|candle| {
            if candle.minute().start() != candle.time {
                bail!("the bar of {} does not open on the minute, but the database holds 1-minute bars (see --stamp)", candle.time);
            }
            if candle.minute() >= now {
                bail!("the bar of {} has not closed yet (see --input-timezone)", candle.time);
            }
            if std::mem::take(&mut is_first) && is_cut_at(candle.time) {
                partial.push(candle.time.to_string());
                return Ok(());
            }
            series.push(*candle);
            if series.len() < BARS_PER_CHUNK { Ok(()) } else { judge(&mut series, anomaly.reach().max(1)) }
        })?;
        partial.extend(
            series.pop_if(|last| is_cut_at(last.minute().end())).map(|last| last.time.to_string()),
        );
        judge(&mut series, 0)?;
        let has_local_stamps =
            notes.iter().any(|note| matches!(note, vwapd_files::Note::LocalStamps(_)));
        let mut notes: Vec<_> = notes.iter().map(file_flags::note_text).collect();
        if !partial.is_empty() {
            notes.push(format!(
                "left out, as the file may lack some of their trades (see --assume-complete): the minutes of {}",
                partial.join(" and ")
            ));
        }
        if skipped > 0 {
            notes.push(format!("bars with an anomalous price skipped: {skipped}"));
        }
        Ok(ImportFindings { bars, notes, has_local_stamps })
    }
}
