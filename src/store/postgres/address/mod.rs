//! This module reads the database's URL as libpq would, to find the servers and how to connect to
//! them.

mod passfile;
mod unsupported;

use std::path::Path;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use crate::net::{ConnInfo, Secret};
use crate::store::StoreError;

/// The parameters that are passed on to sqlx, because it reads them as libpq does. Unknown
/// parameters are withheld: sqlx would log them with their values, and a parameter may be a
/// misspelt `password`.
const PASSED_ON: &str = "dbname user password application_name options sslmode sslcert sslkey";
/// The parameters that this file interprets itself.
const READ_HERE: &str =
    "host hostaddr port passfile sslrootcert connect_timeout target_session_attrs";
/// Other spellings of parameters, each with libpq's name.
const ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];
/// The environment variable that supplies each parameter's default. sqlx reads such variables too,
/// but it understands neither lists of hosts, `sslrootcert=system`, nor the last four.
const VARIABLES: [(&str, &str); 10] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("service", "PGSERVICE"),
];

/// The servers that the database's URL names.
pub struct Address {
    /// The servers in the order in which to try them. There is at least one.
    pub servers: Vec<PgConnectOptions>,
    /// The time limit for connecting to each server, if one is set.
    pub connect_timeout: Option<Duration>,
    /// One sentence for each parameter that is not used as it is given.
    pub warnings: Vec<String>,
}

pub fn parse(url: &Secret) -> Result<Address, StoreError> {
    read(url).map_err(|why| StoreError::Setup(format!("the database URL is not valid: {why}")))
}

fn read(url: &Secret) -> Result<Address, String> {
    let mut info = completed(ConnInfo::parse(url.expose())?);
    let is_known = |key: &str| is_passed_on(key) || READ_HERE.split(' ').any(|known| known == key);
    if let Some("read-only" | "standby" | "prefer-standby") = info.get("target_session_attrs") {
        return Err("target_session_attrs asks for a standby, but vwapd writes".into());
    }
    // sqlx would quote a bad value, and a typing error can put the password there.
    if info.get("sslmode").is_some_and(|mode| mode.parse::<PgSslMode>().is_err()) {
        let modes = "disable, allow, prefer, require, verify-ca or verify-full";
        return Err(format!("sslmode must be {modes}"));
    }
    let mut warnings = unsupported::review(&mut info, is_known);
    let has_password = info.get("password").is_some()
        || std::env::var_os("PGPASSWORD").is_some_and(|password| !password.is_empty());
    let passfile = info.get("passfile").filter(|_| !has_password);
    let passwords = passfile.map(std::fs::read_to_string).transpose().unwrap_or_else(|error| {
        warnings.push(format!("the database's passfile cannot be read: {error}"));
        None
    });
    let seconds = info.get("connect_timeout").map(str::parse::<i64>).transpose();
    let seconds = seconds.map_err(|_| "connect_timeout is not a number of seconds")?;

    let lists = ["host", "hostaddr", "port"].map(|keyword| (keyword, info.list(keyword)));
    let count = lists[0].1.len().max(lists[1].1.len()).max(1);
    if let Some((keyword, _)) = lists.iter().find(|(_, list)| list.len() > 1 && list.len() != count)
    {
        return Err(format!("the list in {keyword} does not have one entry for each host"));
    }
    let server = |index: usize| {
        let own =
            lists.iter().filter_map(|(key, list)| Some((*key, *list.get(index).or(list.first())?)));
        let server = options(&info, own.filter(|(_, value)| !value.is_empty()))?;
        Ok::<_, String>(with_password_from(server, passwords.as_deref().unwrap_or_default()))
    };
    Ok(Address {
        servers: (0..count).map(server).collect::<Result<_, _>>()?,
        connect_timeout: seconds
            .filter(|&s| s > 0)
            .map(|s| Duration::from_secs(s.min(u32::MAX.into()).unsigned_abs())),
        warnings,
    })
}

fn is_passed_on(key: &str) -> bool {
    key.starts_with("options[") || PASSED_ON.split(' ').any(|known| known == key)
}

/// Renames the aliases to libpq's keywords, and adds libpq's defaults from the environment and the
/// home folder.
fn completed(mut info: ConnInfo) -> ConnInfo {
    for (alias, keyword) in ALIASES {
        if let Some(value) = info.0.remove(alias) {
            info.set(keyword, value);
        }
    }
    if info.get("ssl") == Some("true") && info.get("sslmode").is_none() {
        info.set("ssl", "");
        info.set("sslmode", "require");
    }
    for (keyword, variable) in VARIABLES {
        if info.get(keyword).is_none() {
            info.set(keyword, std::env::var(variable).unwrap_or_default());
        }
    }
    // libpq reads this old variable only if nothing gives an sslmode.
    if info.get("sslmode").is_none() && std::env::var("PGREQUIRESSL").is_ok_and(|it| it == "1") {
        info.set("sslmode", "require");
    }
    let usual_root = std::env::home_dir().map(|home| home.join(".postgresql/root.crt"));
    if let Some(file) =
        usual_root.filter(|file| info.get("sslrootcert").is_none() && file.is_file())
    {
        info.set("sslrootcert", file.to_string_lossy());
    }
    info
}

/// Builds the options for one server. `server` holds that server's `host`, `hostaddr` and `port`.
fn options<'a>(
    info: &'a ConnInfo,
    server: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<PgConnectOptions, String> {
    // sqlx looks for the password in ~/.pgpass only if the options come from a URL.
    let mut url = Url::parse("postgres://").map_err(|error| error.to_string())?;
    let shared = info.0.iter().filter(|(key, _)| is_passed_on(key));
    url.query_pairs_mut().extend_pairs(server).extend_pairs(shared);
    let mut options = PgConnectOptions::from_url(&url).map_err(|error| error.to_string())?;
    if options.get_application_name().is_none() {
        options = options.application_name("vwapd");
    }
    // PgBouncer refuses extra_float_digits, and floats travel in binary anyway.
    let options = options.statement_cache_capacity(0).extra_float_digits(None);
    with_tls(options.disable_statement_logging(), info)
}

/// Sets the password that the text of a password file has for this server, if it has one.
fn with_password_from(server: PgConnectOptions, passwords: &str) -> PgConnectOptions {
    let user = server.get_username();
    let port = server.get_port().to_string();
    let folder = socket_folder(&server).map(Path::to_string_lossy);
    let find = |host| {
        passfile::find_password(
            passwords,
            [host, &port, server.get_database().unwrap_or(user), user],
        )
    };
    let password = match &folder {
        Some(folder) => find(folder).or_else(|| find("localhost")),
        None => find(server.get_host()),
    };
    match password {
        Some(password) => server.password(&password),
        None => server,
    }
}

/// Sets the TLS mode and the root certificate so that sqlx behaves like libpq.
fn with_tls(options: PgConnectOptions, info: &ConnInfo) -> Result<PgConnectOptions, String> {
    use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};

    if socket_folder(&options).is_some() {
        return Ok(options.ssl_mode(Disable));
    }
    let mode = match options.get_ssl_mode() {
        // sqlx never tries TLS under `allow`.
        Allow => Prefer,
        mode => mode,
    };
    Ok(match (info.get("sslrootcert"), mode) {
        (Some("system"), _) if info.get("sslmode").is_some() && !matches!(mode, VerifyFull) => {
            // Anyone can get a certificate for their own host name from a public authority, so the
            // name must be verified too.
            return Err("sslrootcert=system needs sslmode=verify-full".into());
        }
        // sqlx always trusts the system's authorities.
        (Some("system"), _) => options.ssl_mode(VerifyFull).ssl_root_cert_from_pem(vec![]),
        (Some(pem), _) if pem.trim_start().starts_with("-----BEGIN") => options
            .ssl_mode(if matches!(mode, Require) { VerifyCa } else { mode })
            .ssl_root_cert_from_pem(pem.into()),
        (Some(file), Require) => options.ssl_mode(VerifyCa).ssl_root_cert(file),
        (Some(file), _) => options.ssl_mode(mode).ssl_root_cert(file),
        (None, _) => options.ssl_mode(mode),
    })
}

/// Returns the folder of the server's Unix socket, or `None` if the server is reached by TCP.
fn socket_folder(server: &PgConnectOptions) -> Option<&Path> {
    let host = Some(Path::new(server.get_host())).filter(|host| host.is_absolute());
    server.get_socket().map(AsRef::as_ref).or(host)
}

/// Returns a server's socket folder, or its host and port, for use in messages.
pub fn place(server: &PgConnectOptions) -> String {
    match socket_folder(server) {
        Some(folder) => folder.display().to_string(),
        None if server.get_host().contains(':') => {
            format!("[{}]:{}", server.get_host(), server.get_port())
        }
        None => format!("{}:{}", server.get_host(), server.get_port()),
    }
}

/// Returns the database's name and servers, without secrets.
pub fn describe(address: &Address) -> String {
    let first = address.servers.first();
    let name = first.map_or("", |first| first.get_database().unwrap_or(first.get_username()));
    let places = Vec::from_iter(address.servers.iter().map(place));
    format!("PostgreSQL database {name} at {}", places.join(" or "))
}
