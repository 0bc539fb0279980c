//! Locking without a result to unwrap.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The data stays usable after a panic elsewhere, which ends the process anyway.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
