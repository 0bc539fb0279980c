//! A venue, a network, a database and a process around the real engine, all in memory.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fastrand::Rng;
use vwapd::internal::backfill::screen;
use vwapd::internal::engine::*;
use vwapd::internal::market::{AnomalyCheck, Minute, MinuteSet, Source, Span, Symbol};
use vwapd::internal::venue::{Profile, VenueOptions, find_venue};
use vwapd::internal::vwap::{Anchor, AnchorKind, Calendar};
use vwapd::{Candle, Time};

use super::faults::{self, Fault};
use super::market::{self, Bars};
use super::oracle::{DAY, Definition, Oracle};

/// Minutes without faults at the end: enough for the slowest check of silence.
const CALM: i64 = 130;
/// Seconds into each minute at which something happens. Bars are sent at the first.
const STEPS: [u64; 3] = [1, 8, 35];

/// A deliberate defect, to show that the checks can fail.
#[derive(Clone, Copy, PartialEq)]
pub enum Sabotage {
    None,
    /// A repeated bar is added to the first, not put in its place.
    AddsDuplicates,
    /// Every other bar of a reply is dropped.
    RepairsHalfOfEachGap,
}

#[derive(Default)]
pub struct Summary {
    pub faults: u64,
    pub rows_checked: u64,
}

#[derive(Default)]
pub struct Database {
    /// By symbol, indicator and session start.
    pub rows: HashMap<(usize, usize, Minute), Row>,
    bars: [BTreeMap<Minute, (Candle, Source)>; 2],
    quiet: [MinuteSet; 2],
    resume: [Option<Minute>; 2],
}

/// All that a kill loses.
pub struct Process {
    pub engine: Engine,
    started: Time,
    is_connected: bool,
    unwritten: Vec<Batch>,
    read: Option<Read>,
    /// Replies under way, each with the time at which it arrives.
    replies: Vec<(Time, usize, Result<Answer, Failure>)>,
    late_frames: Vec<Heard>,
}

pub struct World {
    rng: Rng,
    pub now: Time,
    pub span: Span,
    pub profile: Profile,
    pub rules: Rules,
    pub definition: Definition,
    pub catch_up_days: u32,
    pub faults: Vec<(Fault, Span)>,
    active: u32,
    symbols: Vec<Symbol>,
    /// What the venue holds, future included.
    pub truth: Vec<Bars>,
    /// The last version of each final bar that has reached the daemon.
    delivered: Vec<Oracle>,
    /// Versions that a correction replaces, for as long as the correction is not safely stored.
    unstored_corrections: Vec<(usize, Minute, Candle)>,
    host_offset: i64,
    pub process: Option<Process>,
    pub database: Database,
    pub requests: Vec<Gap>,
    pub stalls: usize,
    sabotage: Sabotage,
    summary: Summary,
}

impl World {
    /// From late in one session, through the next, into a third.
    pub fn random(seed: u64, sabotage: Sabotage) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (offset, lead) = ([0, 0, 17 * 60][rng.usize(..3)], rng.i64(5..120));
        let start = Minute(20_000 * DAY + offset - lead);
        let span = Span::new(start, start + lead + DAY + 40 + CALM);
        let (is_sparse, symbols) = (rng.bool(), rng.usize(1..=4).saturating_sub(2).max(1));
        let mut world = Self::calm(rng.u64(..), span, offset, is_sparse, symbols);
        world.faults = faults::schedule(&mut rng, Span::new(start, span.end - CALM), lead);
        world.profile.revises_for =
            Duration::from_secs(if is_sparse && rng.bool() { 900 } else { 0 });
        world.definition.period = [1, 5, 5, 20][rng.usize(..4)];
        world.rules.rolling = vec![world.definition.period.try_into().unwrap()];
        if rng.u8(..4) == 0 {
            world.definition.since = start + rng.i64(-2 * DAY..300);
            let kind = AnchorKind::Since(world.definition.since.start());
            world.rules.anchors.push(Anchor { name: "since".into(), kind });
        }
        world.sabotage = sabotage;
        world
    }

    pub fn calm(seed: u64, span: Span, offset: i64, is_sparse: bool, symbols: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let binance = (find_venue("binance").unwrap().build)(&VenueOptions::default());
        let history = Span::new(span.start - 2 * DAY, span.end);
        let start = jiff::civil::time((offset / 60) as i8, 0, 0, 0);
        Self {
            now: span.start.start(),
            span,
            profile: Profile { is_sparse, ..binance.profile().clone() },
            rules: Rules {
                calendar: Calendar { start, ..Calendar::default() },
                ..Rules::default()
            },
            definition: Definition { offset, since: span.start, period: 5 },
            catch_up_days: 3,
            faults: vec![],
            active: 0,
            symbols: ["A", "B"][..symbols].iter().map(|&name| name.into()).collect(),
            truth: (0..symbols).map(|_| market::generate(&mut rng, history, is_sparse)).collect(),
            delivered: (0..symbols).map(|_| Oracle::default()).collect(),
            unstored_corrections: vec![],
            host_offset: 0,
            process: None,
            database: Database::default(),
            requests: vec![],
            stalls: 0,
            sabotage: Sabotage::None,
            summary: Summary::default(),
            rng,
        }
    }

    pub fn run(mut self) -> Result<Summary, String> {
        self.run_until(self.span.end)?;
        self.check_end().map_err(|error| format!("at the end: {error}\n{}", self.describe()))?;
        Ok(Summary { faults: self.faults.len() as u64, ..self.summary })
    }

    pub fn run_until(&mut self, end: Minute) -> Result<(), String> {
        for minute in Span::new(Minute::at_or_after(self.now), end).minutes() {
            let active = self.faults.iter().filter(|(_, span)| span.contains(minute));
            self.active = active.fold(0, |bits, (fault, _)| bits | 1 << *fault as u32);
            for second in STEPS {
                self.now = minute.start() + Duration::from_secs(second);
                let step = self.step(minute, second);
                step.map_err(|error| format!("at {}: {error}\n{}", self.now, self.describe()))?;
            }
        }
        Ok(())
    }

    fn describe(&self) -> String {
        let mut faults = self.faults.clone();
        faults.sort_by_key(|(_, span)| span.start);
        let lines = faults.iter().map(|(fault, span)| format!("\n  {span}: {fault:?}"));
        format!(
            "sparse: {}, {:?}{}",
            self.profile.is_sparse,
            self.definition,
            lines.collect::<String>()
        )
    }

    fn has(&self, fault: Fault) -> bool {
        self.active & 1 << fault as u32 != 0
    }

    /// The fault is on, and strikes this time.
    fn strikes(&mut self, fault: Fault) -> bool {
        self.has(fault) && self.rng.bool()
    }

    fn step(&mut self, minute: Minute, second: u64) -> Result<(), String> {
        let is_first = second == STEPS[0];
        if self.has(Fault::Killed) && (!is_first || self.rng.bool()) {
            self.kill();
            return Ok(());
        }
        // The daemon starts once it has the database's lock.
        let Some(mut process) = self.process.take().or_else(|| {
            (!self.has(Fault::DatabaseDown) && !self.has(Fault::Killed)).then(|| self.start())
        }) else {
            return Ok(());
        };
        if self.strikes(Fault::HostClockJump) {
            self.host_offset = [60, -60, 7200, -86_400, 0][self.rng.usize(..5)];
        }
        process.engine.advance(
            Duration::from_millis(self.now.millis().abs_diff(process.started.millis())),
            Time::from_seconds(self.now.seconds() + self.host_offset),
        );
        self.stream(&mut process, minute, is_first);
        let mut result = Ok(());
        while result.is_ok() {
            result = self.collect(&mut process);
            if !(self.read(&mut process) | self.fetch(&mut process)) {
                break;
            }
        }
        self.process = Some(process);
        result
    }

    fn start(&mut self) -> Process {
        let policy = Policy {
            rules: self.rules.clone(),
            indicators: self.rules.indicators("simulated"),
            profile: self.profile.clone(),
            anomaly: AnomalyCheck::default(),
            symbol_prefix: String::new(),
            retry_delay: Duration::from_secs(5),
            catch_up_days: self.catch_up_days,
        };
        let mut engine = Engine::new(policy);
        self.symbols.iter().for_each(|symbol| engine.add(symbol.clone()));
        let (started, unwritten, replies, late_frames) = (self.now, vec![], vec![], vec![]);
        Process {
            engine,
            started,
            is_connected: false,
            unwritten,
            read: None,
            replies,
            late_frames,
        }
    }

    /// A correction that was never stored is as good as never sent: only the audit after the session finds it.
    fn kill(&mut self) {
        self.process = None;
        for (index, minute, earlier) in self.unstored_corrections.drain(..).rev() {
            self.truth[index].insert(minute, earlier);
            self.delivered[index].set(minute, earlier);
        }
    }

    fn stream(&mut self, process: &mut Process, minute: Minute, has_bars: bool) {
        if self.has(Fault::StreamDown) {
            process.late_frames.clear();
            if std::mem::take(&mut process.is_connected) {
                process.engine.hear(0, Heard::Closed);
            }
            return;
        }
        let mut frames = vec![Heard::Clock(self.now)];
        if !std::mem::replace(&mut process.is_connected, true) {
            frames
                .extend(self.symbols.iter().map(|symbol| Heard::Subscribed(Some(symbol.clone()))));
        } else if has_bars && !self.has(Fault::StreamSilent) {
            let late = std::mem::take(&mut process.late_frames);
            for index in usize::from(self.has(Fault::SymbolSilent))..self.symbols.len() {
                self.send_bars(index, minute - 1, &mut frames, process);
            }
            for heard in late {
                if let Heard::Bar { symbol, candle, .. } = &heard {
                    let (index, minute) =
                        (usize::from(&**symbol == "B"), Minute::containing(candle.time));
                    // A correction may have followed it meanwhile, and a venue does not take those back.
                    if self.truth[index][&minute] == *candle {
                        self.delivered[index].set(minute, *candle);
                        frames.push(heard);
                    }
                }
            }
        } else if !has_bars && self.profile.is_sparse {
            frames.push(Heard::Settled(minute));
        }
        frames.into_iter().for_each(|heard| process.engine.hear(0, heard));
    }

    fn send_bars(
        &mut self,
        index: usize,
        minute: Minute,
        frames: &mut Vec<Heard>,
        process: &mut Process,
    ) {
        let symbol = self.symbols[index].clone();
        let frame = |candle| Heard::Bar { symbol: symbol.clone(), candle, is_provisional: false };
        if let Some(bar) = self.truth[index].get(&minute).copied() {
            if self.strikes(Fault::Garbage) {
                frames.push(Heard::Garbage);
            } else if self.strikes(Fault::BadStreamBars) {
                frames.push(frame(self.spoil(bar)));
            } else if self.strikes(Fault::FinalFrameLost) {
                // A sparse venue's decoder closes the bar by its grace period.
                let provisional = Heard::Bar {
                    symbol: symbol.clone(),
                    candle: market::half_built(bar),
                    is_provisional: true,
                };
                frames.extend(self.profile.is_sparse.then_some(provisional));
            } else if self.strikes(Fault::OutOfOrder)
                && !self.has(Fault::Correction)
                && !self.profile.is_sparse
            {
                process.late_frames.push(frame(bar));
            } else {
                self.delivered[index].set(minute, bar);
                frames.push(frame(bar));
            }
        }

        let age = [1, 3, 20, 50, 400, 2000][self.rng.usize(..6)];
        let oldest = self.definition.session_start(self.span.start);
        let earlier = self.delivered[index]
            .bars()
            .range(..minute - age)
            .next_back()
            .filter(|(minute, _)| **minute >= oldest);
        let Some((&minute, &bar)) =
            earlier.filter(|_| self.has(Fault::Duplicates) || self.has(Fault::Correction))
        else {
            return;
        };
        let mut sent = bar;
        if self.has(Fault::Correction) && self.is_stored(index, minute) {
            (sent.volume, sent.close) = (bar.volume + 7.0, bar.low);
            self.unstored_corrections.push((index, minute, bar));
            self.truth[index].insert(minute, sent);
            self.delivered[index].set(minute, sent);
        } else if self.sabotage == Sabotage::AddsDuplicates {
            sent.volume += bar.volume;
        }
        frames.push(frame(sent));
    }

    fn is_stored(&self, index: usize, minute: Minute) -> bool {
        self.database.bars[index].contains_key(&minute)
    }

    fn spoil(&mut self, mut bar: Candle) -> Candle {
        match self.rng.u8(..5) {
            0 => bar.low /= 420_000.0,
            1 => bar.volume = f64::NAN,
            2 => bar.time = Time::from_millis(bar.time.seconds()),
            3 => bar.time = Time::from_millis(bar.time.millis() * 1000),
            _ => bar.time = bar.time + Duration::from_secs(600),
        }
        bar
    }

    /// Checks the engine's output as it appears, and writes it when the database is up.
    fn collect(&mut self, process: &mut Process) -> Result<(), String> {
        let Output { batch, stalls, .. } = process.engine.take_output();
        self.stalls += stalls.len();
        let (rows, mut seen) = (batch.rows.iter().rev(), vec![]);
        for row in rows {
            let key = self.key(row);
            if row.complete && !seen.contains(&key) {
                self.summary.rows_checked += 1;
                self.check(key.0, row)
                    .map_err(|error| format!("a row is marked complete, but {error}"))?;
            }
            seen.push(key);
        }
        process.unwritten.extend((!batch.is_empty()).then_some(batch));
        if !self.has(Fault::DatabaseDown) {
            process.unwritten.drain(..).for_each(|batch| self.write(batch));
        }
        Ok(())
    }

    fn check(&mut self, index: usize, row: &Row) -> Result<(), String> {
        self.delivered[index].check(&self.definition, row)?;
        // Where every minute has a bar, nothing can go missing unnoticed.
        let session = self.definition.session_start(row.minute());
        if !self.profile.is_sparse && self.active != 0 && row.indicator.name == "vwap" {
            let count = self.truth[index].range(session..=row.minute()).count();
            let was_hidden = self.faults.iter().any(|(fault, _)| *fault == Fault::RestLags);
            if count != row.reading.newest.bars_in_day as usize
                && !was_hidden
                && self.sabotage == Sabotage::None
            {
                return Err(format!(
                    "the venue has {count} bars where it has {:?}",
                    row.reading.newest
                ));
            }
        }
        Ok(())
    }

    fn key(&self, row: &Row) -> (usize, usize, Minute) {
        (usize::from(&*row.symbol == "B"), row.indicator.name.len(), row.session.span().start)
    }

    fn write(&mut self, batch: Batch) {
        let index = |symbol: &Symbol| usize::from(&**symbol == "B");
        for row in batch.rows {
            let key = self.key(&row);
            if self
                .database
                .rows
                .get(&key)
                .is_none_or(|stored| stored.minute() <= row.replaces_through)
            {
                self.database.rows.insert(key, row);
            }
        }
        for StoredBar { symbol, candle, source } in batch.bars {
            let (index, minute) = (index(&symbol), Minute::containing(candle.time));
            self.database.bars[index].insert(minute, (candle, source));
            if let Some(at) = self
                .unstored_corrections
                .iter()
                .position(|entry| (entry.0, entry.1) == (index, minute))
            {
                self.unstored_corrections[at].2 = candle;
            }
        }
        batch
            .quiet
            .iter()
            .for_each(|(symbol, span)| self.database.quiet[index(symbol)].insert(*span));
        batch
            .resume
            .iter()
            .for_each(|(symbol, minute)| self.database.resume[index(symbol)] = Some(*minute));
    }

    fn read(&mut self, process: &mut Process) -> bool {
        let read = process.read.take().or_else(|| process.engine.next_read());
        let Some(read) = read else { return false };
        if self.has(Fault::DatabaseDown) {
            process.read = Some(read);
            return false;
        }
        let mut recalled = Recalled::default();
        for (at, symbol) in read.symbols.iter().enumerate() {
            let index = usize::from(&**symbol == "B");
            recalled.resume.push(self.database.resume[index]);
            if let Some(span) = read.span {
                let bars = self.database.bars[index].range(span.start..span.end);
                recalled.bars.extend(bars.map(|(_, &(candle, source))| (at, candle, source)));
                recalled.quiet.extend(
                    self.database.quiet[index].within(span).spans().iter().map(|span| (at, *span)),
                );
            }
        }
        process.engine.recall(&read, recalled);
        true
    }

    fn fetch(&mut self, process: &mut Process) -> bool {
        if !self.has(Fault::RestDown)
            && (process.engine.wants_date() || process.engine.now().is_none())
        {
            process.engine.asking_date();
            process.engine.tell_date(self.now);
            process.engine.date_asked();
            return true;
        }
        while let Some((id, gap)) = process.engine.next_gap() {
            let seconds = if self.has(Fault::RestSlow) { self.rng.u64(..200) } else { 0 };
            process.replies.push((
                self.now + Duration::from_secs(seconds),
                id,
                self.reply(id, &gap),
            ));
            self.requests.push(gap);
        }
        let Some(arrived) = process.replies.iter().position(|(at, ..)| *at <= self.now) else {
            return false;
        };
        let (_, id, reply) = process.replies.remove(arrived);
        for bar in reply.iter().flat_map(|answer| &answer.bars) {
            // A slow reply may be older than a correction on the stream.
            let minute = Minute::containing(bar.time);
            if !self.delivered[id].bars().contains_key(&minute) {
                self.delivered[id].set(minute, *bar);
            }
        }
        process.engine.answer(id, reply.as_ref().map_err(|failure| *failure));
        true
    }

    fn reply(&mut self, index: usize, gap: &Gap) -> Result<Answer, Failure> {
        if self.has(Fault::RestDown) {
            return Err(Failure::Passing);
        }
        let open = Minute::containing(self.now);
        let reach = self.profile.history.map(|history| Minute::at_or_after(self.now - history));
        let start = gap.span.start.max(reach.unwrap_or(gap.span.start)).min(gap.span.end);
        let end = gap
            .span
            .end
            .min(if self.has(Fault::RestLags) { open - 1 } else { open + 1 })
            .max(start);
        let bars = self.truth[index].range(start..end);
        let mut bars: Vec<Candle> = bars
            .map(|(minute, bar)| if *minute == open { market::half_built(*bar) } else { *bar })
            .collect();
        if self.has(Fault::RestBadBars) && !bars.is_empty() {
            let at = self.rng.usize(..bars.len());
            bars[at].open /= 420_000.0;
        }
        if self.sabotage == Sabotage::RepairsHalfOfEachGap {
            bars.retain(|bar| bar.time.seconds() % 120 == 0);
        }
        let (gap, unfinished) = (
            Gap { span: Span::new(start, gap.span.end), ..gap.clone() },
            Minute::containing(self.now - self.profile.settles_after),
        );
        Ok(Answer {
            reaches_back_to: reach,
            ..screen(&gap, bars, unfinished, self.now, &AnomalyCheck::default()).answer
        })
    }

    /// Every session since the first start has exactly the rows that the venue's bars give, all complete.
    pub fn check_end(&mut self) -> Result<(), String> {
        let delays = |fault: &Fault| {
            matches!(
                fault,
                Fault::Killed | Fault::DatabaseDown | Fault::RestDown | Fault::StreamDown
            )
        };
        let starts_late =
            self.faults.iter().any(|(fault, span)| delays(fault) && span.contains(self.span.start));
        let started = self.definition.session_start(if starts_late {
            self.span.end
        } else {
            self.span.start
        });
        let (last_closed, mut expected_rows) = (Minute::containing(self.now) - 1, 0);

        for index in 0..self.symbols.len() {
            let sessions = self.database.rows.keys().filter(|key| key.0 == index).map(|key| key.2);
            let first = sessions.fold(started, Minute::min);
            let mut truth = Oracle::new(self.truth[index].clone());
            for session in Span::new(first, last_closed + 1).chunks(DAY) {
                let Some((&newest, _)) =
                    self.truth[index].range(session.start..session.end).next_back()
                else {
                    continue;
                };
                for name in self.rules.indicators("").iter().map(|indicator| &indicator.name) {
                    if truth.value(&self.definition, name, newest).is_some() {
                        let row = self.database.rows.get(&(index, name.len(), session.start));
                        let row = row.ok_or_else(|| format!("{name} has no row for {session}"))?;
                        if !row.complete || row.minute() != newest {
                            return Err(format!("{row:?} is not complete through {newest}"));
                        }
                        truth.check(&self.definition, row)?;
                        expected_rows += 1;
                    }
                }
            }
        }
        match self.database.rows.values().filter(|row| row.complete).count() {
            rows if rows == expected_rows => Ok(()),
            rows => Err(format!("{rows} complete rows where {expected_rows} are right")),
        }
    }
}
