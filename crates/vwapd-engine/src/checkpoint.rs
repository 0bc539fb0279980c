//! Saves and restores a symbol's totals, so that a load need not read the bars that they include.
//!
//! No value depends on a checkpoint. If a checkpoint is missing, stale or damaged, the load reads
//! those bars instead.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use vwapd_core::indicator::{Calculator, CalculatorSnapshot, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Candle, Minute, MinuteSet, Source, Span, Symbol, Time};
use vwapd_core::series::{Origin, Sides, SidesSnapshot};

use crate::batch::{Progress, StoredBar};
use crate::crossing::{Watch, digest};
use crate::definition::Definition;

/// The version of the checkpoint format. Raise it with any change to the stored form or to the
/// arithmetic.
const VERSION: i64 = 3;
/// The maximum size of a state's JSON. Rolling windows of about 20,000 bars in total reach it.
const MOST_STATE_BYTES: usize = 1 << 20;

/// A *checkpoint* in its stored form: a symbol's running totals after the bars of `span`.
///
/// A load that can use the checkpoint restores the totals and reads only the later bars.
/// [`Self::open`] validates and decodes the contents.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub symbol: Symbol,
    pub version: i64,
    /// The [`settings_digest`] of the feed that saved the checkpoint.
    pub settings: String,
    /// The [`Progress::revision`] from which the totals were calculated.
    pub revision: i64,
    /// The minutes whose bars the checkpoint replaces in a load.
    pub span: Span,
    /// The [`CheckpointState`] as JSON.
    pub state: String,
    /// The CRC-32 of all other fields.
    pub checksum: i64,
}

/// The decoded contents of a [`Checkpoint`].
pub struct CheckpointState {
    /// The symbol's resume point when the checkpoint was saved. The totals are valid for the rows
    /// of the sessions from this minute on.
    pub resume: Minute,
    /// The minutes of the checkpoint's span that have a stored bar or are stored as quiet.
    pub confirmed: MinuteSet,
    /// The confirmed minutes whose bars were imported from a file.
    pub imported: MinuteSet,
    /// The totals after the last bar of the span.
    pub totals: Calculator,
    /// The newest bars of the span, which the anomaly check needs as neighbours of later bars.
    pub last_bars: Vec<Candle>,
    /// On which side of each level the last bar in the totals closed. There is one entry for each
    /// watch that names this symbol and one of its indicators.
    pub sides: Vec<Sides>,
}

/// The serialized form of a [`CheckpointState`].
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

/// Returns a digest of all feed settings that affect a [`CheckpointState`].
///
/// The digest is built from texts that no library formats, so a dependency update cannot change it.
pub fn settings_digest(
    vwap: &VwapSettings,
    origin: &Origin,
    anomaly: &AnomalyCheck,
    watches: &[Arc<Watch>],
) -> String {
    let mut parts = vec![Definition::of(vwap).text().to_owned(), origin.venue.clone()];
    parts.push(origin.data_feed.clone().unwrap_or_default());
    parts.push(anomaly.reach().to_string());
    // The totals are stored in the order of the anchors, and a definition does not record that
    // order.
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
        parts.extend(watch.direction.map(|direction| direction.name().to_owned()));
    }
    digest(&Vec::from_iter(parts.iter().map(String::as_str)))
}

impl Checkpoint {
    /// Encodes `state` as a checkpoint. Returns `None` if the state is too large to store.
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

    /// Returns the checkpoint with a checksum that matches its current fields.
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

    /// Decodes the state. `vwap` must include the symbol's saved anchors.
    ///
    /// Returns `None` if the checkpoint is damaged, if its version, settings or revision is not the
    /// current one, or if `stored` has an open rebuild request.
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
        let state = CheckpointState {
            resume: Minute(json.resume),
            confirmed: json.confirmed.into_iter().map(run).collect(),
            imported: json.imported.into_iter().map(run).collect(),
            last_bars: json.last_bars.into_iter().map(bar).collect(),
            sides: json.sides.into_iter().map(|it| Sides::restored(it, totals.session())).collect(),
            totals,
        };
        self.is_in_range(&state).then_some(state)
    }

    /// Whether all times lie in the calendar and all bars are valid, as the users of a state assume.
    /// The checksum does not prove that, because any program can calculate it.
    fn is_in_range(&self, state: &CheckpointState) -> bool {
        let bounds = [self.span.start, self.span.end, state.resume].map(Minute::start);
        let newest = state.totals.newest().map(|newest| newest.time);
        let mut times = bounds.iter().chain(&newest).chain(state.totals.window());
        times.all(|time| time.is_in_calendar())
            && state.last_bars.iter().all(|bar| bar.validate_minute_bar().is_ok())
    }

    /// Returns whether the saved `state` is equivalent to `rebuilt`, which the caller has
    /// calculated from the stored bars of the checkpoint's span.
    ///
    /// Totals that no later value needs may differ. The comparison therefore adds one more bar to
    /// both calculators and compares the resulting values.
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

/// Returns `span`, extended back to the oldest bar in the rolling windows of `totals`.
pub fn with_window(span: Span, totals: &Calculator) -> Span {
    let oldest = totals.window().front().map_or(span.start, |time| Minute::containing(*time));
    Span::new(span.start.min(oldest), span.end)
}

/// Drops the checkpoints that `bars`, which are written after them, make invalid. A checkpoint is
/// dropped if its span overlaps the span that [`changed_before`] returns for its symbol.
pub fn void(checkpoints: &mut Vec<Checkpoint>, bars: &[StoredBar]) {
    let Some(until) = checkpoints.iter().map(|it| it.span.end).max() else { return };
    let changed = changed_before(until, bars.iter());
    checkpoints.retain(|it| {
        changed.get(&*it.symbol).is_none_or(|span| span.intersect(it.span).is_empty())
    });
}

/// Returns, for each symbol, the span from the first to the last of its `bars` before `until`.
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

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const SPAN: Span = Span::new(Minute(28_935_360), Minute(28_935_361));

    fn bar(minute: Minute) -> Candle {
        Candle::new(minute.start(), 2.0, 4.0, 1.0, 3.0, 5.0)
    }

    /// Returns a checkpoint of one bar, with `value` at a JSON pointer and a correct checksum.
    fn edited(pointer: &str, value: Value) -> Checkpoint {
        let mut totals = Calculator::new(VwapSettings::default());
        totals.push(&bar(SPAN.start), Source::Rest);
        let state = CheckpointState {
            resume: SPAN.start,
            confirmed: SPAN.into(),
            imported: MinuteSet::default(),
            totals,
            last_bars: vec![bar(SPAN.start)],
            sides: vec![],
        };
        let checkpoint = Checkpoint::new(&"A".into(), "", 0, SPAN, &state).unwrap();
        let mut json: Value = serde_json::from_str(&checkpoint.state).unwrap();
        *json.pointer_mut(pointer).unwrap() = value;
        Checkpoint { state: json.to_string(), ..checkpoint }.sealed()
    }

    fn open(checkpoint: &Checkpoint) -> Option<CheckpointState> {
        checkpoint.open("", &Arc::default(), &Progress::default())
    }

    #[test]
    fn impossible_times_and_bars_are_refused_despite_a_correct_checksum() {
        let sound = edited("/resume", json!(SPAN.start.0));
        assert!(open(&sound).is_some());
        for extreme in [i64::MIN, i64::MAX] {
            for pointer in ["/resume", "/totals/newest/0", "/totals/recent/0", "/last_bars/0/0"] {
                assert!(open(&edited(pointer, json!(extreme))).is_none(), "{pointer}");
            }
            let minute = Minute(extreme);
            for span in [Span::new(minute, SPAN.end), Span::new(SPAN.start, minute)] {
                assert!(open(&Checkpoint { span, ..sound.clone() }.sealed()).is_none());
            }
        }
        assert!(open(&edited("/last_bars/0/1/0", json!(-1.0))).is_none());
    }

    #[test]
    fn a_restored_count_of_outliers_does_not_overflow() {
        let mut totals = open(&edited("/totals/anchored/0/3", json!(u32::MAX))).unwrap().totals;
        totals.push(&bar(SPAN.end), Source::Outlier);
        assert_eq!(totals.values().next().flatten().unwrap().outliers, u32::MAX);
    }
}
