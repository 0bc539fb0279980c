//! Checkpoints that are wrong.

use fastrand::Rng;
use serde_json::Value;
use vwapd_engine::checkpoint::Checkpoint;

/// With every cumulative VWAP 1% too high, and a checksum that fits.
pub fn forged(mut checkpoint: Checkpoint) -> Checkpoint {
    let mut state: Value = serde_json::from_str(&checkpoint.state).unwrap();
    for anchored in state["totals"]["anchored"].as_array_mut().unwrap() {
        anchored[1][1] = (anchored[1][1].as_f64().unwrap() * 1.01).into();
    }
    checkpoint.state = state.to_string();
    checkpoint.sealed()
}

/// In one of the ways that a load must notice.
pub fn damage(checkpoint: &mut Checkpoint, rng: &mut Rng) {
    if serde_json::from_str::<Value>(&checkpoint.state).is_err() {
        return;
    }
    let wrong = forged(checkpoint.clone());
    *checkpoint = match rng.u8(..6) {
        0 => Checkpoint { state: wrong.state, ..checkpoint.clone() },
        1 => Checkpoint { version: wrong.version + 1, ..wrong }.sealed(),
        2 => Checkpoint { revision: wrong.revision - 1, ..wrong }.sealed(),
        3 => Checkpoint { settings: "other".into(), ..wrong }.sealed(),
        4 => Checkpoint { state: wrong.state[..rng.usize(..wrong.state.len())].into(), ..wrong }
            .sealed(),
        _ => {
            checkpoint.span.end = checkpoint.span.end + rng.i64(1..9);
            return;
        }
    };
}
