//! Names the columns of a file without a header by the order that such files usually have.

use crate::detect::table::Table;
use crate::text::{numbers, stamps};

const CUSTOMARY: [&str; 6] = ["time", "open", "high", "low", "close", "volume"];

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
