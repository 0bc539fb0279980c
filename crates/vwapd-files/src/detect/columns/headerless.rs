//! Checks that the values of a file without a header fit the customary order of columns.

use super::ColumnFinder;
use crate::{Decimal, Result};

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
