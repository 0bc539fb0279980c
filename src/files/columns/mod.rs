//! Which column holds what, by its name and, where names do not tell, by its values.

mod headerless;
mod time;
mod volume;

use anyhow::{Result, anyhow, bail};

pub use volume::Traded;

use super::lines::show;
use super::options::ColumnChoices;
use super::table::{Table, TextRow};

const PRICES: [(&str, &[&str]); 4] = [
    ("open", &["open", "o", "openprice", "priceopen", "1open", "first"]),
    ("high", &["high", "h", "highprice", "pricehigh", "2high", "max"]),
    ("low", &["low", "l", "lowprice", "pricelow", "3low", "min"]),
    ("close", &["close", "c", "closeprice", "priceclose", "4close", "closelast", "last"]),
];
const SYMBOLS: &[&str] = &["symbol", "ticker", "sym", "pair", "instrument", "instrumentid", "code"];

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
        let mut names: Vec<String> = match &table.header {
            Some(header) => header.iter().map(|name| normalise_bare(name)).collect(),
            None => headerless::customary_names(table),
        };
        let tickers = table.tickers.as_deref().unwrap_or_default().get(1..).unwrap_or_default();
        let closes = names.iter().skip(1).zip(tickers).filter(|(name, _)| *name == "close");
        let mut distinct: Vec<_> = closes.map(|(_, ticker)| show(ticker)).collect();
        distinct.sort();
        distinct.dedup();
        if distinct.len() > usize::from(symbol.is_none()) {
            let is_chosen = |ticker: &Vec<u8>| {
                symbol.is_some_and(|name| normalise(name.as_bytes()) == normalise(ticker))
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
}
