//! These tests run the bridges that ship with vwapd against the built binary.
//!
//! `python_example` covers `examples/bridge.py`, and `python_ccxt` covers `bridges/ccxt`.

mod python_ccxt;
mod python_example;

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::process::{Process, eventually, vwapd};
use crate::support::rows::{self, Row};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Python with an empty environment. It writes no bytecode, and does not buffer its output.
fn python() -> Command {
    let mut python = Command::new(std::env::var_os("TEST_PYTHON").unwrap());
    python.env_clear().args(["-B", "-u"]);
    python
}

/// The config and the database of a daemon that reads a bridge.
struct BridgeFeed {
    folder: TempDir,
    symbols: Vec<String>,
}

impl BridgeFeed {
    /// `more_keys` is TOML that is appended to the feed's table.
    async fn new(bridge: &Process, symbols: &[&str], more_keys: &str) -> Self {
        let rest_url = bridge.url_after("Running on").await;
        let ws_url = rest_url.replace("http", "ws");
        let feed = Self {
            folder: TempDir::new().unwrap(),
            symbols: symbols.iter().map(ToString::to_string).collect(),
        };
        let database_url = feed.database_url();
        let config = format!(
            r#"
            database.url = "{database_url}"
            http.listen = "127.0.0.1:0"
            retry.delay = "1s"
            vwap = {{ bands = "running", rolling = [5] }}

            [[feeds]]
            venue = "custom"
            source = "mybroker"
            symbols = {symbols:?}
            timezone = "UTC"
            ws_url = "{ws_url}"
            rest_url = "{rest_url}"
            {more_keys}
            "#
        );
        std::fs::write(feed.folder.path().join("vwapd.toml"), config).unwrap();
        feed
    }

    fn database_url(&self) -> String {
        format!("sqlite://{}", self.folder.path().join("vwapd.db").display())
    }

    fn spawn(&self, arguments: &[&str]) -> Process {
        let mut command = vwapd();
        command.args(arguments).args(["--config", "vwapd.toml"]).current_dir(&self.folder);
        Process::spawn(&mut command)
    }

    /// Waits until the stored rows are exactly the expected ones.
    async fn stores(&self, expected: &[Row]) {
        eventually(async || {
            let stored = rows::read(&self.database_url(), &self.symbols).await?;
            rows::compare(&stored, expected)
        })
        .await;
    }
}
