//! Files that hold several tables.

use crate::Error;
use crate::text::cells::show;

pub fn choose_among(lead: &str, names: &[String]) -> Error {
    let list: Vec<_> = names.iter().take(20).map(|name| show(name.as_bytes())).collect();
    let list = list.join(", ");
    let more = if names.len() > 20 { " and more" } else { "" };
    error!(Ambiguous, "{lead} {list}{more}; choose one with "[Member])
}
