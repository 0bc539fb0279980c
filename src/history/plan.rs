//! Decides under which definition a job calculates each session of a symbol. This file does no I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use vwapd_core::indicator::{SavedAnchor, VwapSettings};
use vwapd_core::market::{Minute, MinuteSet, Span};
use vwapd_core::vwap::{Anchor, AnchorKind, Session};
use vwapd_engine::definition::{Definition, DefinitionEdit, Definitions, Stretch};

use crate::query::saved_anchor;
use crate::store::StoredRow;

/// A job's *plan*: the definitions and saved anchors under which the job calculates one symbol's
/// sessions.
///
/// `SymbolStore::plan` loads the plan. Changes to its definitions stay in memory until
/// `SymbolStore::save` stores them.
pub struct HistoryPlan {
    /// The definition that the job's config gives. It applies to the sessions that have no other
    /// definition.
    pub own: Arc<Definition>,
    /// The symbol's stored definitions, with the changes that the job has made to them.
    pub definitions: Definitions,
    /// The saved anchors that the symbol has at present.
    pub saved: Vec<SavedAnchor>,
    /// The sessions in which each name of the job's anchors is *reserved*.
    ///
    /// A name is reserved in a session that has a row of that name which could not be shown to come
    /// from the job's anchor (see `adopt_anchor_rows`). The start of the row's anchor is unknown, so
    /// the job does not add its own anchor to that session.
    pub reserved: BTreeMap<String, MinuteSet>,
}

impl HistoryPlan {
    /// Returns the session of `date` under its definition, or under the job's own calendar if it
    /// has none.
    pub fn session_on(&self, date: Date) -> Session {
        let defined = self.definitions.session_on(date).map(|(session, _)| session);
        defined.unwrap_or_else(|| self.own.vwap().calendar.session_on(date))
    }

    /// Returns the session of `minute` under its definition, or under the job's own calendar if it
    /// has none.
    pub fn session_at(&self, minute: Minute) -> Session {
        let defined = self.definitions.session_at(minute).map(|(session, _)| session);
        defined.unwrap_or_else(|| self.own.vwap().calendar.session_at(minute.start()))
    }

    /// Assigns the job's own definition to each session in `sessions` that has no definition.
    pub fn fill(&mut self, sessions: Span) {
        self.definitions.apply(DefinitionEdit::Fill(self.own_stretch(sessions)));
    }

    /// Calls [`Self::fill`], and then adds each of the job's anchors and windows to the sessions in
    /// which its name is neither defined nor reserved.
    ///
    /// A daemon's open session gains no anchors or windows, because nobody would finish their rows.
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

    /// Returns the names of the job's anchors that are reserved in any of `sessions`.
    pub fn reserved_in(&self, sessions: Span) -> impl Iterator<Item = &String> {
        self.reserved
            .iter()
            .filter(move |(_, minutes)| !minutes.within(sessions).is_empty())
            .map(|(name, _)| name)
    }

    /// Whether the stored data *overrules* the job's config in any of `sessions`, so that the rows
    /// there differ from what the config alone would give.
    ///
    /// This is the case if an anchor's name is reserved, if a definition gives an anchor of the
    /// same name another start, or if it differs in a setting other than anchors and windows.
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

    /// Returns the settings of `definition` with saved anchors added: the symbol's present saved
    /// anchors, and any former saved anchor that still has a row in `rows`.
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
