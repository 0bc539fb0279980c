//! Under which definition a job calculates each session of a symbol. Pure.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use vwapd_core::indicator::{SavedAnchor, VwapSettings};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::{Anchor, AnchorKind, Session};
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions, Stretch};

use crate::query::saved_anchor;
use crate::store::StoredRow;

pub struct HistoryPlan {
    /// From the job's config. It holds only for the sessions that have no other.
    pub own: Arc<Definition>,
    pub definitions: Definitions,
    /// The symbol's present saved anchors.
    pub saved: Vec<SavedAnchor>,
    /// For some names of the job's anchors, the sessions whose rows of that name are of an unknown start.
    pub reserved: BTreeMap<String, MinuteSet>,
}

impl HistoryPlan {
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
        let span = Span::new(sessions.start, end);
        let mut vwap = VwapSettings::clone(self.own.vwap());
        let reserved = Vec::from_iter(
            vwap.anchors.extract_if(.., |anchor| self.reserved.contains_key(&anchor.name)),
        );
        self.definitions
            .apply(DefinitionEdit::Extend(Stretch { span, definition: Definition::of(&vwap) }));
        for anchor in reserved {
            let free = MinuteSet::from(span).without(&self.reserved[&anchor.name]);
            let definition =
                Definition::of(&VwapSettings { anchors: vec![anchor], ..vwap.clone() });
            for &span in free.spans() {
                self.definitions.apply(DefinitionEdit::Extend(Stretch {
                    span,
                    definition: definition.clone(),
                }));
            }
        }
    }

    fn own_stretch(&self, span: Span) -> Stretch {
        Stretch { span, definition: self.own.clone() }
    }

    /// The names of the job's anchors that are reserved in some of these sessions.
    pub fn reserved_in(&self, sessions: Span) -> impl Iterator<Item = &String> {
        self.reserved
            .iter()
            .filter(move |(_, minutes)| !minutes.within(sessions).is_empty())
            .map(|(name, _)| name)
    }

    /// Whether some of these sessions keep a definition under which the job's own rows would differ.
    pub fn overrules(&self, sessions: Span) -> bool {
        let method =
            |vwap: &VwapSettings| VwapSettings { rolling: vec![], anchors: vec![], ..vwap.clone() };
        let own = self.own.vwap();
        self.reserved_in(sessions).next().is_some()
            || self.definitions.parts(sessions).iter().any(|part| {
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
