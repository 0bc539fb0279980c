//! How far back a tracker's work reaches.

use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::Calendar;

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::Progress;

/// No session is shorter than this, which spares most calls the calendar.
const SHORTEST_SESSION_MINUTES: i64 = 22 * 60;

#[derive(Debug, Default)]
pub struct Extent {
    /// The start of the oldest session whose rows may still change, once it is known.
    resume: Option<Minute>,
    /// The oldest minute worth fetching.
    oldest: Minute,
    /// Which of the warm-up lookbacks is in use, and whether it has proved enough.
    lookback: usize,
    is_warm: bool,
    /// Where the symbol's oldest saved anchor starts.
    anchored_from: Option<Minute>,
    /// The bars of these minutes of history have been fetched and stored, but count only from the next load.
    unloaded: MinuteSet,
}

impl Extent {
    pub const fn resume(&self) -> Option<Minute> {
        self.resume
    }

    pub const fn oldest(&self) -> Minute {
        self.oldest
    }

    pub const fn is_warm(&self) -> bool {
        self.is_warm
    }

    /// The minutes that only anchors and long windows need. They end where the present begins: at the
    /// oldest unfinished session, less the bars that fill its first windows.
    pub fn history(&self, cx: &Context) -> Span {
        let [lookback, ..] = cx.settings.vwap.warm_up_lookbacks();
        let present = self.resume.map_or(self.oldest, |resume| resume - lookback);
        Span::new(self.oldest, present.max(self.oldest))
    }

    pub const fn unloaded(&self) -> &MinuteSet {
        &self.unloaded
    }

    pub fn add_unloaded(&mut self, minute: Minute) {
        self.unloaded.insert(Span::single(minute));
    }

    /// Whether a load would give some indicator all the history that is to be had. An old anchor's
    /// history thus takes one load at its end, and not one for each reply.
    pub fn is_worth_loading(&self, cx: &Context, vwap: &VwapSettings, coverage: &Coverage) -> bool {
        let Some(resume) = self.resume.filter(|_| !self.unloaded.is_empty()) else { return false };
        let anchors = vwap
            .anchors
            .iter()
            .map(|it| it.kind.period_from(&vwap.calendar, resume.start()).span().start);
        let windows = vwap.rolling.iter().filter_map(|length| Some(resume + 1 - length.minutes()?));
        let warm_up = resume - vwap.warm_up_lookbacks()[self.lookback];
        let history = self.history(cx);
        anchors.chain(windows).chain([warm_up]).any(|start| {
            let missing =
                coverage.missing(history.intersect(Span::since(start))).without(coverage.doubted());
            !missing.is_empty() && missing.without(&self.unloaded).is_empty()
        })
    }

    /// The session of `minute` is unfinished again.
    pub fn reopen(&mut self, calendar: &Calendar, minute: Minute) {
        let session = calendar.session_start(minute);
        self.resume = Some(self.resume.map_or(session, |resume| resume.min(session)));
    }

    /// Decides where a load starts, given the feed's first session and what is stored. Gives the session.
    pub fn begin(&mut self, cx: &Context, first_session: Minute, stored: &Progress) -> Minute {
        // A request for a symbol that no daemon has run names no session of its rows.
        let requested = stored.resume_from.and(stored.rebuild_from);
        let wanted = [stored.resume_from, requested].into_iter().flatten();
        let wanted = wanted.fold(self.resume.unwrap_or(first_session), Minute::min);
        let wanted = wanted.clamp(cx.horizon.floor, cx.horizon.closed + 1);
        let resume = cx.settings.vwap.calendar.session_start(wanted);
        let kept =
            stored.anchors.iter().filter(|it| cx.settings.vwap.check_saved(&it.name).is_ok());
        self.anchored_from = kept.map(|anchor| anchor.since).min();
        self.unloaded = MinuteSet::default();
        self.oldest = self.needed_by(cx, resume);
        self.resume = Some(resume);
        self.is_warm = false;
        resume
    }

    /// The oldest minute that the rows of the session from `start` need.
    pub fn needed_by(&self, cx: &Context, start: Minute) -> Minute {
        let vwap = &cx.settings.vwap;
        let oldest = vwap.oldest_needed(start, vwap.warm_up_lookbacks()[self.lookback]);
        self.anchored_from.map_or(oldest, |since| since.min(oldest))
    }

    /// All minutes so far are known. Gives true if the windows are cold and a longer lookback is left to try.
    pub fn look_further_back(&mut self, cx: &Context, is_cold: bool) -> bool {
        self.is_warm = !is_cold || self.lookback + 1 == cx.settings.vwap.warm_up_lookbacks().len();
        self.lookback += usize::from(!self.is_warm);
        !self.is_warm
    }

    /// No minute before `finished` can change any more. Gives the new session to resume from, if there is one.
    pub fn advance(&mut self, cx: &Context, finished: Minute) -> Option<Minute> {
        let resume = self.resume?;
        let finished = finished.max(cx.horizon.floor);
        let awaits_warm_up = !self.is_warm && resume >= cx.horizon.floor;
        if finished - resume < SHORTEST_SESSION_MINUTES || awaits_warm_up {
            return None;
        }
        let session = cx.settings.vwap.calendar.session_start(finished);
        self.resume = Some(session.max(resume));
        (session > resume).then_some(session)
    }

    pub fn give_up_before(&mut self, minute: Minute) {
        self.oldest = self.oldest.max(minute);
    }
}
