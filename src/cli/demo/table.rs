//! Committed rows, as lines on standard output.

use std::io::{self, Write};
use std::sync::Arc;

use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio_util::sync::CancellationToken;
use vwapd_core::indicator::Row;

use crate::cli::logging::one_line;

const ROWS_PER_COMMIT: usize = 10;
const SIGNIFICANT_DIGITS: f64 = 7.0;

/// Prints each commit's session VWAP rows, until the daemon has stopped and none is left.
pub async fn show(
    mut commits: Receiver<Arc<Vec<Row>>>,
    stopped: &CancellationToken,
) -> io::Result<()> {
    let heading = ["bar", "symbol", "close", "-2 sd", "vwap", "+2 sd", "position", "bars", ""];
    print_line(heading.map(String::from))?;
    loop {
        tokio::select! {
            biased;
            commit = commits.recv() => match commit {
                Ok(rows) => print_commit(&rows)?,
                Err(RecvError::Lagged(count)) => writeln!(io::stdout(), "... and {count} more writes")?,
                Err(RecvError::Closed) => return Ok(()),
            },
            () = stopped.cancelled() => return Ok(()),
        }
    }
}

fn print_commit(rows: &[Row]) -> io::Result<()> {
    let mut rows: Vec<&Row> = rows.iter().filter(|row| row.indicator.name == "vwap").collect();
    rows.sort_by_key(|row| (row.minute(), &row.symbol));
    rows.iter().take(ROWS_PER_COMMIT).try_for_each(|row| print_line(cells(row)))?;
    match rows.len().saturating_sub(ROWS_PER_COMMIT) {
        0 => Ok(()),
        more => writeln!(io::stdout(), "... and {more} more rows"),
    }
}

fn cells(row: &Row) -> [String; 9] {
    let value = row.value.bands();
    let newest = row.value.newest;
    let decimals = (SIGNIFICANT_DIGITS - value.vwap.log10().ceil()).max(2.0) as usize;
    let price = |price: f64| format!("{price:.decimals$}");
    [
        newest.time.to_string(),
        one_line(&row.symbol),
        price(newest.close),
        price(value.lower(2.0)),
        price(value.vwap),
        price(value.upper(2.0)),
        row.value.position().name().into(),
        newest.bars_in_day.to_string(),
        if row.complete { "" } else { " incomplete" }.into(),
    ]
}

fn print_line(cells: [String; 9]) -> io::Result<()> {
    let [time, symbol, close, lower, vwap, upper, position, bars, note] = cells;
    writeln!(
        io::stdout(),
        "{time:20} {symbol:13} {close:>13} {lower:>13} {vwap:>13} {upper:>13} {position:>8} {bars:>4}{note}"
    )
}
