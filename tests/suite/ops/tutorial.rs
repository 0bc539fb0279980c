//! The tutorial's commands give the output that it shows.

use crate::support::database::query;
use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually};
use crate::support::transcript::{blocks, fault_of, shell, steps};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
const ADDRESS: &str = "http://127.0.0.1:9714";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqlite3 and curl"]
async fn it_runs_with_sqlite3_and_curl_as_written() {
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-03T10:00:30Z").await;
    let config = blocks(TUTORIAL, "toml").next().unwrap();
    std::fs::write(rig.folder.path().join("vwapd.toml"), config).unwrap();
    let mut daemon = None;
    let mut address = String::new();
    let mut faults = vec![];
    for (line, shown) in steps(TUTORIAL) {
        if let Some(line) = line.strip_suffix(" &") {
            let process = daemon.insert(Process::spawn(&mut shell(&rig, &format!("exec {line}"))));
            address = process.url().await;
            rig.settled().await;
            eventually(async || {
                (process.get("/readyz").await.0 == 200).then_some(()).ok_or("not ready")
            })
            .await;
            eventually(async || {
                let url = format!("sqlite://{}", rig.folder.path().join("vwapd.db").display());
                query(&url, "SELECT symbol FROM vwapd_live").await.unwrap().pop().ok_or("not live")
            })
            .await;
            continue;
        }
        faults.extend(fault_of(&rig, &line.replace(ADDRESS, &address), shown).await);
    }
    assert!(
        daemon.is_some() && faults.is_empty(),
        "the tutorial shows other output than:\n{}",
        faults.concat()
    );
}
