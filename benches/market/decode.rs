//! Binance frames into the engine, against cryptofeed's handler.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use anyhow::ensure;
use vwapd::internal::config::Config;
use vwapd::internal::mock::symbol_names;
use vwapd::internal::venue::rest::screen;
use vwapd::internal::venue::stream::ConnectionState;
use vwapd::{Candle, Time};
use vwapd_core::market::{Minute, Symbol};
use vwapd_engine::{Engine, ReadResult};

use crate::measure::{MIDNIGHT, peer, timed, walk};

const SYMBOLS: usize = 1000;
const MINUTES: usize = 10;
const FRAMES_PER_BAR: i64 = 30;

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed to the system's allocator unchanged.
#[expect(unsafe_code, reason = "an allocator implements an unsafe trait")]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.realloc(pointer, layout, size) }
    }
}

fn frame(symbol: &str, bar: &Candle, sent: i64, is_final: bool) -> String {
    let Candle { open, high, low, close, volume, .. } = bar;
    let stream = symbol.to_lowercase();
    let start = bar.time.millis();
    let quote = volume * close;
    format!(
        r#"{{"stream":"{stream}@kline_1m","data":{{"e":"kline","E":{sent},"s":"{symbol}","k":{{"t":{start},"T":{},"s":"{symbol}","i":"1m","f":4950000001,"L":4950000412,"o":"{open:.8}","c":"{close:.8}","h":"{high:.8}","l":"{low:.8}","v":"{volume:.8}","n":412,"x":{is_final},"q":"{quote:.8}","V":"{:.8}","Q":"{:.8}","B":"0"}}}}}}"#,
        start + 59_999,
        volume / 2.0,
        quote / 2.0,
    )
}

/// An engine that holds every bar before `now`.
pub fn caught_up_engine(
    symbols: &[Symbol],
    now: Minute,
) -> anyhow::Result<(Engine, ConnectionState)> {
    let config = Config::from_toml("[[feeds]]\nvenue = 'binance'\nsymbols = ['BTCUSDT']")?;
    let venue = (config.feeds[0].venue.build)(&config.feeds[0].options);
    let mut engine = Engine::new(config.feeds[0].engine_settings(venue.spec()));
    let at = now.start() + Duration::from_secs(30);
    engine.advance(Duration::ZERO, at);
    engine.set_server_time(at);
    symbols.iter().for_each(|symbol| engine.add(symbol.clone()));
    while let Some(read) = engine.next_read() {
        let progress = vec![Default::default(); read.symbols.len()];
        engine.finish_read(&read, ReadResult { progress, ..ReadResult::default() });
    }
    while !engine.take_output().batch.is_empty() {
        while let Some((id, gap)) = engine.next_gap() {
            let bars = walk(gap.span.start).take(gap.span.len() as usize).collect();
            engine.answer(
                id,
                Ok(&screen(&gap, bars, at, venue.spec(), &config.feeds[0].anomaly).answer),
            );
        }
    }
    ensure!(engine.incomplete_count() == 0);
    let mut session = ConnectionState::new(venue.conversation());
    session.follow(&symbols.iter().cloned().collect());
    Ok((engine, session))
}

pub fn run() -> anyhow::Result<()> {
    let symbols = symbol_names(SYMBOLS).into_iter().map(Symbol::from).collect::<Vec<_>>();
    let first = MIDNIGHT + 60;
    // Each round has one frame of every symbol, two seconds after the last.
    let rounds: Vec<(Time, bool, Vec<String>)> = walk(first)
        .take(MINUTES)
        .flat_map(|bar| (1..=FRAMES_PER_BAR).map(move |round| (bar, round)))
        .map(|(bar, round)| {
            let sent = bar.time.millis() + 2000 * round;
            let is_final = round == FRAMES_PER_BAR;
            let frames = symbols
                .iter()
                .zip(sent..)
                .map(|(symbol, sent)| frame(symbol, &bar, sent, is_final));
            (Time::from_millis(sent), is_final, frames.collect())
        })
        .collect();

    let mut best = Duration::MAX;
    let mut allocations = 0;
    for _ in 0..3 {
        let (mut engine, mut session) = caught_up_engine(&symbols, first)?;
        let mut rows = 0;
        session.state.pending.heard.reserve(4 * SYMBOLS);
        let (elapsed, ()) = timed(|| {
            for (sent, is_final, frames) in &rounds {
                let before = ALLOCATIONS.get();
                engine.advance(Duration::ZERO, *sent);
                frames.iter().for_each(|frame| session.on_frame(frame));
                session.state.pending.heard.drain(..).for_each(|heard| engine.hear(0, heard));
                allocations += if *is_final { 0 } else { ALLOCATIONS.get() - before };
                rows += engine.take_output().batch.rows.iter().filter(|row| row.complete).count();
            }
        });
        ensure!(rows == 2 * SYMBOLS * MINUTES, "{rows} rows came out");
        best = best.min(elapsed);
    }

    let frames: Vec<&str> =
        rounds.iter().flat_map(|(.., frames)| frames).map(String::as_str).collect();
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, frames.join("\n"))?;
    let theirs = peer("cryptofeed_decode.py", &[&file.path().to_string_lossy()])?;
    let count = frames.len() as u32;
    println!(
        "  {:?} a frame, cryptofeed {:?}, {:.1} times faster",
        best / count,
        theirs / count,
        theirs.div_duration_f64(best)
    );
    println!("  allocations for unfinished frames: {allocations}");
    Ok(())
}
