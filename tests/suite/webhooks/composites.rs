//! Crossings of a composite.

use vwapd_core::market::Span;

use super::receiver::Receiver;
use super::{BTC, ETH, MIDNIGHT, crossings, rig, table};
use crate::support::process::eventually;

#[tokio::test]
async fn a_composite_of_two_equal_members_crosses_when_they_do_and_once_across_a_restart() {
    let mut rig = rig().await;
    let receiver = Receiver::start().await;
    let span = Span::new(MIDNIGHT, MIDNIGHT + 120);
    let bars = Vec::from_iter(rig.exchange.market().candles(BTC, span));
    bars.into_iter().for_each(|bar| rig.exchange.market().set(ETH, bar));
    rig.extra_config = format!("[[composites]]\nsymbol = 'BOTH'\nmembers = ['{BTC}', '{ETH}']")
        + &table(&receiver, "max_age = '2h'\nsymbols = ['BOTH']");
    for _ in 0..2 {
        let mut daemon = rig.start_and_settle().await;
        rig.advance_and_settle(4).await;
        let expected = crossings(&rig, BTC, MIDNIGHT).into_iter();
        let expected = Vec::from_iter(expected.map(|((time, level, direction, _), _)| {
            serde_json::json!(["BOTH", time, level, direction])
        }));
        eventually(async || {
            let sent = Vec::from_iter(receiver.accepted().iter().map(|it| {
                serde_json::json!([it["symbol"], it["time"], it["level"], it["direction"]])
            }));
            (sent == expected).then_some(()).ok_or(format!("{sent:?} is not {expected:?}"))
        })
        .await;
        assert!(daemon.terminate().await.success());
    }
}
