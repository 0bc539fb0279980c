//! This module is the command line: it parses the arguments, runs a command and sets the exit code.
//!
//! A command reads its flags and the config, calls the modules that do the work, and prints the
//! result. This is the top layer of the crate, so no other module may import it. Commands and flags
//! must keep working from one release to the next. The doc comments on the types that derive clap's
//! traits are the text of `--help` and of the man pages.
//!
//! [`main`] makes a panic end the process, parses the arguments and calls `dispatch`. The command
//! returns a [`CommandResult`], which `exit` turns into the exit code: 78 for a bad config and 1
//! for any other error. Each command has a file or folder of its own name, except that `manual`
//! holds both `man` and `completions`, and `overrides` holds `override`. The other files support the commands:
//!
//! - `config_args` loads the config and opens the store. `runtime` starts the async runtime.
//! - `logging` and `log_filter` set up the log.
//! - `daemon_client` asks a running daemon over HTTP, for `health` and `status`.
//! - `systemd` reports the state of `run` to systemd.
//! - `allocator` tunes the memory use of `run`, `calc` and `export`.
//! - `connect` and `send_test` carry out `check --connect` and `check --send-test`.
//! - `read_flags` holds the flags for reading files, and `calc_output` writes the values of `calc`.
//! - `format_flag` chooses the format of a table, and `draft` writes a file whole or not at all.
//! - `past` holds what the commands that work on stored history share.
//!
//! # Adding a command
//!
//! 1. Add a file with a struct that derives `clap::Args` and a `run` function that returns a
//!    [`CommandResult`]. If the command reads the config, flatten [`ConfigArgs`] into the struct.
//! 2. Declare the module here, and add a variant to `Command`. The variant's doc comment is its
//!    line in `--help`. The man pages and shell completions follow from the same definition.
//! 3. Add an arm to `dispatch`. If `run` is async, wrap the call in `block_on`.

mod allocator;
mod anchor;
mod backfill;
mod calc;
mod calc_output;
mod check;
mod config_args;
mod connect;
mod daemon_client;
mod demo;
mod draft;
mod exit;
mod export;
mod forget;
mod format_flag;
mod health;
mod import;
mod log_filter;
pub mod logging;
mod manual;
mod migrate;
mod overrides;
mod past;
mod read_flags;
mod run;
mod runtime;
mod send_test;
mod slippage;
mod status;
mod systemd;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
pub use config_args::ConfigArgs;
pub use exit::CommandResult;

use self::runtime::block_on;

/// Streams 1-minute candles from exchanges and keeps exact session and rolling VWAP in a database.
///
/// Without a command, it runs the daemon.
#[derive(Parser)]
#[command(name = "vwapd", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    config: ConfigArgs,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon; without a config, BTCUSDT and ETHUSDT from Binance into SQLite
    Run(ConfigArgs),
    /// Run the daemon against a built-in exchange with made-up prices; needs no network
    Demo(demo::DemoArgs),
    /// Validate the config, and exit with 78 if it is bad
    Check(check::CheckArgs),
    /// Apply the database migrations, for set-ups where the daemon's role may not
    Migrate(migrate::MigrateArgs),
    /// Print every bar's VWAP and bands for a file of candles
    Calc(Box<calc::CalcArgs>),
    /// Compare each order in a file of fills with the market's VWAP
    Slippage(Box<slippage::SlippageArgs>),
    /// Store files of 1-minute candles, and the rows of their sessions
    Import(Box<import::ImportArgs>),
    /// Write every stored bar with its values, as they are now or as they were first published
    Export(export::ExportArgs),
    /// Store past sessions from the venues
    Backfill(backfill::BackfillArgs),
    /// Fetch sessions again and compare the stored rows with them; exit with 1 if any differs
    Verify(verify::VerifyArgs),
    /// Remove a symbol's stored bars and rows; without --yes, only say what would go
    Forget(forget::ForgetArgs),
    /// Add, list or remove saved anchors: further VWAPs of one symbol, from an instant on
    #[command(subcommand)]
    Anchor(anchor::AnchorCommand),
    /// Add, list or remove overrides: your own bar for a minute, in place of the venue's
    #[command(subcommand)]
    Override(overrides::OverrideCommand),
    /// Ask a running daemon which symbols are incomplete, why, and what would help
    Status(status::StatusArgs),
    /// Ask a running daemon whether it is alive, and exit with 1 if not
    Health(health::HealthArgs),
    /// Print a shell's completion script
    Completions(manual::CompletionsArgs),
    /// Print the man page, or write one for each command
    Man(manual::ManArgs),
}

pub fn main() -> ExitCode {
    exit::end_process_on_panic();
    let cli = Cli::parse();
    exit::code_of(dispatch(cli.command.unwrap_or(Command::Run(cli.config))))
}

fn dispatch(command: Command) -> CommandResult {
    match command {
        Command::Run(args) => block_on(run::run(args)),
        Command::Demo(args) => demo::run(&args),
        Command::Check(args) => block_on(check::run(args)),
        Command::Migrate(args) => block_on(migrate::run(args)),
        Command::Calc(args) => calc::run(&args),
        Command::Slippage(args) => block_on(slippage::run(*args)),
        Command::Import(args) => block_on(import::run(*args)),
        Command::Export(args) => export::run(args),
        Command::Backfill(args) => block_on(backfill::run(args)),
        Command::Verify(args) => block_on(verify::run(args)),
        Command::Forget(args) => block_on(forget::run(args)),
        Command::Anchor(command) => block_on(anchor::run(command)),
        Command::Override(command) => block_on(overrides::run(command)),
        Command::Status(args) => status::run(&args),
        Command::Health(args) => health::run(&args),
        Command::Completions(args) => manual::completions(&args, Cli::command()),
        Command::Man(args) => manual::man(&args, Cli::command()),
    }
}
