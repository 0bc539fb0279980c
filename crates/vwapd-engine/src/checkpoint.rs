//! A symbol's saved totals, which spare a load the bars before them. Pure.
//!
//! Nothing depends on a checkpoint: one that is missing, stale or damaged only costs reading those bars.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{Calculator, CalculatorSnapshot, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Candle, Minute, MinuteSet, Source, Span, Symbol, Time};
use vwapd_core::series::{Origin, Sides, SidesSnapshot};

use crate::batch::{Progress, StoredBar};
use crate::crossing::{Watch, digest};
use crate::definition::Definition;

/// Raise it with any change to the stored form or to the arithmetic.
const VERSION: i64 = 1;
/// Windows of about 20,000 bars in all reach this.
const MOST_STATE_BYTES: usize = 1 << 20;

/// As it is stored.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub symbol: Symbol,
    pub version: i64,
    /// See [`settings_digest`].
    pub settings: String,
    /// Of the symbol's stored bars and saved anchors.
    pub revision: i64,
    /// The minutes that it stands for.
    pub span: Span,
    /// JSON.
    pub state: String,
    /// Of all the above.
    pub checksum: i64,
}

/// What a checkpoint holds.
pub struct CheckpointState {
    /// It serves the rows of the sessions from this one on.
    pub resume: Minute,
    /// The minutes of the span that have a stored bar or are stored as quiet.
    pub confirmed: MinuteSet,
    /// Those of them whose bars are from a file.
    pub imported: MinuteSet,
    /// After every bar of the span.
    pub totals: Calculator,
    /// The newest of those bars, as neighbours for the anomaly check.
    pub last_bars: Vec<Candle>,
    /// For each webhook that watches the symbol.
    pub sides: Vec<Sides>,
}

#[derive(Serialize, Deserialize)]
struct StateJson {
    resume: i64,
    confirmed: Vec<[i64; 2]>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    imported: Vec<[i64; 2]>,
    totals: CalculatorSnapshot,
    last_bars: Vec<(i64, [f64; 5], Option<f64>)>,
    sides: Vec<SidesSnapshot>,
}

/// Names all of a feed's settings that decide a [`CheckpointState`], in texts that no library formats.
pub fn settings_digest(
    vwap: &VwapSettings,
    origin: &Origin,
    anomaly: &AnomalyCheck,
    watches: &[Arc<Watch>],
) -> String {
    let mut parts = vec![Definition::of(vwap).text().to_owned(), origin.venue.clone()];
    parts.push(origin.data_feed.clone().unwrap_or_default());
    parts.push(anomaly.reach().to_string());
    // The totals are stored in the order of the anchors, which a definition leaves out.
    parts.extend(vwap.anchors.iter().map(|anchor| anchor.name.clone()));
    for watch in watches {
        parts.extend([
            watch.receiver.clone(),
            watch.max_age_seconds().to_string(),
            watch.cooldown.to_string(),
        ]);
        parts.extend(watch.symbols.iter().map(ToString::to_string));
        parts.extend(watch.members.iter().map(ToString::to_string));
        parts.extend(watch.levels.iter().map(|level| level.name.to_string()));
    }
    digest(&Vec::from_iter(parts.iter().map(String::as_str)))
}

impl Checkpoint {
    /// `None` if the state is too large to keep.
    pub fn new(
        symbol: &Symbol,
        settings: &str,
        revision: i64,
        span: Span,
        state: &CheckpointState,
    ) -> Option<Self> {
        let bar = |it: &Candle| {
            (it.time.millis(), [it.open, it.high, it.low, it.close, it.volume], it.quote_volume)
        };
        let runs = |set: &MinuteSet| set.spans().iter().map(|it| [it.start.0, it.end.0]).collect();
        let json = StateJson {
            resume: state.resume.0,
            confirmed: runs(&state.confirmed),
            imported: runs(&state.imported),
            totals: state.totals.snapshot(),
            last_bars: state.last_bars.iter().map(bar).collect(),
            sides: state.sides.iter().map(Sides::snapshot).collect(),
        };
        let state = serde_json::to_string(&json).ok().filter(|it| it.len() <= MOST_STATE_BYTES)?;
        let symbol = symbol.clone();
        let settings = settings.to_owned();
        let unsealed =
            Self { symbol, version: VERSION, settings, revision, span, state, checksum: 0 };
        Some(unsealed.sealed())
    }

    /// With the checksum of what it now holds.
    #[must_use]
    pub fn sealed(self) -> Self {
        Self { checksum: self.true_checksum(), ..self }
    }

    fn true_checksum(&self) -> i64 {
        let mut crc = crc32fast::Hasher::new();
        for number in [self.version, self.revision, self.span.start.0, self.span.end.0] {
            crc.update(&number.to_le_bytes());
        }
        for text in [&*self.symbol, &self.settings, &self.state] {
            crc.update(text.as_bytes());
        }
        crc.finalize().into()
    }

    /// Its state, unless it is damaged, of another version or other settings, or older than `stored`.
    /// `vwap` has the symbol's saved anchors.
    pub fn open(
        &self,
        settings: &str,
        vwap: &Arc<VwapSettings>,
        stored: &Progress,
    ) -> Option<CheckpointState> {
        let is_current = (self.version, &*self.settings) == (VERSION, settings)
            && (self.revision, None) == (stored.revision, stored.rebuild_from);
        if !is_current || self.checksum != self.true_checksum() {
            return None;
        }
        let json: StateJson = serde_json::from_str(&self.state).ok()?;
        let totals = Calculator::restored(vwap, json.totals)?;
        let run =
            |[start, end]: [i64; 2]| Span::new(Minute(start), Minute(end)).intersect(self.span);
        let bar = |(time, [open, high, low, close, volume], quote_volume): (_, [f64; 5], _)| {
            let mut candle = Candle::new(Time::from_millis(time), open, high, low, close, volume);
            candle.quote_volume = quote_volume;
            candle
        };
        Some(CheckpointState {
            resume: Minute(json.resume),
            confirmed: json.confirmed.into_iter().map(run).collect(),
            imported: json.imported.into_iter().map(run).collect(),
            last_bars: json.last_bars.into_iter().map(bar).collect(),
            sides: json.sides.into_iter().map(|it| Sides::restored(it, totals.session())).collect(),
            totals,
        })
    }

    /// Whether `rebuilt`, which has the bars of its span, goes on as its `state` does. Totals that
    /// no later value needs may differ, so a further bar is what tells.
    pub fn agrees(&self, state: &CheckpointState, rebuilt: &Calculator) -> bool {
        let price = rebuilt.newest().map_or(1.0, |newest| newest.close);
        let time = self.span.end.max(state.resume).start();
        let next = Candle::new(time, price, price, price, price, 1.0);
        let [saved, rebuilt] = [&state.totals, rebuilt].map(|totals| {
            let mut totals = totals.clone();
            totals.push(&next, Source::File);
            Vec::from_iter(totals.values())
        });
        saved == rebuilt
    }
}

/// `span`, reaching back to the oldest bar of the rolling windows.
pub fn with_window(span: Span, totals: &Calculator) -> Span {
    let oldest = totals.window().front().map_or(span.start, |time| Minute::containing(*time));
    Span::new(span.start.min(oldest), span.end)
}

/// Drops the checkpoints that stand for a minute of one of these later bars.
pub fn void(checkpoints: &mut Vec<Checkpoint>, bars: &[StoredBar]) {
    let Some(until) = checkpoints.iter().map(|it| it.span.end).max() else { return };
    let changed = changed_before(until, bars.iter());
    checkpoints.retain(|it| {
        changed.get(&*it.symbol).is_none_or(|span| span.intersect(it.span).is_empty())
    });
}

/// For each symbol, the span from the first to the last of its bars before `until`.
pub fn changed_before<'a>(
    until: Minute,
    bars: impl Iterator<Item = &'a StoredBar>,
) -> FxHashMap<&'a str, Span> {
    let mut changed = FxHashMap::default();
    for bar in bars.filter(|bar| bar.candle.minute() < until) {
        let minute = bar.candle.minute();
        let span = changed.entry(&*bar.symbol).or_insert(Span::single(minute));
        *span = Span::new(span.start.min(minute), span.end.max(minute + 1));
    }
    changed
}
