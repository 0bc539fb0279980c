//! The keys that only a feed with `venue = "custom"` has.

use std::time::Duration;

use vwapd_core::composite::COMPOSITE_VENUE;
use vwapd_core::series::Origin;

use super::ConfigError;
use super::parse::plain_name;
use super::table::{ConfigTable, duration_between};
use crate::venue::find_venue;

pub fn check_required_keys(table: &ConfigTable) -> Result<(), ConfigError> {
    let required = [
        ("source", "the name that its rows carry, such as \"mybroker\""),
        ("ws_url", "the address of its bridge, such as \"ws://127.0.0.1:8000\""),
        ("rest_url", "the address of its bridge, such as \"http://127.0.0.1:8000\""),
    ];
    match required.into_iter().find(|(key, _)| !table.has(key)) {
        Some((key, what)) => Err(table.error(key, format!("missing; a custom feed needs {what}"))),
        None => Ok(()),
    }
}

/// Reads a source's name. Its bars must never pass for those of another origin.
pub fn source(text: &str) -> Result<String, String> {
    let name = plain_name(text)?;
    let is_reserved =
        [Origin::FILE, COMPOSITE_VENUE].iter().any(|it| name.eq_ignore_ascii_case(it));
    if is_reserved || find_venue(&name).is_some() {
        return Err(
            "expected a name that is not a built-in venue's, \"file\" or \"composite\"".into()
        );
    }
    Ok(name)
}

/// Reads how far back a bridge's history reaches. `none` gives zero.
pub fn history(text: &str) -> Result<Duration, String> {
    if text.trim().eq_ignore_ascii_case("none") {
        return Ok(Duration::ZERO);
    }
    duration_between("5m", "36500d")(text).map_err(|why| format!("{why}, or \"none\""))
}
