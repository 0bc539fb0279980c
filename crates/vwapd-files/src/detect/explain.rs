//! A layout in words.

use super::columns::{ColumnFinder, Traded};
use super::finding::Finding;
use super::known::KnownLayout;
use super::layout::Layout;
use crate::source::TableSource;
use crate::text::stamps::StampForm;
use crate::{ReadOptions, Stamp};

impl Layout {
    pub(super) fn explain(
        &self,
        source: &TableSource,
        columns: &ColumnFinder,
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
            (TableSource::Text(_), false) => {
                format!(", cut at {:?}", char::from(self.dialect.delimiter))
            }
            (TableSource::Text(_), true) => {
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
