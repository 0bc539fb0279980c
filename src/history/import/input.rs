//! Supplies one symbol's bars to an import, as often as it needs to read them.

use anyhow::{Context, Result};
use vwapd_core::market::Candle;
use vwapd_files::{CandleReader, Note, Survey};

use super::spool::{Spool, SpooledBars};

/// One symbol's valid bars, oldest first.
pub struct SymbolInput {
    /// Whether the bars were made of trades.
    pub(super) holds_trades: bool,
    bars: BarOrigin,
}

/// A symbol as the input spells it, and its bars.
pub type NamedInput = (String, SymbolInput);

enum BarOrigin {
    Files(Box<CandleReader>, Survey),
    Spooled(SpooledBars),
}

impl SymbolInput {
    /// Checks every row of files that hold one symbol.
    pub fn of_files(files: CandleReader) -> Result<Self> {
        let survey = files.survey()?;
        Ok(Self {
            holds_trades: files.holds_trades(),
            bars: BarOrigin::Files(files.into(), survey),
        })
    }

    /// Checks every row of files that have a symbol column. Returns each symbol's name and bars,
    /// and the notes on the files.
    pub fn of_each_symbol(files: &CandleReader) -> Result<(Vec<NamedInput>, Vec<Note>)> {
        let survey = files.survey()?;
        let only = survey.only_symbol.clone().map(|name| vec![name]);
        let names = survey.several_symbols.clone().or(only);
        let names =
            names.context("the input has no symbol column; name its symbol with --symbol")?;
        let spool = Spool::new()?;
        let mut all = Vec::from_iter(names.iter().map(|_| SpooledBars::new(&spool)));
        let notes = files.read(&survey, |bar| {
            let own =
                all.get_mut(bar.symbol as usize).context("the file changed while it was read")?;
            own.push(&bar.candle)
        })?;
        let holds_trades = files.holds_trades();
        let with_bars = names.into_iter().zip(all).filter(|(_, bars)| !bars.is_empty());
        let input = |(name, bars)| (name, Self { holds_trades, bars: BarOrigin::Spooled(bars) });
        Ok((with_bars.map(input).collect(), notes))
    }

    /// Passes each bar to `take`, and returns the notes on the symbol's own files.
    pub(super) fn read(&self, mut take: impl FnMut(&Candle) -> Result<()>) -> Result<Vec<Note>> {
        match &self.bars {
            BarOrigin::Files(files, survey) => files.read(survey, |bar| take(&bar.candle)),
            BarOrigin::Spooled(bars) => {
                bars.chunks().try_for_each(|chunk| chunk?.iter().try_for_each(&mut take))?;
                Ok(vec![])
            }
        }
    }
}
