//! This file holds what the hub knows of one symbol. It does no I/O.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::time::Instant;

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol, Time};
use vwapd_core::series::{Doubt, is_complete};

use super::places::SymbolPlace;
use super::queue::EventKind;
use super::request::FOLLOWED_MINUTES;
use crate::query::records::OpenSession;

/// Known minutes are kept for this long before the followed minutes. That covers the start of the
/// oldest followed session, however many closed days have joined the session.
const EARLIER_KNOWN_MINUTES: i64 = 35 * 1440;

/// Returns the oldest minute that is followed of a symbol with this `newest` minute. A symbol whose
/// bars have ended keeps its last records.
pub fn oldest_followed(newest: Minute, present: Option<Minute>) -> Minute {
    present.map_or(newest, |present| present.min(newest)) - FOLLOWED_MINUTES
}

/// The part of a symbol that must be loaded again.
#[derive(Clone, Copy)]
pub struct Staleness {
    /// The first minute whose record may have changed.
    pub from: Minute,
    /// The watermark before the change was noticed. No id has a later time until the load has ended.
    pub watermark: Option<Time>,
}

pub struct Follower {
    pub symbol: Symbol,
    pub place: SymbolPlace,
    /// The calculation of the newest loaded session.
    pub open: Option<OpenSession>,
    /// The known minutes of the loaded sessions.
    pub known: MinuteSet,
    /// The minutes after the newest record that the feed presumes to be quiet.
    pub presumed: MinuteSet,
    /// The newest minute in which a bar or a row has been seen.
    pub newest: Option<Minute>,
    pub stale: Option<Staleness>,
    pub is_loading: bool,
    /// For a symbol that this daemon does not lead: the minute and a hash of each row, as of the last
    /// poll.
    pub polled_rows: Option<Vec<(Minute, u64)>>,
    /// The last instant at which some client had chosen the symbol.
    pub used_at: Instant,
    /// The oldest minute whose record is followed.
    since: Minute,
    /// The fingerprint of each minute's record as it was last sent, from `first_fingerprinted` on.
    fingerprints: VecDeque<Option<NonZeroU32>>,
    first_fingerprinted: Minute,
}

impl Follower {
    /// Returns a follower that follows no minute yet.
    pub fn new(symbol: Symbol, place: SymbolPlace) -> Self {
        Self {
            newest: place.newest_row(&symbol),
            symbol,
            place,
            open: None,
            known: MinuteSet::default(),
            presumed: MinuteSet::default(),
            stale: None,
            is_loading: false,
            polled_rows: None,
            used_at: Instant::now(),
            since: Span::ALL_TIME.end,
            fingerprints: VecDeque::new(),
            first_fingerprinted: Minute::default(),
        }
    }

    pub const fn since(&self) -> Minute {
        self.since
    }

    /// Follows the records from `minute` on, unless they are too old. Returns whether that adds
    /// minutes, which need a load.
    pub fn follow_from(&mut self, minute: Minute, present: Option<Minute>) -> bool {
        let minute =
            self.newest.map_or(minute, |newest| minute.max(oldest_followed(newest, present)));
        let is_earlier = minute < self.since;
        self.since = self.since.min(minute);
        is_earlier
    }

    /// Returns whether all records have been sent as the store has them.
    pub const fn is_current(&self) -> bool {
        self.open.is_some() && self.stale.is_none() && !self.is_loading
    }

    /// Notes a record that has been made. Returns the record's event, unless none is to be sent.
    pub fn note_record(&mut self, minute: Minute, fingerprint: NonZeroU32) -> Option<EventKind> {
        self.newest = self.newest.max(Some(minute));
        self.presumed.remove_before(minute + 1);
        if minute < self.since {
            return None;
        }
        match self.fingerprint_mut(minute).replace(fingerprint) {
            None => Some(EventKind::Bar),
            Some(earlier) => (earlier != fingerprint).then_some(EventKind::Revised),
        }
    }

    /// Forgets the records in `span` whose minutes are not in `kept`, and returns their minutes.
    pub fn withdraw_others(&mut self, span: Span, kept: &MinuteSet) -> MinuteSet {
        let first = self.first_fingerprinted;
        let held = Span::new(first, first + self.fingerprints.len() as i64);
        let others = MinuteSet::from(span.intersect(held)).without(kept);
        let gone = others.minutes().filter(|minute| self.fingerprint_mut(*minute).take().is_some());
        gone.map(Span::single).collect()
    }

    fn fingerprint_mut(&mut self, minute: Minute) -> &mut Option<NonZeroU32> {
        if self.fingerprints.is_empty() {
            self.first_fingerprinted = minute;
        }
        while minute < self.first_fingerprinted {
            self.fingerprints.push_front(None);
            self.first_fingerprinted = self.first_fingerprinted - 1;
        }
        let index = (minute - self.first_fingerprinted) as usize;
        if index >= self.fingerprints.len() {
            self.fingerprints.resize(index + 1, None);
        }
        &mut self.fingerprints[index]
    }

    /// Stops following the records that are too old.
    pub fn forget_old_records(&mut self, present: Option<Minute>) {
        let Some(newest) = self.newest else { return };
        self.since = self.since.max(oldest_followed(newest, present));
        let old = (self.since - self.first_fingerprinted).clamp(0, self.fingerprints.len() as i64);
        if old > 0 {
            self.fingerprints.drain(..old as usize);
            self.first_fingerprinted = self.first_fingerprinted + old;
            self.known.remove_before(self.since - EARLIER_KNOWN_MINUTES);
        }
    }

    /// Takes the minutes that the feed presumes to be quiet. Up to the newest record, only the
    /// records' own known minutes count.
    pub fn presume(&mut self, minutes: MinuteSet) {
        self.presumed = minutes;
        self.newest.into_iter().for_each(|newest| self.presumed.remove_before(newest + 1));
    }

    /// Returns the minutes that the symbol has *reported*: a record has been sent for each, or it is
    /// quiet.
    fn reported(&self) -> Cow<'_, MinuteSet> {
        match self.presumed.is_empty() {
            true => Cow::Borrowed(&self.known),
            false => Cow::Owned(self.known.union(&self.presumed)),
        }
    }

    /// Returns the first minute from `minute` on that the symbol has not reported.
    pub fn first_unreported(&self, minute: Minute) -> Minute {
        if self.is_current() { self.reported().first_absent_from(minute) } else { minute }
    }

    /// Returns whether the symbol has reported every minute of `session` up to and including
    /// `minute`.
    pub fn is_complete_at(&self, session: Span, minute: Minute) -> bool {
        is_complete(&self.reported(), Doubt::None, session, minute + 1)
    }
}
