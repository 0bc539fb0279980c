//! The faults, and when they strike.

use fastrand::Rng;
use vwapd_core::market::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The connection is closed, and refused while this lasts.
    StreamDown,
    /// The connection looks alive and sends no bars.
    StreamSilent,
    SymbolSilent,
    FinalFrameLost,
    Duplicates,
    OutOfOrder,
    /// Of a bar from a minute to a day and a half ago.
    Correction,
    /// Tiny opens, invalid numbers, and stamps in the wrong unit or in the future.
    BadStreamBars,
    Garbage,
    RestDown,
    RestSlow,
    RestBadBars,
    /// Well-formed replies without bars, with half of them, or with those of another day.
    RestEmpty,
    RestCutsEnd,
    RestCutsStart,
    RestOutOfRange,
    /// REST says that it does not know the symbol.
    RestDisowns,
    /// Recent bars are not there yet.
    RestLags,
    /// On a venue with plans, the newest 15 minutes are withheld.
    PlanWithholds,
    HostClockJump,
    DatabaseDown,
    /// kill -9, and down while this lasts.
    Killed,
}

use Fault::*;

#[rustfmt::skip]
const ALL: [Fault; 22] = [
    StreamDown, StreamSilent, SymbolSilent, FinalFrameLost, Duplicates, OutOfOrder, Correction, BadStreamBars,
    Garbage, RestDown, RestSlow, RestBadBars, RestLags, HostClockJump, DatabaseDown, Killed,
    RestEmpty, RestCutsEnd, RestCutsStart, RestOutOfRange, RestDisowns, PlanWithholds,
];

/// Faults come in clusters, often around a session's end, since their overlaps are what is hard.
pub fn schedule(rng: &mut Rng, span: Span, first_session_end: i64) -> Vec<(Fault, Span)> {
    let mut faults = vec![];
    for _ in 0..rng.usize(4..10) {
        let centre = match rng.u8(..3) {
            0 => first_session_end + 1440 * rng.i64(0..2),
            _ => rng.i64(0..span.len()),
        };
        for _ in 0..rng.usize(2..7) {
            let fault = ALL[rng.usize(..ALL.len())];
            let length = match (fault, rng.u8(..12)) {
                (StreamDown | RestDown | DatabaseDown | Killed | RestBadBars, 0) => {
                    rng.i64(400..900)
                }
                (Correction | HostClockJump, _) | (_, 1..=6) => rng.i64(1..4),
                _ => rng.i64(4..70),
            };
            let start = span.start + centre + rng.i64(-20..20);
            faults.push((fault, Span::new(start, start + length).intersect(span)));
        }
    }
    faults
}
