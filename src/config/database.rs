//! The `[database]` section.

use super::environment::Environment;
use super::table::{ConfigTable, duration_between, or_off};
use super::{ConfigError, DatabaseConfig, Purpose};
use crate::net::{ConnInfo, Secret};

const KEYS: &[&str] = &["url", "url_file", "password_file", "candle_retention", "compress_after"];

pub fn read(
    top: &ConfigTable,
    environment: &Environment,
    purpose: Purpose,
) -> Result<DatabaseConfig, ConfigError> {
    let table = top.section("database", KEYS)?;
    let configured = match purpose {
        Purpose::ReloadCheck => table.get("url", checked_url)?,
        _ => {
            let url = configured_url(&table, environment)?;
            let complete =
                |path: &str| with_password(url.as_ref(), &environment.read_secret(path)?);
            table.get("password_file", complete)?.or(url)
        }
    };
    let default = || {
        let file = environment.state_folder().join("vwapd.db");
        Secret::new(format!("sqlite://{}", file.display()))
    };
    let retention = table.get("candle_retention", or_off(duration_between("1d", "36500d")))?;
    let compress_after = table.get("compress_after", or_off(duration_between("1d", "36500d")))?;
    Ok(DatabaseConfig {
        is_default: configured.is_none(),
        url: configured.unwrap_or_else(default),
        candle_retention: retention.flatten(),
        compress_after: compress_after.flatten(),
    })
}

/// `DATABASE_URL` comes last, since a shell may hold it for some other program.
fn configured_url(
    table: &ConfigTable,
    environment: &Environment,
) -> Result<Option<Secret>, ConfigError> {
    let rank = |key| (table.has(key), table.is_from_environment(key));
    if rank("url") > rank("url_file") {
        table.get("url", checked_url)
    } else if rank("url") < rank("url_file") {
        table.get("url_file", |path| checked_url(environment.read_secret(path)?.expose()))
    } else if table.has("url") {
        Err(table.error("url_file", "expected either url or url_file, not both"))
    } else {
        let check = |url: Secret| {
            checked_url(url.expose()).map_err(|why| ConfigError(format!("DATABASE_URL: {why}")))
        };
        environment.secret_variable("DATABASE_URL")?.map(check).transpose()
    }
}

fn checked_url(text: &str) -> Result<Secret, String> {
    let text = text.trim();
    match text.split_once("://") {
        Some(("sqlite", path)) if !path.is_empty() => Ok(Secret::new(text)),
        Some(("postgres" | "postgresql", _)) => ConnInfo::parse(text).map(|_| Secret::new(text)),
        _ if ConnInfo::has_keywords(text) => Ok(Secret::new(ConnInfo::parse(text)?.to_url())),
        _ => Err("expected postgres://USER@HOST/DATABASE or sqlite://PATH".into()),
    }
}

fn with_password(url: Option<&Secret>, password: &Secret) -> Result<Secret, String> {
    let url = url.filter(|url| url.expose().starts_with("postgres"));
    let mut info = ConnInfo::parse(url.ok_or("a password needs a postgres:// URL")?.expose())?;
    info.set("password", password.expose());
    Ok(Secret::new(info.to_url()))
}
