//! `vwapd backfill`: history from the venues into the database.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::bail;
use futures_util::{StreamExt, stream};
use vwapd_core::market::Span;

use super::past::{self, FeedArgs, When};
use super::{CommandResult, ConfigArgs, logging};
use crate::history::RowCounts;

#[derive(clap::Args)]
pub struct BackfillArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// The first session: its date, or an instant in it such as 2025-01-02T14:30Z
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when)]
    from: When,
    /// The last session: its date, or an instant in it or at its end [default: now]
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when)]
    to: Option<When>,
    #[command(flatten)]
    targets: FeedArgs,
}

pub async fn run(args: BackfillArgs) -> CommandResult {
    let config = args.config.load()?;
    logging::init(&config.log);
    let store = past::open_store(&config).await?;
    let mut failures = 0;
    for mut target in args.targets.resolve(&config).await? {
        let (first, last) = target.first_and_last(&*store, args.from, args.to)?;
        let sessions = Span::new(first.span().start, last.span().end);
        target.add_delisted(&*store, sessions).await?;
        let history = target.history(&*store);
        let name = &target.feed.name;

        let bar =
            past::progress_bar(name, sessions.len().unsigned_abs() * target.symbols.len() as u64)?;
        let advance = |minutes: i64| bar.inc(minutes.unsigned_abs());
        let fill = async |symbol| (symbol, history.backfill(symbol, sessions, &advance).await);
        let mut outcomes =
            stream::iter(&target.symbols).map(fill).buffer_unordered(target.symbols_at_once());
        let mut bars = 0;
        let mut rows = RowCounts::default();
        let mut overruled = vec![];
        while let Some((symbol, outcome)) = outcomes.next().await {
            let outcome = past::outcome_of(outcome);
            overruled.extend(outcome.is_overruled.then_some(&**symbol));
            bars += outcome.bars;
            rows += outcome.rows;
            failures += usize::from(bar.suspend(|| past::report_shortfall(symbol, &outcome)));
        }
        bar.finish_and_clear();
        past::note_overruled(&overruled);
        failures += target.rejected;
        let symbols = target.symbols.len();
        let rows = past::describe_written(rows);
        writeln!(
            io::stdout(),
            "{name}, {} to {}, symbols: {symbols}; bars fetched: {bars}; {rows}",
            first.date,
            last.date
        )?;
    }
    if failures > 0 {
        bail!(
            "symbols not filled: {failures}; what arrived is stored, and the same command fetches the rest"
        );
    }
    Ok(ExitCode::SUCCESS)
}
