//! A feed's settings as the engine needs them, and what they make of the time.

use std::sync::Arc;
use std::time::Duration;

use vwapd_core::indicator::{Indicator, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Minute, Time};
use vwapd_core::series::Origin;

use crate::VenueSpec;
use crate::crossing::Watch;
use crate::definition::Definition;

/// How long after it has settled a bar may still be on its way. Sparse venues also need a ping's round trip.
const DENSE_GRACE: Duration = Duration::from_secs(17);
const SPARSE_GRACE: Duration = Duration::from_secs(25);
/// Even without catching up, a session has this many minutes after its end to finish.
const FINISHING_MINUTES: i64 = 120;

#[derive(Debug)]
pub struct EngineSettings {
    pub vwap: Arc<VwapSettings>,
    /// The same settings, as the database records them.
    pub definition: Arc<Definition>,
    pub indicators: Vec<Arc<Indicator>>,
    pub origin: Origin,
    pub spec: VenueSpec,
    pub anomaly: AnomalyCheck,
    pub symbol_prefix: String,
    pub retry_delay: Duration,
    pub catch_up_days: u32,
    pub watches: Vec<Arc<Watch>>,
    /// See [`crate::checkpoint::settings_digest`].
    pub digest: String,
}

impl EngineSettings {
    /// The start of the oldest session that is still worked on in this minute.
    pub fn floor(&self, minute: Minute) -> Minute {
        let calendar = &self.vwap.calendar;
        let catching_up = calendar.sessions_before(minute, self.catch_up_days);
        let young = self.watches.iter().map(|watch| watch.young_from(minute));
        catching_up.min(calendar.session_start(young.fold(minute - FINISHING_MINUTES, Minute::min)))
    }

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

/// Where the present falls among the minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Horizon {
    /// Earlier minutes are final on REST.
    pub closed: Minute,
    /// Earlier minutes should have come by now.
    pub due: Minute,
    /// Earlier sessions are left as they are.
    pub floor: Minute,
}
