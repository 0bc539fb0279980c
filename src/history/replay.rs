//! Recomputes sessions from stored bars, and compares the result with the stored rows.

use std::sync::Arc;

use anyhow::Result;

use super::bars::{Changes, Held};
use super::compare::{differences, is_complete};
use super::ledger::Ledger;
use crate::engine::{Indicator, Reading, Row, Tally};
use crate::market::{Minute, MinuteSet, Span};
use crate::store::StoredRow;
use crate::vwap::Session;

/// How many minutes of warm-up bars are in memory at once.
const WARM_UP_CHUNK: i64 = 7 * 1440;

pub struct Replay<'a> {
    /// The sessions that these minutes touch are recomputed.
    pub span: Span,
    /// Of those, the sessions that get the rows they lack. The others only have theirs corrected.
    pub creates: Span,
    /// Laid over the stored bars.
    pub changes: &'a Changes,
    /// The first minute that has not finished.
    pub now: Minute,
    /// Writes the rows that differ, and goes on through the later sessions that depend on the span.
    pub writes: bool,
    /// Takes an open session only as far as its stored rows go, so that the two can be compared.
    pub stops_at_stored: bool,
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
    ledger: &'a Ledger<'a>,
    indicators: Vec<Arc<Indicator>>,
    tally: Tally,
    known: MinuteSet,
    findings: Findings,
}

impl Replay<'_> {
    pub async fn run(&self, ledger: &Ledger<'_>) -> Result<Findings> {
        let rules = ledger.rules;
        let (indicators, tally) = (rules.indicators(ledger.venue), Tally::new(rules));
        let (known, findings) = Default::default();
        let mut run = Run { job: self, ledger, indicators, tally, known, findings };

        let mut session = rules.calendar.session_at(self.span.start.start());
        let warm_up = Span::new(run.origin(session).await?, session.span().start);
        for span in warm_up.chunks(WARM_UP_CHUNK) {
            run.count(span).await?;
        }
        let [.., lookback] = rules.warm_up_lookbacks();
        let mut bars_after_span = 0;
        loop {
            let bars = run.session(session).await?;
            bars_after_span += if session.span().start >= self.span.end { bars } else { 0 };
            session = rules.calendar.session_at(session.period.end);
            let start = session.span().start;
            let window_reaches =
                if bars_after_span + 1 < rules.longest_window() { lookback } else { 0 };
            let depends_on = if self.writes { rules.origin(start, window_reaches) } else { start };
            if depends_on >= self.span.end || start >= self.now {
                return Ok(run.findings);
            }
        }
    }
}

impl Run<'_> {
    async fn held(&self, span: Span) -> Result<Held> {
        let mut held = self.ledger.held(span).await?;
        held.apply(self.job.changes, span);
        Ok(held)
    }

    /// The oldest minute that the session's closing rows need.
    async fn origin(&self, session: Session) -> Result<Minute> {
        let (rules, span) = (self.ledger.rules, session.span());
        let mut origin = span.start;
        for lookback in [0].into_iter().chain(rules.warm_up_lookbacks()) {
            origin = rules.origin(span.start, lookback);
            let held = self.held(Span::new(span.start - lookback, span.end)).await?;
            // A session that is open may be compared as of an earlier bar.
            let usable = Span::new(
                span.start - lookback,
                if span.end <= self.job.now { span.end } else { span.start + 1 },
            );
            if held.candles(usable).count() >= rules.longest_window() {
                break;
            }
        }
        Ok(origin)
    }

    /// Adds the bars of a span to the tally, and tells how many there were.
    async fn count(&mut self, span: Span) -> Result<usize> {
        let held = self.held(span).await?;
        for (candle, source) in held.bars.values() {
            self.tally.push(self.ledger.rules, candle, *source);
        }
        self.known.insert_all(&held.known);
        Ok(held.bars.len())
    }

    async fn session(&mut self, session: Session) -> Result<usize> {
        let mut span = session.span();
        let stored = self.ledger.rows(span).await?;
        let stored_of = |indicator: &Indicator| -> Vec<&StoredRow> {
            stored.iter().filter(|row| row.indicator_type == indicator.name).collect()
        };
        if self.job.stops_at_stored && span.end > self.job.now {
            let stamps = self
                .indicators
                .iter()
                .flat_map(|i| stored_of(i))
                .map(|row| row.calculation_timestamp);
            span.end = stamps.max().map_or(span.end, |newest| Minute::containing(newest) + 1);
        }
        let bars = self.count(span).await?;

        let readings: Vec<_> = self.tally.readings(self.ledger.rules).collect();
        let mut rows = vec![];
        for (indicator, reading) in self.indicators.clone().iter().zip(readings) {
            let row =
                reading.filter(|_| bars > 0).map(|reading| self.row(indicator, session, reading));
            rows.extend(self.judge(session, indicator, row, &stored_of(indicator)));
        }
        if self.job.writes {
            self.ledger.write_rows(rows).await?;
        }
        Ok(bars)
    }

    /// The minutes that a session's last value stands for.
    fn covered(&self, session: Session, reading: &Reading) -> Span {
        let is_closed = session.span().end <= self.job.now;
        let end = if is_closed {
            session.span().end
        } else {
            Minute::containing(reading.newest.time) + 1
        };
        Span::new(reading.covers.span().start, reading.covers.span().end.min(end))
    }

    fn knows(&self, span: Span) -> bool {
        self.known.first_absent_from(span.start) >= span.end
    }

    fn row(&self, indicator: &Arc<Indicator>, session: Session, reading: Reading) -> Row {
        let complete = self.knows(self.covered(session, &reading));
        let mut row = Row::new(&self.ledger.symbol, indicator, session, reading, complete);
        // In an open session a later row is a daemon's, and newer.
        if session.span().end <= self.job.now {
            row.replaces_through = session.span().last();
        }
        row
    }

    /// Counts the row, and gives it back if it should be written.
    fn judge(
        &mut self,
        session: Session,
        indicator: &Indicator,
        row: Option<Row>,
        stored: &[&StoredRow],
    ) -> Option<Row> {
        let creates = self.job.creates.contains(session.span().start);
        let note = |findings: &mut Findings, text: &str| {
            if self.job.stops_at_stored {
                findings.lines.push(format!(
                    "{} {} {}: {text}",
                    self.ledger.symbol, session.date, indicator.name
                ));
            }
        };
        let is_outdated = |row: &Row| {
            !self.job.changes.revised.within(self.covered(session, &row.reading)).is_empty()
        };
        let Some(row) = row.filter(|row| {
            row.complete || !stored.iter().any(|old| is_complete(old)) || is_outdated(row)
        }) else {
            if creates && !stored.is_empty() {
                let is_rolling = indicator.name.starts_with("rolling");
                if self.knows(session.span())
                    && (indicator.name == "vwap"
                        || is_rolling && self.tally.session() != Some(session))
                {
                    self.findings.counts.surplus += 1;
                    note(
                        &mut self.findings,
                        "is stored, but the session has no value; delete it by hand",
                    );
                } else {
                    self.findings.counts.unchecked += 1;
                    note(
                        &mut self.findings,
                        "cannot be checked, as some of its bars are not to be had",
                    );
                }
            }
            return None;
        };
        let found = match stored {
            [] if !creates => return None,
            [] => vec!["is missing".to_owned()],
            [old]
                if Minute::containing(old.calculation_timestamp) > row.replaces_through
                    && !self.job.stops_at_stored =>
            {
                vec![]
            }
            [old] => differences(old, &row),
            several => vec![format!("is stored {} times", several.len())],
        };
        let counts = &mut self.findings.counts;
        counts.incomplete += u64::from(creates && !row.complete);
        if found.is_empty() {
            counts.same += u64::from(creates);
            return None;
        }
        counts.different += 1;
        note(&mut self.findings, &found.join("; "));
        Some(row)
    }
}
