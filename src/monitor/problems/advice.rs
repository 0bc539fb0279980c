//! This file says what an operator can do about each cause. `docs/alerts.md` has the longer advice.

use vwapd_core::market::Minute;
use vwapd_engine::problem::{Diagnosis, ProblemCause};

pub const fn advice(cause: ProblemCause) -> &'static str {
    match cause {
        ProblemCause::Rejected => "Correct or remove the symbol in the config, and reload.",
        ProblemCause::DatabaseFailing => {
            "Remove the cause that the database reports. vwapd then writes what is outstanding."
        }
        ProblemCause::StreamDown => {
            "Check the network and the venue's status. vwapd reconnects by itself."
        }
        ProblemCause::InvalidBar => {
            "Wait for the venue to correct the bar, or replace it with `vwapd override add`."
        }
        ProblemCause::AnomalousBar => {
            "If the price is wrong, replace the bar with `vwapd override add`. Otherwise it counts as an \
             outlier once anomaly.accept_after has passed."
        }
        ProblemCause::RateLimited => {
            "Wait for the pause to end. If it comes back, lower the feed's rate_limit, or stop other \
             programs that use this address."
        }
        ProblemCause::RestFailing => {
            "Check the network, the keys and the venue's status. vwapd keeps trying."
        }
        ProblemCause::WithheldByPlan => {
            "Set the feed's data_feed and delay to what your plan allows, or import the minutes."
        }
        ProblemCause::BeyondHistory => {
            "Fetch the minutes with `vwapd backfill`. If the venue no longer has them, use `vwapd import`."
        }
        ProblemCause::MemberIncomplete => {
            "Solve the member's problem, or start the daemon that runs the member."
        }
        ProblemCause::MissingAtVenue => {
            "Wait for the venue to supply the bars, or add them with `vwapd import`. Drop a minute with \
             `vwapd override add` only if you know that it had no trades."
        }
        ProblemCause::AwaitingFinal => {
            "Wait. The venue's final bar usually comes within a few minutes."
        }
        ProblemCause::Loading => "Wait. Nothing has failed.",
        ProblemCause::NoTrades => {
            "Wait for the first trade, or check that the symbol is still traded."
        }
    }
}

/// Returns the command that would help with a symbol's problem, if any would.
pub fn helpful_command(symbol: &str, diagnosis: &Diagnosis) -> Option<String> {
    use ProblemCause::*;

    let name = shell_word(symbol);
    match diagnosis.cause {
        InvalidBar | AnomalousBar => Some(override_command(symbol, diagnosis.first_minute?)),
        Rejected | DatabaseFailing | StreamDown => Some("vwapd check --connect".into()),
        WithheldByPlan => Some(format!("vwapd import FILE --symbol {name}")),
        BeyondHistory | RestFailing => {
            Some(format!("vwapd backfill --symbol {name} --from {}", diagnosis.first_minute?))
        }
        MemberIncomplete => {
            Some(format!("vwapd status {}", shell_word(diagnosis.members.first()?)))
        }
        RateLimited | MissingAtVenue | AwaitingFinal | Loading | NoTrades => None,
    }
}

/// Returns the command that drops a symbol's bar.
pub fn override_command(symbol: &str, minute: Minute) -> String {
    format!(
        "vwapd override add --symbol {} --time {minute} --drop --reason 'bad bar'",
        shell_word(symbol)
    )
}

/// Quotes outside text, so that a shell reads the text as a single word and runs no part of the text.
pub fn shell_word(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:".contains(c)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_symbol_stays_one_word_of_a_command() {
        assert_eq!(shell_word("BYBIT:BTC-USD"), "BYBIT:BTC-USD");
        assert_eq!(shell_word("A';$(x)"), r"'A'\'';$(x)'");
    }
}
