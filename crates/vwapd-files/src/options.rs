//! The settings that settle what a file does not say.

use std::str::FromStr;
use std::time::Duration;

use encoding_rs::Encoding;
use jiff::civil::Date;
use jiff::tz::TimeZone;

/// Whatever is `None` is detected.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// The only symbol to read, of an input that holds several.
    pub symbol: Option<String>,
    /// The zone of stamps that name none, if it is not the session's.
    pub input_timezone: Option<TimeZone>,
    pub stamp: Option<Stamp>,
    /// The length of a bar, for [`Stamp::Close`].
    pub interval: Option<Duration>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    /// Which row counts when a time appears twice with different values.
    pub duplicates: Option<Keep>,
    pub skip_bad_rows: bool,
    /// The code page of text that is not Unicode.
    pub encoding: Option<&'static Encoding>,
    /// The file of a zip archive, the sheet of a workbook, or the key of a JSON document.
    pub member: Option<String>,
    /// What the prices were multiplied by.
    pub price_scale: Option<f64>,
    pub volume_kind: Option<VolumeKind>,
    /// The day of stamps that are milliseconds since midnight.
    pub file_date: Option<Date>,
    pub columns: ColumnChoices,
}

/// Each is a column's name, or its number from 1.
#[derive(Clone, Debug, Default)]
pub struct ColumnChoices {
    /// The stamp, or the time of day where the date has its own column.
    pub time: Option<String>,
    pub date: Option<String>,
    pub open: Option<String>,
    pub high: Option<String>,
    pub low: Option<String>,
    pub close: Option<String>,
    /// Makes each row a trade at this price.
    pub price: Option<String>,
    pub volume: Option<String>,
    pub quote_volume: Option<String>,
    /// Each bar's own VWAP.
    pub vwap: Option<String>,
    pub symbol: Option<String>,
}

impl ColumnChoices {
    /// Open, high, low and close.
    pub(crate) const fn prices(&self) -> [&Option<String>; 4] {
        [&self.open, &self.high, &self.low, &self.close]
    }
}

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $text:literal),+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),+ }

        impl $name {
            /// What `FromStr` takes.
            pub const NAMES: &[&str] = &[$($text),+];

            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $text),+ }
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.to_ascii_lowercase().replace('_', "-").as_str() {
                    $($text => Ok(Self::$variant),)+
                    _ => Err(format!("expected {}", Self::NAMES.join(" or "))),
                }
            }
        }
    };
}

choice! {
    /// Which end of its bar a stamp marks.
    Stamp { Open = "open", Close = "close" }
}
choice! {
    /// The order of day, month and year.
    DateOrder { Dmy = "dmy", Mdy = "mdy", Ymd = "ymd" }
}
choice! {
    /// The decimal mark.
    Decimal { Point = "point", Comma = "comma" }
}
choice! {
    /// Which of two rows for one bar counts.
    Keep { First = "first", Last = "last" }
}
choice! {
    /// Whether a volume is its own row's, or the session's so far.
    VolumeKind { PerBar = "per-bar", RunningTotal = "running-total" }
}

/// The code page with this label.
pub fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "expected a label such as windows-1252, gbk or shift_jis".to_owned())
}
