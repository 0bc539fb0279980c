//! Plays websocket frames through one conversation.
//!
//! The first line names the venue. Each further line is a frame, or one of the driver's own steps:
//! `settle`, `subscribe` or `unsubscribe`.

#![no_main]

use libfuzzer_sys::fuzz_target;
use vwapd::internal::venue::VenueEvent;
use vwapd_core::market::Symbol;
use vwapd_fuzz::split_settings;
use vwapd_fuzz::venues::{START, assert_hides_key, venue};

fuzz_target!(|input: &[u8]| {
    let (name, frames) = split_settings(input);
    let symbols: [Symbol; 2] = ["A".into(), "B".into()];
    let mut events = |event: VenueEvent<'_>| check_event(&event, input);
    let mut minute = START;

    let mut conversation = venue(name).conversation();
    conversation.open(&mut events);
    conversation.subscribe(&symbols);
    for line in String::from_utf8_lossy(frames).lines() {
        match line {
            "settle" => {
                minute = minute + 1;
                conversation.settle(minute.end(), &mut events);
            }
            "subscribe" => drop(conversation.subscribe(&symbols[..1])),
            "unsubscribe" => drop(conversation.unsubscribe(&symbols[..1])),
            frame => {
                if let Err(error) = conversation.decode(frame, &mut events) {
                    assert_hides_key(&error.to_string(), input);
                }
            }
        }
    }
    conversation.settle((minute + 10).end(), &mut events);
});

fn check_event(event: &VenueEvent<'_>, input: &[u8]) {
    match event {
        // A decoder may emit an invalid bar, so the driver's validation must cope with any bar.
        VenueEvent::Bar(_, bar) | VenueEvent::Provisional(_, bar) => {
            let _ = bar.validate_minute_bar().map_err(|error| error.to_string());
        }
        VenueEvent::Refused { reason, .. }
        | VenueEvent::Notice(reason)
        | VenueEvent::Close(_, reason) => assert_hides_key(reason, input),
        _ => {}
    }
}
