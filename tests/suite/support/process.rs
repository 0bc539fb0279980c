//! The built binary as a child process.

use std::fmt::Display;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

/// How long anything may take on a loaded machine before a test gives up.
pub const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(50);
/// Lines of a process's log that a failing test shows.
const LOG_TAIL: usize = 40;

/// Polls until `check` succeeds, or panics with its last error.
pub async fn eventually<T, E: Display>(check: impl AsyncFnMut() -> Result<T, E>) -> T {
    within(PATIENCE, check).await
}

pub async fn within<T, E: Display>(
    patience: Duration,
    mut check: impl AsyncFnMut() -> Result<T, E>,
) -> T {
    let started = Instant::now();
    loop {
        match check().await {
            Ok(value) => return value,
            Err(error) => assert!(started.elapsed() < patience, "after {patience:?}: {error}"),
        }
        tokio::time::sleep(POLL + started.elapsed() / 30).await;
    }
}

/// Polls until `holds`, or panics with `what`.
pub async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(async || holds().then_some(()).ok_or(format!("still waiting for {what}"))).await;
}

/// The binary, with an empty environment so that the developer's settings cannot reach it.
pub fn vwapd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vwapd"));
    command.env_clear().env("NO_COLOR", "1").stdin(Stdio::null());
    command
}

/// Killed when dropped. A failing test prints the end of its log.
pub struct Process {
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let sink = || output.as_file().try_clone().unwrap();
        Self { child: command.stdout(sink()).stderr(sink()).spawn().unwrap(), output }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into_owned()
    }

    /// Waits for a whole line that contains `text`, and returns it.
    pub async fn logs(&self, text: &str) -> String {
        eventually(async || {
            let log = self.log();
            let line = log.split_inclusive('\n').find(|l| l.contains(text) && l.ends_with('\n'));
            line.map(|line| line.trim_end().to_owned()).ok_or(format!("{text:?} is not in the log"))
        })
        .await
    }

    /// The `http://HOST:PORT` that the log gives after `label`.
    pub async fn url_after(&self, label: &str) -> String {
        let line = self.logs(&format!("{label} http://")).await;
        let (_, rest) = line.split_once(&format!("{label} http://")).unwrap();
        let address = rest.split(|c: char| !c.is_ascii_digit() && !".:".contains(c)).next();
        format!("http://{}", address.unwrap())
    }

    /// Where the daemon serves HTTP.
    pub async fn url(&self) -> String {
        self.url_after("listening on").await
    }

    /// The status and body of the daemon's answer.
    pub async fn get(&self, path: &str) -> (u16, String) {
        http_get(&format!("{}{path}", self.url().await)).await
    }

    /// The sum of the series whose lines contain `selector`, such as `vwapd_reconnects_total` or `outcome="new"`.
    pub async fn metric(&self, selector: &str) -> f64 {
        let (_, page) = self.get("/metrics").await;
        let lines = page.lines().filter(|line| !line.starts_with('#') && line.contains(selector));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub async fn metric_reaches(&self, selector: &str, least: f64) {
        eventually(async || {
            let value = self.metric(selector).await;
            (value >= least).then_some(()).ok_or(format!("{selector} is {value}, below {least}"))
        })
        .await;
    }

    /// Sends `TERM`, `HUP`, `STOP` and so on.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually(async || self.child.try_wait().unwrap().ok_or("the process still runs")).await
    }

    /// SIGTERM, and the exit that follows.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.exit().await
    }

    /// kill -9.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_TAIL)..].join("\n");
            eprintln!("--- log of process {} ---\n{tail}", self.id());
        }
    }
}

pub async fn http_get(url: &str) -> (u16, String) {
    let tls = rustls::ClientConfig::clone(&vwapd::internal::net::tls_config().unwrap());
    let client =
        reqwest::Client::builder().no_proxy().tls_backend_preconfigured(tls).timeout(PATIENCE);
    let response = client.build().unwrap().get(url).send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}
