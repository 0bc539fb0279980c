//! Which of a symbol's minutes are accounted for.

use crate::market::{Minute, MinuteSet, Span};

#[derive(Debug, Default)]
pub struct Coverage {
    /// Minutes with a final bar, or without trades.
    accounted: MinuteSet,
    /// The part of `accounted` that is taken to be without trades, until REST has been asked once more.
    presumed: MinuteSet,
    /// Minutes that only a new final bar or REST can account for.
    doubted: MinuteSet,
    /// The minutes that the request in flight may settle. A reply never overrules what came after it was sent for.
    asked: MinuteSet,
}

impl Coverage {
    pub fn first_unaccounted(&self, from: Minute) -> Minute {
        self.accounted.first_absent_from(from)
    }

    pub fn unaccounted(&self, span: Span) -> MinuteSet {
        let mut minutes = MinuteSet::from(span);
        minutes.remove_all(&self.accounted);
        minutes
    }

    pub const fn presumed(&self) -> &MinuteSet {
        &self.presumed
    }

    pub const fn doubted(&self) -> &MinuteSet {
        &self.doubted
    }

    pub fn confirm(&mut self, span: Span) {
        self.accounted.insert(span);
        self.presumed.remove(span);
        self.doubted.remove(span);
        self.asked.remove(span);
    }

    /// As `confirm`, for what the store says, which is older than any doubt.
    pub fn recall(&mut self, span: Span) {
        if self.doubted.is_empty() {
            return self.confirm(span);
        }
        let mut trusted = MinuteSet::from(span);
        trusted.remove_all(&self.doubted);
        trusted.spans().iter().for_each(|span| self.confirm(*span));
    }

    pub fn presume(&mut self, span: Span) {
        self.accounted.insert(span);
        self.presumed.insert(span);
        self.doubted.remove(span);
    }

    /// A live subscription sent nothing more for these minutes.
    pub fn hear_silence(&mut self, span: Span) {
        let mut silent = self.unaccounted(span);
        silent.remove_all(&self.doubted);
        silent.spans().iter().for_each(|span| self.presume(*span));
    }

    pub fn doubt(&mut self, span: Span) {
        self.accounted.remove(span);
        self.presumed.remove(span);
        self.doubted.insert(span);
        self.asked.remove(span);
    }

    pub fn ask(&mut self, minutes: MinuteSet) {
        self.asked = minutes;
    }

    pub fn take_asked(&mut self) -> MinuteSet {
        std::mem::take(&mut self.asked)
    }

    /// Keeps only what the store cannot tell.
    pub fn forget_stored(&mut self) {
        self.accounted = self.presumed.clone();
        self.asked = MinuteSet::default();
    }

    /// Stops wondering about minutes that will not be fetched.
    pub fn give_up_before(&mut self, minute: Minute) {
        self.presumed.remove_before(minute);
        self.doubted.remove_before(minute);
    }
}
