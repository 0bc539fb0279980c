//! These tests run the real engine under random faults, in memory and on virtual time.
//!
//! `world` surrounds the engine with a venue's `stream` and `rest` and with a database (`storage`).
//! `faults` decides what goes wrong and when. `checks` compares the rows with the oracle at every
//! step and at the end. `scenarios` scripts single faults. This file runs the random schedules, and
//! breaks rules on purpose to show that the checks notice.

mod checks;
mod faults;
mod rest;
mod scenarios;
mod storage;
mod stream;
mod world;

use world::{Sabotage, World};

#[test]
fn random_fault_schedules_never_give_a_wrong_row() {
    let (count, [faults, rows, checkpoints]) = super::seeds::run(300, |seed| {
        let summary = World::random(seed, Sabotage::None).run()?;
        Ok([summary.faults, summary.rows_checked, summary.checkpoints_read])
    });
    println!(
        "{count} schedules, {faults} faults, {rows} complete rows checked, {checkpoints} checkpoints read"
    );
    assert!(faults >= 5 * count && rows >= 100 * count && checkpoints >= count);
}

fn first_failure(sabotage: Sabotage) -> String {
    (0..20)
        .find_map(|seed| World::random(seed, sabotage).run().err())
        .expect("the sabotage went unnoticed")
}

#[test]
fn it_notices_broken_deduplication() {
    let failure = first_failure(Sabotage::AddsDuplicates);
    assert!(failure.contains("is marked complete"), "{failure}");
}

#[test]
fn it_notices_a_wrong_checkpoint() {
    let failure = first_failure(Sabotage::ForgesCheckpoints);
    assert!(failure.contains("is marked complete"), "{failure}");
}

#[test]
fn it_notices_broken_gap_repair() {
    let failure = first_failure(Sabotage::RepairsHalfOfEachGap);
    assert!(failure.contains("at the end"), "{failure}");
}
