//! The crates that decode binary formats may panic on damaged bytes. Here that becomes an error.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::{Error, Result};

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will be reported as a damaged file, so that a panic hook should
/// let it pass.
pub fn is_catching_panics() -> bool {
    IS_CATCHING.get()
}

pub fn decode<T, E: Display>(format: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let was_catching = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    IS_CATCHING.set(was_catching);
    match outcome {
        Ok(outcome) => outcome.map_err(|error| Error::damaged(format, error)),
        Err(_) => Err(Error::damaged(format, "its parts contradict each other")),
    }
}
