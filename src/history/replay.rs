//! Recomputes sessions from stored bars, and compares the result with the stored rows.

use std::sync::Arc;

use anyhow::Result;

use super::bars::{BarChanges, StoredBars};
use super::compare::{differences, is_complete};
use super::symbol_store::SymbolStore;
use crate::indicator::{Calculator, Indicator, IndicatorValue, Row};
use crate::market::{Minute, MinuteSet, Span};
use crate::store::StoredRow;
use crate::vwap::Session;

/// How many minutes of warm-up bars are in memory at once.
const WARM_UP_CHUNK: i64 = 7 * 1440;

pub struct Replay<'a> {
    /// Whole sessions.
    pub sessions: Span,
    /// The oldest minute whose bar may have changed. Sessions before those asked for get no new rows.
    pub changed_from: Minute,
    /// Laid over the stored bars.
    pub changes: &'a BarChanges,
    /// The first minute that has not finished.
    pub now: Minute,
    /// Writes the rows that differ, and goes on through the later sessions that depend on these.
    pub writes: bool,
    /// Lists the rows that differ, and takes an open session only as far as its stored rows go.
    pub compares: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCounts {
    pub same: u64,
    /// Missing or wrong, and written if the job writes.
    pub different: u64,
    /// Of the two above, those that lack some minute.
    pub incomplete: u64,
    /// Complete rows that were left alone, because not all of their bars are at hand.
    pub unchecked: u64,
    /// Rows of a session that has no value. The store cannot remove them.
    pub surplus: u64,
}

impl std::ops::AddAssign for RowCounts {
    fn add_assign(&mut self, other: Self) {
        self.same += other.same;
        self.different += other.different;
        self.incomplete += other.incomplete;
        self.unchecked += other.unchecked;
        self.surplus += other.surplus;
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    pub counts: RowCounts,
    /// One for each row that is not the same, kept only where the job is to compare.
    pub lines: Vec<String>,
}

struct Run<'a> {
    job: &'a Replay<'a>,
    symbol_store: &'a SymbolStore<'a>,
    indicators: Vec<Arc<Indicator>>,
    calculator: Calculator,
    known: MinuteSet,
    findings: Findings,
}

impl Replay<'_> {
    pub async fn run(&self, symbol_store: &SymbolStore<'_>) -> Result<Findings> {
        let vwap = symbol_store.vwap;
        let (indicators, calculator) =
            (vwap.indicators(symbol_store.venue), Calculator::new(vwap.clone()));
        let (known, findings) = Default::default();
        let mut run = Run { job: self, symbol_store, indicators, calculator, known, findings };

        let mut session = vwap.calendar.session_at(self.changed_from.start());
        let warm_up = Span::new(run.origin(session).await?, session.span().start);
        for span in warm_up.chunks(WARM_UP_CHUNK) {
            run.count(span).await?;
        }
        let [.., lookback] = vwap.warm_up_lookbacks();
        let mut later_bars = 0;
        loop {
            let bars = run.session(session).await?;
            later_bars += if session.span().start >= self.sessions.end { bars } else { 0 };
            session = vwap.calendar.session_at(session.period.end);
            let start = session.span().start;
            let window_reaches = if later_bars + 1 < vwap.longest_window() { lookback } else { 0 };
            let depends_on = if self.writes { vwap.origin(start, window_reaches) } else { start };
            if depends_on >= self.sessions.end || start >= self.now {
                return Ok(run.findings);
            }
        }
    }
}

impl Run<'_> {
    async fn held(&self, span: Span) -> Result<StoredBars> {
        let mut held = self.symbol_store.held(span).await?;
        held.apply(self.job.changes, span);
        Ok(held)
    }

    /// The oldest minute that the session's closing rows need.
    async fn origin(&self, session: Session) -> Result<Minute> {
        let (vwap, span) = (self.symbol_store.vwap, session.span());
        let mut origin = span.start;
        for lookback in [0].into_iter().chain(vwap.warm_up_lookbacks()) {
            origin = vwap.origin(span.start, lookback);
            let held = self.held(Span::new(span.start - lookback, span.end)).await?;
            // A session that is open may be compared as of an earlier bar.
            let usable = Span::new(
                span.start - lookback,
                if span.end <= self.job.now { span.end } else { span.start + 1 },
            );
            if held.candles(usable).count() >= vwap.longest_window() {
                break;
            }
        }
        Ok(origin)
    }

    /// Adds the bars of a span to the tally, and tells how many there were.
    async fn count(&mut self, span: Span) -> Result<usize> {
        let held = self.held(span).await?;
        for (candle, source) in held.bars.values() {
            self.calculator.push(candle, *source);
        }
        self.known.insert_all(&held.known);
        Ok(held.bars.len())
    }

    async fn session(&mut self, session: Session) -> Result<usize> {
        let mut span = session.span();
        let stored = self.symbol_store.rows(span).await?;
        let stored_of = |indicator: &Indicator| -> Vec<&StoredRow> {
            stored.iter().filter(|row| row.indicator_type == indicator.name).collect()
        };
        if self.job.compares && span.end > self.job.now {
            let stamps = self
                .indicators
                .iter()
                .flat_map(|i| stored_of(i))
                .map(|row| row.calculation_timestamp);
            span.end = stamps.max().map_or(span.end, |newest| Minute::containing(newest) + 1);
        }
        let bars = self.count(span).await?;

        let values: Vec<_> = self.calculator.values().collect();
        let is_asked_for = self.job.sessions.contains(span.start);
        // Earlier bars may give a later stored day a value that it lacked.
        let gets_new_rows =
            is_asked_for || span.start >= self.job.sessions.end && !stored.is_empty();
        let mut rows = vec![];
        for (indicator, value) in self.indicators.clone().iter().zip(values) {
            let row = value.filter(|_| bars > 0).map(|value| self.row(indicator, session, value));
            let stored = stored_of(indicator);
            if stored.is_empty() && (row.is_none() || !gets_new_rows) {
                continue;
            }
            let verdict = self.judge(session, indicator, row.as_ref(), &stored);
            let is_different = matches!(verdict, Verdict::Different(_));
            if is_asked_for || is_different {
                let is_incomplete = row.as_ref().is_some_and(|row| !row.complete);
                self.record(
                    format_args!("{} {}", session.date, indicator.name),
                    &verdict,
                    is_incomplete,
                );
            }
            rows.extend(row.filter(|_| is_different));
        }
        if self.job.writes {
            self.symbol_store.write_rows(rows).await?;
        }
        Ok(bars)
    }

    /// The minutes that a session's last value stands for.
    fn covered(&self, session: Session, value: &IndicatorValue) -> Span {
        let is_closed = session.span().end <= self.job.now;
        let end =
            if is_closed { session.span().end } else { Minute::containing(value.newest.time) + 1 };
        Span::new(value.covers.span().start, value.covers.span().end.min(end))
    }

    fn knows(&self, span: Span) -> bool {
        self.known.first_absent_from(span.start) >= span.end
    }

    fn row(&self, indicator: &Arc<Indicator>, session: Session, value: IndicatorValue) -> Row {
        let complete = self.knows(self.covered(session, &value));
        let mut row = Row::new(&self.symbol_store.symbol, indicator, session, value, complete);
        // In an open session a later row is a daemon's, and newer.
        if session.span().end <= self.job.now {
            row.replaces_through = session.span().last();
        }
        row
    }

    /// Whether `old` is better than `row`: it was made from bars that are no longer stored, and none is known to be wrong.
    fn outranks(&self, old: &StoredRow, row: &Row) -> bool {
        let covered = self.covered(row.session, &row.value);
        let old_end = Minute::containing(old.calculation_timestamp) + 1;
        let is_extended = row.minute() >= old_end && self.knows(Span::new(covered.start, old_end));
        is_complete(old)
            && !row.complete
            && !is_extended
            && self.job.changes.revised.within(covered).is_empty()
    }

    fn judge(
        &self,
        session: Session,
        indicator: &Indicator,
        row: Option<&Row>,
        stored: &[&StoredRow],
    ) -> Verdict {
        let Some(row) = row else {
            // Other indicators may lack a value only because earlier bars are not stored.
            let is_certain = indicator.name == "vwap" || self.calculator.session() != Some(session);
            return if is_certain && self.knows(session.span()) {
                Verdict::Surplus
            } else {
                Verdict::Unchecked
            };
        };
        let is_newer =
            |old: &StoredRow| Minute::containing(old.calculation_timestamp) > row.replaces_through;
        let found = match stored {
            [] => vec!["is missing".to_owned()],
            [old] if self.outranks(old, row) => return Verdict::Unchecked,
            [old] if is_newer(old) && !self.job.compares => vec![],
            [old] => differences(old, row),
            several => vec![format!("is stored {} times", several.len())],
        };
        if found.is_empty() { Verdict::Same } else { Verdict::Different(found.join("; ")) }
    }

    fn record(&mut self, name: std::fmt::Arguments, verdict: &Verdict, is_incomplete: bool) {
        let counts = &mut self.findings.counts;
        let (count, text) = match verdict {
            Verdict::Same => (&mut counts.same, None),
            Verdict::Different(text) => (&mut counts.different, Some(text.as_str())),
            Verdict::Unchecked => (
                &mut counts.unchecked,
                Some("cannot be checked, as some of its bars are not to be had"),
            ),
            Verdict::Surplus => (
                &mut counts.surplus,
                Some("is stored, but the session has no value; delete it by hand"),
            ),
        };
        *count += 1;
        counts.incomplete +=
            u64::from(is_incomplete && matches!(verdict, Verdict::Same | Verdict::Different(_)));
        let lines = text
            .filter(|_| self.job.compares)
            .map(|text| format!("{} {name}: {text}", self.symbol_store.symbol));
        self.findings.lines.extend(lines);
    }
}

enum Verdict {
    Same,
    Different(String),
    Unchecked,
    Surplus,
}
