//! Everything that must be known of a file before its rows can be read.

use std::ops::{ControlFlow, RangeInclusive};

use anyhow::{Result, bail};

use super::columns::{Columns, Traded, normalise};
use super::input::Input;
use super::lines::{Cells, Lines, Splitter, show};
use super::numbers;
use super::options::{DateOrder, Decimal, ReadOptions};
use super::stamps::StampParser;
use super::table::{Table, TextRow};

pub struct Layout {
    pub delimiter: u8,
    pub first_line: u64,
    /// Files that were joined repeat it.
    pub header: Option<TextRow>,
    /// How many cells a row has. More are fine if they are empty.
    pub width: RangeInclusive<usize>,
    /// The stamp, or the date where `time_of_day` is apart.
    pub time: usize,
    pub time_of_day: Option<usize>,
    /// Open, high, low and close.
    pub prices: [usize; 4],
    pub volume: usize,
    pub traded: Option<Traded>,
    pub symbol: Option<usize>,
    /// Only rows with this symbol count.
    pub wanted: Option<Vec<u8>>,
    pub decimal: Decimal,
    pub date_order: DateOrder,
    /// The volume column as messages name it.
    pub volume_label: String,
}

impl Layout {
    pub fn learn(input: &Input, options: &ReadOptions, symbol: Option<&str>) -> Result<Self> {
        let table = Table::find(input, &options.columns)?;
        let columns = Columns::new(&table, &options.columns, symbol)?;
        let prices = columns.prices()?;
        let (time, time_of_day) = columns.time()?;
        if options.stamp.is_none() && columns.is_close_time(time) {
            bail!(
                "{} seems to be when each bar closed; say --stamp close or --stamp open",
                columns.label(time)
            );
        }
        let price_mark = options.decimal.or_else(|| {
            prices.iter().flat_map(|&price| table.column(price)).find_map(certain_mark)
        });
        let volume = columns.volume(prices, price_mark.unwrap_or(Decimal::Point))?;
        let decimal = match price_mark {
            Some(mark) => mark,
            None => find_decimal(input, &table, [&prices[..], &[volume]].concat())?,
        };
        if table.header.is_none() {
            columns.check_customary_order(prices, volume, decimal)?;
        }
        let date_order =
            options.date_order.map_or_else(|| find_date_order(input, &table, time), Ok)?;
        let symbol_column = columns.symbol()?;
        let first_row = table.header.as_ref().unwrap_or(&table.sample[0]);
        let filled = first_row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        Ok(Self {
            delimiter: table.delimiter,
            first_line: table.first_line,
            width: filled..=first_row.len(),
            time,
            time_of_day,
            prices,
            volume,
            traded: columns.traded(prices, volume, decimal)?,
            symbol: symbol_column,
            wanted: symbol_column
                .zip(symbol)
                .map(|(column, name)| spelling_in(&table, column, name)),
            decimal,
            date_order,
            volume_label: columns.label(volume),
            header: table.header.clone(),
        })
    }
}

/// The file's `BTC/USDT` for `BTCUSDT`, unless it has the name as it is.
fn spelling_in(table: &Table, column: usize, name: &str) -> Vec<u8> {
    let (name, plain) = (name.as_bytes(), normalise(name.as_bytes()));
    let exact = table.column(column).find(|cell| cell.eq_ignore_ascii_case(name));
    exact
        .or_else(|| table.column(column).find(|cell| normalise(cell) == plain))
        .unwrap_or(name)
        .to_vec()
}

/// Reads rows until one of them settles a question.
fn search<T>(
    input: &Input,
    table: &Table,
    mut examine: impl FnMut(u64, &Cells) -> ControlFlow<T>,
) -> Result<Option<T>> {
    input.with_text(|text| {
        let (mut lines, mut splitter) = (Lines::new(text), Splitter::new(table.delimiter));
        while let Some((number, line)) = lines.next_line()? {
            if number >= table.first_line
                && let ControlFlow::Break(answer) = examine(number, &splitter.split(line))
            {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    })
}

/// The decimal mark, if the cell is a number by only one.
fn certain_mark(cell: &[u8]) -> Option<Decimal> {
    match [Decimal::Point, Decimal::Comma].map(|mark| numbers::parse(cell, mark)) {
        [Some(_), None] => Some(Decimal::Point),
        [None, Some(_)] => Some(Decimal::Comma),
        _ => None,
    }
}

fn find_decimal(input: &Input, table: &Table, columns: Vec<usize>) -> Result<Decimal> {
    // A point is in doubt only beside semicolons, which locales with a decimal comma write.
    let is_doubtful = |cell: &[u8]| {
        (cell.contains(&b',') || cell.contains(&b'.') && table.delimiter == b';')
            && numbers::is_number(cell)
    };
    if table.delimiter == b','
        && !columns.iter().flat_map(|&column| table.column(column)).any(is_doubtful)
    {
        return Ok(Decimal::Point);
    }
    let mut doubt = None;
    let mark = search(input, table, |line, cells| {
        for cell in columns.iter().map(|&column| cells.get(column)) {
            certain_mark(cell).map_or(ControlFlow::Continue(()), ControlFlow::Break)?;
            if doubt.is_none() && is_doubtful(cell) {
                doubt = Some((line, show(cell)));
            }
        }
        ControlFlow::Continue(())
    })?;
    if let (None, Some((line, cell))) = (mark, doubt) {
        bail!(
            "line {line}: the mark in {cell} could set off decimals or thousands; say --decimal point or --decimal comma"
        );
    }
    Ok(mark.unwrap_or(Decimal::Point))
}

/// Rules out each order that makes some date impossible, and needs those left to agree.
fn find_date_order(input: &Input, table: &Table, column: usize) -> Result<DateOrder> {
    let mut orders = vec![DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    // No locale writes the month first between points.
    if table.column_is(column, |cell| cell.iter().take(3).any(|byte| *byte == b'.')) {
        orders.retain(|order| *order != DateOrder::Mdy);
    }
    let mut parsers: Vec<_> =
        orders.into_iter().map(|order| (order, StampParser::new(order))).collect();
    let mut doubt = None;
    search(input, table, |line, cells| {
        let cell = cells.get(column);
        let values: Vec<_> = parsers.iter_mut().map(|(_, parser)| parser.parse(cell)).collect();
        let Some(value) = values.iter().flatten().next() else {
            return ControlFlow::Continue(());
        };
        if doubt.is_none() && values.iter().flatten().any(|other| other != value) {
            doubt = Some((line, show(cell)));
        }
        let mut fits = values.iter().map(Option::is_some);
        parsers.retain(|_| fits.next() == Some(true));
        let leading_digits = cell.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let is_settled = parsers.len() == 1 || leading_digits >= 4 && doubt.is_none();
        if is_settled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    match (&parsers[..], doubt) {
        ([(order, _)], _) => Ok(*order),
        (_, Some((line, cell))) => bail!(
            "line {line}: {cell} could have the day or the month first, and no other row tells; \
             say --date-order dmy, mdy or ymd"
        ),
        // Dates that start with the year read the same in any order; others then need the flag.
        ([_, _, _], None) => Ok(DateOrder::Ymd),
        _ => Ok(parsers.first().map_or(DateOrder::Ymd, |(order, _)| *order)),
    }
}
