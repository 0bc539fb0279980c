//! A venue, a network, a database and a process around the real engine, all in memory.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fastrand::Rng;
use vwapd::internal::monitor::Counters;
use vwapd::internal::venue::rest::FillSettings;
use vwapd::internal::venue::{RestRetries, VenueOptions, VenueSpec, find_venue};
use vwapd::{Candle, Time};
use vwapd_core::indicator::{Row, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Minute, MinuteSet, Source, Span, Symbol};
use vwapd_core::series::{Answer, Gap, Origin};
use vwapd_core::vwap::{Anchor, AnchorKind, Calendar, parse};
use vwapd_engine::batch::Batch;
use vwapd_engine::checkpoint::Checkpoint;
use vwapd_engine::*;

use super::faults::{self, Fault};
use crate::simulation::market::{self, Bars};
use crate::simulation::oracle::{DAY, Definition, Oracle};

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
    /// A checkpoint is altered and still passes its checksum.
    ForgesCheckpoints,
}

#[derive(Default)]
pub struct Summary {
    pub faults: u64,
    pub rows_checked: u64,
    pub checkpoints_read: u64,
}

#[derive(Default)]
pub struct Database {
    /// By symbol, indicator and session start.
    pub rows: HashMap<(usize, usize, Minute), Row>,
    pub bars: [BTreeMap<Minute, (Candle, Source)>; 2],
    pub quiet: [MinuteSet; 2],
    pub traded: [MinuteSet; 2],
    pub resume: [Option<Minute>; 2],
    pub checkpoints: Vec<Checkpoint>,
}

/// All that a kill loses.
pub struct Process {
    pub engine: Engine,
    pub started: Time,
    pub is_connected: bool,
    pub unwritten: Vec<Batch>,
    pub read: Option<StoreRead>,
    /// Replies under way, each with the time at which it arrives.
    pub replies: Vec<(Time, usize, Result<Answer, FetchFailure>)>,
    pub late_frames: Vec<StreamEvent>,
}

pub struct World {
    pub rng: Rng,
    pub now: Time,
    pub span: Span,
    pub rest: FillSettings,
    pub vwap: VwapSettings,
    pub definition: Definition,
    pub catch_up_days: u32,
    pub faults: Vec<(Fault, Span)>,
    pub active: u32,
    pub symbols: Vec<Symbol>,
    /// What the venue holds, future included.
    pub truth: Vec<Bars>,
    /// The last version of each final bar that has reached the daemon.
    pub delivered: Vec<Oracle>,
    /// The minutes whose streamed bar was closed by time, so that a REST bar with more volume replaces it.
    pub closed_by_time: [MinuteSet; 2],
    /// Versions that a correction replaces, for as long as the correction is not safely stored.
    pub unstored_corrections: Vec<(usize, Minute, Candle)>,
    pub host_offset: i64,
    pub process: Option<Process>,
    pub database: Database,
    pub requests: Vec<Gap>,
    pub stalls: usize,
    pub sabotage: Sabotage,
    pub summary: Summary,
}

impl World {
    /// From late in one session, through the next, into a third.
    pub fn random(seed: u64, sabotage: Sabotage) -> Self {
        let mut rng = Rng::with_seed(seed);
        let offset = [0, 0, 17 * 60][rng.usize(..3)];
        let lead = rng.i64(5..120);
        let start = Minute(20_000 * DAY + offset - lead);
        let span = Span::new(start, start + lead + DAY + 40 + CALM);
        let is_sparse = rng.bool();
        let symbols = rng.usize(1..=4).saturating_sub(2).max(1);
        let mut world = Self::calm(rng.u64(..), span, offset, is_sparse, symbols);
        world.faults = faults::schedule(&mut rng, Span::new(start, span.end - CALM), lead);
        world.rest.spec.revises_for =
            Duration::from_secs(if is_sparse && rng.bool() { 900 } else { 0 });
        world.definition.period = [1, 5, 5, 20][rng.usize(..4)];
        world.vwap.rolling = vec![parse::window(&world.definition.period.to_string()).unwrap()];
        world.vwap.rolling.extend(parse::window("90m").ok().filter(|_| seed.is_multiple_of(4)));
        if rng.u8(..4) == 0 {
            world.definition.since = start + rng.i64(-2 * DAY..300);
            let kind = AnchorKind::Since(world.definition.since.start());
            world.vwap.anchors.push(Anchor { name: "since".into(), kind });
        }
        let spec = &mut world.rest.spec;
        match rng.u8(..3) {
            0 if is_sparse && spec.revises_for.is_zero() => {
                spec.provisional_for = Duration::from_secs(120)
            }
            1 if is_sparse => spec.cuts_replies_to_plan = true,
            _ => {}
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
            rest: FillSettings {
                spec: VenueSpec { is_sparse, ..binance.spec().clone() },
                anomaly: AnomalyCheck::default(),
                retry: RestRetries { count: 0, ..RestRetries::default() },
                counters: Counters::new("simulated").unwrap().rest,
                plan: Default::default(),
            },
            vwap: VwapSettings {
                calendar: Calendar { start, ..Calendar::default() },
                ..VwapSettings::default()
            },
            definition: Definition { offset, since: span.start, period: 5 },
            catch_up_days: 3,
            faults: vec![],
            active: 0,
            symbols: ["A", "B"][..symbols].iter().map(|&name| name.into()).collect(),
            truth: (0..symbols).map(|_| market::generate(&mut rng, history, is_sparse)).collect(),
            delivered: (0..symbols).map(|_| Oracle::default()).collect(),
            closed_by_time: Default::default(),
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
            self.rest.spec.is_sparse,
            self.definition,
            lines
                .chain(
                    self.requests
                        .iter()
                        .rev()
                        .take(5)
                        .map(|gap| format!("\n  last asked for {}", gap.span))
                )
                .collect::<String>()
        )
    }

    pub fn has(&self, fault: Fault) -> bool {
        self.active & 1 << fault as u32 != 0
    }

    /// The fault is on, and strikes this time.
    pub fn strikes(&mut self, fault: Fault) -> bool {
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
        let settings = EngineSettings {
            watches: vec![],
            definition: vwapd_engine::definition::Definition::of(&self.vwap),
            digest: "simulated".into(),
            vwap: self.vwap.clone().into(),
            indicators: self.vwap.indicators("simulated"),
            spec: self.rest.spec.clone(),
            origin: Origin::new("simulated", None),
            anomaly: AnomalyCheck::default(),
            symbol_prefix: String::new(),
            retry_delay: Duration::from_secs(5),
            catch_up_days: self.catch_up_days,
        };
        let mut engine = Engine::new(settings);
        self.symbols.iter().for_each(|symbol| engine.add(symbol.clone()));
        let started = self.now;
        let unwritten = vec![];
        let replies = vec![];
        let late_frames = vec![];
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
}
