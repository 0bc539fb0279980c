//! The layouts of particular programs and vendors. A new one is one entry in [`LAYOUTS`].
//!
//! An entry gives the columns the usual names, and the general rules do the rest.

use super::names::normalise_all;
use super::table::{Table, TextRow};
use crate::Decimal;
use crate::text::numbers::{is_number, whole};
use crate::text::stamps::{self, DAY_MILLIS, ParsedStamp};

pub struct KnownLayout {
    pub name: &'static str,
    sign: Sign,
    pub quirks: &'static [Quirk],
}

/// How a layout is recognised.
enum Sign {
    /// By normalised names that its header has and lacks. `renames` gives them the usual ones.
    Header { has: Names, lacks: Names, renames: &'static [(&'static str, &'static str)] },
    /// Without a header, by exactly these cells, each with its name.
    Cells(&'static [(Cell, &'static str)]),
    /// As `Cells`, and any may follow.
    FirstCells(&'static [(Cell, &'static str)]),
}

type Names = &'static [&'static str];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    StampsAreCloses,
    /// The stamp is milliseconds since midnight, and the file's name starts with the day.
    DayIsInName,
    /// Prices are times 10,000 for stocks and options only.
    LeanPrices,
    /// Prices are times 1e9, unless they were asked for as decimals.
    DatabentoPrices,
    BlankVolumeIsZero,
    /// The volume and the quote volume never change places.
    VolumesAreFixed,
    /// Has bids and asks, from which there is no VWAP.
    HoldsQuotes,
}

/// The column that is added to the volume.
pub const MORE_VOLUME: &str = "plus";
/// The column that is `T` in the rows that are trades.
pub const TRADE_MARK: &str = "trademark";

#[derive(Clone, Copy)]
enum Cell {
    Any,
    Text,
    Number,
    Whole,
    /// `true` or `false`.
    Flag,
    /// Any stamp.
    Stamp,
    Date,
    Clock,
    /// A time of day without colons.
    DigitClock,
    /// Whole seconds since midnight, in milliseconds.
    Millis,
    /// `20240314 09:00`.
    LeanStamp,
}

use Cell::{Any, Clock, Date, DigitClock, Flag, LeanStamp, Millis, Number, Stamp, Text, Whole};

/// These cells, then open, high, low, close and volume, then those after the semicolon.
macro_rules! ohlcv {
    ($($before:expr),+ $(; $($after:expr),+)?) => {
        &[$($before,)+ (Number, "open"), (Number, "high"), (Number, "low"), (Number, "close"),
          (Number, "volume") $($(, $after)+)?]
    };
}

const CHINESE: &[(&str, &str)] = &[
    ("日期", "date"),
    ("时间", "time"),
    ("代码", "symbol"),
    ("股票代码", "symbol"),
    ("开盘", "open"),
    ("最高", "high"),
    ("最低", "low"),
    ("收盘", "close"),
    ("开盘价", "open"),
    ("最高价", "high"),
    ("最低价", "low"),
    ("收盘价", "close"),
    ("成交量", "volume"),
    ("成交额", "amount"),
];
const SKIP: (Cell, &str) = (Any, "");

/// The first that fits counts.
const LAYOUTS: &[KnownLayout] = &[
    KnownLayout {
        name: "Databento",
        sign: Sign::Header { has: &["tsevent"], lacks: &[], renames: &[("action", TRADE_MARK)] },
        quirks: &[Quirk::DatabentoPrices],
    },
    KnownLayout {
        name: "TradeStation",
        sign: Sign::Header {
            has: &["date", "time", "close", "up", "down"],
            lacks: &["volume", "vol"],
            renames: &[("up", "volume"), ("down", MORE_VOLUME)],
        },
        quirks: &[Quirk::StampsAreCloses],
    },
    KnownLayout {
        name: "TongDaXin",
        sign: Sign::Header {
            has: &["日期", "时间", "开盘", "收盘"], lacks: &[], renames: CHINESE
        },
        quirks: &[Quirk::StampsAreCloses],
    },
    KnownLayout {
        name: "Chinese column names",
        sign: Sign::Header { has: &["成交量"], lacks: &["open"], renames: CHINESE },
        quirks: &[],
    },
    KnownLayout {
        name: "Investing.com",
        sign: Sign::Header {
            has: &["price", "open", "high", "low", "vol"],
            lacks: &["close", "last"],
            renames: &[("price", "close")],
        },
        quirks: &[Quirk::BlankVolumeIsZero],
    },
    // Its `v` is the day's running total.
    KnownLayout {
        name: "Shoonya",
        sign: Sign::Header {
            has: &["intv", "v"],
            lacks: &["volume"],
            renames: &[
                ("into", "open"),
                ("inth", "high"),
                ("intl", "low"),
                ("intc", "close"),
                ("intv", "volume"),
                ("v", ""),
                ("intvwap", "vwap"),
                ("ssboe", "unix"),
            ],
        },
        quirks: &[],
    },
    KnownLayout {
        name: "Binance candles",
        sign: Sign::FirstCells(
            ohlcv![(Stamp, "time"); (Stamp, ""), (Any, "quotevolume"), SKIP, SKIP, SKIP],
        ),
        quirks: &[Quirk::VolumesAreFixed],
    },
    KnownLayout {
        name: "Binance trades",
        sign: Sign::FirstCells(&[
            (Whole, ""),
            (Number, "price"),
            (Number, "size"),
            (Number, ""),
            (Stamp, "time"),
            (Flag, ""),
        ]),
        quirks: &[],
    },
    KnownLayout {
        name: "Binance aggTrades",
        sign: Sign::FirstCells(&[
            (Whole, ""),
            (Number, "price"),
            (Number, "size"),
            SKIP,
            SKIP,
            (Stamp, "time"),
            (Flag, ""),
        ]),
        quirks: &[],
    },
    KnownLayout {
        name: "Lean",
        sign: Sign::Cells(ohlcv![(Millis, "time")]),
        quirks: &[Quirk::DayIsInName, Quirk::LeanPrices],
    },
    KnownLayout {
        name: "Lean",
        sign: Sign::Cells(ohlcv![(LeanStamp, "time")]),
        quirks: &[Quirk::LeanPrices],
    },
    KnownLayout {
        name: "Lean quotes",
        sign: Sign::Cells(ohlcv![(Millis, "time"); SKIP, SKIP, SKIP, SKIP, SKIP]),
        quirks: &[Quirk::HoldsQuotes],
    },
    KnownLayout {
        name: "Finam",
        sign: Sign::FirstCells(ohlcv![(Any, "symbol"), SKIP, (Date, "date"), (Clock, "time")]),
        quirks: &[],
    },
    KnownLayout {
        name: "Finam without the period",
        sign: Sign::FirstCells(ohlcv![(Text, "symbol"), (Date, "date"), (DigitClock, "time")]),
        quirks: &[],
    },
    KnownLayout {
        name: "Finam without the ticker",
        sign: Sign::FirstCells(ohlcv![(Date, "date"), (DigitClock, "time")]),
        quirks: &[],
    },
    KnownLayout {
        name: "Finam trades",
        sign: Sign::FirstCells(&[
            (Text, "symbol"),
            (Whole, ""),
            (Date, "date"),
            (Clock, "time"),
            (Number, "price"),
            (Number, "size"),
        ]),
        quirks: &[],
    },
    KnownLayout {
        name: "Kraken trades",
        sign: Sign::Cells(&[(Stamp, "time"), (Number, "price"), (Number, "size")]),
        quirks: &[],
    },
    KnownLayout {
        name: "Kraken trades with their sides",
        sign: Sign::FirstCells(&[(Stamp, "time"), (Number, "price"), (Number, "size"), (Text, "")]),
        quirks: &[],
    },
    KnownLayout {
        name: "Kraken's API trades",
        sign: Sign::FirstCells(&[(Number, "price"), (Number, "size"), (Stamp, "time"), (Text, "")]),
        quirks: &[],
    },
    KnownLayout {
        name: "trades with a date and a time",
        sign: Sign::Cells(&[(Date, "date"), (Clock, "time"), (Number, "price"), (Number, "size")]),
        quirks: &[],
    },
];

impl Cell {
    fn fits(self, cell: &[u8]) -> bool {
        let stamp = || stamps::parse_loosely(cell);
        match self {
            Any => true,
            Text => cell.first().is_some_and(|byte| !byte.is_ascii_digit()) && !is_number(cell),
            Number => is_number(cell),
            Whole => whole(cell).is_some(),
            Flag => cell.eq_ignore_ascii_case(b"true") || cell.eq_ignore_ascii_case(b"false"),
            Stamp => stamp().is_some(),
            Date => matches!(stamp(), Some(ParsedStamp::Day(_))) || is_short_date(cell),
            Clock => stamps::is_time_of_day(cell),
            DigitClock => Whole.fits(cell) && Clock.fits(cell),
            Millis => whole(cell).is_some_and(|it| it < DAY_MILLIS && it % 1000 == 0),
            LeanStamp => {
                matches!(cell, [_, _, _, _, _, _, _, _, b' ', _, _, b':', _, _])
                    && Whole.fits(&cell[..8])
            }
        }
    }
}

pub fn is_short_date(cell: &[u8]) -> bool {
    cell.len() == 6 && whole(cell).is_some()
}

impl KnownLayout {
    pub fn of(table: &Table) -> Option<&'static Self> {
        if let Some(header) = &table.header {
            return Self::with_names(&normalise_all(header));
        }
        LAYOUTS.iter().find(|layout| {
            layout.fits_cells(&table.sample[0], |index, kind| {
                table.column_is(index, |cell| kind.fits(cell))
            }) && layout.is_borne_out(table)
        })
    }

    pub fn with_names(names: &[String]) -> Option<&'static Self> {
        let is_there = |name: &&str| names.iter().any(|it| it == name);
        LAYOUTS.iter().find(|layout| match layout.sign {
            Sign::Header { has, lacks, .. } => {
                has.iter().all(is_there) && !lacks.iter().any(is_there)
            }
            _ => false,
        })
    }

    /// Whether some layout without a header has such rows.
    pub fn has_row(row: &TextRow) -> bool {
        LAYOUTS.iter().any(|layout| layout.fits_cells(row, |index, kind| kind.fits(&row[index])))
    }

    /// `row` gives only the width.
    fn fits_cells(&self, row: &TextRow, fits: impl Fn(usize, Cell) -> bool) -> bool {
        let cells = match self.sign {
            Sign::Header { .. } => return false,
            Sign::Cells(cells) if row.iter().skip(cells.len()).any(|it| !it.is_empty()) => {
                return false;
            }
            Sign::Cells(cells) | Sign::FirstCells(cells) => cells,
        };
        row.len() >= cells.len()
            && cells.iter().enumerate().all(|(index, cell)| fits(index, cell.0))
    }

    /// Cells of the right kinds are not enough: a close lies in its bar's range, and a size is no
    /// second price, as an ask beside a bid or a high beside an open is.
    fn is_borne_out(&self, table: &Table) -> bool {
        let names = self.rename(vec![String::new(); table.sample[0].len()]);
        let at = |name: &str| names.iter().position(|it| it == name);
        let holds = |decimal| match (at("open"), at("price").zip(at("size"))) {
            (Some(open), _) => {
                let prices = [open, open + 1, open + 2, open + 3];
                [open, open + 3].iter().all(|&it| table.holds_prices(prices, decimal, it, None))
            }
            (_, Some((price, size))) => table.mostly(decimal, |number| {
                Some(!(0.9..1.1).contains(&(number(size)? / number(price)?)))
            }),
            _ => false,
        };
        holds(Decimal::Point) || holds(Decimal::Comma)
    }

    pub fn rename(&self, mut names: Vec<String>) -> Vec<String> {
        for (index, name) in names.iter_mut().enumerate() {
            let usual = match self.sign {
                Sign::Header { renames, .. } => {
                    renames.iter().find(|it| it.0 == name).map(|it| it.1)
                }
                Sign::Cells(cells) | Sign::FirstCells(cells) => cells.get(index).map(|it| it.1),
            };
            if let Some(usual) = usual {
                *name = usual.into();
            }
        }
        names
    }

    pub fn reason(&self) -> String {
        match self.sign {
            Sign::Header { has, .. } => format!("the header has {}", has.join(", ")),
            _ => "there is no header, and the cells have its order and kinds".into(),
        }
    }
}
