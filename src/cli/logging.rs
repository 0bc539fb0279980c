//! Logs on standard error, as text or JSON, one line an event.

use std::fmt::{self, Write as _};
use std::io::{self, IsTerminal, Write as _};
use std::sync::OnceLock;

use tracing::field::Field;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, Registry, reload};

use super::log_filter::filter;
use crate::config::LogConfig;

struct Logger {
    filter: reload::Handle<EnvFilter, Registry>,
    is_json: bool,
}

static LOGGER: OnceLock<Logger> = OnceLock::new();

/// Starts logging. A later call changes only the level.
pub fn init(config: &LogConfig) {
    let logger = LOGGER.get_or_init(|| install(config));
    // Fails only if another subscriber was installed first, whose level is not ours to set.
    let _ = logger.filter.reload(filter(&config.level));
}

fn install(config: &LogConfig) -> Logger {
    let (filter, handle) = reload::Layer::new(filter(&config.level));
    // Reporting a failed write would panic when standard error is closed.
    let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    let layer = if config.is_json {
        layer.json().flatten_event(true).with_span_list(false).boxed()
    } else {
        let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let fields = debug_fn(write_field).delimited(" ");
        layer.with_ansi(has_colour).with_target(false).fmt_fields(fields).boxed()
    };
    let _ = tracing::subscriber::set_global_default(Registry::default().with(filter).with(layer));
    Logger { filter: handle, is_json: config.is_json }
}

fn write_field(writer: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        write!(writer, "{field}=")?;
    }
    writer.write_str(&one_line(&format!("{value:?}")))
}

/// Escapes control characters, so that outside text can neither forge a line nor steer a terminal.
pub fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            let _ = write!(line, "{}", character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

/// Prints the error that ends the process, as JSON if the logs are.
pub(super) fn report_fatal(message: &str) {
    if LOGGER.get().is_some_and(|logger| logger.is_json) {
        tracing::error!("{message}");
    } else {
        let lines: Vec<String> = message.lines().map(one_line).collect();
        let _ = writeln!(io::stderr(), "error: {}", lines.join("\n"));
    }
}
