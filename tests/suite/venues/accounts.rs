//! A stock account's one connection.

use super::cast;
use super::connect::{assert_says, run};
use crate::support::exchange::{Rig, time};

const VENDORS: [&str; 2] = ["alpaca", "massive"];
const NOW: &str = "2025-03-03T05:20:50Z";

#[test]
fn shards_and_second_feeds_are_refused_on_an_account_with_one_connection() {
    cast::for_each(VENDORS, async |venue| {
        let mut rig = cast::synthetic_rig(venue, time(NOW)).await;
        let refusal = ["needs 2 connections", "account_connections"];
        for command in ["check", "run"] {
            assert_says(&run(&rig, command, "--shard 0/2").await, 78, &refusal);
        }
        assert_says(&run(&rig, "backfill", "--from 2025-03-03 --shard 0/2").await, 0, &[]);

        let Rig { ws_url, rest_url, .. } = &rig;
        let second = format!(
            "[[feeds]]\nvenue = {venue:?}\nsymbols = ['X']\nws_url = {ws_url:?}\nrest_url = {rest_url:?}\n"
        );
        rig.extra_config = second.clone();
        assert_says(&run(&rig, "check", "").await, 78, &refusal);
        rig.extra_config = format!("account_connections = 2\n{second}");
        assert_says(&run(&rig, "check", "").await, 0, &[]);
        std::fs::write(rig.folder.path().join("key"), "another account's").unwrap();
        rig.extra_config = format!("{second}key_file = {:?}", rig.folder.path().join("key"));
        assert_says(&run(&rig, "check", "").await, 0, &[]);
        assert!(rig.exchange.handshakes().is_empty());
    });
}
