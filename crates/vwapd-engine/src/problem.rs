//! Defines why a symbol is incomplete: the closed list of causes, and the diagnosis of one symbol.

use std::time::Duration;

use vwapd_core::market::{Minute, MinuteSet, Symbol};
use vwapd_core::series::BarFault;

use crate::FetchFailure;

/// The reason why a symbol is incomplete. The names are part of the API and of the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProblemCause {
    /// The venue does not offer the symbol, or its stored bars have another origin.
    Rejected,
    /// The symbol's rows cannot be written, or its stored bars cannot be read.
    DatabaseFailing,
    /// The symbol has no subscription, and REST has not supplied the minutes since.
    StreamDown,
    InvalidBar,
    /// The venue's bar has an anomalous price, and has not been accepted as an outlier.
    AnomalousBar,
    RateLimited,
    RestFailing,
    WithheldByPlan,
    /// The venue or `catch_up_days` does not reach back to the minutes.
    BeyondHistory,
    /// A member of the composite is incomplete or overdue.
    MemberIncomplete,
    /// REST answers without a bar for the minutes, and without proof that they are quiet.
    MissingAtVenue,
    /// A bar is provisional or may have been corrected, and REST has yet to confirm it.
    AwaitingFinal,
    /// Bars are being read, fetched or written, and nothing has failed.
    Loading,
    /// No minute is missing, but the symbol has no row, since it has had no trades.
    NoTrades,
}

impl ProblemCause {
    pub const ALL: [Self; 14] = [
        Self::Rejected,
        Self::DatabaseFailing,
        Self::StreamDown,
        Self::InvalidBar,
        Self::AnomalousBar,
        Self::RateLimited,
        Self::RestFailing,
        Self::WithheldByPlan,
        Self::BeyondHistory,
        Self::MemberIncomplete,
        Self::MissingAtVenue,
        Self::AwaitingFinal,
        Self::Loading,
        Self::NoTrades,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Rejected => "rejected",
            Self::DatabaseFailing => "database_failing",
            Self::StreamDown => "stream_down",
            Self::InvalidBar => "invalid_bar",
            Self::AnomalousBar => "anomalous_bar",
            Self::RateLimited => "rate_limited",
            Self::RestFailing => "rest_failing",
            Self::WithheldByPlan => "withheld_by_plan",
            Self::BeyondHistory => "beyond_history",
            Self::MemberIncomplete => "member_incomplete",
            Self::MissingAtVenue => "missing_at_venue",
            Self::AwaitingFinal => "awaiting_final",
            Self::Loading => "loading",
            Self::NoTrades => "no_trades",
        }
    }

    /// Returns whether a healthy feed has this cause too, for a short time.
    pub const fn is_routine(self) -> bool {
        matches!(
            self,
            Self::Loading
                | Self::AwaitingFinal
                | Self::MissingAtVenue
                | Self::MemberIncomplete
                | Self::NoTrades
        )
    }
}

/// What is known about one incomplete symbol at present.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosis {
    /// The most pressing of the symbol's causes.
    pub cause: ProblemCause,
    /// The facts behind the cause, such as the venue's own message.
    pub detail: String,
    /// The first missing minute that the cause explains.
    pub first_minute: Option<Minute>,
    /// All minutes that the symbol's values lack, whatever their cause.
    pub missing: MinuteSet,
    pub last_error: Option<String>,
    /// The time until REST is asked again, if a request is waiting for a delay.
    pub next_try_in: Option<Duration>,
    /// The members that make a composite incomplete.
    pub members: Vec<Symbol>,
}

impl Diagnosis {
    /// Returns a diagnosis that names no minutes.
    pub fn new(cause: ProblemCause, detail: impl Into<String>) -> Self {
        Self {
            cause,
            detail: detail.into(),
            first_minute: None,
            missing: MinuteSet::default(),
            last_error: None,
            next_try_in: None,
            members: vec![],
        }
    }
}

/// What has gone wrong with one attempt at a REST request.
#[derive(Clone, Debug)]
pub enum Setback {
    /// The attempt had no answer, for this reason and with this message.
    Failure(FetchFailure, String),
    /// The reply had these bad bars.
    BadBars(Vec<BarFault>),
}

/// The faults that affect all symbols of a feed, and that only the engine's caller can see.
#[derive(Clone, Debug, Default)]
pub struct FeedTrouble {
    /// Why a connection of the stream is down.
    pub stream: Option<String>,
    /// Why no further request can be sent to the venue, with the message.
    pub rest: Option<(FetchFailure, String)>,
    /// The time that is left of a pause of all requests.
    pub paused_for: Option<Duration>,
}
