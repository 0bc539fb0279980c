//! Under which definition a job calculates each session of a symbol. Pure.

use std::sync::Arc;

use jiff::civil::Date;

use crate::definition::{Definition, DefinitionEdit, Definitions, Stretch, saved_anchor};
use crate::indicator::{SavedAnchor, VwapSettings};
use crate::market::{Minute, Span};
use crate::store::StoredRow;
use crate::vwap::{Anchor, AnchorKind, Session};

pub struct Plan {
    /// From the job's config. It holds only for the sessions that have no other.
    pub own: Arc<Definition>,
    pub definitions: Definitions,
    /// The symbol's present saved anchors.
    pub saved: Vec<SavedAnchor>,
}

impl Plan {
    pub fn session_on(&self, date: Date) -> Session {
        let defined = self.definitions.session_on(date).map(|(session, _)| session);
        defined.unwrap_or_else(|| self.own.vwap().calendar.session_on(date))
    }

    pub fn session_at(&self, minute: Minute) -> Session {
        let defined = self.definitions.session_at(minute).map(|(session, _)| session);
        defined.unwrap_or_else(|| self.own.vwap().calendar.session_at(minute.start()))
    }

    /// Gives the job's own definition to those of these sessions that have none.
    pub fn fill(&mut self, sessions: Span) {
        self.definitions.apply(DefinitionEdit::Fill(self.own_stretch(sessions)));
    }

    /// Also adds the job's anchors and windows to the sessions that lack their names. A daemon's
    /// open session is left alone, since nobody would finish those rows.
    pub fn fill_and_extend(&mut self, sessions: Span, now: Minute) {
        self.fill(sessions);
        let end = match self.definitions.current() {
            Some(Stretch { span, definition }) => {
                let open = definition.vwap().calendar.session_start(now - 1).max(span.start);
                sessions.end.min(open)
            }
            None => sessions.end,
        };
        self.definitions
            .apply(DefinitionEdit::Extend(self.own_stretch(Span::new(sessions.start, end))));
    }

    fn own_stretch(&self, span: Span) -> Stretch {
        Stretch { span, definition: self.own.clone() }
    }

    /// Whether some of these sessions keep a definition under which the job's own rows would differ.
    pub fn overrules(&self, sessions: Span) -> bool {
        let method =
            |vwap: &VwapSettings| VwapSettings { rolling: vec![], anchors: vec![], ..vwap.clone() };
        let own = self.own.vwap();
        self.definitions.parts(sessions).iter().any(|part| {
            let stored = part.definition.vwap();
            let is_moved = |anchor: &Anchor| {
                stored.anchors.iter().any(|it| it.name == anchor.name && it != anchor)
            };
            method(stored) != method(own) || own.anchors.iter().any(is_moved)
        })
    }

    /// The settings of a definition, with the present saved anchors and the former ones of these rows.
    pub fn settings(&self, definition: &Definition, rows: &[StoredRow]) -> Arc<VwapSettings> {
        let mut vwap = definition.vwap().with_saved(&self.saved);
        for SavedAnchor { name, since } in rows.iter().filter_map(saved_anchor) {
            let former = Anchor { name, kind: AnchorKind::Saved(since.start()) };
            if !vwap.anchors.contains(&former) {
                vwap.anchors.push(former);
            }
        }
        vwap.into()
    }
}
