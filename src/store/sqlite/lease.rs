//! One writer for each feed, by a file lock. It lasts as long as its process, so nobody is ever deposed.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;

use async_trait::async_trait;

use crate::store::Lease;
use crate::store::schema::feed_hash;

pub struct FileLease {
    _lock: File,
}

impl FileLease {
    pub fn is_any_held(database: &Path) -> io::Result<bool> {
        if !database.try_exists()? {
            return Ok(false);
        }
        let database = database.canonicalize()?;
        let prefix = format!("{}-", database.display());
        for entry in database.parent().unwrap_or(&database).read_dir()? {
            let path = entry?.path();
            let name = path.to_string_lossy();
            if name.starts_with(&prefix)
                && name.ends_with(".lock")
                && File::open(&path)?.try_lock_shared().is_err()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn try_take(database: &Path, feed: &str) -> io::Result<Option<Self>> {
        let mut path = database.canonicalize()?.into_os_string();
        path.push(format!("-{:016x}.lock", feed_hash(feed)));
        let file = File::options().create(true).append(true).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { _lock: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

#[async_trait]
impl Lease for FileLease {
    async fn deposed(&self) {
        std::future::pending().await
    }
}
