//! From text and environment to a checked [`Config`].

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use super::environment::{Environment, read_text};
use super::table::{ConfigTable, duration_between};
use super::{
    Config, ConfigError, HttpConfig, LogConfig, Purpose, Shard, composites, conflicts, database,
    document, feeds, parse, webhooks,
};
use crate::net::Secret;

const SECTIONS: &[&str] =
    &["database", "http", "log", "vwap", "anomaly", "retry", "feeds", "webhooks", "composites"];
const LEVELS: &[&str] = &["off", "error", "warn", "info", "debug", "trace"];

impl Config {
    /// From a file, if there is one, and the process's environment.
    pub fn load(file: Option<&Path>, shard: Shard, purpose: Purpose) -> Result<Self, ConfigError> {
        from_file(file, |text, environment| build(text, environment, shard, purpose))
    }

    /// From this text alone, whatever the environment holds.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::from_toml_and_variables(text, &[], Shard::WHOLE)
    }

    /// From this text, with these variables in place of the environment.
    pub fn from_toml_and_variables(
        text: &str,
        variables: &[(&str, &str)],
        shard: Shard,
    ) -> Result<Self, ConfigError> {
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
        let environment = Environment { variables: variables.collect(), ..Default::default() };
        build(text, &environment, shard, Purpose::Start)
    }
}

impl HttpConfig {
    /// This section alone, for a probe that may not read the daemon's secrets.
    pub fn load(file: Option<&Path>) -> Result<Self, ConfigError> {
        Self::load_section(file, false)
    }

    /// This section alone with its token, for a client of the API.
    pub fn load_with_token(file: Option<&Path>) -> Result<Self, ConfigError> {
        Self::load_section(file, true)
    }

    fn load_section(file: Option<&Path>, reads_token: bool) -> Result<Self, ConfigError> {
        from_file(file, |text, environment| {
            let document = document::read(text, &environment.variables)?;
            let top = ConfigTable::new(String::new(), Some(&document), SECTIONS)?;
            http(&top, reads_token.then_some(environment))
        })
    }
}

fn from_file<T>(
    file: Option<&Path>,
    read: impl FnOnce(&str, &Environment) -> Result<T, ConfigError>,
) -> Result<T, ConfigError> {
    let environment = Environment::of_process(file);
    let Some(file) = file else { return read("", &environment) };
    let text =
        read_text(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    read(&text, &environment).map_err(|error| format!("{}: {error}", file.display()).into())
}

fn build(
    text: &str,
    environment: &Environment,
    shard: Shard,
    purpose: Purpose,
) -> Result<Config, ConfigError> {
    let document = document::read(text, &environment.variables)?;
    let top = ConfigTable::new(String::new(), Some(&document), SECTIONS)?;
    let mut config = Config {
        database: database::read(&top, environment, purpose)?,
        http: http(&top, purpose.serves().then_some(environment))?,
        log: log(&top, environment)?,
        feeds: feeds::read(&top, environment, shard, purpose)?,
        webhooks: vec![],
        composites: vec![],
    };
    conflicts::check(&config)?;
    config.composites = composites::read(&top, &config.feeds)?;
    config.webhooks =
        webhooks::read(&top, environment, &mut config.feeds, &config.composites, purpose)?;
    Ok(config)
}

/// Without an environment, the token file is not read.
fn http(top: &ConfigTable, environment: Option<&Environment>) -> Result<HttpConfig, ConfigError> {
    let table = top.section(
        "http",
        &["listen", "max_connections", "timeout", "symbol_metrics", "token_file"],
    )?;
    let default_address = SocketAddr::from((Ipv4Addr::LOCALHOST, 9714));
    let timeout = table.get("timeout", duration_between("100ms", "10m"))?;
    Ok(HttpConfig {
        listen: table.get("listen", parse::address)?.unwrap_or(default_address),
        max_connections: table.number("max_connections", 1..=65_536)?.unwrap_or(256),
        timeout: timeout.unwrap_or(Duration::from_secs(10)),
        symbol_metrics: table.get("symbol_metrics", switch)?.unwrap_or(false),
        token: match environment {
            Some(environment) => {
                table.get("token_file", |path| token(&environment.read_secret(path)?))?
            }
            None => None,
        },
    })
}

/// A token must fit into a header as it is.
fn token(line: &Secret) -> Result<Secret, String> {
    let token = line.expose().trim();
    let is_plain = token.bytes().all(|byte| byte.is_ascii_graphic());
    is_plain.then(|| Secret::new(token)).ok_or_else(|| {
        "expected ASCII without spaces in this file, as from: openssl rand -hex 32".into()
    })
}

fn switch(text: &str) -> Result<bool, String> {
    config::Value::from(text.trim()).into_bool().map_err(|_| "expected true or false".into())
}

fn log(top: &ConfigTable, environment: &Environment) -> Result<LogConfig, ConfigError> {
    let table = top.section("log", &["level", "format"])?;
    // RUST_LOG may be meant for another program, so a value that we cannot read is passed over.
    let ambient = environment.variable("RUST_LOG").and_then(|text| level(text).ok());
    let format = table.get("format", |text| parse::word(text, &["text", "json"]))?;
    Ok(LogConfig {
        level: table.get("level", level)?.or(ambient).unwrap_or_else(|| "info".into()),
        is_json: format == Some("json"),
    })
}

/// `tracing` would take a misspelt level for the name of a module, and log nothing.
fn level(text: &str) -> Result<String, String> {
    if text.contains('=') && tracing_subscriber::EnvFilter::try_new(text).is_ok() {
        return Ok(text.to_owned());
    }
    let level = parse::word(text, LEVELS).map(str::to_owned);
    level.map_err(|why| format!("{why}, or a filter such as info,vwapd::stream=debug"))
}
