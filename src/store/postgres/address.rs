//! The database's URL.

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use url::Url;

use crate::store::StoreError;
use crate::venue::Secret;

/// Those that sqlx reads. It logs any other with its value, which may be a misspelt password.
const PARAMETERS: &str = "host hostaddr port dbname user password application_name options \
    sslmode ssl-mode sslrootcert ssl-root-cert ssl-ca sslcert ssl-cert sslkey ssl-key";

pub fn parse(url: &Secret) -> Result<PgConnectOptions, StoreError> {
    let invalid = |why: String| StoreError::Setup(format!("the database URL is not valid: {why}"));
    let mut url = Url::parse(url.expose()).map_err(|error| invalid(error.to_string()))?;
    let (known, unknown): (Vec<_>, Vec<_>) =
        url.query_pairs().into_owned().partition(|(key, _)| {
            key.starts_with("options[") || PARAMETERS.split(' ').any(|known| known == key)
        });
    for (parameter, _) in unknown {
        tracing::warn!(parameter, "ignoring a parameter of the database URL");
    }
    url.query_pairs_mut().clear().extend_pairs(known);
    let mut options =
        PgConnectOptions::from_url(&url).map_err(|error| invalid(error.to_string()))?;
    if options.get_application_name().is_none() {
        options = options.application_name("vwapd");
    }
    // PgBouncer refuses extra_float_digits, and floats travel in binary anyway.
    Ok(options.statement_cache_capacity(0).extra_float_digits(None).disable_statement_logging())
}

pub fn describe(options: &PgConnectOptions) -> String {
    let place = match options.get_socket() {
        Some(socket) => socket.display().to_string(),
        None => format!("{}:{}", options.get_host(), options.get_port()),
    };
    let name = options.get_database().unwrap_or(options.get_username());
    format!("PostgreSQL database {name} at {place}")
}
