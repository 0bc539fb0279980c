//! Seeded damage to frames and replies. `VWAPD_MUTATION_ROUNDS` runs more of it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use vwapd::Time;
use vwapd::internal::venue::{Reply, VENUES, Venue, VenueEvent};

use super::transcript::{query, venue};

/// Each line has a venue, `frame` or `reply`, and well-formed made-up text.
const SAMPLES: &str = include_str!("samples.txt");
const START: Time = Time::from_seconds(1_735_689_600);
#[rustfmt::skip]
const ODD_VALUES: [&str; 22] = [
    "", "0", "-1", "1e308", "-1e308", "1e999", "5e-324", "NaN", "inf", "null", "true", "[]", "{}", "é", "\\u0000",
    "9223372036854775807", "-9223372036854775808", "18446744073709551615", "99999999999999999999.9",
    "9999-12-30T00:00:00Z", "-009999-01-03T00:00:00Z", "1735689600000000",
];

fn samples(name: &str, kind: &str) -> Vec<&'static str> {
    let prefix = format!("{} {kind} ", name.split('-').next().unwrap());
    SAMPLES.lines().filter_map(|line| line.strip_prefix(&prefix)).collect()
}

fn mutate(text: &str, rng: &mut Rng) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.choice([0, 0, 0, 0, 0, 1, 1, 3]).unwrap() {
        let at = rng.usize(..=bytes.len());
        let end = (at + rng.usize(..12)).min(bytes.len());
        match rng.u8(..10) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..at, bytes[at..end].repeat(rng.usize(..200)))),
            3 => drop(bytes.splice(at..end, [rng.u8(..)])),
            4 => bytes.insert(at, rng.digit(10) as u8),
            // Replacing a whole value keeps the JSON sound, and so reaches the logic behind it.
            _ => {
                let is_edge = |byte: &u8| b"\",[]{}".contains(byte);
                let mut start = bytes[..at].iter().rposition(is_edge).map_or(0, |edge| edge + 1);
                start += usize::from(bytes.get(start) == Some(&b':'));
                let length = bytes[start..].iter().position(is_edge).unwrap_or(0);
                bytes.splice(start..start + length, rng.choice(ODD_VALUES).unwrap().bytes());
            }
        }
    }
    bytes
}

/// Plays one damaged conversation and each damaged reply. Returns how many bars each kind gave.
fn round(name: &str, venue: &dyn Venue, rng: &mut Rng) -> (usize, usize) {
    let mut streamed = 0;
    let mut fetched = 0;
    let mut count =
        |event: VenueEvent<'_>| streamed += usize::from(matches!(event, VenueEvent::Bar(..)));
    let mut conversation = venue.conversation();
    conversation.subscribe(&["A".into(), "B".into()]);
    for frame in samples(name, "frame") {
        let _ = conversation.decode(&String::from_utf8_lossy(&mutate(frame, rng)), &mut count);
    }
    conversation.settle(query("A", START, 5).now, &mut count);

    for body in samples(name, "reply") {
        let mut query = query("A", START, 5);
        query.now = query.now + std::time::Duration::from_secs(rng.choice([0, 200_000]).unwrap());
        let reply = Reply {
            status: rng.choice([200, 200, 200, 400, 403]).unwrap(),
            body: &mutate(body, rng),
        };
        let _ = venue.decode_instruments(&reply);
        if let Ok(page) = venue.decode_candles(&query, &reply) {
            assert!(venue.candles_request(&query, page.next.as_deref()).path.starts_with('/'));
            fetched += venue.join_pages(&query, [&page.items[..], &page.items[..]].concat()).len();
        }
    }
    (streamed, fetched)
}

#[test]
fn no_decoder_panics() {
    let rounds = std::env::var("VWAPD_MUTATION_ROUNDS").map_or(1000, |text| text.parse().unwrap());
    for entry in VENUES {
        let venue = venue(entry.name);
        let mut streamed = 0;
        let mut fetched = 0;
        for seed in 0..rounds {
            let play = AssertUnwindSafe(|| round(entry.name, &*venue, &mut Rng::with_seed(seed)));
            let bars =
                catch_unwind(play).unwrap_or_else(|_| panic!("{} at seed {seed}", entry.name));
            streamed += bars.0;
            fetched += bars.1;
        }
        assert!(streamed.min(fetched) > 50, "{}: too little got as far as a bar", entry.name);
    }
}
