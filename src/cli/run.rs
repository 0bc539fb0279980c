//! `vwapd run`: the daemon, with its signals and its reports to systemd.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, bail};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tracing::{error, info, warn};

use super::config_args::open_store;
use super::{CommandResult, ConfigArgs, logging, systemd};
use crate::config::{Config, Purpose};
use crate::daemon::{self, Controls};
use crate::monitor::Status;

pub async fn run(args: ConfigArgs) -> CommandResult {
    // First, so that an early signal does not get its default action.
    let hangups = signal(SignalKind::hangup())?;
    let terminations = signal(SignalKind::terminate())?;
    let interrupts = signal(SignalKind::interrupt())?;

    super::allocator::return_large_blocks();
    let config = args.load_to_stream(Purpose::Start)?;
    logging::init(&config.log);
    info!("vwapd {} is starting", env!("CARGO_PKG_VERSION"));
    config.warnings().iter().for_each(|warning| warn!("{warning}"));
    let database = open_store(&config)?.describe();
    if config.database.is_default {
        info!("no database is configured, so rows go to the embedded {database}");
    } else {
        info!("rows go to {database}");
    }
    let listen = config.http.listen;
    let listener = (TcpListener::bind(listen).await)
        .with_context(|| format!("cannot listen on {listen} (http.listen)"))?;
    info!("listening on http://{}", listener.local_addr()?);

    let status = Arc::new(Status::default());
    let stop = CancellationToken::new();
    let (reload, reloads) = mpsc::channel(1);
    let controls = Controls { listener, status: status.clone(), stop: stop.clone(), reloads };
    let daemon = tokio::spawn(daemon::run(config.clone(), controls));
    tokio::spawn(stop.clone().run_until_cancelled_owned(systemd::report(status)));
    let reloader = reload_on_hangup(hangups, args, config, reload);
    tokio::spawn(stop.clone().run_until_cancelled_owned(reloader));
    tokio::select! {
        ended = daemon => ended??,
        () = stop_on_signal(terminations, interrupts, &stop) => bail!("interrupted again, so the last rows may not be written"),
    }
    info!("stopped");
    Ok(ExitCode::SUCCESS)
}

/// Returns only on a further Ctrl-C, from a user who will not wait for the flush.
async fn stop_on_signal(
    mut terminations: Signal,
    mut interrupts: Signal,
    stop: &CancellationToken,
) {
    tokio::select! {
        _ = terminations.recv() => info!("SIGTERM: stopping"),
        _ = interrupts.recv() => info!("SIGINT: stopping"),
    }
    systemd::stopping();
    stop.cancel();
    interrupts.recv().await;
}

async fn reload_on_hangup(
    mut hangups: Signal,
    args: ConfigArgs,
    started: Config,
    daemon: mpsc::Sender<Config>,
) {
    // A config without a file has nothing to read again, and may rightly have no feeds.
    let purpose = if args.config.is_some() { Purpose::Reload } else { Purpose::Start };
    while hangups.recv().await.is_some() {
        systemd::reloading();
        match tokio::task::block_in_place(|| args.load_to_stream(purpose)) {
            Ok(config) => {
                logging::init(&config.log);
                config.warnings().iter().for_each(|warning| warn!("{warning}"));
                let waiting = config.keys_that_need_a_restart(&started);
                if !waiting.is_empty() {
                    warn!("these changes need a restart: {}", waiting.join(", "));
                }
                if daemon.send(config).await.is_ok() {
                    info!("reloaded the config");
                }
            }
            Err(error) => error!("the old config stays, since the new one is bad: {error}"),
        }
        systemd::ready();
    }
}
