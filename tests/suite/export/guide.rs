//! The commands and programs of the guide "Backtest with vwapd" give the output that it shows.

use super::{BTC, ETH};
use crate::support::exchange::Rig;
use crate::support::transcript::{blocks, fault_of, steps};

const GUIDE: &str = include_str!("../../../docs/backtest.md");

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs TEST_PYTHON"]
async fn it_runs_with_python_as_written() {
    let rig = Rig::binance(&[BTC, ETH], "2025-03-05T10:00:30Z").await;
    let files = blocks(GUIDE, "toml").chain(blocks(GUIDE, "python"));
    for (name, text) in ["vwapd.toml", "bands.py", "days.py"].into_iter().zip(files) {
        std::fs::write(rig.folder.path().join(name), text).unwrap();
    }
    let python = std::env::var("TEST_PYTHON").unwrap();
    let mut faults = vec![];
    for (line, shown) in steps(GUIDE) {
        faults
            .extend(fault_of(&rig, &line.replace("python ", &format!("'{python}' ")), shown).await);
    }
    assert!(
        steps(GUIDE).count() >= 7 && faults.is_empty(),
        "the guide shows other output than:\n{}",
        faults.concat()
    );
}
