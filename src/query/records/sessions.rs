//! This file loads sessions one by one for a reader that goes on following their symbols.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use vwapd_core::market::{Span, Symbol};

use super::loading::RecordSource;
use super::now::AsNow;
use super::open::{LoadedSession, SessionStart};
use super::reader::{can_go_on, groups};
use super::subject::{PlannedSession, RecordSubject};
use super::view::{RecordView, warm_up};
use crate::store::StoreError;

/// The sessions that are wanted of one symbol.
pub struct WantedSessions {
    pub subject: RecordSubject,
    /// Each session that has a minute of this span is loaded.
    pub span: Span,
    /// An earlier calculation, if nothing before its session has changed since. It saves the
    /// warm-up if its session is the first that is wanted.
    pub start: Option<SessionStart>,
}

/// Loads sessions in groups. The sessions of one symbol come oldest first.
pub struct SessionLoader {
    source: RecordSource,
    groups: VecDeque<Vec<PlannedSession>>,
    symbols: HashMap<Symbol, SymbolCarry>,
}

/// What is carried from one of a symbol's sessions to the next.
struct SymbolCarry {
    subject: Arc<RecordSubject>,
    /// The sessions that follow the next session, newest first.
    later: Vec<PlannedSession>,
    /// The calculation up to the next session, unless that session needs a warm-up.
    view: Option<AsNow>,
}

impl SessionLoader {
    pub fn new(source: RecordSource, wanted: Vec<WantedSessions>) -> Self {
        let mut all = vec![];
        let mut symbols = HashMap::new();
        for WantedSessions { subject, span, start } in wanted {
            let mut later = subject.sessions_in(span);
            all.extend(later.iter().cloned());
            later.reverse();
            let first = later.pop();
            let start = start.filter(|start| first.is_some_and(|it| it.is_same(&start.planned)));
            let view = start.map(|start| start.view);
            symbols.insert(
                subject.symbol.clone(),
                SymbolCarry { subject: subject.into(), later, view },
            );
        }
        Self { source, groups: groups(all).into(), symbols }
    }

    /// Returns the next group's sessions, or `None` after the last group.
    pub async fn next_group(&mut self) -> Result<Option<Vec<LoadedSession>>, StoreError> {
        let Some(group) = self.groups.pop_front() else { return Ok(None) };
        let is_cold = |planned: &&PlannedSession| self.symbols[&planned.symbol].view.is_none();
        let cold = Vec::from_iter(group.iter().filter(is_cold).map(|planned| (planned, None)));
        let mut warmed = warm_up::<AsNow>(&self.source, &cold).await?.into_iter();
        let span = group[0].scope.session.span();
        let all_bars = AsNow::load(&self.source, &Vec::from_iter(&group), span).await?;

        let mut loaded = vec![];
        for (planned, bars) in group.into_iter().zip(all_bars) {
            let Some(carry) = self.symbols.get_mut(&planned.symbol) else { continue };
            let Some(view) = carry.view.take().or_else(|| warmed.next()) else { continue };
            let is_last = carry.later.is_empty();
            if let Some(next) = carry.later.pop() {
                let mut after = view.clone();
                after.pass(&bars, None, Span::new(span.start, planned.scope.span.end));
                carry.view = can_go_on(&after, &planned, &next).then_some(after);
            }
            let start = SessionStart { planned, view };
            loaded.push(LoadedSession { subject: carry.subject.clone(), start, bars, is_last });
        }
        Ok(Some(loaded))
    }
}
