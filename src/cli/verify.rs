//! `vwapd verify`: fetch sessions again, recompute them, and compare with the stored rows.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream};
use jiff::civil::Date;
use vwapd_core::vwap::Session;

use super::past::{self, FeedArgs, ResolvedFeed, When};
use super::{CommandResult, ConfigArgs, logging};
use crate::history::RowCounts;
use crate::store::Store;

/// How many closed sessions are searched for rows: more than a long weekend.
const SESSIONS_SEARCHED: usize = 7;

#[derive(clap::Args)]
pub struct VerifyArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// The session's date [default: the last closed session that has rows, or else the open one]
    #[arg(long, value_name = "DATE", value_parser = past::parse_date)]
    date: Option<Date>,
    /// The first of several sessions: its date, or an instant in it such as 2025-01-02T14:30Z
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when, conflicts_with = "date")]
    from: Option<When>,
    /// The last session: its date, or an instant in it or at its end [default: the open one]
    #[arg(long, value_name = "WHEN", value_parser = past::parse_when, requires = "from")]
    to: Option<When>,
    /// Store the venue's bars and the right rows, here and in the later sessions that depend on them
    #[arg(long)]
    repair: bool,
    #[command(flatten)]
    targets: FeedArgs,
}

pub async fn run(args: VerifyArgs) -> CommandResult {
    let config = args.config.load()?;
    logging::init(&config.log);
    let store = past::open_store(&config).await?;
    let mut is_good = true;
    for mut target in args.targets.resolve(&config).await? {
        let listed = target.symbols.clone();
        for session in sessions(&args, &target, &*store).await? {
            // A delisted symbol is checked only in the sessions around its rows.
            target.symbols.clone_from(&listed);
            is_good &= verify(&args, &mut target, &*store, session).await?;
        }
    }
    Ok(if is_good { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Returns the sessions of the feed that the flags choose, oldest first.
async fn sessions(
    args: &VerifyArgs,
    target: &ResolvedFeed,
    store: &dyn Store,
) -> Result<Vec<Session>> {
    let calendar = &target.feed.vwap.calendar;
    let Some(from) = args.from else {
        return Ok(vec![match args.date {
            Some(date) => calendar.session_on(date),
            None => default_session(target, store).await?,
        }]);
    };
    let (first, last) = target.first_and_last(store, from, args.to)?;
    let next = |session: &Session| {
        (session.date < last.date).then(|| calendar.session_at(session.period.end))
    };
    Ok(std::iter::successors(Some(first), next).collect())
}

/// Returns whether all of the feed's rows in the session are now known to be right.
async fn verify(
    args: &VerifyArgs,
    target: &mut ResolvedFeed,
    store: &dyn Store,
    session: Session,
) -> Result<bool> {
    target.add_delisted(store, session.span()).await?;
    let history = target.history(store);
    let name = &target.feed.name;
    let names: Vec<_> =
        target.symbols.iter().map(|symbol| target.feed.stored_name(symbol)).collect();
    let stored = store.definitions().recorded(&names).await?;
    let stored = stored.iter().filter_map(|definitions| definitions.session_on(session.date));
    if stored.map(|(stored, _)| stored).chain([session]).all(|it| it.span().start >= history.now())
    {
        bail!("the session of {} has not begun", session.date);
    }
    let bar = past::progress_bar(name, target.symbols.len() as u64)?;
    let check = async |symbol| (symbol, history.verify(symbol, session, args.repair).await);
    let mut outcomes = stream::iter(&target.symbols).map(check).buffered(target.symbols_at_once());
    let mut bars = 0;
    let mut rows = RowCounts::default();
    let mut failures = target.rejected;
    while let Some((symbol, outcome)) = outcomes.next().await {
        let outcome = past::outcome_of(outcome);
        bars += outcome.bars;
        rows += outcome.rows;
        bar.inc(1);
        failures += usize::from(bar.suspend(|| past::report_shortfall(symbol, &outcome)));
        // The exit code is the answer, whether or not anyone reads the lines.
        bar.suspend(|| {
            outcome.lines.iter().for_each(|line| drop(writeln!(io::stdout(), "{line}")))
        });
    }
    bar.finish_and_clear();

    let RowCounts { same, different, incomplete, unchecked } = rows;
    let verb = if args.repair { "repaired" } else { "different" };
    let _ = writeln!(
        io::stdout(),
        "{name}, {}: rows the same: {same}, {verb}: {different}, incomplete: {incomplete}, not checked: {unchecked}; \
         bars {verb}: {bars}; symbols that failed: {failures}",
        session.date
    );
    Ok(failures == 0 && unchecked == 0 && (args.repair || different == 0))
}

async fn default_session(target: &ResolvedFeed, store: &dyn Store) -> Result<Session> {
    let history = target.history(store);
    let calendar = &target.feed.vwap.calendar;
    let names: Vec<_> =
        target.symbols.iter().map(|symbol| target.feed.stored_name(symbol)).collect();
    let mut session = calendar.session_at(history.now().start());
    for _ in 0..SESSIONS_SEARCHED {
        session = calendar.session_at((session.span().start - 1).start());
        if !store.rows(&names, session.span()).await?.is_empty() {
            return Ok(session);
        }
    }
    Ok(calendar.session_at((history.now() - 1).start()))
}
