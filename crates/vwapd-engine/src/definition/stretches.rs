//! Tracks one symbol's definitions over time, and applies changes to them.

use std::sync::Arc;

use jiff::civil::Date;
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::Session;

use super::Definition;

/// A *stretch*: a definition together with the span of time for which it holds. A session belongs
/// to the stretch that contains the session's last minute.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    /// The minutes of the stretch. A daemon's current stretch runs to the end of
    /// [`Span::ALL_TIME`].
    pub span: Span,
    pub definition: Arc<Definition>,
}

impl Stretch {
    /// Returns the minutes of the whole sessions that belong to this stretch and overlap `span`.
    pub fn sessions_in(&self, span: Span) -> Span {
        let span = span.intersect(Span::ALL_TIME);
        if span.is_empty() {
            return span;
        }
        let calendar = &self.definition.vwap().calendar;
        let own = Span::new(
            calendar.session_start(self.span.start),
            calendar.session_start(self.span.end),
        );
        own.intersect(calendar.whole_sessions(span))
    }

    fn is_open_ended(&self) -> bool {
        self.span.end == Span::ALL_TIME.end
    }
}

/// A change to a symbol's definitions. The store applies it while holding the symbol's lock.
#[derive(Clone, Debug, PartialEq)]
pub enum DefinitionEdit {
    /// Sets the definition for those sessions of the stretch whose last minute has no definition.
    Fill(Stretch),
    /// Sets the definition for every minute of the stretch. Only a daemon does this, from the open
    /// session on.
    Replace(Stretch),
    /// Adds the stretch's anchors and windows to the existing definitions in its span, except where
    /// their names are already in use.
    Extend(Stretch),
    /// Removes the definition from these minutes.
    Remove(Span),
}

/// A symbol's stretches, oldest first. They do not overlap, but there may be gaps between them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Definitions {
    stretches: Vec<Stretch>,
    /// The edits that have changed the stretches and have not yet been taken for a batch.
    unsaved: Vec<DefinitionEdit>,
}

impl Definitions {
    /// Creates the list from the stretches that the database holds, which may be in any order.
    pub fn stored(mut stretches: Vec<Stretch>) -> Self {
        for stretch in &mut stretches {
            stretch.span = stretch.span.intersect(Span::ALL_TIME);
        }
        stretches.retain(|stretch| !stretch.span.is_empty());
        stretches.sort_by_key(|stretch| stretch.span.start);
        Self { stretches, unsaved: vec![] }
    }

    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    /// Takes the edits that a batch must carry to bring the database in line with this list.
    pub fn take_unsaved(&mut self) -> Vec<DefinitionEdit> {
        std::mem::take(&mut self.unsaved)
    }

    /// Returns the minutes of `span` that have no definition.
    pub fn gaps(&self, span: Span) -> MinuteSet {
        let mut gaps = MinuteSet::from(span.intersect(Span::ALL_TIME));
        self.stretches.iter().for_each(|stretch| gaps.remove(stretch.span));
        gaps
    }

    pub fn at(&self, minute: Minute) -> Option<&Stretch> {
        self.stretches.iter().find(|stretch| stretch.span.contains(minute))
    }

    /// Returns the definition that holds at `minute`. If the minute has none, this returns the
    /// definition of the next stretch, or failing that of the newest stretch.
    pub fn nearest(&self, minute: Minute) -> Option<&Arc<Definition>> {
        let next = self.stretches.iter().find(|stretch| minute < stretch.span.end);
        next.or(self.stretches.last()).map(|stretch| &stretch.definition)
    }

    /// Returns the session of this date with its definition, if the session has one. If a change of
    /// session times has produced two sessions for the date, this returns the later session.
    pub fn session_on(&self, date: Date) -> Option<(Session, &Arc<Definition>)> {
        self.stretches.iter().rev().find_map(|Stretch { span, definition }| {
            let session = definition.vwap().calendar.session_on(date);
            span.contains(session.span().last()).then_some((session, definition))
        })
    }

    /// Returns the session that contains `minute` with its definition, if the session has one. If
    /// two sessions overlap at the minute, this returns the later session.
    pub fn session_at(&self, minute: Minute) -> Option<(Session, &Arc<Definition>)> {
        let mut later = self.stretches.iter().rev().take_while(|stretch| minute < stretch.span.end);
        later.find_map(|Stretch { span, definition }| {
            let session = definition.vwap().calendar.session_at(minute.start());
            span.contains(session.span().last()).then_some((session, definition))
        })
    }

    /// Returns the whole sessions that overlap `span` and have a definition, oldest first. The
    /// sessions of each stretch form one entry.
    pub fn parts(&self, span: Span) -> Vec<Stretch> {
        let part =
            |stretch: &Stretch| Stretch { span: stretch.sessions_in(span), ..stretch.clone() };
        self.stretches.iter().map(part).filter(|part| !part.span.is_empty()).collect()
    }

    /// Returns the open-ended stretch that a daemon has begun, if there is one.
    pub fn current(&self) -> Option<&Stretch> {
        self.stretches.last().filter(|stretch| stretch.is_open_ended())
    }

    /// Makes a daemon's definition `own` hold from the session that is open at `now` on. If a
    /// different definition held at `now`, this returns that definition with the span it has lost.
    pub fn take_over(&mut self, own: &Arc<Definition>, now: Minute) -> Option<Stretch> {
        let old = self.at(now).cloned();
        let since = match &old {
            Some(old) => old.definition.vwap().calendar.session_start(now).max(old.span.start),
            None => {
                let earlier =
                    self.stretches.iter().map(|stretch| stretch.span.end).filter(|end| *end <= now);
                earlier.fold(own.vwap().calendar.session_start(now), Minute::max)
            }
        };
        let span = Span::since(since);
        self.apply(DefinitionEdit::Replace(Stretch { span, definition: own.clone() }));
        old.filter(|old| old.definition != *own).map(|old| Stretch { span, ..old })
    }

    /// Applies an edit. If the edit changes anything, it is kept for [`Self::take_unsaved`].
    pub fn apply(&mut self, edit: DefinitionEdit) {
        let before = self.stretches.clone();
        match &edit {
            DefinitionEdit::Fill(new) => {
                let calendar = &new.definition.vwap().calendar;
                for &gap in self.gaps(new.span).spans() {
                    let end = if gap.end == Span::ALL_TIME.end {
                        gap.end
                    } else {
                        calendar.session_start(gap.end)
                    };
                    if gap.start < end {
                        self.stretches
                            .push(Stretch { span: Span::new(gap.start, end), ..new.clone() });
                    }
                }
            }
            DefinitionEdit::Replace(new) => {
                self.cut_out(new.span);
                self.stretches.push(new.clone());
            }
            DefinitionEdit::Extend(new) => {
                for old in self.cut_out(new.span) {
                    let definition = old.definition.extended_by(&new.definition);
                    self.stretches.push(Stretch { definition, ..old });
                }
            }
            DefinitionEdit::Remove(span) => drop(self.cut_out(*span)),
        }
        self.join_equal_neighbours();
        if self.stretches != before {
            self.unsaved.push(edit);
        }
    }

    /// Removes and returns the parts of the stretches that lie in `span`.
    fn cut_out(&mut self, span: Span) -> Vec<Stretch> {
        let mut inside = vec![];
        for stretch in std::mem::take(&mut self.stretches) {
            if stretch.span.overlaps(span) {
                inside.push(Stretch { span: stretch.span.intersect(span), ..stretch.clone() });
            }
            for &span in MinuteSet::from(stretch.span).without(&span.into()).spans() {
                self.stretches.push(Stretch { span, ..stretch.clone() });
            }
        }
        inside
    }

    fn join_equal_neighbours(&mut self) {
        self.stretches.sort_by_key(|stretch| stretch.span.start);
        self.stretches.dedup_by(|later, kept| {
            let continues =
                kept.span.end == later.span.start && kept.definition == later.definition;
            if continues {
                kept.span.end = later.span.end;
            }
            continues
        });
    }
}

#[cfg(test)]
mod tests {
    use vwapd_core::indicator::VwapSettings;
    use vwapd_core::vwap::parse;

    use super::*;

    const DAY: i64 = 1440;

    fn starting_at(time: &str) -> Arc<Definition> {
        let mut vwap = VwapSettings::default();
        vwap.calendar.start = parse::time_of_day(time).unwrap();
        Definition::of(&vwap)
    }

    #[test]
    fn a_change_of_session_times_leaves_the_closed_sessions_their_definition() {
        let [old, new] = ["00:00", "17:00"].map(starting_at);
        let mut definitions = Definitions::default();
        assert_eq!(definitions.take_over(&old, Minute(DAY + 9)), None);
        assert_eq!(definitions.take_unsaved().len(), 1);
        assert_eq!(definitions.take_over(&old, Minute(2 * DAY + 9)), None);
        assert_eq!(definitions.take_unsaved(), []);

        let taken = definitions.take_over(&new, Minute(3 * DAY + 9)).unwrap();
        assert_eq!(taken, Stretch { span: Span::since(Minute(3 * DAY)), definition: old.clone() });
        let closed = Stretch { span: Span::new(Minute(DAY), Minute(3 * DAY)), definition: old };
        let open = Span::new(Minute(2 * DAY + 17 * 60), Minute(3 * DAY + 17 * 60));
        assert_eq!(
            definitions.parts(Span::new(Minute(0), Minute(3 * DAY))),
            [closed, Stretch { span: open, definition: new }]
        );
    }

    #[test]
    fn a_command_adds_free_names_and_changes_nothing_else() {
        let with = |anchors: &[&str], price| {
            let anchors = anchors.iter().map(|text| parse::anchor(text).unwrap()).collect();
            let price = parse::price(price).unwrap();
            Definition::of(&VwapSettings { anchors, price, ..VwapSettings::default() })
        };
        let days = |first, end, definition| Stretch {
            span: Span::new(Minute(first * DAY), Minute(end * DAY)),
            definition,
        };
        let stored = with(&["a=week"], "close");
        let mut definitions = Definitions::stored(vec![days(1, 3, stored.clone())]);
        let command = with(&["a=month", "year"], "typical");
        definitions.apply(DefinitionEdit::Fill(days(2, 4, command.clone())));
        definitions.apply(DefinitionEdit::Extend(days(2, 4, command.clone())));
        let extended = with(&["a=week", "year"], "close");
        assert_eq!(
            definitions.stretches(),
            [days(1, 2, stored), days(2, 3, extended), days(3, 4, command)]
        );
    }
}
