//! The flags that settle what a file does not say.

use std::time::Duration;

use clap::ValueEnum;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct ReadOptions {
    /// The zone of stamps that name none [default: the session's zone]
    #[arg(long, value_name = "ZONE", value_parser = crate::config::parse::zone)]
    pub input_timezone: Option<jiff::tz::TimeZone>,
    /// Whether a stamp is the time at which its bar opened or closed [default: open]
    #[arg(long, value_enum, ignore_case = true)]
    pub stamp: Option<Stamp>,
    /// The length of a bar, for --stamp close [default: the shortest step between stamps]
    #[arg(long, value_name = "DURATION", value_parser = crate::config::parse::duration)]
    pub interval: Option<Duration>,
    /// How to read dates such as 01/02/2024
    #[arg(long, value_enum, ignore_case = true)]
    pub date_order: Option<DateOrder>,
    /// The decimal mark, for numbers such as 1,234
    #[arg(long, value_enum, ignore_case = true)]
    pub decimal: Option<Decimal>,
    /// Which row counts when a time appears twice with different values
    #[arg(long, value_enum, ignore_case = true)]
    pub duplicates: Option<Keep>,
    /// Leave out rows that cannot be read, and report them, instead of stopping
    #[arg(long)]
    pub skip_bad_rows: bool,
    /// The code page of symbols and column names, such as windows-1251 or shift_jis
    #[arg(long, value_name = "LABEL", value_parser = parse_encoding)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The file to read from a zip archive that holds several
    #[arg(long, value_name = "NAME")]
    pub member: Option<String>,
    #[command(flatten)]
    pub columns: ColumnChoices,
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Choosing columns, by name or by number from 1")]
pub struct ColumnChoices {
    /// The stamp, or the time of day where the date has its own column
    #[arg(long, value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// The date, where the time of day has its own column
    #[arg(long, value_name = "COLUMN")]
    pub date_column: Option<String>,
    /// The first price
    #[arg(long, value_name = "COLUMN")]
    pub open_column: Option<String>,
    /// The highest price
    #[arg(long, value_name = "COLUMN")]
    pub high_column: Option<String>,
    /// The lowest price
    #[arg(long, value_name = "COLUMN")]
    pub low_column: Option<String>,
    /// The last price
    #[arg(long, value_name = "COLUMN")]
    pub close_column: Option<String>,
    /// The quantity traded
    #[arg(long, value_name = "COLUMN")]
    pub volume_column: Option<String>,
    /// The value traded, for the traded price
    #[arg(long, value_name = "COLUMN")]
    pub quote_volume_column: Option<String>,
    /// Each bar's own VWAP, for the traded price
    #[arg(long, value_name = "COLUMN", conflicts_with = "quote_volume_column")]
    pub vwap_column: Option<String>,
    /// The symbol, where the file holds several
    #[arg(long, value_name = "COLUMN")]
    pub symbol_column: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Stamp {
    Open,
    Close,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Keep {
    First,
    Last,
}

fn parse_encoding(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "expected a label such as windows-1252, gbk or shift_jis".to_owned())
}
