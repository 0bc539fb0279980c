//! The columns of a file without a header.

use anyhow::{Result, bail};

use super::{Columns, price_choices};
use crate::files::options::Decimal;
use crate::files::table::Table;
use crate::files::{numbers, stamps};

const BINANCE_DUMP: [&str; 8] =
    ["time", "open", "high", "low", "close", "volume", "", "quotevolume"];

impl Columns<'_> {
    /// Without a header the order is a guess, which the values must bear out.
    pub fn check_customary_order(
        &self,
        prices: [usize; 4],
        volume: usize,
        decimal: Decimal,
    ) -> Result<()> {
        let [open, high, low, close] = prices;
        let is_price = |column| self.holds_prices(prices, decimal, column, None);
        let is_chosen = price_choices(self.choices).iter().all(|choice| choice.is_some());
        if !(is_chosen || is_price(open) && is_price(close)) {
            bail!(
                "the file has no header, and {} are not open, high, low and close; number them with \
                 --open-column, --high-column, --low-column and --close-column",
                self.labels([open, high, low, close])
            );
        }
        if self.choices.volume_column.is_none() && self.names.len() > volume + 1 && is_price(volume)
        {
            bail!(
                "the file has no header, and {} holds prices; number the volume with --volume-column",
                self.label(volume)
            );
        }
        Ok(())
    }
}

/// A symbol perhaps, the time in one or two columns, then OHLCV.
pub fn customary_names(table: &Table) -> Vec<String> {
    let width = table.sample[0].len();
    let is_stamp = |index| table.column_is(index, |cell| stamps::parse_loosely(cell).is_some());
    let mut names = vec![];
    if !is_stamp(0) {
        names.push(if table.column_is(0, numbers::is_number) { "" } else { "symbol" });
    }
    if table.column_is(names.len() + 1, |cell| cell.contains(&b':') && stamps::is_time_of_day(cell))
    {
        names.push("date");
    }
    let is_binance = names.is_empty() && width >= 11 && is_stamp(6);
    names.extend(&BINANCE_DUMP[..if is_binance { 8 } else { 6 }]);
    names.resize(width, "");
    names.into_iter().map(str::to_owned).collect()
}
