//! Headless Chromium, driven over its DevTools websocket.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use crate::support::process::{PATIENCE, Process, eventually};

const FLAGS: [&str; 11] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
    "--window-size=1280,800",
];

/// The most tests that use a browser at one time.
const TESTS_AT_ONCE: usize = 2;

/// Waits for a test's turn to use a browser. Call this first in the test, and keep the result to its end.
///
/// Many browsers at once would starve the other tests.
pub async fn browser_turn() -> SemaphorePermit<'static> {
    static TURNS: Semaphore = Semaphore::const_new(TESTS_AT_ONCE);
    TURNS.acquire().await.unwrap()
}

pub struct Browser {
    /// Uncaught exceptions, console errors, failed requests and breaches of the content policy.
    pub errors: Vec<String>,
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    session: Option<Value>,
    last_id: u64,
    _process: Process,
    _profile: TempDir,
}

impl Browser {
    pub async fn open(url: &str) -> Self {
        let mut browser = Self::start().await;
        browser.call("Page.navigate", json!({ "url": url })).await;
        browser
    }

    /// Opens the page on a narrow touch screen.
    pub async fn open_on_phone(url: &str) -> Self {
        let mut browser = Self::start().await;
        let screen = json!({ "width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": true });
        browser.call("Emulation.setDeviceMetricsOverride", screen).await;
        browser.call("Emulation.setTouchEmulationEnabled", json!({ "enabled": true })).await;
        browser.call("Page.navigate", json!({ "url": url })).await;
        browser
    }

    /// Loads a page from scratch, even if its address differs only after `#`.
    pub async fn reopen(&mut self, url: &str) {
        self.call("Page.navigate", json!({ "url": "about:blank" })).await;
        self.until("location.href === 'about:blank'").await;
        self.call("Page.navigate", json!({ "url": url })).await;
    }

    async fn start() -> Self {
        let spec = TempDir::new().unwrap();
        let mut command = Command::new("chromium");
        command.args(FLAGS).arg(format!("--user-data-dir={}", spec.path().display()));
        // Chromium refuses to start its sandbox as root.
        if spec.path().metadata().unwrap().uid() == 0 {
            command.arg("--no-sandbox");
        }
        let process = Process::spawn(command.arg("about:blank"));
        let line = process.logs("DevTools listening on").await;
        let address = line.rsplit(' ').next().unwrap();
        let (socket, _) = tokio_tungstenite::connect_async(address).await.unwrap();
        let mut browser = Self {
            errors: vec![],
            socket,
            session: None,
            last_id: 0,
            _process: process,
            _profile: spec,
        };

        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" })).await;
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        let session = browser.call("Target.attachToTarget", attach).await["sessionId"].take();
        browser.session = Some(session);
        browser.call("Runtime.enable", json!({})).await;
        browser.call("Log.enable", json!({})).await;
        browser.call("Emulation.setFocusEmulationEnabled", json!({ "enabled": true })).await;
        browser
    }

    async fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": params });
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        self.socket.send(request.to_string().into()).await.unwrap();
        loop {
            let frame = tokio::time::timeout(PATIENCE, self.socket.next()).await;
            let text = frame.unwrap().unwrap().unwrap().into_text().unwrap();
            let mut message: Value = serde_json::from_str(&text).unwrap();
            if message["id"] == self.last_id {
                return message["result"].take();
            }
            if message["method"] == "Runtime.exceptionThrown"
                || message["params"]["type"] == "error"
                || message["params"]["entry"]["level"] == "error"
            {
                self.errors.push(message["params"].to_string());
            }
        }
    }

    /// The value of a JavaScript expression, in which `$` is `document.querySelector`.
    pub async fn value(&mut self, expression: &str) -> Value {
        let expression = format!("($ => {expression})(query => document.querySelector(query))");
        let params = json!({ "expression": expression, "returnByValue": true });
        self.call("Runtime.evaluate", params).await["result"]["value"].take()
    }

    /// The value of a JavaScript expression that must be a string.
    pub async fn text(&mut self, expression: &str) -> String {
        let value = self.value(expression).await;
        value.as_str().unwrap_or_else(|| panic!("{expression} is {value}")).to_owned()
    }

    pub async fn until(&mut self, condition: &str) {
        eventually(async || match self.value(condition).await {
            Value::Bool(true) => Ok(()),
            _ => {
                let page = self.value("document.body.innerText").await;
                Err(format!("not true: {condition}\n{page}\n{:?}", self.errors))
            }
        })
        .await;
    }

    pub async fn middle_of(&mut self, selector: &str) -> (f64, f64) {
        let found = self.value(&format!("$({selector:?}).getBoundingClientRect().toJSON()")).await;
        let middle =
            |a: &str, b: &str| found[a].as_f64().unwrap().midpoint(found[b].as_f64().unwrap());
        (middle("left", "right"), middle("top", "bottom"))
    }

    pub async fn click(&mut self, selector: &str) {
        let place = self.middle_of(selector).await;
        self.drag(place, place).await;
    }

    pub async fn hover(&mut self, (x, y): (f64, f64)) {
        self.call("Input.dispatchMouseEvent", json!({ "type": "mouseMoved", "x": x, "y": y }))
            .await;
    }

    pub async fn tap(&mut self, (x, y): (f64, f64)) {
        for (kind, points) in [("touchStart", json!([{ "x": x, "y": y }])), ("touchEnd", json!([]))]
        {
            self.call("Input.dispatchTouchEvent", json!({ "type": kind, "touchPoints": points }))
                .await;
        }
    }

    /// Presses a key, such as `a`, `Enter` or `Shift+Tab`.
    pub async fn press(&mut self, name: &str) {
        const SHIFT: u8 = 8;
        let (modifiers, key) = name.strip_prefix("Shift+").map_or((0, name), |key| (SHIFT, key));
        // The browser's own actions need the key's code or its text.
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            _ if key.len() == 1 => (0, key),
            _ => (0, ""),
        };
        for (kind, text) in [("keyDown", text), ("keyUp", "")] {
            let event = json!({
                "type": kind, "key": key, "text": text, "windowsVirtualKeyCode": code, "modifiers": modifiers,
            });
            self.call("Input.dispatchKeyEvent", event).await;
        }
    }

    pub async fn press_all(&mut self, names: &[&str]) {
        for name in names {
            self.press(name).await;
        }
    }

    /// Presses the key of each character.
    pub async fn press_each(&mut self, text: &str) {
        for character in text.chars() {
            self.press(&character.to_string()).await;
        }
    }

    /// Presses the mouse at one place in the window, and releases it at another.
    pub async fn drag(&mut self, from: (f64, f64), to: (f64, f64)) {
        for (kind, (x, y)) in [("mousePressed", from), ("mouseMoved", to), ("mouseReleased", to)] {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event).await;
        }
    }

    pub async fn download_to(&mut self, folder: &std::path::Path) {
        let behavior = json!({ "behavior": "allow", "downloadPath": folder });
        self.call("Browser.setDownloadBehavior", behavior).await;
    }

    pub async fn type_into(&mut self, selector: &str, text: &str) {
        self.click(selector).await;
        self.call("Input.insertText", json!({ "text": text })).await;
    }
}
