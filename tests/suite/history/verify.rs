use vwapd::internal::mock::RestFault;

use super::*;
use crate::support::database::{Database, Kind};

async fn filled(mut rig: Rig, extra_config: &str) -> Rig {
    rig.extra_config = extra_config.into();
    succeed(&rig, "backfill", "--from 2025-03-03").await;
    rig
}

async fn lists_and_mends_revisions(rig: Rig) {
    let rig = filled(rig, "").await;
    assert!(
        succeed(&rig, "verify", "").await.contains("2025-03-04: rows the same: 2, different: 0")
    );
    assert!(succeed(&rig, "verify", "--date 2025-03-05").await.contains("rows the same: 2"));

    revise(&rig, minute("04T12:00"));
    // Without its last bar, the right row is stamped before the stored one.
    rig.exchange.market().remove(SYMBOL, span("04T23:59", "05T00:00"));
    let before = full_rows(&rig).await;
    let log = fail(&rig, "verify", "--date 2025-03-04", "BTCUSDT 2025-03-04 vwap: ").await;
    assert!(
        log.contains("bars_in_day is 1440, not 1439") && log.contains("bars different: 2"),
        "{log}"
    );
    assert_eq!(full_rows(&rig).await, before);

    succeed(&rig, "verify", "--date 2025-03-04 --repair").await;
    assert_right(&rig).await;
    assert!(succeed(&rig, "verify", "--date 2025-03-04").await.contains("bars different: 0"));
}

#[tokio::test(flavor = "multi_thread")]
async fn it_lists_and_mends_revisions() {
    lists_and_mends_revisions(wednesday().await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs TEST_DATABASE_URL"]
async fn it_lists_and_mends_revisions_in_timescale() {
    let database = Database::new(Kind::Timescale).await;
    let mut rig = wednesday().await;
    rig.database_url.clone_from(&database.url);
    lists_and_mends_revisions(rig).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn it_finds_rows_that_were_deleted_or_edited() {
    let rig = filled(wednesday().await, "").await;
    let tamper = "DELETE FROM daily_indicators WHERE indicator_type = 'rolling_vwap_5';
                  UPDATE daily_indicators SET value_data = json_set(value_data, '$.vwap_upper_2sd', 1.5)";
    database::query(&rig.database_url, tamper).await.unwrap();
    let log = fail(&rig, "verify", "--date 2025-03-03", "rolling_vwap_5: is missing").await;
    assert!(log.contains("vwap: vwap_upper_2sd is 1.5, not "), "{log}");
    fail(&rig, "verify", "--date 2025-03-06", "has not begun").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repair_reaches_the_later_days_of_an_anchor() {
    let rig = filled(wednesday().await, "anchors = ['week']").await;
    let fresh = wednesday().await;
    revise(&rig, minute("03T12:00"));
    revise(&fresh, minute("03T12:00"));
    let log = succeed(&rig, "verify", "--date 2025-03-03 --repair").await;
    assert!(log.contains("2025-03-05 vwap_week: "), "{log}");
    assert_eq!(full_rows(&rig).await, full_rows(&filled(fresh, "anchors = ['week']").await).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn empty_replies_neither_pass_nor_delete() {
    let rig = filled(wednesday().await, "").await;
    rig.exchange.faults().spoil_rest("klines", usize::MAX, RestFault::NoBars);
    fail(&rig, "verify", "--repair", "1440 minutes").await;
    rig.exchange.faults().clear();
    assert!(
        succeed(&rig, "verify", "")
            .await
            .contains("different: 0, incomplete: 0, not checked: 0; bars different: 0")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_range_of_sessions_is_checked_and_repaired_one_by_one() {
    let rig = filled(wednesday().await, "anchors = ['week']").await;
    revise(&rig, minute("03T12:00"));
    revise(&rig, minute("05T00:10"));
    let log = fail(&rig, "verify", "--from 2025-03-03 --to 2025-03-04", "2025-03-03 vwap: ").await;
    assert!(log.contains("2025-03-04: rows the same: 3") && !log.contains("2025-03-05"), "{log}");
    let log = succeed(&rig, "verify", "--from 2025-03-03 --repair").await;
    assert_eq!(log.matches("bars repaired: 1").count(), 2, "{log}");
    let log = succeed(&rig, "verify", "--from 2025-03-03T10:00Z --to 2026-01-01").await;
    assert_eq!(log.matches("rows the same: 3, different: 0").count(), 3, "{log}");
    fail(&rig, "verify", "--from 2025-03-04 --to 2025-03-03", "after --to").await;
}
