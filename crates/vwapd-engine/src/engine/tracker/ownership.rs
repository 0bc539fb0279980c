//! Decides for which sessions a tracker may write rows itself.
//!
//! A tracker calculates with its feed's settings and the symbol's current saved anchors. Those
//! apply only from a certain session on, and the tracker *owns* the sessions from there. For an
//! earlier unfinished session, the tracker still fetches the bars. It then requests a replay, which
//! calculates the rows under the session's own definition.

use vwapd_core::market::{Minute, MinuteSet, Span, Symbol};

use super::context::Context;
use super::coverage::Coverage;
use crate::batch::{Edit, Progress};
use crate::definition::{DefinitionEdit, Definitions, Stretch};

#[derive(Debug, Default)]
pub struct Ownership {
    /// The start of the ownership. The tracker owns each session whose last minute is at or after
    /// this minute.
    since: Minute,
    /// The start of the first session that the tracker owns.
    first_session: Minute,
    /// The missing minutes and the presumed minutes before `since`, as of the last replay request.
    /// `None` forces a new request.
    replayed: Option<Box<[MinuteSet; 2]>>,
}

/// Returns the minute from which a daemon's engine writes the rows of a symbol that it has loaded.
///
/// That minute is the start of the current stretch, or the start of the session in which the saved
/// anchors last changed, whichever is later. Returns `None` if the symbol has no current stretch.
pub fn owned_since(definitions: &Definitions, progress: &Progress) -> Option<Minute> {
    let Stretch { span, definition } = definitions.current()?;
    let anchored =
        progress.anchored_at.map(|minute| definition.vwap().calendar.session_start(minute));
    Some(span.start.max(anchored.unwrap_or(span.start)))
}

impl Ownership {
    /// Records the feed's definition for the open session and all later sessions, and for the
    /// sessions from `resume` on that have no definition. Returns the resulting ownership.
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
        // Imported bars can be dated later than the venue's present. The tracker must own the open
        // session even then.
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

    /// Records that a bar is about to be stored. If the bar lies before the owned sessions, a new
    /// replay becomes necessary. If it is also a correction, the rows that await the replay are
    /// marked incomplete in the same batch.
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

    /// Requests a replay if the tracker does not own an unfinished session, and the bars or the
    /// known minutes of such sessions have changed since the last request.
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

/// Marks as incomplete those rows of the `displaced` definition that the feed's settings will not
/// replace, because nothing will finish them. If the calendar has changed, all rows are marked.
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
