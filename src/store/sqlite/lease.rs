//! This file implements a lease as an exclusive lock on a file beside the database.
//!
//! The lock lasts until the lease is dropped or its process ends, so a leader is never deposed.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_trait::async_trait;

use crate::store::Lease;
use crate::store::schema::feed_hash;

/// The wait between two tries at the lock. [`is_locked`] takes a shared lock for an instant, and a
/// daemon that wants the lease must not mistake that lock for a leader's.
const WAIT_FOR_LOOK: Duration = Duration::from_millis(5);
/// The most tries at the lock in one attempt to take the lease.
const LOOKS_WAITED_FOR: usize = 100;

pub struct FileLease {
    _lock: File,
}

impl FileLease {
    /// Returns whether a leader has locked any of the database's lock files.
    pub fn is_any_held(database: &Path) -> io::Result<bool> {
        if !database.try_exists()? {
            return Ok(false);
        }
        let database = database.canonicalize()?;
        let prefix = format!("{}-", database.display());
        for entry in database.parent().unwrap_or(&database).read_dir()? {
            let path = entry?.path();
            let name = path.to_string_lossy();
            if name.starts_with(&prefix) && name.ends_with(".lock") && is_locked(&path)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn is_held(database: &Path, feed: &str) -> io::Result<bool> {
        is_locked(&lock_path(database, feed)?)
    }

    /// Takes the lease, or returns `None` if another leader holds it or the lock stays busy.
    pub async fn try_take(database: &Path, feed: &str) -> io::Result<Option<Self>> {
        let path = lock_path(database, feed)?;
        let file = File::options().create(true).append(true).open(&path)?;
        for _ in 0..LOOKS_WAITED_FOR {
            match file.try_lock() {
                Ok(()) => return Ok(Some(Self { _lock: file })),
                Err(TryLockError::WouldBlock) if is_locked(&path)? => break,
                Err(TryLockError::WouldBlock) => tokio::time::sleep(WAIT_FOR_LOOK).await,
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Ok(None)
    }
}

/// Returns the path of a lease's lock file. Symbolic links are resolved, so that daemons that reach
/// the database through different links use the same lock.
fn lock_path(database: &Path, feed: &str) -> io::Result<PathBuf> {
    let mut path = database.canonicalize()?.into_os_string();
    path.push(format!("-{:016x}.lock", feed_hash(feed)));
    Ok(path.into())
}

/// Returns whether a leader has locked the file. The shared lock of another caller of this function
/// does not count.
fn is_locked(path: &Path) -> io::Result<bool> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        opened => opened?,
    };
    match file.try_lock_shared() {
        Ok(()) => Ok(false),
        Err(TryLockError::WouldBlock) => Ok(true),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

#[async_trait]
impl Lease for FileLease {
    async fn deposed(&self) {
        std::future::pending().await
    }
}
