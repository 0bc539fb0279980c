//! Fills: a file of trades in which each row also has a side, and perhaps an order.

use jiff::tz::TimeZone;
use vwapd_core::Time;

use crate::bars::{Bar, Part, Pass};
use crate::detect::normalise;
use crate::error::{ENOUGH, MORE};
use crate::parts::open_parts;
use crate::text::cells::{Cells, show};
use crate::{Input, Note, ReadOptions, Result, Setting};

const SIDES: &[&str] = &["side", "buysell", "bs", "action", "direction", "transactiontype", "type"];
/// Not "id", which is the fill's own.
const ORDERS: &[&str] = &[
    "orderid",
    "order",
    "orderno",
    "ordernumber",
    "ordid",
    "ordertxid",
    "iborderid",
    "clordid",
    "clientorderid",
];
const BUYS: &[&str] = &["buy", "b", "bot", "bought", "buytoopen", "buytoclose", "buytocover"];
const SELLS: &[&str] =
    &["sell", "s", "sld", "sold", "selltoopen", "selltoclose", "sellshort", "short", "ss"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Buy,
    Sell,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fill {
    pub time: Time,
    /// `None` if the file has no such column.
    pub symbol: Option<String>,
    pub order: Option<String>,
    pub side: Side,
    pub price: f64,
    pub quantity: f64,
    /// Its row, as messages name it.
    pub place: String,
}

/// Each is a column's name, or its number from 1.
#[derive(Clone, Debug, Default)]
pub struct FillColumns {
    pub side: Option<String>,
    pub order: Option<String>,
}

/// The fills in the input's order, and the notes on it. `zone` is that of stamps that name none.
pub fn read_fills(
    input: Input,
    options: &ReadOptions,
    columns: &FillColumns,
    zone: &TimeZone,
) -> Result<(Vec<Fill>, Vec<Note>)> {
    let (parts, mut notes) = open_parts(input, options)?;
    if !parts[0].layout.holds_trades {
        refuse!(Unrecognised, "these are candles, not fills; if they are fills, name their columns with "
            [PriceColumn] " and " [VolumeColumn]);
    }
    let mut pass = Pass::new(&parts, options, options.input_timezone.as_ref().unwrap_or(zone), 0);
    let mut trades = vec![];
    let _ = pass.run(&mut |trade| {
        trades.push(*trade);
        MORE
    })?;

    // The trades tell which rows count, and a second reading adds what only a fill has.
    let mut fills = vec![];
    for trades in trades.chunk_by(|a, b| a.part == b.part) {
        let part = &parts[trades[0].part as usize];
        notes.extend(part.layout.notes.iter().cloned());
        let labels = Labels::find(part, columns).map_err(|error| error.at(&part.name))?;
        let mut trades = trades.iter().peekable();
        let _ = part.source.rows(part.layout.dialect, |row, cells| {
            if let Some(trade) = trades.next_if(|trade| trade.row == row) {
                let place = part.place(row);
                match labels.fill(trade, cells, &place) {
                    Ok(fill) => fills.push(fill),
                    Err(error) => pass.refuse_row(error, &place)?,
                }
            }
            if trades.peek().is_some() { MORE } else { ENOUGH }
        })?;
    }
    let is_of_bars = |note: &Note| matches!(note, Note::Trades(_) | Note::Symbols(_));
    notes.extend(pass.conclude()?.1.into_iter().filter(|note| !is_of_bars(note)));
    Ok((fills, notes))
}

/// The columns of a fill that hold text.
struct Labels {
    symbol: Option<usize>,
    side: usize,
    order: Option<usize>,
}

impl Labels {
    fn find(part: &Part, columns: &FillColumns) -> Result<Self> {
        let header = part.layout.header.as_deref().unwrap_or_default();
        let named = |name: &str| header.iter().position(|cell| normalise(cell) == name);
        let find = |setting: Setting, choice: &Option<String>, known: &[&str]| {
            let Some(choice) = choice else { return Ok(known.iter().find_map(|it| named(it))) };
            let number =
                choice.parse().ok().filter(|it| (1..=*part.layout.width.end()).contains(it));
            match number.map(|number| number - 1).or_else(|| named(&normalise(choice.as_bytes()))) {
                None => refuse!(Unrecognised, (setting) " {choice:?} is not among the columns"),
                found => Ok(found),
            }
        };
        let Some(side) = find(Setting::SideColumn, &columns.side, SIDES)? else {
            refuse!(
                Unrecognised,
                "found no column that says buy or sell; name it with "[SideColumn]
            );
        };
        let order = find(Setting::OrderColumn, &columns.order, ORDERS)?;
        Ok(Self { symbol: part.layout.symbol, side, order })
    }

    fn fill(&self, trade: &Bar, cells: &Cells, place: &str) -> Result<Fill> {
        let side = match normalise(cells.get(self.side)).as_str() {
            word if BUYS.contains(&word) => Side::Buy,
            word if SELLS.contains(&word) => Side::Sell,
            _ => refuse!(BadRow, "the side is " (show(cells.get(self.side))) ", not buy or sell"),
        };
        if trade.candle.volume == 0.0 {
            refuse!(BadRow, "the quantity is 0");
        }
        let text = |column: Option<usize>| {
            let cell = column.map(|column| cells.get(column)).filter(|cell| !cell.is_empty());
            cell.map(|cell| String::from_utf8(cell.to_vec())).transpose().map_err(|_| {
                error!(Ambiguous, "the text is not in UTF-8; name its code page with "[Encoding])
            })
        };
        Ok(Fill {
            time: trade.candle.time,
            symbol: text(self.symbol)?,
            order: text(self.order)?,
            side,
            price: trade.candle.close,
            quantity: trade.candle.volume,
            place: place.to_owned(),
        })
    }
}
