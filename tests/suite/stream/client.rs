//! A client of `/api/v1/stream` that keeps the last record of each symbol and minute, resumes like an
//! `EventSource`, and notes every breach of the stream's rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use serde_json::Value as Json;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use vwapd_core::market::{Minute, Span};

use crate::support::exchange::time;
use crate::support::process::eventually;

/// Records by symbol and minute.
pub type Records = BTreeMap<(String, Minute), Json>;

#[derive(Clone, Debug)]
pub struct Event {
    pub name: String,
    pub data: Json,
    /// The data as it was sent.
    pub text: String,
}

#[derive(Default)]
pub struct Seen {
    /// The daemons' addresses, which are tried in turn. The client waits while there is none.
    pub urls: Vec<String>,
    pub records: Records,
    pub events: Vec<Event>,
    pub last_id: Option<String>,
    pub connections: usize,
    /// The status of each reply that was not a stream.
    pub refusals: Vec<u16>,
    /// The client hangs up after this many more events.
    pub events_left: Option<usize>,
    pub faults: Vec<String>,
    /// The records that have come on this connection.
    on_connection: BTreeSet<(String, Minute)>,
    /// Each feed's last `minute` event on this connection.
    minutes: BTreeMap<String, Minute>,
}

pub struct Bot {
    seen: Arc<Mutex<Seen>>,
    hang_up: Arc<Notify>,
    task: JoinHandle<()>,
}

pub fn minute_in(data: &Json, key: &str) -> Minute {
    Minute::containing(time(data[key].as_str().unwrap()))
}

pub fn key_of(record: &Json) -> (String, Minute) {
    (record["symbol"].as_str().unwrap().to_owned(), minute_in(record, "time"))
}

pub fn http_client() -> reqwest::Client {
    vwapd::internal::net::http_client().unwrap().no_proxy().build().unwrap()
}

impl Bot {
    pub fn follow(urls: Vec<String>, query: &str) -> Self {
        let seen = Arc::new(Mutex::new(Seen { urls, ..Seen::default() }));
        let hang_up = Arc::<Notify>::default();
        let task = tokio::spawn(keep_following(query.to_owned(), seen.clone(), hang_up.clone()));
        Self { seen, hang_up, task }
    }

    pub fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap()
    }

    /// Hangs up, and connects to these addresses from now on.
    pub fn move_to(&self, urls: Vec<String>) {
        let mut seen = self.seen();
        seen.urls = urls;
        seen.events_left = None;
        self.hang_up.notify_waiters();
    }

    /// Returns the data of the events with this name.
    pub fn events(&self, name: &str) -> Vec<Json> {
        let seen = self.seen();
        seen.events.iter().filter(|it| it.name == name).map(|it| it.data.clone()).collect()
    }

    /// Returns the first difference from `expected` among the minutes from `since` on.
    pub fn compare(&self, expected: &Records, since: Minute) -> Result<(), String> {
        let seen = self.seen();
        if let Some(fault) = seen.faults.first() {
            return Err(format!("the stream broke a rule: {fault}"));
        }
        let keys =
            expected.keys().chain(seen.records.keys()).filter(|(_, minute)| *minute >= since);
        match keys.into_iter().find(|key| expected.get(key) != seen.records.get(key)) {
            None => Ok(()),
            Some(key) => Err(format!(
                "for {} at {}, the stream has {}, and the export has {}; refusals: {:?}",
                key.0,
                key.1,
                seen.records.get(key).unwrap_or(&Json::Null),
                expected.get(key).unwrap_or(&Json::Null),
                seen.refusals.last()
            )),
        }
    }

    /// Waits for the `minute` event of this minute, and returns the symbols that it lists.
    pub async fn minute_event(&self, minute: Minute) -> Json {
        eventually(async || {
            let found =
                self.events("minute").into_iter().find(|it| minute_in(it, "time") == minute);
            found.map(|it| it["incomplete"].clone()).ok_or(format!("{minute} is not over"))
        })
        .await
    }
}

impl Drop for Bot {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn keep_following(query: String, seen: Arc<Mutex<Seen>>, hang_up: Arc<Notify>) {
    let client = http_client();
    for turn in 0.. {
        tokio::select! {
            biased;
            () = hang_up.notified() => {}
            _ = follow_once(&client, turn, &query, &seen) => {}
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

async fn follow_once(
    client: &reqwest::Client,
    turn: usize,
    query: &str,
    seen: &Mutex<Seen>,
) -> Option<()> {
    let (url, last_id) = {
        let seen = seen.lock().unwrap();
        let index = turn.checked_rem(seen.urls.len()).filter(|_| seen.events_left != Some(0))?;
        (seen.urls[index].clone(), seen.last_id.clone())
    };
    let mut request = client.get(format!("{url}/api/v1/stream?{query}"));
    if let Some(id) = &last_id {
        request = request.header("Last-Event-ID", id);
    }
    let mut reply = request.send().await.ok()?;
    if reply.status() != 200 {
        seen.lock().unwrap().refusals.push(reply.status().as_u16());
        return None;
    }
    seen.lock().unwrap().begin_connection();
    let mut text = String::new();
    loop {
        text += std::str::from_utf8(&reply.chunk().await.ok()??).unwrap();
        let Some(end) = text.rfind("\n\n") else { continue };
        let mut seen = seen.lock().unwrap();
        for block in text[..end].split("\n\n") {
            (seen.events_left != Some(0)).then_some(())?;
            seen.take_block(block, last_id.is_some());
        }
        text.drain(..end + 2);
    }
}

impl Seen {
    fn begin_connection(&mut self) {
        self.connections += 1;
        self.on_connection.clear();
        self.minutes.clear();
    }

    fn take_block(&mut self, block: &str, is_resumed: bool) {
        let field = |name: &str| block.lines().find_map(|line| line.strip_prefix(name));
        self.last_id = field("id: ").map(str::to_owned).or(self.last_id.take());
        let Some((name, text)) = field("event: ").zip(field("data: ")) else { return };
        assert!(field("id: ").is_some(), "every event has an id: {block}");
        let event = Event { name: name.into(), data: text.parse().unwrap(), text: text.into() };
        if let Err(rule) = self.apply(&event, is_resumed) {
            self.faults.push(format!("{rule}: {event:?}"));
        }
        self.events.push(event);
        self.events_left = self.events_left.map(|left| left - 1);
    }

    fn apply(
        &mut self,
        Event { name, data, .. }: &Event,
        is_resumed: bool,
    ) -> Result<(), &'static str> {
        match &**name {
            "minute" => {
                let minute = minute_in(data, "time");
                let last = self.minutes.insert(data["feed"].as_str().unwrap().into(), minute);
                last.is_none_or(|last| last + 1 == minute)
                    .then_some(())
                    .ok_or("a minute is out of turn")
            }
            "withdrawn" => {
                let span = Span::new(minute_in(data, "from"), minute_in(data, "to"));
                self.records.retain(|(symbol, minute), _| {
                    data["symbol"] != *symbol || !span.contains(*minute)
                });
                Ok(())
            }
            "bar" | "revised" => {
                let earlier = self.records.insert(key_of(data), data.clone());
                // A resume cannot know exactly what the client has, until it has sent the record.
                if self.on_connection.insert(key_of(data)) && is_resumed {
                    return Ok(());
                }
                match (&**name, earlier) {
                    ("bar", Some(_)) => Err("a bar comes for a minute that has a record"),
                    ("revised", None) => Err("a record is revised that was never sent"),
                    (_, earlier) if earlier.as_ref() == Some(data) => Err("a record is repeated"),
                    _ => Ok(()),
                }
            }
            _ => Err("the event has an unknown name"),
        }
    }
}
