//! This file decides from a feed's health whether the feed hangs, is not ready or needs a warning.

use std::time::Duration;

use vwapd_core::market::Minute;

use super::{FeedHealth, Role};

/// The age of the heartbeat beyond which a feed counts as hung. A working feed renews its heartbeat
/// every second.
const HUNG_AFTER: Duration = Duration::from_secs(30);
/// The age of the newest bar beyond which a feed gets a warning, if its venue has a bar for every
/// minute.
const LATE_AFTER: Duration = Duration::from_secs(180);

impl FeedHealth {
    /// Returns whether the feed's loop has stopped running, which only a restart can fix. An outage
    /// of the venue or the database does not make a feed hung.
    pub fn is_hung(&self) -> bool {
        self.heartbeat.is_some_and(|heartbeat| heartbeat.elapsed() > HUNG_AFTER)
    }

    /// Returns how long ago the newest bar closed, measured against [`Self::market_time`].
    pub fn newest_bar_age(&self) -> Option<Duration> {
        Some(self.market_time?.since(Minute::containing(self.newest_bar?).end()))
    }

    /// Returns the age of the newest bar, if a newer bar should have arrived long ago.
    fn lateness(&self) -> Option<Duration> {
        let expects_bars = self.role == Role::Active && !self.is_sparse;
        self.newest_bar_age().filter(|&age| expects_bars && age > LATE_AFTER)
    }

    /// Returns whether the feed is *flowing*: this daemon leads it, receives the venue's bars and
    /// writes their rows. A feed may flow while symbols are incomplete, or while some of its
    /// connections are down.
    pub fn is_flowing(&self) -> bool {
        let is_receiving = self.symbols > 0 && self.connections_up > 0 && self.lateness().is_none();
        let is_writing = !self.is_hung() && self.database_fault().is_none();
        self.role == Role::Active && is_writing && (is_receiving || self.is_composite)
    }

    /// Returns the reason why no row reaches the database, if there is one. The reason is a
    /// database error or, while this daemon leads the feed, the refusal of every row.
    pub fn database_fault(&self) -> Option<&String> {
        self.database_error.as_ref().or(self.refusal.as_ref().filter(|_| self.role == Role::Active))
    }

    /// Returns the reasons why the feed is not ready. The list is empty if the feed is ready.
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

    /// Returns why an active feed is not receiving its market data properly: it has no symbols, a
    /// connection is down, or no symbol is complete. The text includes the cause if it is known.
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

    /// Returns the faults that deserve attention but do not by themselves make the feed unready.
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
        if let Some(age) = self.lateness() {
            warnings.push(format!("no bar for {} minutes", age.as_secs() / 60));
        }
        warnings.extend(self.price_warnings.iter().map(|(name, text)| format!("{name}: {text}")));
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
