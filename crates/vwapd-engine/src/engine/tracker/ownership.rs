//! Which sessions' rows a tracker may write itself.
//!
//! A tracker calculates with its feed's settings and the symbol's present saved anchors. Those hold
//! only from some session on. For an unfinished session before that, the tracker still fetches the
//! bars, and then asks for a replay, which calculates under the session's own definition.

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::{Edit, Progress};
use crate::definition::{DefinitionEdit, Definitions, Stretch};

#[derive(Debug, Default)]
pub struct Ownership {
    /// A session is the tracker's own if its last minute is this one or a later one.
    since: Minute,
    /// Where the first of those sessions starts.
    first_session: Minute,
    /// The missing and the presumed minutes before `since`, as of the last request for a replay.
    replayed: Option<Box<[MinuteSet; 2]>>,
}

/// The minute from which a daemon's engine writes the rows of a symbol that it has loaded.
pub fn owned_since(definitions: &Definitions, progress: &Progress) -> Option<Minute> {
    let Stretch { span, definition } = definitions.current()?;
    let anchored =
        progress.anchored_at.map(|minute| definition.vwap().calendar.session_start(minute));
    Some(span.start.max(anchored.unwrap_or(span.start)))
}

impl Ownership {
    /// Records the feed's definition for the open session, and for those from `resume` on that have none.
    pub fn claim(
        cx: &mut Context,
        symbol: &Symbol,
        resume: Minute,
        progress: &Progress,
        mut definitions: Definitions,
    ) -> Self {
        let own = &cx.settings.definition;
        if let Some(displaced) = definitions.take_over(own, cx.horizon.closed) {
            abandon_rows(cx, symbol, &displaced);
        }
        definitions.apply(DefinitionEdit::Fill(Stretch {
            span: Span::since(resume),
            definition: own.clone(),
        }));
        let edits = definitions.take_unsaved().into_iter().map(|edit| (symbol.clone(), edit));
        cx.output.batch.definitions.extend(edits);
        // Imported bars of a later day than the venue's do not put off the open session.
        let since = owned_since(&definitions, progress).unwrap_or(resume).min(cx.horizon.closed);
        Self {
            since,
            first_session: cx.settings.vwap.calendar.session_start(since),
            replayed: None,
        }
    }

    pub const fn first_session(&self) -> Minute {
        self.first_session
    }

    /// A bar is about to be stored. If it `is_correction`, the rows that wait for a replay turn incomplete with it.
    pub fn note_bar(
        &mut self,
        cx: &mut Context,
        symbol: &Symbol,
        resume: Minute,
        minute: Minute,
        is_correction: bool,
    ) {
        if minute < self.since && resume < self.since {
            self.replayed = None;
            if is_correction {
                let stamps = Span::new(resume, self.since);
                cx.output.batch.edit(symbol.clone(), Edit::MarkIncomplete(stamps, None));
            }
        }
    }

    /// Asks for a replay if an unfinished session is not the tracker's own, and more is known of it than at the last.
    pub fn request_replay(
        &mut self,
        cx: &mut Context,
        symbol: &Symbol,
        resume: Minute,
        coverage: &Coverage,
    ) {
        if resume >= self.since {
            return;
        }
        let earlier = Span::new(resume, self.since);
        let known = [coverage.missing(earlier), coverage.presumed().within(earlier)];
        if self.replayed.as_deref() != Some(&known) {
            self.replayed = Some(Box::new(known));
            cx.output.batch.edit(symbol.clone(), Edit::RequestReplay(resume));
        }
    }
}

/// Marks the open session's rows that the feed's settings will not replace, since nobody will finish them.
fn abandon_rows(cx: &mut Context, symbol: &Symbol, displaced: &Stretch) {
    let old = displaced.definition.vwap();
    if old.calendar != cx.settings.vwap.calendar {
        return cx.output.batch.edit(symbol.clone(), Edit::MarkIncomplete(displaced.span, None));
    }
    for indicator in old.indicators("") {
        let mut kept = cx.settings.indicators.iter();
        if !kept.any(|it| it.name == indicator.name && it.kind == indicator.kind) {
            let mark = Edit::MarkIncomplete(displaced.span, Some(indicator.name.clone()));
            cx.output.batch.edit(symbol.clone(), mark);
        }
    }
}
