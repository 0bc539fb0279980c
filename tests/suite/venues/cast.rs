//! Every venue with its mock, so that one test can run through all of them.

use std::time::Duration;

use vwapd::Time;
use vwapd::internal::mock::{Exchange, HttpReply, Market, MockProtocol};

use super::dialects::{
    Alpaca, Bybit, Coinbase, Gate, Hyperliquid, KEY, Kraken, Massive, Okx, SECRET, dialect_of,
};
use crate::support::exchange::Rig;
use crate::support::process::Process;

pub fn is_for_stocks(venue: &str) -> bool {
    matches!(venue, "alpaca" | "massive")
}

/// Two symbols as the venue spells them, and a misspelling of the first.
pub fn symbols(venue: &str) -> [&'static str; 3] {
    match venue {
        "okx" => ["BTC-USDT", "ETH-USDT-SWAP", "BTC-USTD"],
        "kraken" => ["BTC/USD", "DOGE/USD", "BTC/UDS"],
        "coinbase" => ["BTC-USD", "ETH-USD", "BTC-UDS"],
        "hyperliquid" => ["BTC", "kPEPE", "BCT"],
        "gate" => ["BTC_USDT", "ETH_USDT", "BTC_USTD"],
        "alpaca" | "massive" => ["SPY", "BRK.B", "SYP"],
        "custom" => ["ESH7", "eur/usd", "ESH8"],
        _ => ["BTCUSDT", "ETHUSDT", "BTCUSTD"],
    }
}

pub async fn exchange(venue: &str, market: Market, now: Time) -> Exchange {
    start(dialect_of(venue), market, now).await
}

pub async fn start(dialect: impl MockProtocol, market: Market, now: Time) -> Exchange {
    Exchange::start(dialect, market, now).await.unwrap()
}

/// How the venue says that its rate limit was broken.
pub fn rate_limited(venue: &str) -> HttpReply {
    match venue {
        "bybit" | "bybit-linear" => Bybit::rate_limited(),
        "okx" => Okx::rate_limited(),
        "kraken" => Kraken::rate_limited(),
        "coinbase" => Coinbase::rate_limited(),
        "hyperliquid" => Hyperliquid::rate_limited(),
        "gate" => Gate::rate_limited(),
        "alpaca" => Alpaca::rate_limited(),
        "massive" => Massive::rate_limited().with_header("retry-after", 1),
        _ => {
            HttpReply::new(429, r#"{"code":-1003,"msg":"slow down"}"#).with_header("retry-after", 1)
        }
    }
}

/// With the keys that the stock vendors' mocks take.
pub fn rig(exchange: Exchange, venue: &'static str, symbols: &[impl AsRef<str>]) -> Rig {
    let mut rig = Rig::new(exchange, venue, symbols);
    let keys =
        [("APCA_API_KEY_ID", KEY), ("APCA_API_SECRET_KEY", SECRET), ("MASSIVE_API_KEY", KEY)];
    rig.env.extend(keys.map(|(name, value)| (name, value.to_owned())));
    rig
}

/// The venue's two symbols on a synthetic market.
pub async fn synthetic_rig(venue: &'static str, now: Time) -> Rig {
    let symbols = &symbols(venue)[..2];
    rig(exchange(venue, Market::synthetic(4, symbols), now).await, venue, symbols)
}

/// Plays `story` while the exchange repeats its heartbeats, which otherwise come only as its clock moves.
pub async fn with_heartbeats<T>(exchange: &Exchange, story: impl Future<Output = T>) -> T {
    let beats = async {
        loop {
            tokio::time::sleep(Duration::from_millis(500)).await;
            exchange.advance(0).await;
        }
    };
    tokio::select! {
        outcome = story => outcome,
        never = beats => never,
    }
}

/// Runs `test` for each venue at once. A failure is reported under its venue's name.
pub fn for_each<F: Future<Output = ()>>(
    venues: impl IntoIterator<Item = &'static str>,
    test: impl Fn(&'static str) -> F + Sync,
) {
    std::thread::scope(|scope| {
        for venue in venues {
            let test = &test;
            let run = move || {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                    .unwrap()
                    .block_on(test(venue))
            };
            std::thread::Builder::new().name(venue.into()).spawn_scoped(scope, run).unwrap();
        }
    });
}

pub fn all() -> impl Iterator<Item = &'static str> {
    vwapd::internal::venue::VENUES.iter().map(|entry| entry.name)
}

/// Whether the venue's REST bars are final only after two minutes.
pub fn has_provisional_bars(venue: &str) -> bool {
    matches!(venue, "kraken" | "coinbase")
}

/// Plays minutes one by one, and waits for the right rows after each. Where REST's newest bars
/// keep rows incomplete, it waits only at the end, and plays on until those have aged.
pub async fn play(rig: &Rig, minutes: u64) {
    for _ in 0..minutes {
        rig.exchange.advance(1).await;
        if has_provisional_bars(rig.venue) {
            tokio::time::sleep(Duration::from_millis(300)).await;
        } else {
            rig.settled().await;
        }
    }
    let ageing = async {
        for _ in 0..if has_provisional_bars(rig.venue) { 6 } else { 0 } {
            tokio::time::sleep(Duration::from_secs(8)).await;
            rig.exchange.advance(1).await;
        }
        std::future::pending().await
    };
    tokio::select! {
        _ = rig.settled() => {}
        () = ageing => {}
    }
}

/// Starts the daemon, and plays the three minutes after which every venue's rows are complete.
pub async fn start_and_play(rig: &Rig) -> Process {
    let daemon = rig.start();
    rig.subscribed().await;
    rig.newest_row(&rig.symbols[0], |_| true).await;
    play(rig, 3).await;
    daemon
}
