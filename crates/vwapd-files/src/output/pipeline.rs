//! Two threads: the caller's reads and calculates, and another makes the output.

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;

use crate::{Error, Result};

const CHUNKS_IN_FLIGHT: usize = 12;
/// With this many chunks left to encode, the other thread will not run out of work.
const ENOUGH_WAITING: usize = 4;

/// Takes the next chunk, and fails once the output has.
pub type Emit<'a, C> = &'a mut dyn FnMut(C) -> Result<()>;

/// Runs `produce` here, and `consume` on a thread of its own.
pub fn pipeline<C: Send, T, U: Send>(
    produce: impl FnOnce(Emit<C>) -> Result<T>,
    consume: impl FnOnce(mpsc::Receiver<C>) -> io::Result<U> + Send,
) -> Result<(T, U)> {
    std::thread::scope(|scope| {
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);
        let consumer = std::thread::Builder::new().spawn_scoped(scope, move || consume(chunks));
        let consumer = consumer.map_err(Error::output)?;
        let outcome = produce(&mut |chunk| {
            sender.send(chunk).map_err(|_| error!(Stopped, "the output has ended"))
        });
        drop(sender);
        let consumed = consumer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let consumed = consumed.map_err(Error::output)?;
        Ok((outcome?, consumed))
    })
}

/// The same with `encode` in between, which either thread runs, so that neither waits for the other.
pub fn encoding_pipeline<C: Send, E: Send, T>(
    produce: impl FnOnce(Emit<C>) -> Result<T>,
    encode: impl Fn(C) -> E + Sync,
    mut write: impl FnMut(E) -> io::Result<()> + Send,
) -> Result<T> {
    enum Work<C, E> {
        Plain(C),
        Encoded(E),
    }
    let waiting = AtomicUsize::new(0);
    let work = |chunk| {
        if waiting.load(Relaxed) >= ENOUGH_WAITING {
            return Work::Encoded(encode(chunk));
        }
        waiting.fetch_add(1, Relaxed);
        Work::Plain(chunk)
    };
    let finish = |work| match work {
        Work::Encoded(encoded) => encoded,
        Work::Plain(chunk) => {
            waiting.fetch_sub(1, Relaxed);
            encode(chunk)
        }
    };
    let (outcome, ()) = pipeline(
        |emit| produce(&mut |chunk| emit(work(chunk))),
        |works| works.into_iter().map(finish).try_for_each(&mut write),
    )?;
    Ok(outcome)
}
