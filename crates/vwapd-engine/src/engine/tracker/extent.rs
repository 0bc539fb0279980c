//! Decides how far back a tracker loads, fetches and publishes.

use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::Calendar;

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::Progress;

/// A lower bound on the length of a session. It lets most calls of [`Extent::advance`] return
/// without consulting the calendar.
const SHORTEST_SESSION_MINUTES: i64 = 22 * 60;

/// The range of minutes that a tracker works on.
///
/// A rolling window of N bars is *cold* while it has too few earlier bars to be full at the first
/// bar of the oldest unfinished session. The tracker then tries longer and longer *lookbacks*:
/// numbers of minutes to load and fetch before that session.
#[derive(Debug, Default)]
pub struct Extent {
    /// The resume point (see [`Progress::resume_from`]), or `None` until it is known.
    resume: Option<Minute>,
    /// The oldest minute that the tracker loads and fetches.
    oldest: Minute,
    /// The index of the current lookback in [`VwapSettings::warm_up_lookbacks`].
    lookback: usize,
    /// Whether the search for earlier bars is over, because the windows are full or the longest
    /// lookback has been tried.
    is_warm: bool,
    /// The start of the symbol's oldest saved anchor.
    anchored_from: Option<Minute>,
    /// Whether a webhook watches the previous session's VWAP. A lookback then reaches to the start of
    /// a session.
    needs_previous_session: bool,
    /// The minutes of history whose bars have been fetched and stored, but which count only from
    /// the next load on.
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

    /// Returns the *history*: the older minutes that only anchors and long windows need. The
    /// history ends at the resume point minus the shortest lookback.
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

    /// Returns whether a load would give some indicator all of the history that it lacks, apart
    /// from doubted minutes. Waiting for that point means that the history of an old anchor costs
    /// one load in total, instead of one load for each reply.
    pub fn is_worth_loading(&self, cx: &Context, vwap: &VwapSettings, coverage: &Coverage) -> bool {
        let Some(resume) = self.resume.filter(|_| !self.unloaded.is_empty()) else { return false };
        let anchors = vwap
            .anchors
            .iter()
            .map(|it| it.kind.period_from(&vwap.calendar, resume.start()).span().start);
        let windows = vwap.rolling.iter().filter_map(|length| Some(resume + 1 - length.minutes()?));
        let warm_up = resume - vwap.warm_up_lookbacks()[self.lookback];
        let history = self.history(cx);
        let previous = self.previous_session(cx, resume);
        anchors.chain(windows).chain(previous).chain([warm_up]).any(|start| {
            let missing =
                coverage.missing(history.intersect(Span::since(start))).without(coverage.doubted());
            !missing.is_empty() && missing.without(&self.unloaded).is_empty()
        })
    }

    /// Moves the resume point back, if necessary, so that the session of `minute` is unfinished.
    pub fn reopen(&mut self, calendar: &Calendar, minute: Minute) {
        let session = calendar.session_start(minute);
        self.resume = Some(self.resume.map_or(session, |resume| resume.min(session)));
    }

    /// Sets the extent for a new load, and returns the resume point.
    ///
    /// The resume point is the earliest of the stored resume point, a requested rebuild, and the
    /// tracker's own resume point (`first_session` if it has none). It never lies before the floor.
    pub fn begin(
        &mut self,
        cx: &Context,
        symbol: &str,
        first_session: Minute,
        stored: &Progress,
    ) -> Minute {
        self.needs_previous_session =
            cx.settings.watches.iter().any(|watch| watch.needs_previous_session(symbol));
        // Ignore a rebuild request if the symbol has no resume point, since no daemon has run it.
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

    /// Returns the oldest minute that the rows of the session beginning at `start` need.
    pub fn needed_by(&self, cx: &Context, start: Minute) -> Minute {
        let vwap = &cx.settings.vwap;
        let oldest = vwap.oldest_needed(start, vwap.warm_up_lookbacks()[self.lookback]);
        [self.anchored_from, self.previous_session(cx, start)]
            .into_iter()
            .flatten()
            .fold(oldest, Minute::min)
    }

    pub const fn needs_previous_session(&self) -> bool {
        self.needs_previous_session
    }

    /// Returns the start of the session that the current lookback reaches from `start`, if the
    /// previous session is needed.
    fn previous_session(&self, cx: &Context, start: Minute) -> Option<Minute> {
        let vwap = &cx.settings.vwap;
        let lookback = vwap.warm_up_lookbacks()[self.lookback].max(1);
        self.needs_previous_session.then(|| vwap.calendar.session_start(start - lookback))
    }

    /// Moves to the next longer lookback and returns true if the windows are cold and such a
    /// lookback exists. Otherwise it ends the search. Call this only when no due minute is missing.
    pub fn look_further_back(&mut self, cx: &Context, is_cold: bool) -> bool {
        self.is_warm = !is_cold || self.lookback + 1 == cx.settings.vwap.warm_up_lookbacks().len();
        self.lookback += usize::from(!self.is_warm);
        !self.is_warm
    }

    /// Moves the resume point to the session that contains `finished`, or to the floor if that is
    /// later. The caller guarantees that no minute before `finished` can still change. Returns the
    /// new resume point if it has moved.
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
