//! Which column holds what, by its name and, where names do not tell, by its values.

use anyhow::{Result, anyhow, bail};

use super::lines::show;
use super::numbers;
use super::options::{ColumnChoices, Decimal};
use super::stamps::{self, Written};
use super::table::{Table, TextRow};

const PRICES: [(&str, &[&str]); 4] = [
    ("open", &["open", "o", "openprice", "priceopen", "1open", "first"]),
    ("high", &["high", "h", "highprice", "pricehigh", "2high", "max"]),
    ("low", &["low", "l", "lowprice", "pricelow", "3low", "min"]),
    ("close", &["close", "c", "closeprice", "priceclose", "4close", "closelast", "last"]),
];
const TIMES: &[&str] = &["t", "ts", "tsevent", "unix", "epoch", "windowstart", "start", "day"];
const VOLUMES: &[&str] = &["volume", "vol", "v", "5volume", "basevolume", "realvolume"];
const TICK_VOLUMES: &[&str] = &["tickvolume", "tickvol"];
const QUOTE_VOLUMES: &[&str] = &["quotevolume", "quoteassetvolume", "volumequote", "volccyquote"];
/// Parts of names that have "vol" in them but are not a bar's volume.
const NOT_VOLUMES: &[&str] =
    &["avg", "average", "buy", "sell", "taker", "adj", "weighted", "volatility"];
const BAR_VWAPS: &[&str] = &["vwap", "vw", "wap", "average", "weightedprice"];
const SYMBOLS: &[&str] = &["symbol", "ticker", "sym", "pair", "instrument", "instrumentid", "code"];
const BINANCE_DUMP: [&str; 8] =
    ["time", "open", "high", "low", "close", "volume", "", "quotevolume"];

/// Where a bar's traded price comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traded {
    QuoteVolume(usize),
    BarVwap(usize),
}

/// A name without its letter case, spaces and punctuation.
pub fn normalise(name: &[u8]) -> String {
    String::from_utf8_lossy(name).to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

/// As [`normalise`], and without a unit in brackets.
fn normalise_bare(name: &[u8]) -> String {
    normalise(name.split(|byte| b"([".contains(byte)).next().unwrap_or(name))
}

fn price_choices(choices: &ColumnChoices) -> [&Option<String>; 4] {
    [&choices.open_column, &choices.high_column, &choices.low_column, &choices.close_column]
}

pub fn is_header(row: &TextRow, choices: &ColumnChoices) -> bool {
    let names: Vec<String> = row.iter().map(|name| normalise_bare(name)).collect();
    let is_named = |((_, known), choice): &((&str, &[&str]), &Option<String>)| {
        let choice = choice.as_ref().filter(|choice| choice.parse::<usize>().is_err());
        let choice = choice.map(|choice| normalise_bare(choice.as_bytes()));
        names.iter().any(|name| known.contains(&name.as_str()) || Some(name) == choice.as_ref())
    };
    PRICES.into_iter().zip(price_choices(choices)).filter(is_named).count() >= 2
}

pub struct Columns<'a> {
    table: &'a Table,
    choices: &'a ColumnChoices,
    /// Normalised. Empty for a column of another symbol.
    names: Vec<String>,
}

impl<'a> Columns<'a> {
    pub fn new(table: &'a Table, choices: &'a ColumnChoices, symbol: Option<&str>) -> Result<Self> {
        let mut names = match &table.header {
            Some(header) => header.iter().map(|name| normalise_bare(name)).collect(),
            None => customary_names(table),
        };
        let tickers = table.tickers.as_deref().unwrap_or_default().get(1..).unwrap_or_default();
        let mut distinct: Vec<_> =
            tickers.iter().filter(|t| !t.is_empty()).map(|t| show(t)).collect();
        distinct.sort();
        distinct.dedup();
        if distinct.len() > 1 {
            let is_chosen = |ticker: &Vec<u8>| {
                symbol.is_some_and(|s| s.as_bytes().eq_ignore_ascii_case(ticker))
            };
            if !tickers.iter().any(is_chosen) {
                bail!("the file has columns for {}; choose one with --symbol", distinct.join(", "));
            }
            let others = names.iter_mut().skip(1).zip(tickers).filter(|(_, t)| !is_chosen(t));
            others.for_each(|(name, _)| name.clear());
        }
        Ok(Self { table, choices, names })
    }

    /// A column as messages name it.
    pub fn label(&self, index: usize) -> String {
        match self.table.header.as_ref().and_then(|header| header.get(index)) {
            Some(name) if !name.is_empty() => show(name),
            _ => format!("column {}", index + 1),
        }
    }

    fn labels(&self, indices: impl IntoIterator<Item = usize>) -> String {
        indices.into_iter().map(|index| self.label(index)).collect::<Vec<_>>().join(", ")
    }

    fn missing(&self, role: &str) -> anyhow::Error {
        let among = self.labels((0..self.names.len()).take(30));
        anyhow!("found no {role} column among {among}; name it with --{role}-column")
    }

    fn matching(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.names.len()).filter(|&index| test(&self.names[index])).collect()
    }

    fn chosen(&self, role: &str, choice: &Option<String>) -> Result<Option<usize>> {
        let Some(choice) = choice else { return Ok(None) };
        let header = self.table.header.as_deref().unwrap_or_default();
        let name = normalise(choice.as_bytes());
        let named: Vec<_> = (0..header.len()).filter(|&i| normalise(&header[i]) == name).collect();
        match (choice.parse::<usize>(), &named[..]) {
            (Ok(number), _) if (1..=self.names.len()).contains(&number) => Ok(Some(number - 1)),
            (_, [index]) => Ok(Some(*index)),
            (_, []) => {
                let among = self.labels(0..self.names.len());
                bail!("--{role}-column {choice:?} is not among the columns: {among}")
            }
            _ => bail!("several columns are named {choice:?}; give --{role}-column a number"),
        }
    }

    /// The column with the first of these names that any has.
    fn named(&self, role: &str, choice: &Option<String>, known: &[&str]) -> Result<Option<usize>> {
        if let Some(index) = self.chosen(role, choice)? {
            return Ok(Some(index));
        }
        let mut matches = known.iter().map(|known| self.matching(|name| name == *known));
        match matches.find(|found| !found.is_empty()).as_deref() {
            None => Ok(None),
            Some([index]) => Ok(Some(*index)),
            Some(several) => Err(self.ambiguous(role, several)),
        }
    }

    fn ambiguous(&self, role: &str, indices: &[usize]) -> anyhow::Error {
        let describe = |&index: &usize| {
            let is_zero = |cell: &[u8]| cell.iter().all(|byte| b"0.,".contains(byte));
            let remark = if self.table.column(index).all(is_zero) {
                ", all zero in the first rows"
            } else {
                ""
            };
            format!("{} (number {}{remark})", self.label(index), index + 1)
        };
        let list = indices.iter().map(describe).collect::<Vec<_>>().join(" or ");
        anyhow!("the {role} could be {list}; choose with --{role}-column")
    }

    /// Open, high, low and close.
    pub fn prices(&self) -> Result<[usize; 4]> {
        let mut prices = [0; 4];
        for ((price, (role, known)), choice) in
            prices.iter_mut().zip(PRICES).zip(price_choices(self.choices))
        {
            *price = self.named(role, choice, known)?.ok_or_else(|| self.missing(role))?;
        }
        Ok(prices)
    }

    pub fn symbol(&self) -> Result<Option<usize>> {
        self.named("symbol", &self.choices.symbol_column, SYMBOLS)
    }

    /// The column of the stamp, or those of the date and of the time of day.
    pub fn time(&self) -> Result<(usize, Option<usize>)> {
        let holds = |index: usize, test: fn(Written) -> bool| {
            self.table.column_is(index, |cell| stamps::parse_loosely(cell).is_some_and(test))
        };
        let is_time_of_day = |index: &usize| self.table.column_is(*index, stamps::is_time_of_day);
        let is_date = |index: &usize| {
            holds(
                *index,
                |stamp| matches!(stamp, Written::Day(at) | Written::Local(at) if at % stamps::DAY_MILLIS == 0),
            )
        };
        let is_timely =
            |name: &str| name.contains("time") || name.contains("date") || TIMES.contains(&name);
        // A number counts as a time only by its name; a written date, under any name.
        let is_written = |cell: &[u8]| !numbers::is_number(cell);
        let mut candidates: Vec<usize> = (0..self.names.len())
            .filter(|&index| {
                is_timely(&self.names[index]) || self.table.column_is(index, is_written)
            })
            .collect();
        let is_aside = |&index: &usize| !is_timely(&self.names[index]) || self.is_close_time(index);
        if candidates.iter().any(|index| !is_aside(index) && holds(*index, |_| true)) {
            candidates.retain(|index| !is_aside(index) || is_time_of_day(index));
        }
        let first = |test: &dyn Fn(&usize) -> bool| candidates.iter().copied().find(test);

        let date = self.chosen("date", &self.choices.date_column)?;
        let time = self.chosen("time", &self.choices.time_column)?;
        if let Some(time) = time.filter(|time| date.is_none() && !is_time_of_day(time)) {
            return Ok((time, None));
        }
        let instant = first(&|&index| holds(index, |stamp| matches!(stamp, Written::Instant(_))));
        let local = first(&|&index| holds(index, |stamp| matches!(stamp, Written::Local(_))));
        let is_free = date.is_none() && time.is_none();
        let time = time.or_else(|| first(&is_time_of_day));
        match (instant, date.or_else(|| first(&is_date)), time, local) {
            (Some(instant), ..) if is_free => Ok((instant, None)),
            (_, Some(date), Some(time), _) => Ok((date, Some(time))),
            (.., Some(local)) if is_free => Ok((local, None)),
            (_, Some(date), None, _) => {
                // Reading the dates alone would silently drop a time of day that has an unknown form.
                let unread = first(&|&index| index != date && self.names[index] == "time");
                Ok((date, unread))
            }
            (_, None, Some(_), _) => Err(self.missing("date")),
            // Its first cell is then reported as unreadable.
            _ => Ok((
                first(&|&i| is_timely(&self.names[i])).ok_or_else(|| self.missing("time"))?,
                None,
            )),
        }
    }

    pub fn is_close_time(&self, index: usize) -> bool {
        let name = &self.names[index];
        name.contains("close") || name.starts_with("end") || name.ends_with("end")
    }

    /// Columns that may hold a quantity or a value traded.
    fn volume_like(&self) -> Vec<usize> {
        self.matching(|name| {
            let is_aside =
                name.ends_with("ma") || NOT_VOLUMES.iter().any(|part| name.contains(part));
            (name.contains("vol") && !is_aside) || ["amount", "turnover"].contains(&name)
        })
    }

    pub fn volume(&self, prices: [usize; 4], decimal: Decimal) -> Result<usize> {
        if let Some(index) = self.chosen("volume", &self.choices.volume_column)? {
            return Ok(index);
        }
        let mut candidates =
            self.matching(|name| VOLUMES.contains(&name) || TICK_VOLUMES.contains(&name));
        if candidates.is_empty() {
            candidates = self.volume_like();
            candidates.retain(|&index| {
                self.names[index].contains("vol")
                    && !QUOTE_VOLUMES.contains(&self.names[index].as_str())
            });
        }
        let is_priced = |base, quote| self.holds_prices(prices, decimal, quote, Some(base));
        match candidates[..] {
            [] => Err(self.missing("volume")),
            [only] => Ok(only),
            [a, b] if is_priced(a, b) != is_priced(b, a) => Ok(if is_priced(a, b) { a } else { b }),
            _ => Err(self.ambiguous("volume", &candidates)),
        }
    }

    pub fn traded(
        &self,
        prices: [usize; 4],
        volume: usize,
        decimal: Decimal,
    ) -> Result<Option<Traded>> {
        if let Some(index) = self.chosen("vwap", &self.choices.vwap_column)? {
            return Ok(Some(Traded::BarVwap(index)));
        }
        let named = self.named("quote-volume", &self.choices.quote_volume_column, QUOTE_VOLUMES)?;
        let is_quote = |&index: &usize| {
            index != volume && self.holds_prices(prices, decimal, index, Some(volume))
        };
        let quote = named
            .filter(|&index| index != volume)
            .or_else(|| self.volume_like().into_iter().find(is_quote));
        // Chart exports have a column of this name too, but with the session's VWAP.
        let vwaps = self.matching(|name| BAR_VWAPS.contains(&name));
        let vwap = vwaps.into_iter().find(|&index| self.holds_prices(prices, decimal, index, None));
        Ok(quote.map(Traded::QuoteVolume).or(vwap.map(Traded::BarVwap)))
    }

    /// Whether a column, or its ratio to another, lies between low and high in most sampled bars.
    fn holds_prices(
        &self,
        prices: [usize; 4],
        decimal: Decimal,
        column: usize,
        per: Option<usize>,
    ) -> bool {
        let [_, high, low, _] = prices;
        let is_inside = |row: &TextRow| {
            let number = |index: usize| numbers::parse(row.get(index)?, decimal);
            let price = number(column)? / per.map_or(Some(1.0), number)?;
            let range = number(low)? * (1.0 - 1e-6)..=number(high)? * (1.0 + 1e-6);
            (price > 0.0).then(|| range.contains(&price))
        };
        let verdicts: Vec<bool> = self.table.sample.iter().filter_map(is_inside).collect();
        10 * verdicts.iter().filter(|is_inside| **is_inside).count() > 7 * verdicts.len()
    }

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

/// For a file without a header: a symbol perhaps, the time in one or two columns, then OHLCV.
fn customary_names(table: &Table) -> Vec<String> {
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
