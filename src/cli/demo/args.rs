//! The flags of `vwapd demo`.

use std::net::SocketAddr;
use std::path::PathBuf;

use crate::config::parse;

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Play the 1-minute candles of this file instead of a synthetic market
    #[arg(long, value_name = "FILE", conflicts_with = "seed")]
    pub csv: Option<PathBuf>,
    /// Names, separated by commas, or how many [default: 8, or the file's name]
    #[arg(long, value_name = "NAMES|COUNT", value_delimiter = ',')]
    pub symbols: Vec<String>,
    /// Chooses the synthetic market
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Where the clock starts, such as 2025-03-03T08:00Z [default: the last 08:00 UTC, or a few hours into the file]
    #[arg(long, value_name = "TIME")]
    pub start: Option<jiff::Timestamp>,
    /// Times real time; 60 is a minute each second
    #[arg(long, default_value_t = 60.0, value_parser = parse_speed)]
    pub speed: f64,
    /// Stop after playing this many minutes
    #[arg(long)]
    pub minutes: Option<u32>,
    /// The zone of sessions, and of a file's stamps that name none
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = parse::zone)]
    pub timezone: jiff::tz::TimeZone,
    /// Where to serve the page, or the exchange; a free port is used if this one is taken
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9714")]
    pub listen: SocketAddr,
    /// Write here, as DEMO:SYMBOL, instead of to a throwaway file. DATABASE_URL is never used
    #[arg(long, value_name = "URL")]
    pub database: Option<String>,
    /// Serve only the exchange and print its addresses, for a daemon that runs elsewhere
    #[arg(long, conflicts_with = "database")]
    pub exchange_only: bool,
}

fn parse_speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.parse().ok().filter(|speed| (0.1..=1e6).contains(speed));
    speed.ok_or("expected a number from 0.1 to 1000000")
}
