//! `vwapd demo` runs the real daemon against the built-in mock exchange, so it needs no network.
//!
//! The demo must not harm real data. It builds its config from the flags alone, and ignores config
//! files and the config's environment variables. By default it writes to a temporary SQLite file.
//! In a database that the user names, it prefixes its symbols with `DEMO:` and turns off retention
//! and compression.
//!
//! `args` defines the flags, and `script` turns them into a market with made-up prices or the
//! prices of a file. This file starts the exchange and the daemon, and plays the script once the
//! daemon has subscribed. Meanwhile `table` prints the rows that the daemon commits. The demo ends
//! on Ctrl-C or SIGTERM, or when the script is over and its last rows are written.
//!
//! With `--exchange-only`, the demo serves only the exchange and prints a feed's config for it.

mod args;
mod script;
mod table;

use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use vwapd_core::market::Minute;

pub use self::args::DemoArgs;
use self::script::Script;
use super::{CommandResult, logging};
use crate::config::Config;
use crate::daemon::{self, Controls};
use crate::mock::{Exchange, MockBinance};
use crate::monitor::{FeedStatus, Status};

/// Keeps the demo's prices apart from real ones in a database that was named.
const PREFIX: &str = "DEMO:";
const POLL: Duration = Duration::from_millis(50);
/// How long the daemon may take to catch up after the last minute.
const CATCH_UP: Duration = Duration::from_secs(120);

#[expect(unsafe_code, reason = "setting a variable of the environment is unsafe")]
pub fn run(args: &DemoArgs) -> CommandResult {
    // A proxy could not reach the built-in exchange.
    // SAFETY: the runtime has not started, so this is the only thread.
    unsafe { std::env::set_var("NO_PROXY", Ipv4Addr::LOCALHOST.to_string()) };
    let script = Script::new(args)?;
    super::runtime::block_on(async {
        let listener = listen(args.listen).await?;
        if args.exchange_only {
            serve_exchange(args, &script, listener).await?;
        } else {
            run_daemon(args, &script, listener).await?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener = match TcpListener::bind(address).await {
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            TcpListener::bind((address.ip(), 0)).await
        }
        bound => bound,
    };
    listener.with_context(|| format!("cannot listen on {address}"))
}

fn open_exchange(script: &Script, listener: TcpListener) -> io::Result<Exchange> {
    let dialect = MockBinance::spot().with_weight_per_minute(u32::MAX).without_daily_cut();
    Exchange::serve(listener, dialect, script.market.clone(), script.start)
}

async fn serve_exchange(
    args: &DemoArgs,
    script: &Script,
    listener: TcpListener,
) -> anyhow::Result<()> {
    let exchange = open_exchange(script, listener)?;
    let interrupted = interruption()?;
    writeln!(
        io::stdout(),
        "# {}\n[[feeds]]\nvenue = \"binance\"\nsymbols = [\"*\"]\nws_url = \"{}\"\nrest_url = \"{}\"",
        script.label,
        exchange.ws_url(),
        exchange.rest_url(),
    )?;
    tokio::select! {
        () = script.play(&exchange, args.speed) => {}
        () = interrupted => {}
    }
    Ok(())
}

async fn run_daemon(args: &DemoArgs, script: &Script, listener: TcpListener) -> anyhow::Result<()> {
    let interrupted = interruption()?;
    let exchange = open_exchange(script, TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?)?;
    let folder = tempfile::Builder::new().prefix("vwapd-demo-").tempdir()?;
    let throwaway = format!("sqlite://{}", folder.path().join("demo.db").display());
    let config = config(args, script, &exchange, args.database.as_ref().unwrap_or(&throwaway))?;
    logging::init(&config.log);

    let database = match args.database {
        Some(_) => format!("the one named, with symbols as {PREFIX}NAME"),
        None => format!("{throwaway} (removed at the end)"),
    };
    let label = &script.label;
    let address = listener.local_addr()?;
    writeln!(io::stdout(), "{label}\nDatabase: {database}\nChart: http://{address}/\n")?;

    let status = Arc::<Status>::default();
    let stop = CancellationToken::new();
    let commits = status.commits.subscribe();
    let (_never_reloads, reloads) = mpsc::channel(1);
    let controls = Controls { listener, status: status.clone(), stop: stop.clone(), reloads };
    let stopped = CancellationToken::new();
    let daemon = async {
        let _tell = (stop.drop_guard_ref(), stopped.drop_guard_ref());
        daemon::run(config, controls).await
    };
    let show = async {
        let _tell = stop.drop_guard_ref();
        table::show(commits, &stopped).await
    };
    let direct = async {
        let _tell = stop.drop_guard_ref();
        tokio::select! {
            outcome = perform(script, &exchange, args.speed, &status) => outcome,
            () = interrupted => Ok(()),
            () = stop.cancelled() => Ok(()),
        }
    };
    let (ran, shown, directed) = tokio::join!(daemon, show, direct);
    ran.and(directed)?;
    Ok(shown?)
}

/// From the command line alone: neither a config file nor the environment has a say.
fn config(
    args: &DemoArgs,
    script: &Script,
    exchange: &Exchange,
    database_url: &str,
) -> anyhow::Result<Config> {
    // A JSON string is a TOML string too.
    let url = json!(database_url);
    let timezone = json!(args.timezone.iana_name().unwrap_or("UTC"));
    let prefix = if args.database.is_some() { PREFIX } else { "" };
    let name = script.feed_name;
    let ws_url = exchange.ws_url();
    let rest_url = exchange.rest_url();
    let mut config = Config::from_toml(&format!(
        r#"
        database.url = {url}
        log.level = "warn"
        # The built-in exchange never fails, so an empty reply is a hole in a file.
        retry = {{ count = 0, delay = "1s" }}

        [[feeds]]
        name = "{name}"
        venue = "binance"
        symbols = ["*"]
        symbol_prefix = "{prefix}"
        timezone = {timezone}
        ws_url = "{ws_url}"
        rest_url = "{rest_url}"
        rate_limit = 1000000
        "#
    ))?;
    // A database that was named may hold real candles, which are not the demo's to drop.
    config.database.candle_retention = None;
    config.database.compress_after = None;
    Ok(config)
}

/// Plays the script once the daemon listens, and returns when its last rows are written.
async fn perform(
    script: &Script,
    exchange: &Exchange,
    speed: f64,
    status: &Status,
) -> anyhow::Result<()> {
    let symbols = script.market.symbols().count();
    until(|| exchange.subscriptions().iter().map(|each| each.len()).sum::<usize>() >= symbols)
        .await;
    script.play(exchange, speed).await;

    let last = exchange.minute() - 1;
    let caught_up = until(|| {
        let is_written = |feed: &Arc<FeedStatus>| {
            let health = feed.health();
            health.incomplete_symbols + health.backlog == 0
        };
        status.feeds().iter().all(is_written) && symbols_complete_through(last, status) >= symbols
    });
    tokio::time::timeout(CATCH_UP, caught_up)
        .await
        .map_err(|_| anyhow::anyhow!("no complete rows for {last} were written"))
}

fn symbols_complete_through(minute: Minute, status: &Status) -> usize {
    let is_done = |rows: &[vwapd_core::indicator::Row]| {
        // A window can be complete while its session still lacks a minute.
        rows.iter().any(|row| row.minute() >= minute) && rows.iter().all(|row| row.complete)
    };
    let feeds = status.feeds();
    let done =
        feeds.iter().map(|feed| feed.symbols().values().filter(|s| is_done(&s.rows)).count());
    done.sum()
}

async fn until(holds: impl Fn() -> bool) {
    while !holds() {
        tokio::time::sleep(POLL).await;
    }
}

/// Resolves on Ctrl-C or SIGTERM, which are caught from this call on.
fn interruption() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
