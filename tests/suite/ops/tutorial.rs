//! The tutorial's commands give the output that it shows.

use std::path::Path;
use std::process::Command;

use wildmatch::WildMatchPattern;

use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
const ADDRESS: &str = "http://127.0.0.1:9714";

fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    TUTORIAL.split("```").filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// A shell in the rig's folder, in which `vwapd` is the built binary and its feed the mock.
fn shell(rig: &Rig, line: &str) -> Command {
    let programs = Path::new(env!("CARGO_BIN_EXE_vwapd")).parent().unwrap().display();
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(&rig.folder).env_clear().envs([
        ("PATH", &*format!("{programs}:{}", std::env::var("PATH").unwrap())),
        ("VWAPD_FEEDS__0__WS_URL", &rig.ws_url),
        ("VWAPD_FEEDS__0__REST_URL", &rig.rest_url),
        ("VWAPD_HTTP__LISTEN", "127.0.0.1:0"),
    ]);
    command
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqlite3 and curl"]
async fn it_runs_with_sqlite3_and_curl_as_written() {
    let rig = Rig::binance(&["BTCUSDT"], "2025-03-03T10:00:30Z").await;
    std::fs::write(rig.folder.path().join("vwapd.toml"), blocks("toml").next().unwrap()).unwrap();
    let mut daemon = None;
    let mut address = String::new();
    let mut faults = vec![];
    for step in blocks("console").flat_map(|block| block.strip_prefix("$ ").unwrap().split("\n$ "))
    {
        let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(line) = line.strip_suffix(" &") {
            let process = daemon.insert(Process::spawn(&mut shell(&rig, &format!("exec {line}"))));
            address = process.url().await;
            rig.settled().await;
            eventually(async || {
                (process.get("/readyz").await.0 == 200).then_some(()).ok_or("not ready")
            })
            .await;
            continue;
        }
        let mut process = Process::spawn(&mut shell(&rig, &line.replace(ADDRESS, &address)));
        let status = process.exit().await;
        let output = process.log();
        let lines =
            |text: &str| Vec::from_iter(text.trim_end().lines().map(str::trim_end)).join("\n");
        if !status.success()
            || !WildMatchPattern::<'…', '\0'>::new(&lines(shown)).matches(&lines(&output))
        {
            faults.push(format!("$ {line}\n{output}"));
        }
    }
    assert!(
        daemon.is_some() && faults.is_empty(),
        "the tutorial shows other output than:\n{}",
        faults.concat()
    );
}
