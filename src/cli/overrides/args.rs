//! The flags of `vwapd override`, and the checks of their values.

use vwapd_core::market::{Candle, Minute, Time};

use crate::cli::ConfigArgs;
use crate::cli::past::{self, When};

const LONGEST_REASON: usize = 500;

#[derive(clap::Subcommand)]
pub enum OverrideCommand {
    /// Replace one closed minute's bar, or make the minute quiet, whatever the venue says
    #[command(group = clap::ArgGroup::new("content").required(true))]
    Add {
        #[command(flatten)]
        target: OverrideTarget,
        /// The bar that counts
        #[arg(long, value_name = "OPEN,HIGH,LOW,CLOSE,VOLUME", group = "content", value_parser = bar, allow_hyphen_values = true)]
        bar: Option<Candle>,
        /// Count the minute as one without trades
        #[arg(long, group = "content")]
        drop: bool,
        /// Why the venue's bar is wrong; it is stored with the revision
        #[arg(long, value_name = "TEXT", value_parser = reason)]
        reason: String,
    },
    /// Print each override, with the venue's bar and the reason
    List {
        #[command(flatten)]
        config: ConfigArgs,
        /// Only this symbol's
        #[arg(long)]
        symbol: Option<String>,
    },
    /// Return one minute to the venue's bar
    Remove(OverrideTarget),
}

#[derive(clap::Args)]
pub struct OverrideTarget {
    #[command(flatten)]
    pub config: ConfigArgs,
    /// The symbol as it is stored, with its feed's prefix
    #[arg(long)]
    pub symbol: String,
    /// When the minute opens, such as 2025-01-02T14:30Z
    #[arg(long, value_name = "INSTANT", value_parser = minute)]
    pub time: Minute,
}

fn minute(text: &str) -> Result<Minute, String> {
    let Ok(When::Instant(time)) = past::parse_when(text) else {
        return Err("expected an instant with its offset, such as 2025-01-02T14:30Z".into());
    };
    let minute = Minute::containing(time);
    if minute.start() != time {
        return Err(format!("expected the start of a minute, such as {minute}"));
    }
    Ok(minute)
}

/// Returns the bar without its time. A venue's bar may have an open or close outside its range, but
/// in a typed bar that is most likely a mix-up of the columns.
fn bar(text: &str) -> Result<Candle, String> {
    let numbers: Result<Vec<f64>, _> = text.split(',').map(|it| it.trim().parse()).collect();
    let Ok(&[open, high, low, close, volume]) = numbers.as_deref() else {
        return Err("expected five numbers: OPEN,HIGH,LOW,CLOSE,VOLUME".into());
    };
    let bar = Candle::new(Time::from_seconds(0), open, high, low, close, volume);
    bar.validate().map_err(|error| error.to_string())?;
    for (name, price) in [("open", open), ("close", close)] {
        if !(low..=high).contains(&price) {
            return Err(format!("{name} {price} is not between low {low} and high {high}"));
        }
    }
    Ok(bar)
}

fn reason(text: &str) -> Result<String, String> {
    let text = text.trim();
    if text.is_empty() || text.chars().count() > LONGEST_REASON || text.contains(char::is_control) {
        return Err(format!("expected one line of 1 to {LONGEST_REASON} characters"));
    }
    Ok(text.to_owned())
}
