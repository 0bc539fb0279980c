//! This part measures the share of time for which rows are complete, on healthy mocks of all venues
//! that trade in real time.
//!
//! - `case.rs` lists the feeds to measure, and makes up their trades.
//! - `live.rs` makes a venue's mock behave as the venue does in real time.
//! - `feed.rs` runs the binary on one case, and samples its rows.
//! - `tally.rs` judges the samples and counts them.

mod case;
mod feed;
mod live;
mod tally;

use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::task::JoinSet;

use self::feed::Outcome;

const DEFAULT_MINUTES: u64 = 12;
const GOAL_PERCENT: f64 = 99.0;

/// Runs all cases at once, and prints each result as soon as it is known.
pub async fn run() -> anyhow::Result<()> {
    let minutes = match std::env::var("BENCH_THIN_MINUTES") {
        Ok(text) => text.parse().context("BENCH_THIN_MINUTES is not a whole number")?,
        Err(_) => DEFAULT_MINUTES,
    };
    ensure!(minutes > 0, "BENCH_THIN_MINUTES must be at least 1");
    let length = Duration::from_secs(60 * minutes);
    println!("  {minutes} minutes of each feed, after its history has been fetched");

    let mut feeds = JoinSet::new();
    for case in case::all() {
        feeds.spawn(async move { (case.to_string(), feed::measure(&case, length).await) });
    }
    let mut failures = 0;
    while let Some(finished) = feeds.join_next().await {
        let (name, outcome) = finished?;
        match &outcome {
            Ok(outcome) => print(&name, outcome),
            Err(error) => println!("  {name}: {error:#}"),
        }
        if !outcome.is_ok_and(|outcome| outcome.tally.wrong.is_empty()) {
            failures += 1;
        }
    }
    ensure!(failures == 0, "{failures} feeds failed or had a complete value that is wrong");
    Ok(())
}

fn print(name: &str, outcome: &Outcome) {
    let tally = &outcome.tally;
    let percent = tally.complete_percent();
    let verdict = if percent >= GOAL_PERCENT { "meets" } else { "MISSES" };
    let (symbol, worst_percent) = tally.worst_symbol();
    println!("  {name}: complete for {percent:.2}%, which {verdict} the goal of {GOAL_PERCENT}%");
    println!(
        "    worst symbol {worst_percent:.2}% ({symbol}); {:.1} requests a minute; history took {} s",
        outcome.requests_per_minute,
        outcome.history_time.as_secs(),
    );
    println!("    {} of {} complete values are wrong", tally.wrong.len(), tally.compared);
    if let Some(first) = tally.wrong.first() {
        println!("    the first: {first}");
    }
}
