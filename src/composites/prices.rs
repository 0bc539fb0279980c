//! Finds a member whose price is far from the others', as that of 1000PEPEUSDT is from PEPEUSDT's.
//! This file does no I/O.

use vwapd_core::composite::Member;
use vwapd_core::market::Span;
use vwapd_core::series::Series;

/// Two closes of one minute are far apart if the higher exceeds the lower by this factor.
const LARGEST_RATIO: f64 = 1.03;

/// Returns a warning if some member's close is far from that of the member with the most volume, in
/// the newest minute of `span` in which both have traded. The lists are in the members' order.
pub fn price_warning(
    members: &[Member],
    series: &[Series],
    volumes: &[f64],
    span: Span,
) -> Option<String> {
    let largest = (0..members.len()).max_by(|a, b| volumes[*a].total_cmp(&volumes[*b]))?;
    members.iter().zip(series).find_map(|(member, own)| {
        let traded = own.bars(span).iter().rev().filter(|(bar, _)| bar.volume > 0.0);
        let mut pairs =
            traded.filter_map(|(bar, _)| Some((bar, series[largest].bar(bar.minute())?.0)));
        let (own, other) = pairs.find(|(_, other)| other.volume > 0.0)?;
        (own.close.max(other.close) > own.close.min(other.close) * LARGEST_RATIO).then(|| {
            format!(
                "the members' prices differ by more than {:.0}%: {} closed at {}, and {} at {}",
                (LARGEST_RATIO - 1.0) * 100.0,
                member.symbol,
                own.close,
                members[largest].symbol,
                other.close
            )
        })
    })
}
