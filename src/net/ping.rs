//! The payload of the websocket ping that follows the end of a minute.

use vwapd_core::market::Time;

/// Returns the payload of a ping that is sent when the venue's time is `now`.
pub fn ping_payload(now: Time) -> Vec<u8> {
    now.millis().to_be_bytes().to_vec()
}

/// Returns the time that [`ping_payload`] wrote into a ping, or `None` for any other ping.
pub fn time_of_ping(payload: &[u8]) -> Option<Time> {
    payload.try_into().ok().map(i64::from_be_bytes).map(Time::from_millis)
}
