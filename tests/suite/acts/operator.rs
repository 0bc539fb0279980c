//! What an operator, a venue or a database can do to a world. None of these checks anything.

use std::time::Duration;

use vwapd::Candle;
use vwapd::internal::mock::{HttpReply, RestFault};
use vwapd::internal::store::VenueMinute;
use vwapd_core::market::{Minute, Span};

use super::market::Feed;
use super::settings::Settings;
use super::world::World;
use crate::daemon::relay::Path;
use crate::support::process::{eventually, until};
use crate::webhooks::receiver::Reply;

/// What a replica holds, in the order in which it is put back. Deleting a bar deletes checkpoints.
const TABLES: [&str; 17] = [
    "vwapd_symbols",
    "vwapd_candles",
    "daily_indicators",
    "vwapd_quiet_minutes",
    "vwapd_definitions",
    "vwapd_rebuilds",
    "vwapd_members",
    "vwapd_member_changes",
    "vwapd_crossings",
    "vwapd_clock_changes",
    "vwapd_checkpoints",
    "vwapd_revisions",
    "vwapd_minute_notes",
    "vwapd_overrides",
    "vwapd_followers",
    "vwapd_followed",
    "published",
];

/// The date of the session that ends at `end`.
pub fn date_of(end: Minute) -> String {
    (end - 1).to_string()[..10].to_owned()
}

impl World {
    /// Starts the daemon with the present settings.
    pub async fn start(&mut self) {
        self.note_start().await;
        self.daemon = Some(self.spawn_daemon());
        self.streams(self.feeds.len()).await;
    }

    pub async fn stop(&mut self, is_killed: bool) {
        let Some(mut daemon) = self.daemon.take() else { return };
        if is_killed {
            daemon.kill();
        } else {
            assert!(daemon.terminate().await.success());
        }
        until("the connections to close", || !self.feeds.iter().any(Feed::is_subscribed)).await;
    }

    pub async fn restart(&mut self) {
        self.stop(false).await;
        self.start().await;
    }

    /// Gives the running daemon other settings by SIGHUP.
    pub async fn reload(&mut self, settings: Settings) {
        let restarts_feeds =
            Settings { members: self.settings.members.clone(), ..settings.clone() }.toml(
                &self.feeds,
                "",
                "",
            ) != self.settings.toml(&self.feeds, "", "");
        let terms = self.terms() + if restarts_feeds { self.feeds.len() } else { 0 };
        // A feed whose own keys stay the same goes on, so each gets a change that decides no value.
        self.settings = settings;
        if restarts_feeds {
            self.settings.catch_up_days = 7 - self.settings.catch_up_days;
        }
        self.note_start().await;
        self.write_config();
        self.daemon().signal("HUP");
        self.streams(terms).await;
    }

    /// A second daemon stands by, and takes over when the first is killed.
    pub async fn hand_over(&mut self) {
        let standby = self.spawn_daemon();
        // A failover frees the leases, so the second daemon may lead a feed before the first has it back.
        until("each feed to stand by or lead", || {
            let log = standby.log();
            let has_role =
                |line: &&str| line.contains("standby: another") || line.contains(" active venue=");
            log.lines().filter(has_role).count() >= self.feeds.len()
        })
        .await;
        self.daemon = Some(standby);
        self.streams(self.feeds.len()).await;
    }

    /// Moves the clocks on while no daemon runs.
    pub fn skip(&self, minutes: i64) {
        for Feed { exchange, .. } in &self.feeds {
            exchange.skip_to(exchange.now() + Duration::from_mins(minutes as u64));
        }
    }

    /// The venue corrects a bar on the stream. This waits until the daemon has stored it.
    pub async fn stream_correction(&mut self, symbol: &'static str, bar: Candle) {
        self.note_crossings(&self.rows().await);
        self.set_bar(symbol, bar);
        // After a gap the daemon subscribes to the symbol again, and the venue sends it nothing meanwhile.
        let exchange = &self.feed_of(symbol).exchange;
        eventually(async || {
            let is_sent = exchange.push(symbol, bar).await.frames > 0;
            is_sent.then_some(()).ok_or("nobody follows the symbol")
        })
        .await;
        eventually(async || {
            let mut stored = None;
            let mut keep = |_, bar: Candle, _| stored = Some((bar.close, bar.volume));
            self.store
                .scan_bars(&[symbol.into()], Span::single(bar.minute()), &mut keep)
                .await
                .unwrap();
            for it in self.store.overrides(Some(symbol)).await.unwrap() {
                if let (true, VenueMinute::Bar(behind, _)) =
                    (it.entry.minute == bar.minute(), it.behind)
                {
                    stored = Some((behind.close, behind.volume));
                }
            }
            (stored == Some((bar.close, bar.volume)))
                .then_some(())
                .ok_or(format!("{bar:?} is not stored"))
        })
        .await;
    }

    pub fn write_bars(&self, bars: impl IntoIterator<Item = Candle>) {
        let line = |Candle { time, open, high, low, close, volume, .. }| {
            format!("{time},{open},{high},{low},{close},{volume}\n")
        };
        let lines = String::from_iter(bars.into_iter().map(line));
        std::fs::write(self.path("bars.csv"), format!("time,open,high,low,close,volume\n{lines}"))
            .unwrap();
    }

    /// The venue corrects a bar without a word, and the operator imports it with a config of these settings.
    pub async fn import_correction(
        &mut self,
        settings: &Settings,
        symbol: &'static str,
        bar: Candle,
    ) {
        self.note_crossings(&self.rows().await);
        self.set_bar(symbol, bar);
        self.write_bars([bar]);
        self.run(settings, &format!("import bars.csv --symbol {symbol} --volume-column volume"))
            .await;
    }

    /// Adds, moves or removes the symbol's saved anchor, as a trader does it by SQL.
    pub async fn save_anchor(&mut self, symbol: &'static str, since: Option<Minute>) {
        let statement = match (self.saved.remove(symbol), since) {
            (None, Some(since)) => {
                format!("INSERT INTO vwapd_anchors VALUES ('{symbol}', 'low', '{since}')")
            }
            (Some(_), Some(since)) => {
                format!("UPDATE vwapd_anchors SET since = '{since}' WHERE symbol = '{symbol}'")
            }
            (_, None) => format!("DELETE FROM vwapd_anchors WHERE symbol = '{symbol}'"),
        };
        self.saved.extend(since.map(|since| (symbol, since)));
        self.note_anchor_change(symbol).await;
        self.database.query(&statement).await;
    }

    /// Removes all of a symbol, or a span of it.
    pub async fn forget(&mut self, settings: &Settings, symbol: &'static str, span: Option<Span>) {
        let flags =
            span.map_or(String::new(), |span| format!("--from {} --to {}", span.start, span.end));
        self.note_forgetting(symbol);
        self.end_overrides(symbol, span.unwrap_or(Span::ALL_TIME));
        self.run(settings, &format!("forget --yes --symbol {symbol} {flags}")).await;
        // What was published from the removed bars can no longer be calculated.
        self.database.query(&format!("DELETE FROM published WHERE symbol = '{symbol}'")).await;
    }

    pub fn set_rest_down(&mut self, is_down: bool) {
        self.is_rest_down = is_down;
        for Feed { exchange, .. } in &self.feeds {
            exchange.faults().clear();
            if is_down {
                exchange.faults().spoil_rest(
                    "",
                    usize::MAX,
                    RestFault::Reply(HttpReply::new(503, "")),
                );
            }
        }
    }

    /// The stream loses a symbol's bars for some minutes.
    pub async fn lose_bars(&self, symbol: &str, minutes: i64) {
        let exchange = &self.feed_of(symbol).exchange;
        exchange.faults().silent_symbols.insert(symbol.into());
        self.advance(minutes).await;
        exchange.faults().silent_symbols.clear();
    }

    pub fn set_receiver_down(&mut self, is_down: bool) {
        self.is_receiver_down = is_down;
        self.receiver.script().usual = if is_down { Reply::Status(503) } else { Reply::Accept };
    }

    /// Copies the tables, as a replica that receives nothing more from now on.
    pub async fn freeze_replica(&mut self) {
        self.replica_truth = self.truth.clone();
        let copies =
            TABLES.map(|table| format!("CREATE TABLE replica.{table} AS TABLE {table};")).concat();
        let script = format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE SCHEMA replica; {copies} COMMIT"
        );
        self.database.query(&script).await;
    }

    /// Cuts the daemon off, and leaves the database with what the replica has. [`Self::reconnect`] must follow.
    pub async fn fail_over(&mut self) {
        self.relay.as_ref().unwrap().set(Path::Down);
        self.events.has_lost_record = true;
        self.memory.note_correction(std::mem::take(&mut self.replica_truth));
        let others = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND state <> 'idle' AND backend_type = 'client backend'";
        eventually(async || {
            (self.database.value(others).await == "0").then_some(()).ok_or("a transaction is open")
        })
        .await;
        let restore = |table| {
            format!(
                "DELETE FROM {table} own WHERE NOT EXISTS (SELECT FROM replica.{table} kept WHERE kept::text = own::text); \
                 INSERT INTO {table} TABLE replica.{table} EXCEPT TABLE {table};"
            )
        };
        self.database
            .query(&format!(
                "BEGIN; {} DROP SCHEMA replica CASCADE; COMMIT",
                TABLES.map(restore).concat()
            ))
            .await;
    }

    pub fn reconnect(&self) {
        self.relay.as_ref().unwrap().set(Path::Open);
    }
}
