//! The stream's line of `check --connect` for a user's own bridge, which is held to every rule of
//! the protocol.

use super::verdict::counted;
use crate::venue::stream::{NOTHING_CONFIRMED, Probe};

const SUBSCRIBED_RULE: &str = "a bridge must answer `subscribe` with a `subscribed` message whose \
    `symbols` names each symbol, or with `refused`";

/// Fails a probe in which the bridge broke a rule. A failure for lack of an answer gets that rule.
pub fn hold_to_protocol(probe: Result<Probe, String>) -> Result<Probe, String> {
    match probe {
        Err(cause) if cause.contains(NOTHING_CONFIRMED) => {
            Err(format!("{cause}: {SUBSCRIBED_RULE}"))
        }
        Ok(Probe { fault: Some(fault), .. }) => Err(fault),
        Ok(probe) if !probe.is_answered() => {
            let symbols = counted(probe.unanswered(), "symbol");
            Err(format!("{symbols} got no answer: {SUBSCRIBED_RULE}"))
        }
        probe => probe,
    }
}
