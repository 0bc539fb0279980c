//! Holds the settings that the engine needs, and derives the [`Horizon`] from the time.

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::indicator::{Indicator, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Minute, Time};
use vwapd_core::series::Origin;

use crate::VenueSpec;
use crate::crossing::Watch;
use crate::definition::Definition;

/// The time that a bar of a dense venue may take to arrive after it has settled.
const DENSE_GRACE: Duration = Duration::from_secs(17);
/// The same allowance for a sparse venue, where proving silence also takes a ping's round trip.
const SPARSE_GRACE: Duration = Duration::from_secs(25);
/// The number of minutes after its end for which a session is still worked on, even if
/// `catch_up_days` is 0.
const FINISHING_MINUTES: i64 = 120;

/// The settings of one feed, which stay fixed for the life of its engine.
#[derive(Debug)]
pub struct EngineSettings {
    pub vwap: Arc<VwapSettings>,
    /// The settings in `vwap`, in the form in which the database records them.
    pub definition: Arc<Definition>,
    /// The indicators that `vwap` produces, in the order of a calculator's values.
    pub indicators: Vec<Arc<Indicator>>,
    pub origin: Origin,
    pub spec: VenueSpec,
    pub anomaly: AnomalyCheck,
    /// The text that precedes the venue's name of a symbol in its stored name.
    pub symbol_prefix: String,
    /// The first wait before minutes that a request did not settle are requested again.
    pub retry_delay: Duration,
    /// The number of sessions before the open session that the engine may still complete.
    pub catch_up_days: u32,
    pub watches: Vec<Arc<Watch>>,
    /// The [`crate::checkpoint::settings_digest`] of these settings.
    pub digest: String,
}

impl EngineSettings {
    /// Returns the floor at `minute`: the start of the oldest session that the engine still works
    /// on.
    ///
    /// The floor lies `catch_up_days` sessions back. It lies further back if an earlier session has
    /// only just ended, or may have crossings that are young enough to send.
    pub fn floor(&self, minute: Minute) -> Minute {
        let calendar = &self.vwap.calendar;
        let catching_up = calendar.sessions_before(minute, self.catch_up_days);
        let young = self.watches.iter().map(|watch| watch.young_from(minute));
        catching_up.min(calendar.session_start(young.fold(minute - FINISHING_MINUTES, Minute::min)))
    }

    /// Returns the horizon at the venue's time `now`. The floor of `previous` is reused until
    /// another minute becomes due.
    pub(super) fn horizon(&self, now: Time, previous: Option<Horizon>) -> Horizon {
        let settled = now - self.spec.delay - self.spec.settles_after;
        let grace = if self.spec.is_sparse { SPARSE_GRACE } else { DENSE_GRACE };
        let closed = Minute::containing(settled);
        let due = Minute::containing(settled - grace);
        let floor = match previous {
            Some(previous) if previous.due == due => previous.floor,
            _ => self.floor(due),
        };
        Horizon { closed, due, floor }
    }
}

/// The *horizon*: the three boundaries that the present time draws among the minutes. They are
/// ordered `floor <= due <= closed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Horizon {
    /// The first minute that is not closed. A minute is *closed* once it has ended and the venue's
    /// `delay` and `settles_after` have passed, so that its final bar can be requested from REST.
    pub closed: Minute,
    /// The first minute that is not due. A minute is *due* once it is closed and a grace period has
    /// passed, so that its bar should have arrived. A due minute that is missing makes rows
    /// incomplete, unless the symbol is halted.
    pub due: Minute,
    /// The *floor*: the start of the oldest session that the engine still works on. The engine
    /// leaves the rows of earlier sessions as they are.
    pub floor: Minute,
}
