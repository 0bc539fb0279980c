//! Single faults whose handling shows in more than the values.

use std::time::Duration;

use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Span};
use vwapd_engine::{FetchFailure, StreamEvent};

use super::faults::Fault;
use super::world::World;
use crate::simulation::oracle::DAY;

const MIDNIGHT: Minute = Minute(20_000 * DAY);

fn minutes(start: i64, end: i64) -> Span {
    Span::new(MIDNIGHT + start, MIDNIGHT + end)
}

/// One symbol that trades in every minute, and a daemon started at 10:00 that has caught up by 10:05.
fn busy_market(is_sparse: bool, days: i64) -> World {
    let mut world = World::calm(1, minutes(600, days * DAY), 0, is_sparse, 1);
    let bar = |minute: Minute| {
        (minute, Candle::new(minute.start(), 9.0, 11.0, 9.0, 9.0 + (minute.0 % 3) as f64, 2.0))
    };
    world.truth[0] = minutes(-DAY, days * DAY).minutes().map(bar).collect();
    world
}

fn run_to(world: &mut World, minute: i64) -> Vec<Span> {
    world.run_until(MIDNIGHT + minute).unwrap();
    world.requests.drain(..).map(|gap| gap.span).collect()
}

fn completeness(world: &World, day: i64) -> Option<bool> {
    world.database.rows.get(&(0, "vwap".len(), MIDNIGHT + day * DAY)).map(|row| row.complete)
}

#[test]
fn a_late_start_fetches_the_session_and_the_warm_up_and_a_drop_exactly_its_gap() {
    let mut world = busy_market(false, 1);
    assert_eq!(run_to(&mut world, 605), [minutes(-4, 599), minutes(599, 600)]);
    world.faults =
        vec![(Fault::StreamDown, minutes(610, 620)), (Fault::RestDown, minutes(610, 622))];
    run_to(&mut world, 622);
    assert_eq!(completeness(&world, 0), Some(false));
    assert_eq!(run_to(&mut world, 630), [minutes(609, 620)]);
    world.check_end().unwrap();
}

#[test]
fn a_row_turns_incomplete_when_its_next_bar_is_overdue() {
    let mut world = busy_market(false, 1);
    world.faults =
        vec![(Fault::StreamSilent, minutes(610, 612)), (Fault::RestDown, minutes(610, 612))];
    run_to(&mut world, 610);
    assert_eq!(completeness(&world, 0), Some(true));
    run_to(&mut world, 611);
    assert_eq!(completeness(&world, 0), Some(false));
    assert_eq!(world.process.unwrap().engine.incomplete_count(), 1);
}

#[test]
fn a_hole_is_asked_for_a_few_times_and_not_again_after_a_restart() {
    let mut world = busy_market(false, 1);
    world.truth[0].retain(|minute, _| !minutes(620, 623).contains(*minute));
    world.faults = vec![(Fault::Killed, minutes(800, 802))];
    run_to(&mut world, 605);
    let requests = run_to(&mut world, 800);
    assert!((4..=12).contains(&requests.len()), "{requests:?}");
    assert!(run_to(&mut world, 900).iter().all(|span| span.start >= MIDNIGHT + 799));
    world.check_end().unwrap();
}

#[test]
fn history_beyond_reach_leaves_that_session_incomplete_and_is_not_asked_for_again() {
    let mut world = busy_market(false, 2);
    world.rest.spec.history = Some(Duration::from_secs(3600));
    run_to(&mut world, 605);
    assert_eq!(run_to(&mut world, DAY + 100), []);
    assert_eq!((completeness(&world, 0), completeness(&world, 1)), (Some(false), Some(true)));
}

#[test]
fn downtime_is_made_up_only_as_far_as_the_limit() {
    let mut world = busy_market(false, 6);
    world.catch_up_days = 2;
    world.faults = vec![(Fault::Killed, minutes(700, 5 * DAY + 600))];
    run_to(&mut world, 5 * DAY + 610);
    let days: Vec<_> = (1..=5).map(|day| completeness(&world, day)).collect();
    assert_eq!(days, [None, None, Some(true), Some(true), Some(true)]);
}

#[test]
fn a_closed_market_is_no_stall_but_a_silent_stream_is() {
    for is_sparse in [false, true] {
        let mut world = busy_market(is_sparse, 1);
        world.truth[0].retain(|minute, _| !minutes(620, 1000).contains(*minute));
        world.faults = vec![(Fault::StreamSilent, minutes(1100, 1112))];
        run_to(&mut world, 990);
        assert_eq!((world.stalls, completeness(&world, 0)), (0, Some(true)));
        run_to(&mut world, 1112);
        assert!(world.stalls > 0);
        run_to(&mut world, 1140);
        world.check_end().unwrap();
    }
}

#[test]
fn a_halted_symbol_costs_few_requests() {
    let mut world = busy_market(false, 1);
    world.truth[0].retain(|minute, _| *minute < MIDNIGHT + 620);
    run_to(&mut world, 640);
    let requests = run_to(&mut world, 1240).len();
    assert!((60..150).contains(&requests), "{requests} requests in ten hours");
    world.check_end().unwrap();
}

#[test]
fn a_revision_missed_during_an_outage_reaches_a_session_that_has_finished_meanwhile() {
    let mut world = busy_market(true, 2);
    world.rest.spec.revises_for = Duration::from_secs(900);
    world.faults = vec![(Fault::StreamDown, minutes(DAY - 5, DAY + 200))];
    run_to(&mut world, DAY + 199);
    world.revise_unheard(MIDNIGHT + DAY - 10);
    run_to(&mut world, DAY + 205);
    world.check_end().unwrap();
}

#[test]
fn the_rolling_window_is_warmed_from_before_a_long_night() {
    let mut world = busy_market(true, 1);
    world.truth[0].retain(|_, bar| {
        bar.time < (MIDNIGHT - 900).start()
            || bar.time >= Time::from_seconds((MIDNIGHT.0 + 700) * 60)
    });
    run_to(&mut world, 702);
    assert_eq!(world.database.rows.len(), 2);
    world.check_end().unwrap();
}

#[test]
fn a_streamed_bar_ends_the_pause_after_an_unknown_symbol() {
    let mut world = busy_market(false, 1);
    world.faults =
        vec![(Fault::FinalFrameLost, minutes(610, 618)), (Fault::RestDisowns, minutes(610, 618))];
    run_to(&mut world, 617);
    assert_eq!(completeness(&world, 0), Some(false));
    run_to(&mut world, 620);
    assert_eq!(completeness(&world, 0), Some(true));
}

#[test]
fn a_rolling_row_is_complete_when_its_own_window_is() {
    let mut world = busy_market(false, 1);
    world.faults =
        vec![(Fault::StreamDown, minutes(610, 612)), (Fault::RestDown, minutes(610, 630))];
    let rolling =
        |world: &World| world.database.rows[&(0, "rolling_vwap_5".len(), MIDNIGHT)].complete;
    run_to(&mut world, 615);
    assert!(!rolling(&world));
    run_to(&mut world, 625);
    assert_eq!((completeness(&world, 0), rolling(&world)), (Some(false), true));
}

#[test]
fn a_minute_whose_trades_were_seen_never_passes_for_quiet() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 610);
    let seen = world.truth[0].remove(&(MIDNIGHT + 610)).unwrap();
    let event = StreamEvent::Traded("A".into(), Minute::containing(seen.time));
    world.process.as_mut().unwrap().engine.hear(0, event);
    world.faults = vec![(Fault::Killed, minutes(700, 702))];
    run_to(&mut world, 800);
    assert_eq!(completeness(&world, 0), Some(false));
    world.truth[0].insert(MIDNIGHT + 610, seen);
    run_to(&mut world, 803);
    world.check_end().unwrap();
}

#[test]
fn a_young_rest_bar_counts_at_once_and_is_asked_for_once_more_when_it_is_final() {
    let mut world = busy_market(true, 1);
    world.rest.spec.provisional_for = Duration::from_secs(120);
    run_to(&mut world, 610);
    world.faults = vec![(Fault::StreamDown, minutes(610, 611))];
    let mut requests = run_to(&mut world, 612);
    let row = &world.database.rows[&(0, "vwap".len(), MIDNIGHT)];
    assert_eq!((row.minute(), row.complete), (MIDNIGHT + 610, false));
    requests.extend(run_to(&mut world, 616));
    assert_eq!(completeness(&world, 0), Some(true));
    assert_eq!(requests.iter().filter(|span| span.contains(MIDNIGHT + 610)).count(), 2);
}

#[test]
fn rest_may_not_have_less_volume_than_was_streamed() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 610);
    let whole = world.truth[0][&(MIDNIGHT + 609)];
    world.truth[0].get_mut(&(MIDNIGHT + 609)).unwrap().volume /= 2.0;
    world.faults =
        vec![(Fault::StreamSilent, minutes(610, 611)), (Fault::RestDown, minutes(610, 611))];
    run_to(&mut world, 611);
    let bar = StreamEvent::Bar { symbol: "A".into(), candle: whole, is_provisional: true };
    world.process.as_mut().unwrap().engine.hear(0, bar);
    world.delivered[0].set(MIDNIGHT + 609, whole);
    run_to(&mut world, 630);
    assert_eq!(completeness(&world, 0), Some(false));
    world.truth[0].insert(MIDNIGHT + 609, whole);
    run_to(&mut world, 633);
    assert_eq!(completeness(&world, 0), Some(true));
}

#[test]
fn minutes_that_a_plan_withholds_are_not_quiet_although_the_reply_calls_itself_whole() {
    let mut world = busy_market(true, 1);
    world.rest.spec.cuts_replies_to_plan = true;
    world.rest.spec.marks_last_page = true;
    world.faults =
        [Fault::StreamDown, Fault::PlanWithholds].map(|fault| (fault, minutes(600, 640))).into();
    run_to(&mut world, 640);
    assert_eq!(completeness(&world, 0), Some(false));
    assert!(world.database.quiet[0].is_empty());
    run_to(&mut world, 645);
    let row = &world.database.rows[&(0, "vwap".len(), MIDNIGHT)];
    assert_eq!((row.value.newest.bars_in_day, row.complete), (644, true));
}

#[test]
fn a_streamed_bar_that_the_store_has_lost_is_missing_and_not_silence() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 605);
    let candle = world.truth[0][&(MIDNIGHT + 604)];
    let engine = &mut world.process.as_mut().unwrap().engine;
    engine.hear(0, StreamEvent::Clock((MIDNIGHT + 604).end() + Duration::from_secs(1)));
    engine.hear(0, StreamEvent::Bar { symbol: "A".into(), candle, is_provisional: false });
    engine.rebuild("A");
    engine.hear(0, StreamEvent::Settled(MIDNIGHT + 606));
    assert_eq!(engine.coverage("A").unwrap().presumed.spans(), [minutes(605, 606)]);
}

#[test]
fn minutes_that_the_clock_leaps_over_are_not_silence() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 605);
    let engine = &mut world.process.as_mut().unwrap().engine;
    let later = (MIDNIGHT + 620).start() + Duration::from_secs(50);
    engine.hear(0, StreamEvent::Clock(later));
    engine.set_server_time(later);
    engine.hear(0, StreamEvent::Settled(MIDNIGHT + 620));
    assert_eq!(engine.closed(), Some(MIDNIGHT + 620));
    assert_eq!(engine.coverage("A").unwrap().presumed.spans(), []);
}

/// Streams the bar of 10:09 as `streamed`, closed by time, on a market that is silent from then on.
fn closed_by_time(mut world: World, streamed: impl Fn(Candle) -> Candle) -> World {
    world.truth[0].retain(|minute, _| *minute < MIDNIGHT + 610);
    world.faults = vec![(Fault::StreamSilent, minutes(610, 611))];
    run_to(&mut world, 610);
    let candle = streamed(world.truth[0][&(MIDNIGHT + 609)]);
    world.delivered[0].set(MIDNIGHT + 609, candle);
    world.closed_by_time[0].insert(Span::single(MIDNIGHT + 609));
    let engine = &mut world.process.as_mut().unwrap().engine;
    engine.hear(0, StreamEvent::Clock((MIDNIGHT + 610).start()));
    engine.hear(0, StreamEvent::Bar { symbol: "A".into(), candle, is_provisional: false });
    engine.hear(0, StreamEvent::Unchecked("A".into(), MIDNIGHT + 609));
    world
}

/// The bar as it was after its first trade, with half of its final volume.
fn first_trade(bar: Candle) -> Candle {
    Candle::new(bar.time, 9.0, 9.0, 9.0, 9.0, 1.0)
}

fn stored_volume(world: &World, minute: i64) -> f64 {
    world.database.bars[0][&(MIDNIGHT + minute)].0.volume
}

#[test]
fn a_bar_that_time_has_closed_is_complete_at_once_and_is_checked_once() {
    let mut world = closed_by_time(busy_market(true, 1), |bar| bar);
    world.faults.push((Fault::RestDown, minutes(610, 612)));
    run_to(&mut world, 612);
    assert_eq!(completeness(&world, 0), Some(true));
    let requests = run_to(&mut world, 630);
    assert_eq!(requests.iter().filter(|span| span.contains(MIDNIGHT + 609)).count(), 1);
    assert!(run_to(&mut world, 800).iter().all(|span| span.start >= MIDNIGHT + 610));
    world.check_end().unwrap();
}

#[test]
fn rest_adds_the_trades_that_such_a_bar_lacks_even_after_a_long_outage() {
    for fault in [Fault::RestDown, Fault::RestEmpty] {
        let mut world = closed_by_time(busy_market(true, 1), first_trade);
        world.faults.push((fault, minutes(610, 700)));
        run_to(&mut world, 700);
        assert_eq!(stored_volume(&world, 609), 1.0);
        run_to(&mut world, 800);
        assert_eq!(stored_volume(&world, 609), 2.0);
        world.check_end().unwrap();
    }
}

#[test]
fn a_check_that_comes_too_early_for_such_a_bar_does_not_put_off_its_own_check() {
    for first_quiet in 602..609 {
        let mut world = busy_market(true, 1);
        world.rest.spec.provisional_for = Duration::from_secs(120);
        world.truth[0].retain(|minute, _| !minutes(first_quiet, 609).contains(*minute));
        let mut world = closed_by_time(world, first_trade);
        run_to(&mut world, 618);
        assert_eq!(stored_volume(&world, 609), 2.0, "quiet from {first_quiet}");
    }
}

#[test]
fn requests_that_late_heartbeats_overtake_do_not_put_off_the_check_of_such_a_bar() {
    let mut world = closed_by_time(busy_market(true, 1), first_trade);
    run_to(&mut world, 611);
    let process = world.process.as_mut().unwrap();
    let engine = &mut process.engine;
    let mut requests = vec![];
    for minute in minutes(611, 618).minutes() {
        let now = minute.start() + Duration::from_secs(40);
        engine.advance(now.since(process.started), now);
        engine.hear(0, StreamEvent::Clock(now));
        engine.take_output();
        while let Some((id, gap)) = engine.next_gap() {
            engine.hear(0, StreamEvent::Settled(minute));
            engine.answer(id, Err(FetchFailure::Passing));
            engine.take_output();
            requests.push(gap.span);
        }
    }
    assert!(requests.contains(&minutes(611, 612)), "{requests:?}");
    assert!(requests.iter().any(|span| span.contains(MIDNIGHT + 609)), "{requests:?}");
}

#[test]
fn a_rest_bar_with_less_volume_does_not_replace_such_a_bar() {
    let mut world = closed_by_time(busy_market(true, 1), |bar| bar);
    world.truth[0].get_mut(&(MIDNIGHT + 609)).unwrap().volume = 1.0;
    assert!(run_to(&mut world, 630).iter().any(|span| span.contains(MIDNIGHT + 609)));
    assert_eq!(stored_volume(&world, 609), 2.0);
}

#[test]
fn proven_silence_does_not_reach_into_the_future() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 605);
    let engine = &mut world.process.as_mut().unwrap().engine;
    engine.hear(0, StreamEvent::Clock((MIDNIGHT + 606).start()));
    engine.hear(0, StreamEvent::Silent("A".into(), minutes(605, 640)));
    assert_eq!(engine.coverage("A").unwrap().presumed.spans(), [minutes(605, 606)]);
}

#[test]
fn proven_silence_ends_a_doubt_unless_trades_were_seen() {
    let mut world = busy_market(true, 1);
    run_to(&mut world, 605);
    let engine = &mut world.process.as_mut().unwrap().engine;
    engine.hear(0, StreamEvent::Clock((MIDNIGHT + 608).start()));
    engine.hear(0, StreamEvent::Doubt("A".into(), minutes(605, 608)));
    engine.hear(0, StreamEvent::Traded("A".into(), MIDNIGHT + 605));
    engine.hear(0, StreamEvent::Silent("A".into(), minutes(605, 608)));
    assert_eq!(engine.coverage("A").unwrap().presumed.spans(), [minutes(606, 608)]);
}

#[test]
fn a_start_does_not_wait_for_a_lagging_rest_where_bars_enclose_the_quiet_minutes() {
    let mut world = busy_market(true, 1);
    world.rest.spec.provisional_for = Duration::from_secs(120);
    world.rest.spec.absent_after = Duration::from_secs(600);
    world.truth[0].retain(|minute, _| !minutes(596, 599).contains(*minute));
    run_to(&mut world, 604);
    assert_eq!(completeness(&world, 0), Some(true));
}

#[test]
fn a_quiet_minute_before_the_start_is_asked_for_again_only_once_a_reply_can_prove_it() {
    let mut world = busy_market(true, 1);
    world.rest.spec.marks_last_page = true;
    world.truth[0].retain(|minute, _| !minutes(599, 610).contains(*minute));
    let requests = run_to(&mut world, 601);
    assert_eq!(requests.iter().filter(|span| span.contains(MIDNIGHT + 599)).count(), 1);
    let requests = run_to(&mut world, 603);
    // The first request finds no bar when the minute is due, and the second proves it quiet.
    assert_eq!(requests.iter().filter(|span| span.contains(MIDNIGHT + 600)).count(), 2);
    assert_eq!(completeness(&world, 0), Some(true));
}
