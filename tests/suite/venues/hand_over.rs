//! When a new socket replaces an old one, and which of its events the feed hears.

use vwapd::Candle;
use vwapd::internal::venue::stream::HandOverStep::{Drain, GiveUp, Switch, Wait};
use vwapd::internal::venue::stream::{ConnectionState, Decoded, HandOver};
use vwapd_core::market::{Minute, Span};
use vwapd_engine::StreamEvent::{self, Doubt, Garbage, Settled, Subscribed, Traded};

use super::transcript::venue;

/// A socket that has asked for the coins `A` and `B`. The venue has refused the others of them.
fn socket(confirmed: &[&str]) -> ConnectionState {
    let mut socket = asking();
    for coin in ["A", "B"] {
        let answer =
            if confirmed.contains(&coin) { "Already subscribed" } else { "Invalid subscription" };
        socket.on_frame(&format!(
            r#"{{"channel":"error","data":"{answer} {{\"coin\":\"{coin}\"}}"}}"#
        ));
    }
    socket
}

fn asking() -> ConnectionState {
    let mut socket = ConnectionState::new(venue("hyperliquid").conversation());
    socket.follow(&["A".into(), "B".into()].into());
    socket
}

fn bar(minute: i64, volume: f64) -> StreamEvent {
    let candle = Candle::new(Minute(minute).start(), 2.0, 4.0, 1.0, 3.0, volume);
    StreamEvent::Bar { symbol: "A".into(), candle, is_provisional: false }
}

fn decoded(heard: &[StreamEvent]) -> Decoded {
    Decoded { heard: heard.into(), ..Decoded::default() }
}

fn doubt(start: i64, end: i64) -> StreamEvent {
    Doubt("A".into(), Span::new(Minute(start), Minute(end)))
}

#[test]
fn a_dense_venue_switches_after_a_ping_that_follows_the_last_confirmation() {
    let both = socket(&["A", "B"]);
    let mut hand_over = HandOver::new(false);
    assert_eq!(hand_over.next_step(&both, None, false), Wait);
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Drain);
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Wait);
    assert_eq!(hand_over.next_step(&both, Some(&asking()), true), Wait);
    assert_eq!(hand_over.next_step(&both, Some(&both), true), Drain);
    assert_eq!(hand_over.next_step(&both, Some(&both), true), Switch);
}

#[test]
fn a_sparse_venue_switches_once_the_minute_of_the_last_confirmation_is_settled() {
    let both = socket(&["A", "B"]);
    let mut hand_over = HandOver::new(true);
    hand_over.note_old(&[Settled(Minute(9))]);
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Wait);
    hand_over.note_old(&[Settled(Minute(10))]);
    hand_over.hold_new(decoded(&[Traded("A".into(), Minute(9)), doubt(9, 10), doubt(10, 12)]));
    hand_over.hold_new(decoded(&[Settled(Minute(10))]));
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Wait);
    hand_over.note_old(&[Settled(Minute(11))]);
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Wait);
    hand_over.hold_new(decoded(&[Traded("A".into(), Minute(11)), Garbage, Settled(Minute(11))]));
    assert_eq!(hand_over.next_step(&both, Some(&both), false), Switch);
    assert_eq!(
        hand_over.release_at_switch(&both, &both).heard,
        [
            doubt(11, 12),
            Settled(Minute(10)),
            Traded("A".into(), Minute(11)),
            Garbage,
            Settled(Minute(11))
        ]
    );
}

#[test]
fn a_bar_of_the_new_socket_neither_repeats_nor_undoes_what_the_old_one_reported() {
    let both = socket(&["A", "B"]);
    let mut hand_over = HandOver::new(false);
    hand_over.note_old(&[bar(1, 1.0), bar(1, 2.0), bar(2, 1.0), bar(2, 2.0), bar(3, 1.0)]);
    // The new socket is level with the old one in minute 1, behind in 2, and ahead in 3 and 4.
    hand_over.hold_new(decoded(&[bar(1, 1.0), bar(1, 2.0), bar(2, 1.0)]));
    hand_over.hold_new(decoded(&[bar(3, 1.0), bar(3, 2.0), bar(4, 1.0)]));
    assert_eq!(hand_over.release_at_switch(&both, &both).heard, [bar(3, 2.0), bar(4, 1.0)]);
}

#[test]
fn the_feed_hears_of_exactly_the_subscriptions_that_it_lacks() {
    let both = socket(&["A", "B"]);
    let only_a = socket(&["A"]);
    let held = || {
        let mut hand_over = HandOver::new(true);
        hand_over.hold_new(decoded(&[Subscribed(Some("GONE".into())), doubt(1, 2)]));
        hand_over
    };
    assert_eq!(
        held().release_at_switch(&only_a, &both).heard,
        [Subscribed(Some("B".into())), doubt(1, 2)]
    );
    assert_eq!(
        held().release_after_loss(&only_a).heard,
        [Subscribed(Some("A".into())), doubt(1, 2)]
    );
}

#[test]
fn an_overlap_is_given_up_if_it_would_lose_a_symbol_or_holds_too_much() {
    let both = socket(&["A", "B"]);
    let mut hand_over = HandOver::new(false);
    assert!(matches!(hand_over.next_step(&both, Some(&socket(&["A"])), false), GiveUp(_)));
    hand_over.hold_new(decoded(&vec![Garbage; 200_001]));
    assert!(matches!(hand_over.next_step(&both, None, false), GiveUp(_)));
}
