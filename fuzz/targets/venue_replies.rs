//! Decodes a REST reply as candles, as candles of several symbols, and as a list of instruments.
//!
//! The first line is `VENUE STATUS`, and the rest is the body.

#![no_main]

use libfuzzer_sys::fuzz_target;
use vwapd::internal::venue::{CandleQuery, Reply, RestError, RestRequest, Venue};
use vwapd_core::market::{Minute, Span};
use vwapd_fuzz::split_settings;
use vwapd_fuzz::venues::{START, assert_hides_key, venue};

const SPAN: Span = Span::new(START, Minute(START.0 + 5));

fuzz_target!(|input: &[u8]| {
    let (settings, body) = split_settings(input);
    let (name, status) = settings.split_once(' ').unwrap_or((settings, ""));
    let venue = venue(name);
    let reply = Reply { status: status.parse().unwrap_or(200), body };

    // Kraken answers a query for old minutes with trades, which have a decoder of their own.
    let outcomes = [
        candles(&*venue, &reply, 0),
        candles(&*venue, &reply, 3000),
        several_symbols(&*venue, &reply),
        instruments(&*venue, &reply),
    ];
    for error in outcomes.into_iter().filter_map(Result::err) {
        assert_hides_key(&error.to_string(), body);
    }
});

fn candles(venue: &dyn Venue, reply: &Reply, age_in_minutes: i64) -> Result<(), RestError> {
    let now = (SPAN.end + age_in_minutes).start();
    let query = CandleQuery { symbol: "A".into(), span: SPAN, now, attempt: 0 };
    let page = venue.decode_candles(&query, reply)?;
    check_request(&venue.candles_request(&query, page.next.as_deref()), reply);
    for bar in venue.join_pages(&query, page.items.repeat(2)) {
        let _ = bar.validate_minute_bar().map_err(|error| error.to_string());
    }
    Ok(())
}

fn several_symbols(venue: &dyn Venue, reply: &Reply) -> Result<(), RestError> {
    let Some(venue) = venue.multi_symbol() else { return Ok(()) };
    let page = venue.decode(reply)?;
    check_request(&venue.request(&["A".into(), "B".into()], SPAN, page.next.as_deref()), reply);
    Ok(())
}

fn instruments(venue: &dyn Venue, reply: &Reply) -> Result<(), RestError> {
    let page = venue.decode_instruments(reply)?;
    if let Some(request) = venue.instruments_request(page.next.as_deref()) {
        check_request(&request, reply);
    }
    for instrument in page.items {
        for step in [instrument.tick_size, instrument.lot_size].into_iter().flatten() {
            assert!(step > 0.0 && step.is_finite(), "{instrument:?}");
        }
    }
    Ok(())
}

/// Asserts that a reply's cursor cannot lead the next request away from the configured host.
fn check_request(request: &RestRequest, reply: &Reply) {
    assert!(request.path.starts_with('/'), "{}", request.path);
    assert_hides_key(&request.path, reply.body);
}
