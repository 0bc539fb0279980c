//! Everything that must be known of a table before its rows can be read.

use std::ops::RangeInclusive;
use std::path::Path;

use jiff::civil::Date;

use super::columns::{Columns, TimeColumns, Traded};
use super::known::{KnownLayout, MORE_VOLUME, Quirk, TRADE_MARK};
use super::marks::{certain_mark, find_date_order, find_decimal};
use super::names::normalise;
use super::scale::Evidence;
use super::table::{Table, TextRow};
use crate::source::Source;
use crate::text::cells::Dialect;
use crate::text::stamps::{self, ParsedStamp, StampForm, StampParser};
use crate::{DateOrder, Decimal, Note, ReadOptions, Result, Stamp};

pub struct Layout {
    pub dialect: Dialect,
    pub first_row: u64,
    /// Files that were joined repeat it.
    pub header: Option<TextRow>,
    /// How many cells a row has. More are fine if they are empty.
    pub width: RangeInclusive<usize>,
    pub time: TimeColumns,
    pub date_order: DateOrder,
    /// The order, if the dates could have been in another and show that they are not.
    pub proven_date_order: Option<DateOrder>,
    pub is_close_stamped: bool,
    /// Each row is a trade, and its four prices are one column.
    pub holds_trades: bool,
    /// Of trades with one stamp, the first row is then the last trade.
    pub is_newest_first: bool,
    /// Rows count only where this column is `T`.
    pub trade_mark: Option<usize>,
    /// Open, high, low and close.
    pub prices: [usize; 4],
    /// What the prices are to be divided by.
    pub price_scale: f64,
    pub decimal: Decimal,
    pub volume: usize,
    /// Is added to `volume`.
    pub more_volume: Option<usize>,
    pub is_blank_volume_zero: bool,
    /// The value traded, which may change places with `volume`.
    pub partner: Option<usize>,
    pub traded: Option<Traded>,
    pub symbol: Option<usize>,
    /// Only rows with this symbol count.
    pub wanted: Option<Vec<u8>>,
    /// The volume column as messages name it.
    pub volume_label: String,
    pub notes: Vec<Note>,
    pub findings: Vec<Finding>,
}

/// One thing that was detected, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub subject: &'static str,
    pub value: String,
    pub reason: String,
}

impl Finding {
    pub(crate) fn new(subject: &'static str, value: impl ToString, reason: &str) -> Self {
        Self { subject, value: value.to_string(), reason: reason.into() }
    }

    /// For what a setting can override.
    pub(crate) fn unless_set(self, is_set: bool) -> Self {
        if is_set { Self { reason: "as it was set".into(), ..self } } else { self }
    }
}

impl Layout {
    /// `path` is empty for a table in memory.
    pub fn learn(
        source: &Source,
        table: &Table,
        path: &Path,
        options: &ReadOptions,
    ) -> Result<Self> {
        let known = KnownLayout::of(table);
        let (name, quirks) = known.map_or(("", &[][..]), |known| (known.name, known.quirks));
        if quirks.contains(&Quirk::HoldsQuotes) {
            refuse!(
                Unrecognised,
                "these are {name}, which are bids and asks; a VWAP needs the file of trades"
            );
        }
        let columns = Columns::new(table, known, &options.columns, options.symbol.as_deref())?;
        let holds_trades = columns.holds_trades;
        let prices = columns.prices()?;

        let mut time = columns.time()?;
        if quirks.contains(&Quirk::DayIsInName) {
            time.form =
                StampForm::MillisSince(stamps::midnight(day_of_file(source, path, options)?));
        }
        if options.stamp.is_none() && !holds_trades && columns.is_close_time(time.stamp) {
            refuse!(Ambiguous, (columns.label(time.stamp)) " seems to be when each bar closed; say "
                [Stamp = "close"] " or " [Stamp = "open"]);
        }

        let price_mark = options.decimal.or_else(|| {
            prices.iter().flat_map(|&price| table.column(price)).find_map(certain_mark)
        });
        let volume = columns.volume(prices, price_mark.unwrap_or(Decimal::Point))?;
        let decimal = match price_mark {
            Some(mark) => mark,
            None => find_decimal(source, table, [&prices[..], &[volume]].concat())?,
        };
        if table.header.is_none() && !holds_trades {
            columns.check_customary_order(prices, volume, decimal)?;
        }
        let date_order = match options.date_order {
            Some(order) => order,
            None => find_date_order(source, table, time.stamp, time.form)?,
        };
        let (price_scale, scale_reason) = match options.price_scale {
            Some(scale) if scale > 0.0 && scale.is_finite() => (scale, "as it was set"),
            Some(scale) => {
                refuse!(Unrecognised, [PriceScale] " is {scale}, but must be above zero")
            }
            None => Evidence::new(table, prices, volume, decimal).scale(quirks, path)?,
        };

        let partner = columns.partner(prices, volume, decimal);
        let symbol = columns.symbol()?;
        let first_row = table.header.as_ref().unwrap_or(&table.sample[0]);
        let filled = first_row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let of_layout = |name: &str| known.and(columns.position(name));
        let is_close_by_layout =
            options.stamp.is_none() && quirks.contains(&Quirk::StampsAreCloses);
        let mut layout = Self {
            dialect: table.dialect,
            first_row: table.first_row,
            header: table.header.clone(),
            width: filled..=first_row.len(),
            time,
            date_order,
            proven_date_order: Some(date_order)
                .filter(|order| *order != DateOrder::Ymd || time.form == StampForm::ShortDate),
            is_close_stamped: !holds_trades
                && (options.stamp == Some(Stamp::Close) || is_close_by_layout),
            holds_trades,
            is_newest_first: holds_trades && is_newest_first(table, time, date_order),
            trade_mark: of_layout(TRADE_MARK).filter(|_| holds_trades),
            prices,
            price_scale,
            decimal,
            volume,
            more_volume: of_layout(MORE_VOLUME).filter(|_| options.columns.volume.is_none()),
            is_blank_volume_zero: quirks.contains(&Quirk::BlankVolumeIsZero),
            partner: partner.filter(|_| !quirks.contains(&Quirk::VolumesAreFixed)),
            traded: if holds_trades {
                None
            } else {
                columns.traded(prices, volume, partner, decimal)?
            },
            symbol,
            wanted: symbol
                .zip(options.symbol.as_deref())
                .map(|(it, name)| spelling_in(table, it, name)),
            volume_label: columns.label(volume),
            notes: vec![],
            findings: vec![],
        };
        let notes = [
            (time.form == StampForm::Serial, Note::SerialDates),
            (is_close_by_layout, Note::CloseStamps(name)),
            (
                price_scale != 1.0 && options.price_scale.is_none(),
                Note::ScaledPrices(price_scale, name),
            ),
        ];
        layout.notes =
            notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect();
        layout.findings = layout.explain(source, &columns, known, options);
        layout.findings.push(Finding::new("price scale", price_scale, scale_reason));
        Ok(layout)
    }

    /// The columns that reading needs.
    pub fn used_columns(&self) -> Vec<usize> {
        let traded = self.traded.map(|(Traded::QuoteVolume(it) | Traded::BarVwap(it))| it);
        let optional = [
            self.time.time_of_day,
            self.trade_mark,
            self.more_volume,
            self.partner,
            traded,
            self.symbol,
        ];
        let always = self.prices.into_iter().chain([self.time.stamp, self.volume]);
        always.chain(optional.into_iter().flatten()).collect()
    }

    fn explain(
        &self,
        source: &Source,
        columns: &Columns,
        known: Option<&KnownLayout>,
        options: &ReadOptions,
    ) -> Vec<Finding> {
        let mut findings = vec![Finding::new("format", source.format(), "by its first bytes")];
        let mut add = |subject, value: String, reason: &str, is_set: bool| {
            findings.push(Finding::new(subject, value, reason).unless_set(is_set));
        };
        if let Some(name) = source.inner_name() {
            add(
                "member",
                format!("{name:?}"),
                "the only table in the file",
                options.member.is_some(),
            );
        }
        let start = format!("from {} {}", source.row_word(), self.first_row);
        let cut = match (source, self.dialect.is_wrapped) {
            (Source::Text(_), false) => {
                format!(", cut at {:?}", char::from(self.dialect.delimiter))
            }
            (Source::Text(_), true) => {
                format!(", quoted whole, cut at {:?}", char::from(self.dialect.delimiter))
            }
            _ => String::new(),
        };
        let what = if self.holds_trades { "trades" } else { "candles" };
        let (by, table) = match self.header {
            Some(_) => ("by the header", "the first rows below a header"),
            None => ("by the usual order", "the first rows with a time and numbers"),
        };
        add("rows", format!("{what} {start}{cut}"), table, false);
        match known {
            Some(known) => add("layout", known.name.into(), &known.reason(), false),
            None => add("layout", "general".into(), "no known layout fits", false),
        }

        let choices = &options.columns;
        let form = match self.time.form {
            StampForm::Plain => "",
            StampForm::Serial => ", serial dates",
            StampForm::ShortDate => ", dates of six digits",
            StampForm::MillisSince(_) => ", milliseconds since midnight of the file's day",
        };
        let time = columns.labels([self.time.stamp].into_iter().chain(self.time.time_of_day));
        add("time", time + form, by, choices.time.is_some() || choices.date.is_some());
        let (stamp, reason) = match self.is_close_stamped {
            true => (Stamp::Close, "as this layout writes them"),
            false => (Stamp::Open, "assumed"),
        };
        if !self.holds_trades {
            add("stamps", stamp.name().into(), reason, options.stamp.is_some());
        }
        let reason = "the dates read no other way";
        add("date order", self.date_order.name().into(), reason, options.date_order.is_some());
        let prices = self.prices.into_iter().take(if self.holds_trades { 1 } else { 4 });
        let is_set = choices.price.is_some() || choices.prices() != [&None; 4];
        add("prices", columns.labels(prices), by, is_set);
        let volume = columns.labels([self.volume].into_iter().chain(self.more_volume));
        add("volume", volume.replace("\", \"", "\" + \""), by, choices.volume.is_some());
        if let Some(partner) = self.partner {
            let reason = "the prices turn one into the other, which is checked in each row";
            add("second volume", columns.label(partner), reason, false);
        }
        if let Some(Traded::QuoteVolume(column) | Traded::BarVwap(column)) = self.traded {
            let is_set = choices.quote_volume.is_some() || choices.vwap.is_some();
            add("traded price", format!("from {}", columns.label(column)), by, is_set);
        }
        if let Some(symbol) = self.symbol {
            add("symbol", columns.label(symbol), by, choices.symbol.is_some());
        }
        let reason = "the numbers read no other way";
        add("decimal mark", self.decimal.name().into(), reason, options.decimal.is_some());
        findings
    }
}

/// The day with which the name of the file, or of its member, starts.
fn day_of_file(source: &Source, path: &Path, options: &ReadOptions) -> Result<Date> {
    let names = source.inner_name().map(Path::new).into_iter().chain([path]);
    let day = |name: &Path| Date::strptime("%Y%m%d", name.file_name()?.to_str()?.get(..8)?).ok();
    options.file_date.or_else(|| names.filter_map(day).next()).ok_or_else(|| {
        error!(Ambiguous, "the stamps are milliseconds since midnight, as Lean writes them, but the "
            "file's name does not start with their day; give it with " [FileDate])
    })
}

fn is_newest_first(table: &Table, time: TimeColumns, order: DateOrder) -> bool {
    let mut parser = StampParser::new(order, time.form);
    let mut times = table.sample.iter().filter_map(|row| {
        let clock = time.time_of_day.map(|column| row.get(column).map_or(&[][..], Vec::as_slice));
        let (ParsedStamp::Instant(at) | ParsedStamp::Local(at) | ParsedStamp::Day(at)) =
            parser.parse_cells(row.get(time.stamp)?, clock, time.clock_digits)?;
        Some(at)
    });
    times.next().zip(times.last()).is_some_and(|(first, last)| first > last)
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
