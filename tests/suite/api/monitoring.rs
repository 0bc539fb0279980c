//! The files of `deploy/prometheus` and `deploy/grafana`, against a real Prometheus and the built binary.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};
use vwapd::internal::mock::RestFault;

use crate::support::database::{Database, Kind};
use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually, http_get};

const START: &str = "2025-03-03T00:20:05Z";

fn deployed(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy").join(path)
}

fn read(path: &str) -> String {
    std::fs::read_to_string(deployed(path)).unwrap()
}

#[track_caller]
fn succeeds(command: &mut Command) {
    let output = command.output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&said));
}

/// The dashboard's queries for one kind of data source, those of its variables included.
fn dashboard_queries(source: &str, key: &str) -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("grafana/dashboards/vwapd.json")).unwrap();
    assert!(read("grafana/provisioning/datasources/vwapd.yml").contains(&format!("uid: {source}")));
    let uses_source = |item: &&Value| item["datasource"]["uid"] == source;
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(uses_source);
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter().filter(uses_source);
    let queries = panels.flat_map(|panel| panel["targets"].as_array().unwrap()).map(|t| &t[key]);
    let queries = queries.chain(variables.map(|variable| &variable["query"]));
    let queries: Vec<String> = queries.map(|query| query.as_str().unwrap().to_owned()).collect();
    assert!(queries.len() > 1);
    queries
}

struct Prometheus {
    url: String,
    _process: Process,
    _folder: TempDir,
}

impl Prometheus {
    /// With the shipped files, but for the target, a quicker pace and no `for` to wait out.
    async fn scraping(daemon: &Process) -> Self {
        let folder = TempDir::new().unwrap();
        let target = daemon.url().await.replace("http://", "");
        let config = read("prometheus/prometheus.yml").replace("vwapd:9714", &target);
        std::fs::write(folder.path().join("prometheus.yml"), config.replace("15s", "1s")).unwrap();
        let rules = read("prometheus/alerts.yml");
        let rules: Vec<_> = rules.lines().filter(|line| !line.trim().starts_with("for:")).collect();
        std::fs::write(folder.path().join("alerts.yml"), rules.join("\n")).unwrap();

        let mut command = Command::new("prometheus");
        command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        let process =
            Process::spawn(command.arg("--web.listen-address=127.0.0.1:0").current_dir(&folder));
        let line = process.logs("Listening on").await;
        let (_, address) = line.split_once("address=").unwrap();
        let url = format!("http://{}", address.split(' ').next().unwrap());
        process.logs("Server is ready").await;
        Self { url, _process: process, _folder: folder }
    }

    async fn get(&self, path: &str) -> Value {
        let (status, body) = http_get(&format!("{}/api/v1/{path}", self.url)).await;
        assert_eq!(status, 200, "{path}: {body}");
        serde_json::from_str::<Value>(&body).unwrap()["data"].take()
    }

    async fn until_data(&self, query: &str) {
        let encoded: String = url::form_urlencoded::byte_serialize(query.as_bytes()).collect();
        eventually(async || match self.get(&format!("query?query={encoded}")).await["result"][0] {
            Value::Null => Err(format!("no data for {query}")),
            _ => Ok(()),
        })
        .await;
    }
}

#[test]
fn every_alert_has_a_unit_test_and_a_line_in_the_runbook() {
    let rules = read("prometheus/alerts.yml");
    let tests = read("prometheus/alerts.test.yml");
    let runbook = include_str!("../../../docs/alerts.md");
    let alerts: Vec<_> = rules.lines().filter_map(|l| l.trim().strip_prefix("- alert: ")).collect();
    assert_eq!(alerts.len(), runbook.matches("\n| `Vwapd").count());
    for alert in alerts {
        assert!(tests.contains(&format!("alertname=\"{alert}\"")), "{alert} has no test");
        assert!(runbook.contains(&format!("\n| `{alert}` |")), "{alert} is not in the runbook");
    }
    assert_eq!(rules.matches("runbook_url: ").count(), rules.matches("- alert: ").count());
    for cause in vwapd_engine::problem::ProblemCause::ALL.map(|it| it.name()) {
        assert!(runbook.contains(&format!("\n### {cause}\n")), "{cause} is not in the runbook");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_passes_the_config_and_the_tests_of_the_rules() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "alerts.test.yml"]] {
        succeeds(Command::new("promtool").args(arguments).current_dir(deployed("prometheus")));
    }
}

#[tokio::test]
#[ignore = "needs promtool and prometheus"]
async fn promtool_and_prometheus_read_the_daemon_and_a_stalled_feed_fires_its_alert() {
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], START).await;
    rig.env.push(("VWAPD_HTTP__SYMBOL_METRICS", "true".into()));
    rig.extra_config = format!("[[webhooks]]\nurl = '{}'\nsymbols = ['NONE*']", rig.rest_url);
    let daemon = rig.start_and_settle().await;
    let prometheus = Prometheus::scraping(&daemon).await;
    rig.advance_and_settle(2).await;
    prometheus.until_data("vwapd_symbol_vwap").await;

    let mut metrics = NamedTempFile::new().unwrap();
    metrics.write_all(daemon.get("/metrics").await.1.as_bytes()).unwrap();
    succeeds(Command::new("promtool").args(["check", "metrics"]).stdin(metrics.reopen().unwrap()));

    for query in dashboard_queries("vwapd-prometheus", "expr") {
        let query = match query.strip_prefix("label_values(") {
            Some(rest) => rest.replace(", ", "{").replace(')', "!=\"\"}"),
            None => query.replace("$feed", ".*"),
        };
        prometheus.until_data(&query).await;
    }
    let rules = eventually(async || {
        let rules = prometheus.get("rules").await["groups"][0]["rules"].take();
        let are_healthy = rules.as_array().unwrap().iter().all(|rule| rule["health"] == "ok");
        are_healthy.then(|| rules.clone()).ok_or(rules)
    })
    .await;
    // A rule over a misspelt name is healthy too, and never fires.
    for rule in rules.as_array().unwrap() {
        let words = rule["query"].as_str().unwrap().split(|c: char| !c.is_alphabetic() && c != '_');
        for name in words.filter(|word| word.starts_with("vwapd_")) {
            prometheus.until_data(name).await;
        }
    }
    prometheus.until_data(r#"absent(ALERTS{severity="critical"})"#).await;

    rig.exchange.faults().unfinished_symbols.extend(["BTCUSDT".into(), "ETHUSDT".into()]);
    rig.exchange.faults().spoil_rest("klines", usize::MAX, RestFault::Reset);
    rig.exchange.advance(6).await;
    prometheus.until_data(r#"ALERTS{alertname="VwapdFeedStalled", alertstate="firing"}"#).await;
}

#[tokio::test]
#[ignore = "needs TEST_DATABASE_URL"]
async fn the_dashboards_sql_finds_the_daemons_data_in_timescale() {
    let database = Database::new(Kind::Timescale).await;
    let mut rig = Rig::binance(&["BTCUSDT"], START).await;
    rig.database_url.clone_from(&database.url);
    let _daemon = rig.start_and_settle().await;

    // As Grafana expands its macros.
    let from = "'2025-03-03T00:05:00Z'";
    let to = "'2025-03-03T06:00:00Z'";
    for query in dashboard_queries("vwapd-sql", "rawSql") {
        let query = (query.replace("$__timeFrom()", from).replace("$__timeTo()", to))
            .replace("$__timeFilter(time)", &format!("time BETWEEN {from} AND {to}"))
            .replace("${symbol:sqlstring}", "'BTCUSDT'");
        let rows = database.query(&query).await;
        assert_eq!(rows.len(), if query.contains("vwapd_series") { 15 } else { 1 }, "{query}");
        assert!(!rows.concat().contains(&"NULL".to_owned()), "{query}: {rows:?}");
    }
}
