//! Seeded faults, several at a time, against the built binary and TimescaleDB.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::{Duration, Instant};

use fastrand::Rng;
use vwapd::internal::mock::{HttpReply, RestFault, symbol_names};

use super::database::{assert_candles_stored, end_sessions, set_read_only, start_behind};
use super::relay::{Path, Relay};
use super::*;
use crate::support::database::{Database, Kind};
use crate::support::process::{PATIENCE, Process, within};
use crate::support::rows::{self, Row};

/// Corrected without a word on the stream, so its rows are right only after the audit.
const AUDITED: &str = "AUDITUSDT";
const SYMBOLS: usize = 5;
/// Faults pile up this high before they are lifted and the rows must recover.
const FAULTS_PER_STORM: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Kill9,
    Sigterm,
    DatabaseRestart,
    DatabaseDown,
    DatabaseHung,
    DatabaseReadOnly,
    Drop,
    HalfOpen,
    Muted,
    ShutdownNotice,
    HandshakeRefused,
    SilentSymbol,
    NoFinalFrame,
    Duplicate,
    Garbage,
    TinyOpenStreamed,
    Correction,
    SilentCorrection,
    VenueHole,
    RestError,
    RestReset,
    RestTruncated,
    RestEmpty,
    RestHalfBuilt,
    RateLimit,
}

#[rustfmt::skip]
const DECK: [Fault; 28] = {
    use Fault::*;
    [
        Kill9, Kill9, Kill9, Sigterm,
        DatabaseRestart, DatabaseRestart, DatabaseDown, DatabaseHung, DatabaseReadOnly,
        Drop, HalfOpen, Muted, ShutdownNotice, HandshakeRefused, SilentSymbol, NoFinalFrame,
        Duplicate, Garbage, TinyOpenStreamed, Correction, SilentCorrection, VenueHole,
        RestError, RestReset, RestTruncated, RestEmpty, RestHalfBuilt, RateLimit,
    ]
};

#[test]
#[ignore = "needs TEST_DATABASE_URL"]
fn timescale_ends_without_a_wrong_row_after_each_kind_of_fault() {
    let faults = deal(&mut Rng::with_seed(1), DECK.len());
    let storms = faults.chunks(FAULTS_PER_STORM).zip(1..);
    on_own_threads(storms, async |(storm, seed)| run(Rng::with_seed(seed), storm, None).await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "run by tests/chaos.sh"]
async fn soak() {
    let variable = |name: &str| std::env::var(name).expect(name);
    println!("seed {}", variable("CHAOS_SEED"));
    let mut rng = Rng::with_seed(variable("CHAOS_SEED").parse().unwrap());
    let faults = deal(&mut rng, variable("CHAOS_FAULTS").parse().unwrap());
    run(rng, &faults, Some(variable("CHAOS_SERVER"))).await;
}

/// From one shuffled deck after another, so that no kind is left out.
fn deal(rng: &mut Rng, count: usize) -> Vec<Fault> {
    let shuffled = || {
        let mut deck = DECK;
        rng.shuffle(&mut deck);
        deck
    };
    std::iter::repeat_with(shuffled).flatten().take(count).collect()
}

/// `own_server` is a state folder of tests/services.sh. On a shared server, a restart only ends sessions.
async fn run(rng: Rng, faults: &[Fault], own_server: Option<String>) {
    let mut chaos = Chaos::start(rng, own_server).await;
    let mut calculator = BTreeMap::<Fault, usize>::new();
    for storm in faults.chunks(FAULTS_PER_STORM) {
        println!("{}: {storm:?}", chaos.rig.exchange.minute());
        for &fault in storm {
            chaos.inject(fault).await;
            *calculator.entry(fault).or_default() += 1;
            chaos.play().await;
        }
        chaos.calm(false).await;
    }
    let midnight = Minute((chaos.rig.exchange.minute().0 / 1440 + 1) * 1440);
    chaos.rig.exchange.advance_to(midnight.start() + Duration::from_secs(10)).await;
    chaos.calm(true).await;
    assert_candles_stored(&chaos.rig).await;

    let rows = chaos.rig.stored().await;
    let minutes = chaos.rig.exchange.minute() - chaos.rig.first_minute;
    println!("{} faults in {minutes} market minutes: {calculator:?}", faults.len());
    println!(
        "on the way, {} complete rows were right and {} said incomplete",
        chaos.right, chaos.incomplete
    );
    println!("at the end, all {} rows and all stored candles are right", rows.len());
}

struct Chaos {
    daemon: Process,
    rig: Rig,
    relay: Relay,
    database: Database,
    own_server: Option<String>,
    rng: Rng,
    right: usize,
    incomplete: usize,
}

impl Chaos {
    async fn start(rng: Rng, own_server: Option<String>) -> Self {
        let database = Database::new(Kind::Timescale).await;
        let relay = Relay::in_front_of(&database.url).await;
        let symbols = [symbol_names(SYMBOLS), vec![AUDITED.into()]].concat();
        let mut rig = Rig::binance(&symbols, "2025-03-03T23:30:10Z").await;
        rig.database_url = database.url.clone();
        rig.extra_config = "audit_after = '5m'".into();
        let daemon = start_behind(&relay, &rig);
        tokio::join!(rig.subscribed(), rig.settled());
        Self { daemon, rig, relay, database, own_server, rng, right: 0, incomplete: 0 }
    }

    async fn inject(&mut self, fault: Fault) {
        let symbol = self.rig.symbols[self.rng.usize(..SYMBOLS)].clone();
        let age = self.rng.i64(1..30);
        let length = self.rng.i64(1..4);
        let exchange = &self.rig.exchange;
        let now = exchange.minute();
        let spoil = |times, fault| exchange.faults().spoil_rest("klines", times, fault);
        let recent = |symbol: &str| {
            exchange
                .market()
                .candles(symbol, Span::new(now - age - 30, now - age + 1))
                .next_back()
                .unwrap()
        };
        match fault {
            Fault::Kill9 | Fault::Sigterm => self.restart_daemon(fault).await,
            Fault::DatabaseRestart => self.restart_database().await,
            Fault::DatabaseDown => self.relay.set(Path::Down),
            Fault::DatabaseHung => self.relay.set(Path::Hung),
            Fault::DatabaseReadOnly => set_read_only(&self.database, true).await,
            Fault::Drop => exchange.drop_connections(),
            Fault::HalfOpen => exchange.freeze_connections(),
            Fault::Muted => exchange.mute_connections(),
            Fault::ShutdownNotice => _ = exchange.announce_shutdown().await,
            Fault::HandshakeRefused => {
                exchange.faults().refuse_handshakes = Some(HttpReply::new(503, ""));
                exchange.drop_connections();
            }
            Fault::SilentSymbol => _ = exchange.faults().silent_symbols.insert(symbol.into()),
            Fault::NoFinalFrame => _ = exchange.faults().unfinished_symbols.insert(symbol.into()),
            Fault::Duplicate => _ = exchange.push(&symbol, recent(&symbol)).await,
            Fault::Garbage => _ = exchange.send_raw(r#"{"e":"kline","k":{"t":17"#).await,
            Fault::TinyOpenStreamed => {
                let mut candle = revised(recent(&symbol));
                candle.open /= 420_000.0;
                exchange.push(&symbol, candle).await;
            }
            Fault::Correction => self.correct(&symbol).await,
            Fault::SilentCorrection => {
                // In the open session, which no audit has seen yet.
                let minute = (now - age).max(Minute(now.0 / 1440 * 1440));
                let candle = revised(bar(exchange, AUDITED, minute));
                exchange.market().set(AUDITED, candle);
            }
            Fault::VenueHole => exchange.market().remove(&symbol, Span::new(now, now + length)),
            Fault::RestError => spoil(6, RestFault::Reply(HttpReply::new(503, "busy"))),
            Fault::RestReset => spoil(6, RestFault::Reset),
            Fault::RestTruncated => spoil(6, RestFault::Truncated),
            Fault::RestEmpty => spoil(1, RestFault::NoBars),
            Fault::RestHalfBuilt => spoil(6, RestFault::HalfBuilt(now)),
            Fault::RateLimit => {
                spoil(1, RestFault::Reply(HttpReply::new(429, "").with_header("retry-after", 2)));
            }
        }
        // A fault of REST shows only where the stream leaves a gap.
        if fault >= Fault::RestError {
            self.rig.exchange.skip_to(self.rig.exchange.now() + Duration::from_secs(120));
        }
    }

    /// Stops it while a minute's bars are on their way to the database.
    async fn restart_daemon(&mut self, fault: Fault) {
        self.rig.exchange.advance(1).await;
        tokio::time::sleep(Duration::from_millis(self.rng.u64(..40))).await;
        if fault == Fault::Kill9 {
            self.daemon.kill();
        } else {
            self.daemon.terminate().await;
        }
        self.rig.exchange.advance(self.rng.u64(..90)).await;
        self.daemon = start_behind(&self.relay, &self.rig);
    }

    /// In good order or as a crash, while bars keep coming.
    async fn restart_database(&mut self) {
        let mode = if self.rng.bool() { "fast" } else { "immediate" };
        let Some(server) = &self.own_server else { return end_sessions(&self.database).await };
        for arguments in [&["server_stop", server, mode][..], &["server_start", server]] {
            let mut script =
                Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/services.sh"));
            let mut step = Process::spawn(script.args(arguments));
            self.rig.exchange.advance(1).await;
            assert!(step.exit().await.success());
        }
    }

    /// Only in a calm: a correction that is never delivered is for the audit to find.
    async fn correct(&mut self, symbol: &str) {
        self.calm(false).await;
        let exchange = &self.rig.exchange;
        let now = self.rig.exchange.minute();
        let earlier = exchange.market().candles(symbol, Span::new(now - 20, now)).next().unwrap();
        exchange.market().set(symbol, revised(earlier));
        exchange.push(symbol, revised(earlier)).await;
        self.recover(false, false).await;
    }

    /// A few minutes pass, and no row that says it is complete may be wrong.
    async fn play(&mut self) {
        for _ in 0..self.rng.u32(1..5) {
            self.rig.exchange.advance(1).await;
            tokio::time::sleep(Duration::from_millis(self.rng.u64(20..400))).await;
            self.check_rows().await;
        }
    }

    async fn check_rows(&mut self) {
        assert!(self.daemon.is_running(), "the daemon has ended");
        for row in self.rig.stored().await.iter().filter(|row| row.symbol != AUDITED) {
            if row.complete {
                let truth = self.rig.expected_before(&row.symbol, Minute::containing(row.time) + 1);
                // A window is complete with its own minutes, while `bars_in_day` counts the session's bars at hand.
                let is_right = truth.iter().any(|wanted| match &*row.indicator {
                    "vwap" => row.matches(wanted),
                    _ => {
                        let bars_in_day = wanted.bars_in_day.min(row.bars_in_day);
                        row.matches(&Row { bars_in_day, ..wanted.clone() })
                    }
                });
                assert!(is_right, "silently wrong: {row:?}\nis none of {truth:?}");
                self.right += 1;
            } else {
                self.incomplete += 1;
            }
        }
    }

    /// Lifts every fault.
    async fn calm(&mut self, is_audited: bool) {
        self.rig.exchange.faults().clear();
        self.relay.set(Path::Open);
        set_read_only(&self.database, false).await;
        self.recover(is_audited, true).await;
    }

    /// Keeps the market moving until the daemon streams again and every row is right.
    async fn recover(&mut self, is_audited: bool, is_checked_meanwhile: bool) {
        let counts = |row: &Row| is_audited || row.symbol != AUDITED;
        let mut moved = Instant::now();
        within(2 * PATIENCE, async || {
            let stored: Vec<Row> = self.rig.stored().await.into_iter().filter(counts).collect();
            let expected: Vec<Row> = self.rig.expected().into_iter().filter(counts).collect();
            let connections = self.rig.exchange.subscriptions();
            let is_streaming = connections.iter().any(|symbols| symbols.len() > SYMBOLS);
            let outcome = rows::compare(&stored, &expected)
                .and(is_streaming.then_some(()).ok_or("nothing is streamed".into()));
            if outcome.is_err() && moved.elapsed() > Duration::from_secs(2) {
                if is_checked_meanwhile {
                    self.check_rows().await;
                }
                self.rig.exchange.advance(1).await;
                moved = Instant::now();
            }
            outcome
        })
        .await;
    }
}
