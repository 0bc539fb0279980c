//! The market, the database, the daemons and their settings.

use std::sync::Mutex;
use std::time::Duration;

use fastrand::Rng;
use vwapd::Time;
use vwapd::internal::config::{Config, FeedConfig, Shard};
use vwapd::internal::market::{Minute, Span, Symbol};
use vwapd::internal::monitor::Counters;
use vwapd::internal::rest::FillSettings;
use vwapd::internal::venue::VenueSpec;

use super::Sabotage;
use super::crossings::WEBHOOKS;
use super::daemon::Daemon;
use super::store::MemoryStore;
use crate::simulation::market::{self, Bars};
use crate::simulation::oracle::{DAY, Oracle};
use crate::simulation::venue::{Spoiler, Venue};

const ACTS: usize = 24;
pub const FIRST_DAY: Minute = Minute(20_000 * DAY);
/// No act starts later than this.
pub const LAST_ACT: Minute = Minute(20_005 * DAY);
pub const KEEP: Duration = Duration::from_hours(3 * 24);
/// The first two have a daemon each; the third is only ever imported.
pub const SYMBOLS: [&str; 3] = ["A", "B", "C"];

/// One daemon's config.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// Minutes after midnight UTC.
    pub session_start: i64,
    pub keep: Option<Duration>,
}

pub struct World {
    pub rng: Rng,
    pub now: Time,
    pub truth: Vec<Bars>,
    pub oracles: Vec<Oracle>,
    /// The same, for checks during a step, which has the world only to read.
    pub crossing_oracles: Vec<Mutex<Oracle>>,
    /// From here on `B` is off the venue's list.
    pub delisted: Minute,
    /// The only minute of its UTC day in which `A` has volume.
    pub lone_trade: Minute,
    pub is_sparse: bool,
    pub rest: FillSettings,
    pub spoiler: Spoiler,
    pub store: MemoryStore,
    pub setups: [Setup; 2],
    pub daemons: [Option<Daemon>; 2],
    pub values_checked: u64,
    log: Vec<String>,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (is_sparse, span) = (rng.bool(), Span::new(FIRST_DAY - 2 * DAY, LAST_ACT + 5 * DAY));
        let mut truth: Vec<Bars> =
            SYMBOLS.map(|_| market::generate(&mut rng, span, is_sparse)).into();
        let at = |rng: &mut Rng| FIRST_DAY + rng.i64(0..5 * DAY);

        let delisted = if rng.bool() { at(&mut rng) + 600 } else { span.end };
        truth[1].retain(|minute, _| *minute < delisted);
        let outage = at(&mut rng);
        let outage = Span::new(outage, outage + rng.i64(0..2) * rng.i64(DAY..DAY + 600));
        truth[rng.usize(..2)].retain(|minute, _| !outage.contains(*minute));
        for _ in 0..4 {
            truth[rng.usize(..2)]
                .range_mut(at(&mut rng)..)
                .take(1)
                .for_each(|(_, bar)| bar.low /= 4000.0);
        }
        let idle_day = FIRST_DAY + rng.i64(-1..2) * DAY;
        let lone_trade = *truth[0].range(idle_day + 300..).next().unwrap().0;
        for (minute, bar) in truth[0].range_mut(idle_day..idle_day + DAY) {
            bar.volume = if *minute == lone_trade { 5.0 } else { 0.0 };
        }

        let setups = [(); 2].map(|()| Setup { session_start: 0, keep: rng.bool().then_some(KEEP) });
        let mut feed = feed("binance", "A", setups[0]);
        let trusts = sabotage == Some(Sabotage::TrustsShortReplies);
        let spec = (feed.venue.build)(&feed.options).spec().clone();
        let spec = VenueSpec { is_sparse: is_sparse || trusts, marks_last_page: trusts, ..spec };
        feed.anomaly.accept_after.take_if(|_| sabotage == Some(Sabotage::NeverAcceptsOutliers));
        let counters = Counters::new("simulated").unwrap();
        Self {
            now: (FIRST_DAY + rng.i64(0..DAY)).start() + Duration::from_secs(40),
            oracles: truth.iter().cloned().map(Oracle::new).collect(),
            crossing_oracles: truth[..2].iter().map(|it| Oracle::new(it.clone()).into()).collect(),
            rest: FillSettings {
                spec,
                anomaly: feed.anomaly,
                retry: feed.retry,
                counters,
                plan: Default::default(),
            },
            spoiler: Spoiler::default(),
            store: MemoryStore { sabotage, ..MemoryStore::default() },
            daemons: [None, None],
            values_checked: 0,
            log: vec![format!(
                "sparse: {is_sparse}, delisted: {delisted}, outage: {outage}, {setups:?}"
            )],
            truth,
            delisted,
            lone_trade,
            is_sparse,
            setups,
            rng,
        }
    }

    /// Gives the number of acts, and of complete values and crossings that were checked.
    pub fn run(mut self) -> Result<[u64; 3], String> {
        let outcome = (0..ACTS)
            .try_for_each(|_| self.act())
            .and_then(|()| self.finish().map_err(|error| format!("at the end: {error}")));
        outcome.map_err(|error| format!("{error}\n{}", self.log.join("\n")))?;
        let events = self.store.tables().events.len() as u64;
        Ok([ACTS as u64, self.values_checked, events])
    }

    pub fn note(&mut self, text: std::fmt::Arguments) {
        self.log.push(format!("{}: {text}", self.now));
    }

    pub fn minute(&self) -> Minute {
        Minute::containing(self.now)
    }

    pub fn set_time(&mut self, minute: Minute, second: u64) {
        self.now = minute.start() + Duration::from_secs(second);
        *self.store.now.lock().unwrap() = minute;
    }

    pub fn breaks(&self, rule: Sabotage) -> bool {
        self.store.sabotage == Some(rule)
    }

    pub fn venue(&self) -> Venue<'_> {
        Venue { settings: &self.rest, truth: &self.truth, now: self.now, spoiler: &self.spoiler }
    }

    pub fn has_stopped(&self, symbol: &str) -> bool {
        symbol == "B" && self.minute() >= self.delisted
    }

    pub fn symbol(index: usize) -> Symbol {
        SYMBOLS[index].into()
    }

    /// The feed of a symbol. The imported one has the default sessions.
    pub fn feed(&self, index: usize) -> FeedConfig {
        let setup =
            self.setups.get(index).copied().unwrap_or(Setup { session_start: 0, keep: None });
        feed("binance", SYMBOLS[index], setup)
    }
}

pub fn feed(venue: &str, symbol: &str, setup: Setup) -> FeedConfig {
    let text = format!(
        "[[feeds]]\nvenue = '{venue}'\nsymbols = ['{symbol}']\nsession_start = '{:02}:00'\ncatch_up_days = 1\n\
         rolling = [5, '90m']\n\
         ws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'\n{WEBHOOKS}",
        setup.session_start / 60
    );
    Config::from_toml_and_variables(&text, &[], Shard::WHOLE).unwrap().feeds.remove(0)
}
