//! What a feed's health means: hung, not ready, or worth a look.

use std::time::Duration;

use vwapd_core::market::Minute;

use super::{FeedHealth, Role};

/// A feed's loop turns every second, so this much silence means that it hangs.
const HUNG_AFTER: Duration = Duration::from_secs(30);
/// Where every minute has a bar, none for this long is worth a warning.
const LATE_AFTER: Duration = Duration::from_secs(180);

impl FeedHealth {
    /// Whether only a restart can help. An exchange or a database that is down does not count.
    pub fn is_hung(&self) -> bool {
        self.heartbeat.is_some_and(|heartbeat| heartbeat.elapsed() > HUNG_AFTER)
    }

    /// How long ago, by the venue's clock, the newest bar closed.
    pub fn newest_bar_age(&self) -> Option<Duration> {
        Some(self.market_time?.since(Minute::containing(self.newest_bar?).end()))
    }

    /// Why no row reaches the database.
    pub fn database_fault(&self) -> Option<&String> {
        self.database_error.as_ref().or(self.refusal.as_ref().filter(|_| self.role == Role::Active))
    }

    /// Why the feed is not doing its job. Empty when it is ready.
    pub fn problems(&self) -> Vec<String> {
        let mut problems = vec![];
        if self.is_hung() {
            problems.push(format!("its loop has not turned for {} s", HUNG_AFTER.as_secs()));
        }
        if let Some(error) = self.database_fault() {
            problems.push(format!("database: {error}"));
        } else if self.role == Role::Starting {
            problems.push("waiting for the database".to_owned());
        }
        if self.role == Role::Active && !self.is_composite {
            problems.extend(self.ingestion_problem());
        }
        problems
    }

    fn ingestion_problem(&self) -> Option<String> {
        let up = self.connections_up;
        let wanted = self.connections_wanted;
        let (what, cause) = if self.symbols == 0 {
            let rejected = self.rejected_symbols.values().next();
            ("it has no symbols".to_owned(), self.rest_error.as_ref().or(rejected))
        } else if up < wanted.max(1) {
            (format!("{up} of {wanted} connections are up"), self.stream_error.as_ref())
        } else if self.incomplete_symbols >= self.symbols {
            ("every symbol is loading or incomplete".to_owned(), self.rest_error.as_ref())
        } else {
            return None;
        };
        Some(cause.map_or_else(|| what.clone(), |cause| format!("{what}: {cause}")))
    }

    /// What is amiss without making the feed unready.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = vec![];
        let incomplete = self.incomplete_symbols;
        let symbols = self.symbols;
        if incomplete > 0 && (incomplete < symbols || self.is_composite) {
            warnings.push(format!("{incomplete} of {symbols} symbols are loading or incomplete"));
        }
        if let Some((symbol, reason)) = self.rejected_symbols.first_key_value() {
            warnings.push(match self.rejected_symbols.len() - 1 {
                0 => format!("rejected {symbol}: {reason}"),
                more => format!("rejected {symbol} and {more} more: {reason}"),
            });
        }
        let expects_bars = self.role == Role::Active && !self.is_sparse;
        if let Some(age) = self.newest_bar_age().filter(|&age| expects_bars && age > LATE_AFTER) {
            warnings.push(format!("no bar for {} minutes", age.as_secs() / 60));
        }
        warnings.extend(self.rest_error.iter().map(|error| format!("REST: {error}")));
        warnings
    }
}

impl Role {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Active => "active",
            Self::Standby => "standby",
        }
    }
}
