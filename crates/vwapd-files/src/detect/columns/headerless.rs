//! The columns of a file without a header.

use super::ColumnFinder;
use crate::detect::table::Table;
use crate::text::{numbers, stamps};
use crate::{Decimal, Result};

const CUSTOMARY: [&str; 6] = ["time", "open", "high", "low", "close", "volume"];

impl ColumnFinder<'_> {
    /// Without a header the order is a guess, which the values must bear out.
    pub fn check_customary_order(
        &self,
        prices: [usize; 4],
        volume: usize,
        decimal: Decimal,
    ) -> Result<()> {
        let [open, high, low, close] = prices;
        let is_price = |column| self.table.holds_prices(prices, decimal, column, None);
        let is_chosen = self.choices.prices().iter().all(|choice| choice.is_some());
        if !(is_chosen || is_price(open) && is_price(close)) {
            let labels = self.labels([open, high, low, close]);
            refuse!(Ambiguous, "the file has no header, and {labels} are not open, high, low and close; "
                "number them with " [OpenColumn] ", " [HighColumn] ", " [LowColumn] " and " [CloseColumn]
                ", or, for trades, " [PriceColumn] ", " [VolumeColumn] " and " [TimeColumn]);
        }
        if self.choices.volume.is_none() && self.names.len() > volume + 1 && is_price(volume) {
            let label = self.label(volume);
            refuse!(
                Ambiguous,
                "the file has no header, and {label} holds prices; number the volume with "
                    [VolumeColumn]
            );
        }
        Ok(())
    }
}

/// A symbol perhaps, the time in one or two columns, then OHLCV. Trades have no usual order.
pub fn customary_names(table: &Table, holds_trades: bool) -> Vec<String> {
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
    names.extend(&CUSTOMARY[..if holds_trades { 1 } else { CUSTOMARY.len() }]);
    names.resize(width, "");
    names.into_iter().map(str::to_owned).collect()
}
