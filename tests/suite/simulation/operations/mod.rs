//! Daemons and history commands on one database, through an operator's acts in random order.

mod acts;
mod checks;
mod crossings;
mod daemon;
mod store;
mod world;

use world::World;

/// A rule broken on purpose, to show that the checks can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    KeepsNoOrigin,
    TrustsShortReplies,
    JudgesImportsToTheirLastBar,
    JudgesSeriesToTheirLastBar,
    DropsDelistedSymbols,
    MissesRollbacks,
    ReplacesClosedRows,
    ExpiresEverySymbol,
    NeverAcceptsOutliers,
    LosesRebuildRequests,
    KeepsValuelessRows,
    AnnouncesEveryRow,
    ForgetsQueuedEvents,
    QueuesOutdatedEvents,
    LosesEvents,
    ForgesCheckpoints,
}

#[test]
fn random_acts_never_give_a_wrong_complete_value_or_lose_data() {
    let (count, [acts, values, events]) =
        super::seeds::run(40, |seed| World::new(seed, None).run());
    println!(
        "{count} schedules, {acts} acts, {values} complete values and {events} crossings checked"
    );
    assert!(acts >= 20 * count && values >= 500 * count && events >= 20 * count);
}

/// An import takes the only volume of a session that an outage has cut short, while no daemon runs.
#[test]
fn a_row_without_a_value_goes_although_the_daemon_never_wrote_it() {
    World::new(42, None).run().unwrap();
}

/// A delisted symbol is caught up on: one page ends in hours without trades, and the next fails.
#[test]
fn a_quiet_page_of_a_backlog_is_not_taken_for_a_halt() {
    World::new(149, None).run().unwrap();
}

/// A delisted symbol is forgotten while REST is down.
#[test]
fn a_halt_does_not_excuse_the_bars_that_a_series_lacks() {
    World::new(843, None).run().unwrap();
}

#[test]
fn it_notices_each_broken_rule() {
    use Sabotage::*;
    for (sabotage, sign) in [
        (KeepsNoOrigin, "another origin"),
        (TrustsShortReplies, "is complete, but"),
        (JudgesImportsToTheirLastBar, "is complete, but"),
        (JudgesSeriesToTheirLastBar, "series"),
        (DropsDelistedSymbols, "at the end"),
        (MissesRollbacks, "is lost"),
        (ReplacesClosedRows, "closed row"),
        (ExpiresEverySymbol, "is lost"),
        (NeverAcceptsOutliers, "at the end"),
        (LosesRebuildRequests, "is complete, but"),
        (KeepsValuelessRows, "has no value"),
        (AnnouncesEveryRow, "announced"),
        (ForgetsQueuedEvents, "crossings"),
        (QueuesOutdatedEvents, "crossings"),
        (LosesEvents, "crossings"),
        (ForgesCheckpoints, "differs from a rebuild"),
    ] {
        let mut failures = (0..60).filter_map(|seed| World::new(seed, Some(sabotage)).run().err());
        let first_line = |failure: String| failure.lines().next().unwrap().to_owned();
        assert!(
            failures.by_ref().map(first_line).any(|it| it.contains(sign)),
            "{sabotage:?} went unnoticed"
        );
    }
}
