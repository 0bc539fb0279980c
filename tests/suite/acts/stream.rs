//! The promise for the stream: a client that keeps the last record of each symbol and minute has what
//! an export gives.

use std::time::{Duration, Instant};

use vwapd_core::market::Minute;

use super::settings::COMPOSITE;
use super::world::World;
use crate::stream::client::Bot;

/// A client of the stream that stays through all acts.
pub struct Subscriber {
    pub bot: Bot,
    since: Minute,
    /// Whether the client has hung up, and waits to be told to resume.
    pub is_away: bool,
    /// How many records have been compared.
    pub checked: u64,
}

impl World {
    pub fn subscribe(&mut self, since: Minute) {
        let bot = Bot::follow(vec![], &format!("since={since}"));
        self.subscriber = Some(Subscriber { bot, since, is_away: false, checked: 0 });
    }

    /// Gives the subscriber the address of the daemon that runs now.
    pub async fn redirect_subscriber(&self) {
        if let Some(subscriber) =
            self.subscriber.as_ref().filter(|it| !it.is_away && self.daemon.is_some())
        {
            let url = self.daemon().url().await;
            subscriber.bot.seen().urls = vec![url];
        }
    }

    /// Has the subscriber hang up after this many more events, and stay away.
    pub fn send_subscriber_away(&mut self, events: usize) {
        let subscriber = self.subscriber.as_mut().unwrap();
        subscriber.is_away = true;
        subscriber.bot.seen().events_left = Some(events);
    }

    pub async fn bring_subscriber_back(&mut self) {
        let subscriber = self.subscriber.as_mut().unwrap();
        if std::mem::take(&mut subscriber.is_away) {
            subscriber.bot.move_to(vec![]);
        }
        self.redirect_subscriber().await;
    }

    /// Waits until the subscriber has what an export gives. The daemon must be running.
    pub async fn check_stream(&mut self) -> Result<(), String> {
        self.bring_subscriber_back().await;
        let started = Instant::now();
        loop {
            let mut expected = self.export("").await;
            // An export reads the host's clock, by which a delayed member's next bars are years
            // overdue. The daemon reads the mock's clock, and waits for them.
            let awaited_from = self.minute_of(&self.symbols());
            let subscriber = self.subscriber.as_mut().unwrap();
            let kept = subscriber.bot.seen().records.clone();
            expected.retain(|key, _| {
                key.0 != COMPOSITE || key.1 < awaited_from || kept.contains_key(key)
            });
            let outcome = subscriber.bot.compare(&expected, subscriber.since);
            subscriber.checked += outcome.as_ref().map_or(0, |()| kept.len() as u64);
            if outcome.is_ok() || started.elapsed() > self.patience {
                return outcome;
            }
            tokio::time::sleep(Duration::from_millis(500) + started.elapsed() / 10).await;
        }
    }
}
