//! One seed of the random acts. It draws its own venues, features and acts.

use fastrand::Rng;
use vwapd::Candle;
use vwapd_core::market::{Minute, Span};
use vwapd_engine::batch::Batch;

use super::events::minute_of;
use super::market::{DAY, MIDNIGHT, OLD_DAY, Venue, revised};
use super::operator::date_of;
use super::oracle::{PREVIOUS_VWAP, Recipe};
use super::settings::Settings;
use super::world::World;
use crate::support::checkpoint::damage;
use crate::support::database::Kind;
use crate::support::exchange::time;
use crate::support::process::{Process, eventually};

const ACTS: usize = 16;
const MAX_AGES: [i64; 4] = [5, 20, 50, 120];
const OUTLIER_LOW: f64 = 0.001;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Minutes,
    AnHour,
    Restart,
    Downtime,
    HandOver,
    ChangeSettings,
    ChangeMembers,
    ChangeMaxAge,
    StreamCorrection,
    ImportCorrection,
    RepairCorrection,
    Backfill,
    SaveAnchor,
    Forget,
    Gap,
    ShutdownNotice,
    RestOutage,
    ReceiverOutage,
    Halt,
    InvalidBar,
    Outlier,
    DamageCheckpoints,
    OtherOrigin,
    Failover,
    Export,
    HangUp,
    Override,
    RemoveOverride,
}

/// The acts that need the daemon and the venues' REST, and those that can also happen without either.
const CALM_ACTS: [Act; 20] = {
    use Act::*;
    [
        AnHour,
        Downtime,
        HandOver,
        ChangeSettings,
        ChangeMembers,
        ChangeMaxAge,
        RepairCorrection,
        Backfill,
        Forget,
        Gap,
        ShutdownNotice,
        RestOutage,
        ReceiverOutage,
        Halt,
        InvalidBar,
        Outlier,
        OtherOrigin,
        Failover,
        Export,
        RemoveOverride,
    ]
};
const ANY_TIME_ACTS: [Act; 8] = [
    Act::Minutes,
    Act::Restart,
    Act::StreamCorrection,
    Act::ImportCorrection,
    Act::SaveAnchor,
    Act::DamageCheckpoints,
    Act::HangUp,
    Act::Override,
];

struct Run {
    world: World,
    /// Apart from the world's, which the checks use as often as they happen to run.
    rng: Rng,
    /// What has been done, for the report of a failure.
    log: Vec<String>,
    seed: u64,
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "repeat with VWAPD_SEED={} VWAPD_SCHEDULES=1\n{}",
                self.seed,
                self.log.join("\n")
            );
        }
    }
}

impl Run {
    async fn new(kind: Kind, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut venues = vec![Venue::Dense];
        venues.extend(rng.bool().then_some(Venue::Short));
        venues.extend([None, Some(Venue::Sparse), Some(Venue::Delayed)][rng.usize(..3)]);
        venues.extend(seed.is_multiple_of(3).then_some(Venue::Bridge));
        let mut world = World::new(kind, seed, &venues, MIDNIGHT + rng.i64(-40..90)).await;
        world.record_publications().await;
        let now = world.now();
        let symbols = world.symbols();
        let settings = &mut world.settings;
        (0..5).for_each(|_| settings.draw_method(&mut rng, now));
        if rng.u8(..3) > 0 {
            settings.draw_members(&mut rng, &symbols);
        }
        settings.max_age = (rng.u8(..4) > 0).then(|| MAX_AGES[rng.usize(..4)]);
        settings.cooldown = [0, 0, 3][rng.usize(..3)];
        settings.has_unreachable_anchor = rng.bool();
        settings.has_retention = rng.u8(..4) == 0;
        settings.watches_more_levels = seed % 4 < 2;
        if rng.u8(..4) == 0 {
            world.remove_bars("SOLUSDT", Span::new(OLD_DAY - DAY, now - rng.i64(10..DAY)));
        }
        world.subscribe(now - rng.i64(0..200));
        let log = vec![format!("{kind:?}, {venues:?}, {now}, {:?}", world.settings)];
        Self { world, rng, log, seed }
    }

    fn note(&mut self, text: String) {
        self.log.push(format!("  {text}"));
    }

    /// The config of a command, which is seldom the daemon's.
    fn other_settings(&mut self) -> Settings {
        let mut settings =
            Settings { members: vec![], max_age: None, ..self.world.settings.clone() };
        (0..self.rng.u8(..4)).for_each(|_| settings.draw_method(&mut self.rng, self.world.now()));
        self.note(format!("with {settings:?}"));
        settings
    }

    fn symbol(&mut self, is_fit: impl Fn(Venue) -> bool) -> &'static str {
        let mut symbols = self.world.symbols();
        symbols.retain(|symbol| is_fit(self.world.feed_of(symbol).venue));
        let symbol = symbols[self.rng.usize(..symbols.len())];
        self.note(symbol.to_owned());
        symbol
    }

    /// A correction of the symbol's last bar before a minute that is drawn from `span`.
    fn correction(&mut self, symbol: &str, span: Span) -> Option<Candle> {
        let before = span.end - self.rng.i64(0..span.len().max(1));
        let (_, bar) =
            self.world.truth[symbol].range(span.start.min(before)..before).next_back()?;
        // The correction of an outlier mends it, or it would be refused like the outlier itself.
        let mut bar = *bar;
        if bar.low == OUTLIER_LOW {
            bar.low = bar.open.min(bar.close);
        }
        let loses_volume = self.world.feed_of(symbol).venue == Venue::Dense
            && bar.volume > 0.0
            && self.rng.u8(..5) == 0;
        let bar = if loses_volume {
            Candle::new(bar.time, bar.open, bar.high, bar.low, bar.close, 0.0)
        } else {
            revised(bar)
        };
        self.note(format!("{bar:?} of {}", bar.time));
        Some(bar)
    }

    /// The symbol's last minutes, as far back as one of these counts.
    fn recent(&mut self, symbol: &str, minutes: [i64; 3]) -> Span {
        let now = self.world.feed_of(symbol).minute();
        Span::new(now - minutes[self.rng.usize(..3)], now)
    }

    async fn any_time_acts(&mut self) {
        for _ in 0..self.rng.u8(1..3) {
            let act = ANY_TIME_ACTS[self.rng.usize(..ANY_TIME_ACTS.len())];
            Box::pin(self.act(act)).await;
        }
    }

    async fn act(&mut self, act: Act) {
        self.log.push(format!("{} {act:?}", self.world.now()));
        let is_running = self.world.daemon.is_some();
        match act {
            Act::Minutes => self.pass_minutes().await,
            Act::AnHour => self.world.advance(self.rng.i64(30..70)).await,
            Act::Restart if is_running => {
                self.world.stop(self.rng.bool()).await;
                self.world.advance(self.rng.i64(0..4)).await;
                self.world.start().await;
            }
            Act::Downtime => self.downtime().await,
            Act::HandOver => self.world.hand_over().await,
            Act::ChangeSettings | Act::ChangeMembers | Act::ChangeMaxAge => {
                let settings = self.changed_settings(act);
                if self.rng.bool() {
                    self.world.reload(settings).await;
                } else {
                    self.world.stop(self.rng.bool()).await;
                    self.world.settings = settings;
                    self.world.start().await;
                }
            }
            Act::StreamCorrection if is_running => {
                let corrects = [Venue::Dense, Venue::Sparse, Venue::Bridge];
                let symbol = self.symbol(|venue| corrects.contains(&venue));
                let span = self.recent(symbol, [5, 60, 200]);
                if let Some(bar) = self.correction(symbol, span) {
                    self.world.stream_correction(symbol, bar).await;
                }
            }
            Act::Restart | Act::StreamCorrection => {}
            Act::ImportCorrection => {
                let symbol = self.symbol(|_| true);
                let span = self.recent(symbol, [20, 200, 2 * DAY]);
                if let Some(bar) = self.correction(symbol, span) {
                    let settings = self.other_settings();
                    self.world.import_correction(&settings, symbol, bar).await;
                }
            }
            Act::RepairCorrection => self.repair().await,
            Act::Backfill => {
                let symbol = self.symbol(|_| true);
                let first = [OLD_DAY, MIDNIGHT - 2 * DAY, MIDNIGHT - DAY, self.world.now() - DAY]
                    [self.rng.usize(..4)];
                let words =
                    format!("backfill --symbol {symbol} --from {first} --to {}", first + DAY);
                self.note(words.clone());
                let settings = self.other_settings();
                let mut backfill = Process::spawn(&mut self.world.command(&settings, &words));
                let has_succeeded = backfill.exit().await.success();
                let log = backfill.log();
                assert!(has_succeeded || self.reports_a_lasting_halt(symbol, &log), "{log}");
            }
            Act::SaveAnchor => {
                let symbol = self.symbol(|_| true);
                let since =
                    (self.rng.u8(..4) > 0).then(|| self.world.now() + self.rng.i64(-2 * DAY..5));
                self.note(format!("{:?}", since.map(|it| it.to_string())));
                self.world.save_anchor(symbol, since).await;
            }
            Act::Forget => {
                let symbol = self.symbol(|_| true);
                let start = self.world.now() - self.rng.i64(40..DAY);
                let span = self.rng.bool().then(|| Span::new(start, start + 20));
                self.note(format!("{:?}", span.map(|it| it.to_string())));
                let settings = self.other_settings();
                self.world.forget(&settings, symbol, span).await;
            }
            Act::Gap => self.gap().await,
            Act::ShutdownNotice => {
                let symbol = self.symbol(|venue| venue == Venue::Dense);
                self.world.feed_of(symbol).exchange.announce_shutdown().await;
                self.any_time_acts().await;
            }
            Act::RestOutage => {
                self.world.set_rest_down(true);
                self.gap().await;
                self.world.advance(self.rng.i64(0..45)).await;
                self.world.settle().await;
                self.any_time_acts().await;
                self.world.set_rest_down(false);
            }
            Act::ReceiverOutage => {
                self.world.set_receiver_down(true);
                self.world.advance(self.rng.i64(1..9)).await;
                self.world.settle().await;
                let act = [Act::ChangeMaxAge, Act::Restart, Act::Failover, Act::Minutes]
                    [self.rng.usize(..4)];
                Box::pin(self.act(act)).await;
                self.world.set_receiver_down(false);
            }
            Act::Halt => {
                let start = self.world.now() + 1;
                self.world.remove_bars("ETHUSDT", Span::new(start, start + self.rng.i64(5..70)));
                self.world.advance(self.rng.i64(4..20)).await;
            }
            Act::InvalidBar => self.invalid_bar().await,
            Act::Outlier => self.outlier().await,
            Act::DamageCheckpoints => {
                let symbols = Vec::from_iter(self.world.symbols().into_iter().map(Into::into));
                let mut checkpoints = self.world.store.checkpoints(&symbols).await.unwrap();
                let mut rng = self.rng.fork();
                checkpoints.iter_mut().for_each(|checkpoint| damage(checkpoint, &mut rng));
                self.world
                    .store
                    .write(&Batch { checkpoints, ..Batch::default() }, None)
                    .await
                    .unwrap();
                Box::pin(self.act(Act::Restart)).await;
            }
            Act::OtherOrigin => self.other_origin().await,
            Act::Failover if self.world.relay.is_some() => self.failover().await,
            Act::Failover => {}
            Act::HangUp => self.world.send_subscriber_away(self.rng.usize(..9)),
            Act::Override => self.add_override().await,
            Act::RemoveOverride => self.remove_override().await,
            Act::Export => self.world.check_exports().await.unwrap(),
        }
        self.world.settle().await;
    }

    /// While nothing else happens, each symbol's events come in the order of their bars.
    async fn pass_minutes(&mut self) {
        let known = self.world.receiver.accepted().len();
        let start = self.world.now();
        let is_calm = !self.world.is_rest_down && !self.world.is_receiver_down;
        self.world.advance(self.rng.i64(1..6)).await;
        self.world.settle().await;
        let mut events = self.world.receiver.accepted().split_off(known);
        events.retain(|event| is_calm && minute_of(event) >= start);
        // The order holds within each webhook, and all webhooks post to one receiver.
        let series = |event: &serde_json::Value| {
            let is_previous = event["level"] == PREVIOUS_VWAP;
            (event["symbol"].to_string(), event["indicator_type"].to_string(), is_previous)
        };
        events.sort_by_key(series);
        for of_one in events.chunk_by(|a, b| series(a) == series(b)) {
            assert!(of_one.is_sorted_by_key(minute_of), "events are out of order: {of_one:?}");
        }
    }

    /// The stream loses some bars of a symbol that is trading. A bar that it loses in a halt, or on a sparse
    /// venue, looks like silence until REST is asked: see the limits in `docs/guarantees.md`.
    async fn gap(&mut self) {
        let symbol = self.symbol(|venue| venue == Venue::Dense);
        let minutes = self.rng.i64(1..4);
        let is_halted = !self.world.truth[symbol].contains_key(&(self.world.now() - 1));
        if is_halted {
            self.world.advance(minutes).await;
        } else {
            self.world.lose_bars(symbol, minutes).await;
        }
    }

    fn changed_settings(&mut self, act: Act) -> Settings {
        let mut settings = self.world.settings.clone();
        match act {
            Act::ChangeMembers => settings.draw_members(&mut self.rng, &self.world.symbols()),
            Act::ChangeMaxAge => settings.max_age = Some(MAX_AGES[self.rng.usize(..4)]),
            _ => (0..self.rng.u8(1..5))
                .for_each(|_| settings.draw_method(&mut self.rng, self.world.now())),
        }
        self.note(format!("to {settings:?}"));
        settings
    }

    /// The daemon is down for minutes or for a day, and may come back with other settings.
    async fn downtime(&mut self) {
        self.world.stop(self.rng.bool()).await;
        let is_long = self.world.now() < MIDNIGHT + DAY && self.rng.bool();
        self.world.skip(if is_long {
            self.rng.i64(DAY - 90..DAY + 90)
        } else {
            self.rng.i64(1..150)
        });
        self.any_time_acts().await;
        let act = [Act::ChangeSettings, Act::ChangeMembers, Act::Minutes][self.rng.usize(..3)];
        if act != Act::Minutes {
            self.world.settings = self.changed_settings(act);
        }
        self.world.start().await;
    }

    /// The venue corrects a bar of a stored session without a word, and `verify --repair` finds it.
    async fn repair(&mut self) {
        let symbol = self.symbol(|_| true);
        let rows = self.world.rows().await;
        let own = rows.iter().filter(|row| {
            &*row.symbol == symbol && row.indicator_type == "vwap" && row.is_complete()
        });
        let ends = Vec::from_iter(own.map(|row| Recipe::of(row).session.end));
        let feed = self.world.feed_of(symbol);
        let served = Span::new(feed.reach().max(MIDNIGHT - 3 * DAY), feed.minute() - 5);
        let is_alone = |end: &&Minute| {
            ends.iter().filter(|other| date_of(**other) == date_of(**end)).count() == 1
        };
        let whole =
            Vec::from_iter(ends.iter().filter(is_alone).filter(|end| **end - DAY >= served.start));
        let Some(&&end) = self.rng.fork().choice(&whole) else { return };
        let Some(bar) = self.correction(symbol, Span::new(end - DAY, end).intersect(served)) else {
            return;
        };
        self.world.set_bar(symbol, bar);
        let settings = self.other_settings();
        // Its exit code also tells of the rows that it could not check, such as those of an unreachable anchor.
        let words = format!("verify --repair --symbol {symbol} --date {}", date_of(end));
        let mut verify = Process::spawn(&mut self.world.command(&settings, &words));
        verify.exit().await;
        let log = verify.log();
        let has_succeeded = log.contains("symbols that failed: 0");
        assert!(has_succeeded || self.reports_a_lasting_halt(symbol, &log), "{log}");
    }

    /// Whether a command's log names as unsettled only minutes after which the venue has had no bar.
    /// On a venue with a bar for every minute, only a later bar shows that such minutes are quiet.
    fn reports_a_lasting_halt(&self, symbol: &str, log: &str) -> bool {
        let report =
            log.lines().find(|line| line.ends_with("are not settled: the venue sent no bars"));
        let Some((_, span)) = report.and_then(|line| line.split_once(" minutes from ")) else {
            return false;
        };
        let start = Minute::containing(time(span.split(' ').next().unwrap()));
        let has_later_bar = self.world.truth[symbol].range(start..self.world.now()).count() > 0;
        self.world.feed_of(symbol).venue == Venue::Dense && !has_later_bar
    }

    /// The operator replaces or drops a stored bar, or gives a bar to the empty minute after one.
    async fn add_override(&mut self) {
        let symbol = self.symbol(|_| true);
        let span = self.recent(symbol, [2, 60, 2 * DAY]);
        let mut stored = vec![];
        let mut keep = |_, bar: Candle, _| stored.push(bar);
        self.world.store.scan_bars(&[symbol.into()], span, &mut keep).await.unwrap();
        stored.sort_by_key(|bar| bar.time);
        let Some(mut bar) = self.rng.fork().choice(stored).map(revised) else { return };
        bar.low = bar.open.min(bar.close);
        let next = bar.minute() + 1;
        if span.contains(next) && !self.world.truth[symbol].contains_key(&next) {
            bar.time = next.start();
        }
        let content = self.rng.bool().then_some(bar);
        self.note(format!("{} becomes {content:?}", bar.time));
        let settings = self.other_settings();
        self.world.add_override(&settings, symbol, bar.minute(), content).await;
    }

    async fn remove_override(&mut self) {
        if self.world.overrides.is_empty() {
            Box::pin(self.act(Act::Override)).await;
        }
        let Some(&(symbol, minute)) = self.rng.fork().choice(self.world.overrides.keys()) else {
            return;
        };
        self.note(format!("the override of {symbol} at {minute} goes"));
        let settings = self.other_settings();
        self.world.remove_override(&settings, symbol, minute).await;
    }

    /// Waits until the symbol's newest session row is incomplete.
    async fn turns_incomplete(&self, symbol: &str) {
        eventually(async || {
            let rows = self.world.rows().await;
            let is_incomplete = rows.iter().any(|row| {
                &*row.symbol == symbol && row.minute() + 3 > self.world.now() && !row.is_complete()
            });
            is_incomplete.then_some(()).ok_or(format!("{symbol} is complete without its bad bar"))
        })
        .await;
    }

    /// Stream and REST have a bar whose low is above its high, until after the operator has imported a good
    /// one, or has overridden the bar.
    async fn invalid_bar(&mut self) {
        let good = self.world.truth["BTCUSDT"][&(self.world.now() + 1)];
        let mut bad = good;
        bad.low = good.high + 1.0;
        self.world.feeds[0].exchange.market().set("BTCUSDT", bad);
        self.world.advance(3).await;
        self.turns_incomplete("BTCUSDT").await;
        self.world.has_problem("BTCUSDT", "invalid_bar").await;
        let settings = self.other_settings();
        if self.rng.bool() {
            self.world.add_override(&settings, "BTCUSDT", good.minute(), Some(good)).await;
        } else {
            self.world.write_bars([good]);
            self.world.run(&settings, "import bars.csv --symbol BTCUSDT").await;
        }
        self.world.settle().await;
        self.world.feeds[0].exchange.market().set("BTCUSDT", good);
    }

    /// A bar with an anomalous low counts once the venue has stood by it for ten minutes.
    async fn outlier(&mut self) {
        let mut bar = self.world.truth["BTCUSDT"][&(self.world.now() + 1)];
        bar.low = OUTLIER_LOW;
        self.world.set_bar("BTCUSDT", bar);
        self.world.advance(3).await;
        self.turns_incomplete("BTCUSDT").await;
        self.world.has_problem("BTCUSDT", "anomalous_bar").await;
        self.world.advance(11).await;
    }

    /// A command of another venue is refused for a stored name.
    async fn other_origin(&mut self) {
        let (_, bar) =
            self.world.truth["BTCUSDT"].range(..self.world.now() - 8).next_back().unwrap();
        self.world.write_bars([revised(*bar)]);
        let tables = "[[feeds]]\nvenue = 'bybit'\nsymbols = ['X']\nws_url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'";
        let settings = Settings { tables: tables.into(), ..Settings::default() };
        let mut import = Process::spawn(
            &mut self.world.command(&settings, "import bars.csv --symbol BTCUSDT --feed bybit"),
        );
        assert!(
            !import.exit().await.success() && import.log().contains("are from binance"),
            "{}",
            import.log()
        );
    }

    /// The database fails over to a replica that lacks some minutes, and perhaps a correction.
    async fn failover(&mut self) {
        self.world.freeze_replica().await;
        let frozen_at = self.world.minute_of(&self.world.symbols());
        let lost = [Act::StreamCorrection, Act::AnHour, Act::Minutes][self.rng.usize(..3)];
        match lost {
            Act::AnHour => self.world.advance(self.rng.i64(10..40)).await,
            _ => Box::pin(self.act(lost)).await,
        }
        self.world.settle().await;
        self.world.fail_over().await;
        self.world.advance(self.rng.i64(0..3)).await;
        self.world.reconnect();
        self.world.settle().await;
        // Until the daemon has stored the lost writes again, it publishes from bars and corrections
        // that only its memory has. No export can give those rows: see the limits in docs/export.md.
        let unstored =
            format!("DELETE FROM published WHERE calculation_timestamp >= '{frozen_at}'");
        self.world.database.query(&unstored).await;
    }

    /// A backfill of every session leaves all that can be known complete, and the daemon comes to rest.
    async fn finish(&mut self) {
        self.log.push("the end".into());
        // Only a later bar shows that a halt's minutes are quiet.
        let halt = self.world.truth["ETHUSDT"].range(self.world.now()..).next().unwrap().0;
        self.world.advance(*halt - self.world.now() + 4).await;
        self.world.settle().await;
        let world = &mut self.world;
        let rows = world.rows().await;
        let starts = Vec::from_iter(rows.iter().map(|row| Recipe::of(row).session.start));
        let first =
            starts.iter().copied().filter(|start| *start > OLD_DAY + 3 * DAY).min().unwrap();
        let settings = Settings { members: vec![], max_age: None, ..world.settings.clone() };
        if starts.iter().any(|start| *start <= OLD_DAY + 3 * DAY) && !settings.has_retention {
            world
                .run(
                    &settings,
                    &format!("backfill --from {} --to {}", OLD_DAY - DAY, OLD_DAY + 3 * DAY),
                )
                .await;
        }
        world.run(&settings, &format!("backfill --from {first}")).await;
        world.settle().await;
        eventually(async || world.check_all_finished().await).await;
        world.comes_to_rest().await.unwrap();
        world.check_exports().await.unwrap();
        world.check_stream().await.unwrap();
    }
}

/// Gives the numbers of acts, of complete values, of events, of published rows and of streamed records that
/// were checked.
pub async fn run(kind: Kind, seed: u64) -> [u64; 5] {
    let mut run = Run::new(kind, seed).await;
    run.world.start().await;
    run.world.settle().await;
    // Each seed leaves out some kinds of act, so that the others meet more often.
    let mut acts =
        Vec::from_iter(CALM_ACTS.into_iter().chain(ANY_TIME_ACTS).filter(|_| run.rng.u8(..3) > 0));
    acts.push(Act::Minutes);
    for _ in 0..ACTS {
        let act = acts[run.rng.usize(..acts.len())];
        run.act(act).await;
        // A subscriber that has hung up stays away for some acts.
        if run.rng.u8(..3) == 0 {
            run.log.push("the stream is checked".into());
            run.world.check_stream().await.unwrap();
        }
    }
    run.finish().await;
    let acts = run.log.iter().filter(|line| line.starts_with("2025-")).count();
    let World { memory, events, subscriber, .. } = &run.world;
    let streamed = subscriber.as_ref().map_or(0, |it| it.checked);
    [
        acts as u64,
        memory.values_checked,
        events.checked as u64,
        memory.publications_checked,
        streamed,
    ]
}
