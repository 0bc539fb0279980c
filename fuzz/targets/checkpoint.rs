//! Opens a checkpoint that has a correct checksum, and goes on calculating from its state.
//!
//! The first line is the span, as two minutes since 1970. The rest is the state's JSON.

#![no_main]

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use vwapd_core::indicator::{Calculator, Row, VwapSettings};
use vwapd_core::market::{AnomalyCheck, Candle, Minute, Source, Span};
use vwapd_core::series::Level;
use vwapd_core::vwap::parse;
use vwapd_engine::batch::Progress;
use vwapd_engine::checkpoint::{Checkpoint, CheckpointState, with_window};
use vwapd_fuzz::split_settings;

static SETTINGS: LazyLock<Arc<VwapSettings>> = LazyLock::new(|| {
    let rolling = ["3", "5m"].map(|text| parse::window(text).unwrap());
    let anchors = ["week", "rth"].map(|text| parse::anchor(text).unwrap());
    let defaults = VwapSettings::default();
    Arc::new(VwapSettings { rolling: rolling.into(), anchors: anchors.into(), ..defaults })
});

fuzz_target!(init: check_seed(), |input: &[u8]| {
    let Some(checkpoint) = sealed(input) else { return };
    let Some(state) = open(&checkpoint) else { return };

    let damaged = Checkpoint { checksum: checkpoint.checksum ^ 1, ..checkpoint.clone() };
    assert!(open(&damaged).is_none());
    audit(&checkpoint, &state);
    resume(&checkpoint, &state);
    check_round_trip(&state.last_bars);
});

/// Fails at once if the stored form has changed, since the fuzzer would then reach very little.
fn check_seed() {
    let checkpoint = sealed(include_bytes!("../seeds/checkpoint/two_bars")).unwrap();
    assert!(open(&checkpoint).is_some(), "seeds/checkpoint/two_bars is out of date");
}

fn empty_state() -> CheckpointState {
    CheckpointState {
        resume: Minute::default(),
        confirmed: Default::default(),
        imported: Default::default(),
        totals: Calculator::new(SETTINGS.clone()),
        last_bars: vec![],
        sides: vec![],
    }
}

fn save(span: Span, state: &CheckpointState) -> Option<Checkpoint> {
    Checkpoint::new(&"A".into(), "", 0, span, state)
}

fn open(checkpoint: &Checkpoint) -> Option<CheckpointState> {
    checkpoint.open("", &SETTINGS, &Progress::default())
}

fn sealed(input: &[u8]) -> Option<Checkpoint> {
    static EMPTY: LazyLock<Checkpoint> =
        LazyLock::new(|| save(Span::default(), &empty_state()).unwrap());

    let (span, state) = split_settings(input);
    let (start, end) = span.split_once(' ')?;
    let span = Span::new(Minute(start.parse().ok()?), Minute(end.parse().ok()?));
    let state = String::from_utf8(state.to_vec()).ok()?;
    Some(Checkpoint { span, state, ..EMPTY.clone() }.sealed())
}

/// Takes the steps by which the daemon compares a checkpoint with the stored bars.
fn audit(checkpoint: &Checkpoint, state: &CheckpointState) {
    let needed = Span::new(SETTINGS.oldest_needed(state.resume, 0), checkpoint.span.end);
    let _ = with_window(needed, &state.totals).chunks(1440).next();
    let _ = state.confirmed.union(&state.imported).count();
    checkpoint.agrees(state, &Calculator::new(SETTINGS.clone()));
}

/// Adds later bars as a restarted daemon does, and then saves the totals again.
fn resume(checkpoint: &Checkpoint, state: &CheckpointState) {
    let indicators = SETTINGS.indicators("venue");
    let levels = Level::all(&SETTINGS.band_pairs());
    let mut totals = state.totals.clone();
    let mut all_sides = state.sides.clone();

    for (minutes, source) in [(0, Source::Outlier), (1, Source::Rest), (2000, Source::Rest)] {
        let time = checkpoint.span.end.start() + Duration::from_mins(minutes);
        let bar = Candle::new(time, 2.0, 4.0, 1.0, 3.0, 5.0);
        if bar.validate_minute_bar().is_err() {
            return;
        }
        let _ = AnomalyCheck::default().check(&bar, state.last_bars.iter());
        totals.push(&bar, source);
        let session = totals.session().expect("totals that hold a bar have a session");
        for (indicator, value) in indicators.iter().zip(totals.values()) {
            let Some(value) = value else { continue };
            let row = Row::new(&checkpoint.symbol, indicator, session, value, true);
            row.write_value_data(&mut String::new());
            row.write_metadata(&mut String::new());
            for sides in &mut all_sides {
                sides.advance(&levels, session, &value, |_, _| true, drop);
            }
        }
    }
    save(checkpoint.span, &CheckpointState { totals, sides: all_sides, ..empty_state() });
}

/// Asserts that true totals of these bars are restored to the bit.
fn check_round_trip(bars: &[Candle]) {
    let mut state = empty_state();
    for bar in bars {
        assert_eq!(bar.validate_minute_bar(), Ok(()), "the anomaly check needs valid neighbours");
        if state.totals.newest().is_none_or(|newest| newest.time < bar.time) {
            state.totals.push(bar, Source::Rest);
            state.last_bars.push(*bar);
        }
    }
    let checkpoint = save(Span::default(), &state).unwrap();
    let restored = open(&checkpoint).expect("a checkpoint that was just saved opens");
    assert!(restored.totals.values().eq(state.totals.values()), "{}", checkpoint.state);
    assert_eq!(restored.last_bars, state.last_bars);
}
